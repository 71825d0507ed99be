// The grouped model's traced pieces, against explicit Kronecker matrices.
import { kernels, likelihoods } from 'matheron';
import { compile, evaluate, random, tensor, valueAndGrad } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { readGrouping } from '../../dist/models/multi-output/grouped/grouping.js';
import { Observed } from '../../dist/models/multi-output/grouped/likelihood.js';
import { Mixture, posteriorShapes } from '../../dist/models/multi-output/grouped/mixture.js';
import { correlationOf } from '../../dist/models/multi-output/grouped/prior.js';
import { close, flat } from '../support/assert.js';
import * as dense from '../support/dense.js';
import { matern32, rbf } from '../support/formulas.js';
import { generator } from '../support/random.js';

const { add, diag, gram, identity, matmul, range, solve, subtract, sum, times, transpose } = dense;
const M = 5;
const [Z, X, sites, Y] = [
  [M, 2],
  [4, 2],
  [3, 2],
  [3, 4],
].map((shape, seed) => generator(seed).uniforms(shape));
const k = matern32({ lengthscale: 0.5, variance: 1.5 });
const kernel = kernels.matern32({ lengthscale: 0.5, variance: 1.5 });
const featureKernel = kernels.rbf({ lengthscale: 0.6, variance: 1 });
const withNugget = (K) => add(times(K, 1 - 1e-4), times(identity(K.length), 1e-4));
const [Kh, Kz] = [
  withNugget(gram(rbf({ lengthscale: 0.6, variance: 1 }), sites)),
  add(gram(k, Z), times(identity(M), 1.5e-6)),
];
const kron = (A, B) => A.flatMap((a) => B.map((b) => a.flatMap((left) => b.map((right) => left * right))));
const outer = (R) => matmul(R, transpose(R));
const K = kron(Kh, Kz);

/** A model with a random posterior. `values` are plain arrays, and `traced(changes)` gives them as tensors. */
function modelOf({
  link = 'identity',
  groups = [{ functions: [0, 1, 2], features: sites, featureKernel }],
  targets = 3,
  ...options
}) {
  const structure = {
    grouping: readGrouping({ link, groups: groups.map((group) => ({ ...group, kernel })) }, 2, targets, false),
    likelihoods: range(targets).map(() => likelihoods.gaussian()),
    scales: range(targets).map(() => ({ mean: 0, amplitude: 1 })),
    components: 1,
    covariance: 'kronecker',
    jitter: 1e-6,
    ...options,
  };
  const draws = generator(7);
  const shapes = Object.entries(
    posteriorShapes(
      structure,
      groups.map(() => M),
    ),
  );
  const values = Object.assign(
    Object.fromEntries(shapes.map(([name, shape]) => [name, times(draws.normals(...shape), 0.3)])),
    ...groups.map((_, r) => ({
      ...kernel.valuesFor(2, `${r}.`),
      ...featureKernel.valuesFor(2, `${r}.features.`),
      [`${r}.inducing`]: Z,
      [`${r}.coupling`]: 0,
    })),
    ...range(targets).map((i) => ({ [`likelihood.${i}.noise`]: 0.5 })),
  );
  const traced = (changes) =>
    Object.fromEntries(Object.entries({ ...values, ...changes }).map(([name, value]) => [name, tensor(value)]));
  return { structure, values, traced };
}

/** Component c of the first group, unwhitened. */
function denseComponent({ structure, values }, c) {
  const L = dense.cholesky(K);
  const m = matmul(L, dense.column(values['0.q.mean'][c].flat()));
  if (structure.covariance === 'diagonal') {
    const precisions = dense.diagonal(solve(K, identity(3 * M)));
    return { m, S: diag(values['0.q.spread'][c].flat().map((raw, i) => Math.exp(2 * raw) / precisions[i])) };
  }
  const root = (raw) =>
    raw.map((row, i) => row.map((entry, j) => (j > i ? 0 : Math.exp(row[i]) * (j < i ? entry : 1))));
  const left = values['0.q.left'][c];
  const pinned = times(root(left), Math.exp(-sum(dense.diagonal(left)) / 3));
  return { m, S: outer(matmul(L, kron(pinned, root(values['0.q.right'][c])))) };
}

for (const covariance of ['kronecker', 'diagonal']) {
  test(`${covariance}: the marginals, the cross term and the entropy's bound are the dense ones`, async () => {
    const model = modelOf({ covariance, components: 2 });
    const found = await evaluate(() => {
      const mixture = new Mixture(model.structure, model.traced());
      return {
        divergence: mixture.divergence(),
        moments: mixture.moments(tensor(X)),
        joint: mixture.covariances(tensor(X)),
      };
    });
    const q = [0, 1].map((c) => denseComponent(model, c));
    const weights = model.values.logits.map((logit, _, all) => Math.exp(logit) / sum(all.map(Math.exp)));
    const cross = q.map(({ m, S }) => dense.logDensity(K, m) - sum(dense.diagonal(solve(K, S))) / 2);
    const entropy = q.map(
      (a) =>
        -Math.log(
          dense.dot(
            weights,
            q.map((b) => Math.exp(dense.logDensity(add(a.S, b.S), subtract(a.m, b.m)))),
          ),
        ),
    );
    close(found.divergence, -dense.dot(weights, add(cross, entropy)), 1e-9);

    const A = transpose(solve(K, kron(Kh, gram(k, Z, X))));
    const byPoint = range(12).map((i) => (i % 3) * 4 + Math.floor(i / 3));
    for (const [c, { m, S }] of q.entries()) {
      const expected = add(kron(Kh, gram(k, X)), matmul(matmul(A, subtract(S, K)), transpose(A)));
      close(found.moments[c].mean, matmul(A, m), 1e-9);
      close(found.moments[c].variance, dense.diagonal(expected), 1e-9);
      close(
        found.joint[c],
        byPoint.map((i) => byPoint.map((j) => expected[i][j])),
        1e-9,
      );
    }
  });

  test(`${covariance}: identical components are one, whose entropy bound is short by d(1 - log 2)/2`, async () => {
    const [one, two] = [1, 2].map((components) => modelOf({ covariance, components }));
    const doubled = Object.entries(one.values).flatMap(([name, value]) =>
      name.includes('.q.') ? [[name, [...value, ...value]]] : [],
    );
    const [exact, bound] = await evaluate(() => [
      new Mixture(one.structure, one.traced()).divergence(),
      new Mixture(two.structure, two.traced(Object.fromEntries(doubled))).divergence(),
    ]);
    close(bound.data[0] - exact.data[0], (3 * M * (1 - Math.log(2))) / 2, 1e-10);
  });

  // The first row of W shares a group with a node, so every term of Isserlis's theorem counts.
  const tangled = [{ functions: [4, 0, 1], features: sites, featureKernel }, { functions: [2, 3] }, { functions: [5] }];
  const network = () => modelOf({ link: 'network', groups: tangled, targets: 2, covariance, components: 2 });
  const batch = () => [tensor(X), tensor(Y.slice(1)), tensor(times(Y.slice(1), 0)).add(1)];

  test(`${covariance}: Monte Carlo agrees with the closed form for a network`, async () => {
    const { structure, traced } = network();
    const estimate = compile((seed) =>
      new Observed(structure, traced())
        .expectedLog(batch(), { key: random.fold(random.key(1), seed), count: 2000 })
        .sum(),
    );
    const estimates = flat(await Promise.all(range(30).map((seed) => estimate(seed))));
    const exact = await evaluate(() => new Observed(structure, traced()).expectedLog(batch()).sum());
    const mean = sum(estimates) / 30;
    close(mean, exact, 4, {
      scale:
        dense.rmse(
          estimates,
          estimates.map(() => mean),
        ) / Math.sqrt(29),
    });
  });

  test(`${covariance}: the gradient under fixed draws is the finite difference`, async () => {
    const { structure, traced } = network();
    const bound = (step) => {
      const moved = Object.entries(traced()).map(([name, value], i) => [
        name,
        value.add(random.normal(random.key(i), value.shape).mul(step)),
      ]);
      const model = new Observed(structure, Object.fromEntries(moved));
      return model
        .expectedLog(batch(), { key: random.key(1), count: 3 })
        .sum()
        .sub(model.mixture.divergence());
    };
    const program = compile(valueAndGrad(bound));
    const [here, ahead, behind] = await Promise.all([0, 1e-6, -1e-6].map((step) => program(step)));
    close(here.gradient, (ahead.value.data[0] - behind.value.data[0]) / 2e-6, 1e-5);
  });
}

test('the prior as the posterior has no divergence, and the covariance k(x, x)Kh', async () => {
  const { structure, values, traced } = modelOf({});
  const zeros = Object.fromEntries(
    ['mean', 'left', 'right'].map((name) => [`0.q.${name}`, times(values[`0.q.${name}`], 0)]),
  );
  const [divergence, [covariance]] = await evaluate(() => {
    const mixture = new Mixture(structure, traced(zeros));
    return [mixture.divergence(), mixture.covariances(tensor([X[0]]))];
  });
  close(divergence, 0, 1e-10, { scale: 1 });
  close(covariance, times(Kh, 1.5), 1e-10);
});

test('uncorrelated groups with diagonal posteriors are the ungrouped network', async () => {
  const options = { link: 'network', targets: 1, covariance: 'diagonal' };
  const grouped = modelOf({ ...options, groups: [{ functions: [0, 1] }, { functions: [2, 3] }] });
  const apart = modelOf({ ...options, groups: range(4).map((f) => ({ functions: [f] })) });
  const split = range(4).flatMap((f) =>
    ['mean', 'spread'].map((name) => [`${f}.q.${name}`, [[grouped.values[`${f >> 1}.q.${name}`][0][f % 2]]]]),
  );
  const boundOf = ({ structure, traced }, changes) => {
    const model = new Observed(structure, traced(changes));
    return model
      .expectedLog([tensor(X), tensor([Y[0]]), tensor([[1, 1, 0, 1]])])
      .sum()
      .sub(model.mixture.divergence());
  };
  close(...(await evaluate(() => [boundOf(grouped), boundOf(apart, Object.fromEntries(split))])), 1e-10);
});

test("the tapers follow their formulas, and Epanechnikov's is shifted until it is semidefinite", async () => {
  const grid = range(25).map((i) => [i % 5, Math.floor(i / 5)]);
  const wide = kernels.rbf({ lengthscale: 50, variance: 1 });
  for (const [taper, formula, valid] of [
    ['wendland', (d) => (1 - d) ** 4 * (4 * d + 1), true],
    ['epanechnikov', (d) => (1 - d * d) ** 2, false],
  ]) {
    const group = {
      functions: range(25),
      features: { data: Float64Array.from(grid.flat()), shape: [25, 2] },
      featureKernel: wide,
      taper,
    };
    const found = await evaluate(() =>
      correlationOf(
        group,
        { 'features.lengthscale': tensor(50), 'features.variance': tensor(1), range: tensor(2.5) },
        '',
      ),
    );
    const distance = (a, b) => Math.hypot(...subtract(a, b));
    const raw = gram(
      (a, b) => Math.exp(-((distance(a, b) / 50) ** 2) / 2) * formula(Math.min(1, distance(a, b) / 2.5)),
      grid,
    );
    const shift = Math.max(0, -dense.eigenvalues(raw)[0]);
    assert.is(shift === 0, valid);
    close(found, withNugget(times(add(raw, times(identity(25), shift)), 1 / (1 + shift))), 1e-9);
  }
});

test.run();
