// The native bound of a regression network, against dense Gaussians.
import fc from 'fast-check';
import { compile, evaluate, grad, random, tensor } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { networkAscent, networkBound } from '../../dist/tensor/primitives/tensor-normal.js';
import { close, fails, flat, largest } from '../support/assert.js';
import * as dense from '../support/dense.js';
import { kronecker } from '../support/kronecker.js';
import { generator } from '../support/random.js';

const { add, column, dot, each, identity, matmul, range, sum, times, transpose } = dense;

/** [Kw, Kf, s, M, U, Σ, Ω, Γ₁, Γ₂, Γ₃, …], and Y. */
function example(seed, [n, k, ...modes] = [3, 2, 2, 3]) {
  const { normals } = generator(seed);
  const definite = (size) => {
    const root = normals(size, size);
    return add(times(matmul(root, transpose(root)), 0.3), times(identity(size), 0.5));
  };
  const d = modes.reduce((a, b) => a * b);
  const factors = [n, k, n, k, ...modes].map(definite);
  return { Y: normals(n, d), point: [definite(n), definite(n), 0.7, normals(n, k), normals(n, k, d), ...factors] };
}

function split(Y, [weightPrior, latentPrior, noise, latents, weights, ...factors], outputs = Y[0].length) {
  return [
    { targets: tensor(Y), outputs, weightPrior, latentPrior },
    { noise, latents, weights, factors },
  ];
}

const boundOf = (Y, outputs) => compile((...point) => networkBound(...split(Y, point, outputs)));
const slopesOf = (Y) => compile((...point) => grad((at) => networkBound(...split(Y, at)).value)(point));

function divergence(mean, covariance, prior) {
  const [ratio, pulled] = [dense.solve(prior, covariance), flat(dense.solve(prior, column(mean)))];
  const volume = dense.logDeterminant(prior) - dense.logDeterminant(covariance);
  return (sum(dense.diagonal(ratio)) + dot(mean, pulled) - mean.length + volume) / 2;
}

/** From the full covariances, with E[(w·f)²] = Σ E[w_a w_b] E[f_a f_b]. */
function denseTerms(Y, [Kw, Kf, s, M, U, Sigma, Omega, ...gammas]) {
  const [n, k, d] = dense.shapeOf(U);
  const [w, f, Cw, Cf] = [flat(U), flat(M), kronecker(...gammas), kronecker(Sigma, Omega)];
  const squared = (i, j) => {
    const at = range(k).map((a) => [(i * k + a) * d + j, i * k + a]);
    const second = at.flatMap(([a, p]) => at.map(([b, q]) => (Cw[a][b] + w[a] * w[b]) * (Cf[p][q] + f[p] * f[q])));
    return Y[i][j] ** 2 - 2 * Y[i][j] * sum(at.map(([a, p]) => w[a] * f[p])) + sum(second);
  };
  const error = sum(range(n).flatMap((i) => range(d).map((j) => squared(i, j))));
  const ofWeights = divergence(w, Cw, kronecker(Kw, identity(k * d)));
  const ofLatents = divergence(f, Cf, kronecker(Kf, identity(k)));
  return [
    (-n * d * Math.log(2 * Math.PI * s)) / 2 - error / (2 * s) - ofWeights - ofLatents,
    error,
    ofWeights,
    ofLatents,
  ];
}

const termsOf = ({ value, error, weightDivergence, latentDivergence }) => [
  value,
  error,
  weightDivergence,
  latentDivergence,
];

test('the bound and its parts equal dense Gaussians, at any sizes', async () => {
  const sizes = fc.array(fc.integer({ min: 1, max: 3 }), { minLength: 3, maxLength: 5 });
  const agrees = async (seed, shape) => {
    const { Y, point } = example(seed, shape);
    close(termsOf(await boundOf(Y)(...point)), denseTerms(Y, point), 1e-10);
  };
  await agrees(1, [3, 2, 2, 3]);
  await fc.assert(fc.asyncProperty(fc.nat(), sizes, agrees), { seed: 1, numRuns: 12 });
});

test('both divergences vanish at the prior', async () => {
  const { Y, point } = example(2);
  const [Kw, Kf, s, M, U] = point;
  const prior = [Kw, Kf, s, times(M, 0), times(U, 0), Kf, identity(2), Kw, ...[2, 2, 3].map(identity)];
  close(termsOf(await boundOf(Y)(...prior)).slice(2), [0, 0], 1e-10, { scale: 1 });
});

test('the expected error equals an average over draws', async () => {
  const { Y, point } = example(3);
  const [, , , M, U, Sigma, Omega, ...gammas] = point;
  const draws = (stream, mean, covariance) => {
    const normals = random.normal(random.key(stream), [200_000, covariance.length]);
    return normals.matmul(tensor(transpose(dense.cholesky(covariance)))).add(tensor(flat(mean)));
  };
  const estimate = await evaluate(() => {
    const w = draws(1, U, kronecker(...gammas)).reshape([-1, 3, 2, 6]);
    const f = draws(2, M, kronecker(Sigma, Omega)).reshape([-1, 3, 2, 1]);
    return w.mul(f).sum(2).sub(tensor(Y)).square().sum([1, 2]).mean();
  });
  close((await boundOf(Y)(...point)).error, estimate, 0.01);
});

test('every derivative equals central differences', async () => {
  const { Y, point } = example(4);
  const [bound, slopes] = [boundOf(Y), await slopesOf(Y)(...point)];
  const { normals } = generator(5);
  for (const [i, part] of point.entries()) {
    const free = normals(...dense.shapeOf(part));
    const direction = i < 2 || i > 4 ? dense.symmetric(free) : free;
    const at = async (step) => (await bound(...point.with(i, add(part, times(direction, step))))).value.data[0];
    close(dot(flat(slopes[i]), flat(direction)), ((await at(1e-5)) - (await at(-1e-5))) / 2e-5, 1e-6, {
      label: `${i}`,
    });
  }
});

test('no update lowers the bound, and each zeroes its own derivative', async () => {
  const { Y, point: first } = example(6);
  const [bound, slopes] = [boundOf(Y), slopesOf(Y)];
  let point = first;
  for (const [i, update] of ['noise', 'latents', 'weights', ...range(6)].entries()) {
    const before = (await bound(...point)).value.data[0];
    const { value, unknowns } = await compile((...at) => networkAscent(...split(Y, at), [update], tensor([1e-9, 1e9])))(
      ...point,
    );
    point = [...point.slice(0, 2), unknowns.noise, unknowns.latents, unknowns.weights, ...unknowns.factors];
    assert.ok(value.data[0] > before, `${update}`);
    close(value, (await bound(...point)).value, 1e-12);
    assert.ok(largest((await slopes(...point))[2 + i]) < 1e-9, `${update}`);
  }
  close(point.at(-1), times(identity(3), point.at(-1).data[0]), 1e-12);
});

test('the noise stays within its range', async () => {
  const { Y, point } = example(6);
  const ascent = compile((limits, ...at) => networkAscent(...split(Y, at), ['noise'], limits).unknowns.noise);
  close([await ascent([1e-3, 0.1], ...point), await ascent([1e4, 1e5], ...point)], [0.1, 1e4], 0);
});

test('scale moves between factors, and signs between means, without changing the bound', async () => {
  const { Y, point } = example(7);
  const bound = boundOf(Y);
  const scaled = (ratios) => point.map((part, i) => times(part, ratios[i] ?? 1));
  const { value } = await bound(...point);
  for (const ratios of [
    { 7: 3, 8: 1 / 3 },
    { 8: 5, 10: 1 / 5 },
    { 3: -1, 4: -1 },
  ]) {
    close((await bound(...scaled(ratios))).value, value, 1e-10);
  }
});

test('columns of zeros and identity factors may be left out', async () => {
  const { Y, point } = example(8);
  const padded = (rows) => each((value, keep) => value * keep, rows, [1, 1, 0, 0, 0, 0]);
  const whole = [...point.slice(0, 9).with(4, padded(point[4])), identity(2), identity(3)];
  const cut = (rows) => rows.map((row) => row.slice(0, 2));
  const reduced = await boundOf(cut(Y), 6)(...point.slice(0, 9).with(4, point[4].map(cut)));
  close(termsOf(reduced), denseTerms(padded(Y), whole), 1e-10);
});

test('a factor that is not positive gives NaN, and wrong sizes are refused', async () => {
  const { Y, point } = example(9);
  assert.ok(Number.isNaN((await boundOf(Y)(...point.with(5, times(point[5], -1)))).value.data[0]));
  await fails(() => boundOf(Y, 7)(...point), 'INVALID_PROGRAM', /modes that fold the outputs/);
  await fails(() => boundOf(Y)(...point.with(0, identity(4))), 'INVALID_PROGRAM', /tensorNormal/);
});

test.run();
