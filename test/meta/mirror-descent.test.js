import fc from 'fast-check';
import { learners, metaTrain } from 'matheron/meta';
import { activations, linear, losses } from 'matheron/nn';
import { concat, evaluate, grad, logSumExp, sigmoid, stack, tensor, vjp } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close, flat } from '../support/assert.js';
import * as dense from '../support/dense.js';
import { nested, softmax } from '../support/layers.js';
import {
  adaptedVector,
  altered,
  apply,
  descend,
  episode,
  gradientAt,
  metaGradientOf,
  network,
  SPANS,
  slopes,
  start,
  vectorOf,
} from '../support/meta.js';
import { generator } from '../support/random.js';

const RATE = 0.1;
const mapValues = (object, f) =>
  Object.fromEntries(Object.entries(object).map(([name, value]) => [name, f(value, name)]));
const kronecker = (factors) =>
  factors.reduce((A, B) =>
    A.expand(1)
      .expand(3)
      .mul(B.expand(1))
      .reshape([A.shape[0] * B.shape[0], -1]),
  );

/** The conjugate h* as the paper defines it, with every Kronecker product written out. */
function conjugate(z, raw, { depth = 2, activation = 'softplus', quadratic = 'psd', structure }) {
  const blocks = Object.entries(structure === 'dense' ? { all: [0, 17] } : SPANS);
  const terms = blocks.map(([name, span]) => {
    const row = z.slice(...span).expand(0);
    const matrix = (kind, bound) => kronecker([0, 1].flatMap((j) => raw[`${name}.${kind}.${j}`] ?? []).map(bound));
    const Q = matrix('P', (x) => x.tanh().mul(2));
    const scaled = Q.rank === 1 ? row.mul(Q) : row.matmul(Q);
    const square = scaled
      .mul(quadratic === 'psd' ? scaled : row)
      .sum()
      .div(2);
    const a = dense.range(depth).reduce((below, i) => {
      const u = below.matmul(matrix(`${i}.W`, sigmoid)).add(row.matmul(matrix(`${i}.M`, (x) => x.tanh())));
      return activations[activation](u.add(raw[`${name}.${i}.b`].reshape([-1])));
    }, row);
    return depth > 0 ? square.add(a.reshape([])) : square;
  });
  return stack(terms).sum();
}

/** F = ∇h* by automatic differentiation, with the start and raw parameters of a model. */
function traced({ parameters }, options) {
  return {
    theta: tensor(vectorOf(parameters.weights)),
    raw: mapValues(parameters.map, (array) => tensor(array)),
    F: (z, raw) => grad(conjugate)(z, raw, options),
  };
}

function lossOn({ X, y }) {
  const shapes = mapValues(network.initialWeights(), ({ shape }) => shape);
  return (phi) =>
    losses
      .mse(
        network.apply(
          mapValues(SPANS, (span, name) => phi.slice(...span).reshape(shapes[name])),
          tensor(X),
        ),
        tensor(y),
      )
      .mean();
}

async function shaken(options, seed, spread) {
  const { normal } = generator(seed);
  return altered(await start(learners.metaMida({ rate: RATE, ...options })), (value, group, name) => {
    if (group !== 'map') return value;
    return (name.includes('.P.') ? value : 0) + spread * normal();
  });
}

for (const options of [
  { steps: 3 },
  { steps: 1, depth: 1, quadratic: 'free' },
  { steps: 0, depth: 3, activation: 'elu' },
  { steps: 3, structure: 'dense', quadratic: 'free' },
]) {
  test(`iterates and both meta-gradients follow the dense recursion: ${JSON.stringify(options)}`, async () => {
    const model = await shaken(options, 1, 0.1);
    const expected = await evaluate(() => {
      const { theta, raw, F } = traced(model, options);
      const slope = grad(lossOn(episode.support));
      const z = [theta];
      for (const k of dense.range(options.steps)) z.push(z[k].sub(slope(F(z[k], raw)).mul(RATE)));
      const through = (k, v) => vjp(([at, map]) => F(at, map), [z[k], raw]).pullback(v);
      const phi = F(z.at(-1), raw);
      let [lambda, map] = through(options.steps, grad(lossOn(episode.query))(phi));
      for (const k of dense.range(options.steps).reverse()) {
        const [more, own] = through(k, vjp(slope, F(z[k], raw)).pullback(lambda).mul(-RATE));
        [lambda, map] = [lambda.add(more), mapValues(map, (sum, name) => sum.add(own[name]))];
      }
      return { phi, lambda, map };
    });
    const gradient = await metaGradientOf(model);
    close(await adaptedVector(model), expected.phi, 1e-12);
    close(vectorOf(gradient.weights), expected.lambda, 1e-10);
    close(
      Object.values(gradient.map),
      Object.keys(gradient.map).map((name) => expected.map[name]),
      1e-10,
    );
    const loss = async (at) => (await at.evaluate(() => episode, { count: 1 })).loss.mean;
    for (const group of ['weights', 'map']) close(...(await slopes(model, gradient, group, loss)), 1e-6);
  });
}

test('for any raw parameters the map is monotone, with a symmetric semidefinite Jacobian', () =>
  fc.assert(
    fc.asyncProperty(fc.nat(), async (seed) => {
      const model = await shaken({ steps: 0 }, seed, 2);
      const [x, y] = generator(seed).normals(2, 17);
      const F = (z) =>
        adaptedVector(altered(model, (value, group, name, i) => (group === 'weights' ? z[SPANS[name][0] + i] : value)));
      assert.ok(dense.dot(dense.subtract(await F(x), await F(y)), dense.subtract(x, y)) >= -1e-10);
      const { value, rows } = await evaluate(() => {
        const { raw, F: map } = traced(model, {});
        const { value, pullback } = vjp((z) => map(z, raw), tensor(x));
        return { value, rows: concat(dense.identity(17).map((row) => pullback(tensor(row)).expand(0))) };
      });
      close(await F(x), value, 1e-12);
      close(nested(rows), dense.transpose(nested(rows)), 1e-12);
      assert.ok(Math.min(...dense.eigenvalues(nested(rows))) >= -1e-10);
    }),
    { seed: 1, numRuns: 2 },
  ));

test('a new map is within 1% of the identity, and without its network it is MAML', async () => {
  const fresh = await start(learners.metaMida());
  const theta = vectorOf(fresh.parameters.weights);
  assert.ok(
    dense.rmse(await adaptedVector(fresh, { steps: 0 }), theta) < 0.01 * dense.rmse(dense.times(theta, 0), theta),
  );
  const [bare, maml] = await Promise.all([learners.metaMida({ depth: 0 }), learners.maml()].map((one) => start(one)));
  close(await adaptedVector(bare), await adaptedVector(maml), 1e-12);
  close(vectorOf((await metaGradientOf(bare)).weights), vectorOf((await metaGradientOf(maml)).weights), 1e-12);
});

const QUADRATIC = { depth: 0, structure: 'dense', quadratic: 'free' };
const withP = (model, P) =>
  altered(model, (value, group, _, i) => (group === 'map' ? Math.atanh(P.flat()[i] / 2) : value));

test('a quadratic conjugate gives preconditioned descent from Pθ', async () => {
  const random = generator(5);
  const full = dense.add(dense.identity(17), dense.symmetric(random.uniforms([17, 17], -0.1, 0.1)));
  for (const P of [full, dense.diag(random.uniforms([17], 0.5, 1.5))]) {
    const model = withP(await start(learners.metaMida({ ...QUADRATIC, steps: 3, rate: RATE })), P);
    const phi = apply(P, vectorOf(model.parameters.weights));
    close(await adaptedVector(model), descend(phi, 3, (g) => dense.times(apply(P, g), RATE)).last, 1e-12);
    const primal = altered(await start(learners.preconditioned({ steps: 3, rate: RATE })), (_, group, name, i) =>
      group === 'weights' ? phi[SPANS[name][0] + i] : P.flat()[i],
    );
    close(
      vectorOf((await metaGradientOf(model)).weights),
      apply(P, vectorOf((await metaGradientOf(primal)).weights)),
      1e-12,
    );
  }
});

test("with the inverse Hessian for P, one step reaches a quadratic's minimum", async () => {
  const random = generator(6);
  const [X, y] = [random.normals(30, 2), random.normals(30, 1)];
  const A = X.map((x) => [...x, 1]);
  const normal = dense.matmul(dense.transpose(A), A);
  const fresh = await start(learners.metaMida({ ...QUADRATIC, steps: 1, rate: 1 }), { network: linear(2, 1) });
  const model = withP(fresh, dense.solve(dense.times(normal, 2 / 30), dense.identity(3)));
  close(
    Object.values(await (await model.adapt(X, y)).weights()),
    dense.solve(normal, dense.matmul(dense.transpose(A), y)),
    1e-10,
  );
});

test('log-sum-exp as the conjugate gives exponentiated gradient', async () => {
  const entropic = (z) => logSumExp(concat(Object.values(z).map((part) => part.reshape([-1]))));
  const model = await start(learners.metaMida({ conjugate: entropic, steps: 3, rate: 1 }));
  let phi = softmax(vectorOf(model.parameters.weights));
  for (const _ of dense.range(3)) {
    const grown = dense.each((p, g) => p * Math.exp(-g), phi, gradientAt(phi, episode.support));
    phi = dense.times(grown, 1 / dense.sum(grown));
  }
  close(await adaptedVector(model), phi, 1e-12);
});

test("adaptive outer rates follow the paper's formula", async () => {
  const lipschitz = { gradient: 2, hessian: 3, map: 1.5, jacobian: 0.5, composition: 4, caution: 2 };
  for (const [steps, rate] of [
    [2, RATE],
    [0, RATE],
    [2, 0],
  ]) {
    const options = { depth: 0, steps, rate };
    const model = await start(learners.metaMida({ ...options, lipschitz }));
    const after = await metaTrain({ resume: model, tasks: () => episode, steps: 1 });
    const gradient = await metaGradientOf(await start(learners.metaMida(options)));
    const outer = gradientAt(await adaptedVector(model), episode.query);
    const gamma = 1 + rate * 1.5 * 2;
    const first = gamma ** steps * (gamma ** steps - 1) * ((1.5 * 3) / 2 + 0.5 / 1.5);
    for (const [group, c] of Object.entries({ weights: first, map: first / gamma })) {
      const beta = 1 / (2 * (c * Math.sqrt(dense.dot(outer, outer)) + gamma ** (2 * steps) * 4));
      const [was, is, g] = [model.parameters, after.parameters, gradient].map((all) => flat(Object.values(all[group])));
      close(dense.subtract(was, is), dense.times(g, beta), 1e-12);
    }
  }
});

test.run();
