import { range } from './dense.js';

/** A small seeded generator, independent of the one under test. */
export function generator(seed) {
  let state = seed >>> 0;
  const uniform = (low = 0, high = 1) => {
    state = (state + 0x9e3779b9) >>> 0;
    let z = Math.imul(state ^ (state >>> 16), 0x21f0aaad);
    z = Math.imul(z ^ (z >>> 15), 0x735a2d97);
    return low + ((high - low) * (((z ^ (z >>> 15)) >>> 0) + 0.5)) / 2 ** 32;
  };
  const normal = () => Math.sqrt(-2 * Math.log(uniform())) * Math.cos(2 * Math.PI * uniform());
  const nested = (shape, draw) =>
    shape.length === 0 ? draw() : range(shape[0]).map(() => nested(shape.slice(1), draw));
  return {
    uniform,
    normal,
    normals: (...shape) => nested(shape, normal),
    uniforms: (shape, low, high) => nested(shape, () => uniform(low, high)),
  };
}

/** Noisy samples of a smooth function on the unit cube, and test points with its true values. */
export function regressionData({ n, d = 2, m = 12, noise = 0.05, seed = 1 }) {
  const random = generator(seed);
  const f = (x) => x.reduce((sum, value, j) => sum + Math.sin(3 * value + j) / (1 + j / 2), x[0] * x.at(-1));
  const [X, Xs] = [random.uniforms([n, d]), random.uniforms([m, d])];
  return { X, y: X.map((x) => f(x) + noise * random.normal()), Xs, truth: Xs.map(f) };
}
