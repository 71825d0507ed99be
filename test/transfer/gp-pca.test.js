import { GPPCA, kernels, loadModel } from 'matheron';
import { evaluate, tensor } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { divergence, GEOMETRIES } from '../../dist/models/transfer/pca/geometry.js';
import { canonical, pointsOf, reconstruction } from '../../dist/models/transfer/pca/subspace.js';
import { close, fails, flat } from '../support/assert.js';
import * as dense from '../support/dense.js';
import * as formulas from '../support/formulas.js';
import { generator } from '../support/random.js';

const { add, column, dot, identity, matmul, range, solve, subtract, sum, times, toRows, transpose } = dense;

const inverse = (A) => solve(A, identity(A.length));
const timesVector = (A, v) => A.map((row) => dot(row, v));
const outer = (v) => matmul(column(v), [v]);
const mean = (items) => times(items.reduce(add), 1 / items.length);

function kl(p, q) {
  const gap = subtract(q.mean, p.mean);
  const trace = sum(dense.diagonal(solve(q.covariance, p.covariance)));
  const logRatio = dense.logDeterminant(q.covariance) - dense.logDeterminant(p.covariance);
  return (trace + dot(gap, timesVector(inverse(q.covariance), gap)) - gap.length + logRatio) / 2;
}
const DIVERGENCES = { e: kl, m: (task, projection) => kl(projection, task) };

const random = generator(1);
function randomGaussian() {
  const root = times(random.normals(3, 3), 0.3);
  return { mean: times(random.normals(3), 0.3), covariance: add(matmul(root, transpose(root)), identity(3)) };
}
const traced = (arrays) => Object.fromEntries(Object.entries(arrays).map(([name, array]) => [name, tensor(array)]));

const SHAPE = { lengthscale: 0.3, variance: 1.3 };
const k = formulas.matern32(SHAPE);
const FIXED = { kernel: kernels.matern32(SHAPE), noise: 0.2, mean: 0.5, optimize: false, em: false, iterations: 3000 };
const Z = column([0, 0.3, 0.55, 1]);
const tasks = [[0, 1], [1, 2, 3], [0, 3, 3], [2]].map((rows) => ({
  X: rows.map((i) => Z[i]),
  y: random.normals(rows.length),
}));
const fresh = { X: column([0.15, 0.8]), y: [1.1, -0.4] };
const Xs = column([0.1, 0.45, 0.9]);

const ownPosterior = (task, at) => dense.gaussianProcess({ k, ...task, noise: 0.2, mean: 0.5 }).predict(at);
async function beliefOf(model, at) {
  const found = await (await model).predict(at, { covariance: true });
  return { mean: [...found.mean], covariance: toRows(found.covariance, at.length) };
}
const same = (a, b, tolerance) => close([a.mean, a.covariance], [b.mean, b.covariance], tolerance);

for (const [form, geometry] of Object.entries(GEOMETRIES)) {
  const { own, dual } = geometry;

  test(`${form}: coordinates go there and back, and give the textbook divergence`, async () => {
    const [task, other] = [randomGaussian(), randomGaussian()];
    const found = await evaluate(() => ({
      back: own.gaussianAt(own.of(traced(task))),
      divergence: divergence(geometry, own.of(traced(other)), dual.of(traced(task))),
    }));
    same(found.back, task, 1e-10);
    close(found.divergence, DIVERGENCES[form](task, other), 1e-10);
  });

  test(`${form}: the gradients match finite differences, and the canonical basis moves no point`, async () => {
    const symmetric = () => [...random.normals(3), ...flat(dense.symmetric(random.normals(3, 3)))].map((x) => x / 20);
    const some = () => ({ offset: symmetric(), basis: [symmetric(), symmetric()], weights: random.normals(4, 2) });
    const [at, direction, centre, targets] = [some(), some(), randomGaussian(), range(4).map(randomGaussian)];
    const found = await evaluate(() => {
      const duals = dual.of(traced({ mean: targets.map((t) => t.mean), covariance: targets.map((t) => t.covariance) }));
      const moved = (h) => {
        const parts = traced(
          Object.fromEntries(Object.keys(at).map((name) => [name, add(at[name], times(direction[name], h))])),
        );
        return { ...parts, offset: parts.offset.add(own.of(traced(centre))) };
      };
      const tidy = canonical(moved(0));
      return {
        steps: [-1e-5, 0, 1e-5].map((h) => reconstruction(geometry, moved(h), duals)),
        points: [moved(0), tidy].map((subspace) => pointsOf(subspace, subspace.weights)),
        gram: tidy.basis.matmul(tidy.basis.transpose()),
      };
    });
    const [before, { gradient }, after] = found.steps;
    const slope = sum(Object.keys(at).map((name) => dot(flat(gradient[name]), flat(direction[name]))));
    close(slope, (after.error.data[0] - before.error.data[0]) / 2e-5, 1e-5);
    close(found.points[1], found.points[0], 1e-10);
    close(found.gram, identity(2), 1e-10);
  });

  test(`${form}: rank 0 is the average in the dual coordinates`, async () => {
    const posteriors = tasks.map((task) => ownPosterior(task, Z));
    let expected;
    if (form === 'e') {
      const centre = mean(posteriors.map((p) => p.mean));
      expected = {
        mean: centre,
        covariance: subtract(mean(posteriors.map((p) => add(p.covariance, outer(p.mean)))), outer(centre)),
      };
    } else {
      const covariance = inverse(mean(posteriors.map((p) => inverse(p.covariance))));
      expected = {
        mean: timesVector(covariance, mean(posteriors.map((p) => timesVector(inverse(p.covariance), p.mean)))),
        covariance,
      };
    }
    const pca = await GPPCA.fit(tasks, { ...FIXED, form, rank: 0 });
    same(await beliefOf(pca.adapt(fresh.X, fresh.y), Z), expected, 1e-8);
    close(pca.divergence, sum(posteriors.map((p) => DIVERGENCES[form](p, expected))), 1e-8);
  });

  test(`${form}: full rank reproduces each task's GP, and no step raises the error`, async () => {
    const errors = [];
    const onProgress = ({ stage, loss }) => stage === 'optimize' && errors.push(loss);
    const pca = await GPPCA.fit(tasks, { ...FIXED, form, rank: 3, onProgress });
    assert.ok(pca.divergence < 1e-8, `${pca.divergence}`);
    assert.ok(errors.length > 5 && errors.every((error, i) => i === 0 || error <= errors[i - 1]));
    for (const [i, task] of tasks.entries()) same(await beliefOf(pca.task(i), Xs), ownPosterior(task, Xs), 1e-5);
  });

  test(`${form}: a new task's projection obeys Pythagoras, with its own inputs and any others appended`, async () => {
    const pca = await GPPCA.fit(tasks, { ...FIXED, form, rank: 2, iterations: 40 });
    const between = DIVERGENCES[form];
    const totals = [];
    for (const at of [
      [...Z, ...fresh.X],
      [...Z, ...fresh.X, ...Xs],
    ]) {
      const [task, projection] = [ownPosterior(fresh, at), await beliefOf(pca.adapt(fresh.X, fresh.y), at)];
      for (const i of range(3)) {
        const other = await beliefOf(pca.task(i), at);
        close(between(task, other), between(task, projection) + between(projection, other), 1e-7);
      }
      totals.push(between(task, projection));
    }
    close(totals[1], totals[0], 1e-7);
  });
}

test('inducing points at all the inputs give the exact form, and fewer give the posterior of Titsias', async () => {
  const settings = { ...FIXED, rank: 1 };
  const [exact, sparse] = [
    await GPPCA.fit(tasks, { ...settings, inducing: 'all' }),
    await GPPCA.fit(tasks, { ...settings, inducing: Z }),
  ];
  same(await beliefOf(sparse.task(1), Xs), await beliefOf(exact.task(1), Xs), 1e-6);
  same(await beliefOf(exact.adapt(fresh.X, fresh.y, { project: false }), Z), ownPosterior(fresh, Z), 1e-9);

  const [K, C] = [dense.gram(k, Z), dense.gram(k, fresh.X, Z)];
  const A = add(times(K, 0.2), matmul(transpose(C), C));
  const expected = {
    mean: add(flat(matmul(K, solve(A, matmul(transpose(C), column(subtract(fresh.y, 0.5)))))), 0.5),
    covariance: times(matmul(K, solve(A, K)), 0.2),
  };
  same(await beliefOf(sparse.adapt(fresh.X, fresh.y, { project: false }), Z), expected, 1e-9);
});

test('EM takes the dense steps, from posteriors and from projections', async () => {
  const [K, pi, tau] = [dense.gram(k, Z), 2, 3];
  const rowsOf = ({ X }) => X.map((x) => Z.indexOf(x));
  const maximise = (beliefs) => {
    const means = beliefs.map((belief) => subtract(belief.mean, 0.5));
    const centre = times(means.reduce(add), 1 / (pi + tasks.length));
    const scatter = beliefs.map(({ covariance }, i) => add(covariance, outer(subtract(means[i], centre)))).reduce(add);
    const errors = tasks.flatMap((task, i) =>
      rowsOf(task).map((z, j) => (task.y[j] - beliefs[i].mean[z]) ** 2 + beliefs[i].covariance[z][z]),
    );
    const covariance = times(add(add(times(outer(centre), pi), times(K, tau)), scatter), 1 / (tau + tasks.length));
    return { mean: add(centre, 0.5), covariance, noise: sum(errors) / errors.length };
  };
  const under = (prior, task) => {
    const residuals = rowsOf(task).map((z, j) => task.y[j] - prior.mean[z]);
    const gp = dense.gaussianProcess({
      k: (a, b) => prior.covariance[a][b],
      X: rowsOf(task),
      y: residuals,
      noise: prior.noise,
    });
    const { mean, covariance } = gp.predict(range(4));
    return { mean: add(mean, prior.mean), covariance, evidence: gp.logMarginalLikelihood };
  };
  let prior = { mean: [0.5, 0.5, 0.5, 0.5], covariance: K, noise: 0.2 };
  for (const _ of range(3)) prior = maximise(tasks.map((task) => under(prior, task)));

  const fit = (subspaceSteps) =>
    GPPCA.fit(tasks, { ...FIXED, rank: 1, iterations: 30, em: { steps: 3, pi, tau, subspaceSteps } });
  const pca = await fit(0);
  same(await beliefOf(pca, Z), prior, 1e-9);
  close(pca.hyperparameters.noise, prior.noise, 1e-9);
  close(pca.logMarginalLikelihood, sum(tasks.map((task) => under(prior, task).evidence)), 1e-9);
  const projections = await Promise.all(tasks.map((_, i) => beliefOf(pca.task(i), Z)));
  same(await beliefOf(await fit(1), Z), maximise(projections), 1e-8);
});

test('with no tuning, in awkward units, the weight recovers what varies and five rows predict a new task', async () => {
  const { uniform, uniforms, normal } = generator(2);
  const f = (x, z) => z * Math.sin(4 * Math.PI * x) + 3 * (1 - z) * (1 - (x - 1) ** 2);
  const task = (z, X = uniforms([5])) => ({
    X: X.map((x) => 1.7e9 + 6e4 * x),
    y: X.map((x) => 1e9 + 1e6 * (f(x, z) + 0.2 * normal())),
  });
  const zs = range(50).map(() => uniform());
  const pca = await GPPCA.fit(
    zs.map((z) => task(z)),
    { rank: 1 },
  );
  const [w, centred] = [flat(pca.weights), subtract(zs, sum(zs) / 50)];
  assert.ok(Math.abs(dot(w, centred)) / Math.sqrt(dot(w, w) * dot(centred, centred)) > 0.9);
  const grid = range(20).map((i) => i / 19);
  const errors = [];
  for (const z of [0.1, 0.3, 0.5, 0.7, 0.9]) {
    const { X, y } = task(z);
    const found = await (await pca.adapt(X, y)).predict(task(z, grid).X);
    errors.push(
      dense.rmse(
        found.mean.map((value) => (value - 1e9) / 1e6),
        grid.map((x) => f(x, z)),
      ),
    );
  }
  assert.ok(sum(errors) / 5 < 0.2, `${errors}`);
});

test("a saved model adapts as before, and the first release's file still opens", async () => {
  for (const rank of [0, 2]) {
    const pca = await GPPCA.fit(tasks, { ...FIXED, rank, iterations: 20 });
    const adapted = await pca.adapt(fresh.X, fresh.y);
    const [family, member] = [await loadModel(await pca.toBytes()), await loadModel(await adapted.toBytes())];
    assert.equal(await (await family.adapt(fresh.X, fresh.y)).predict(Xs), await adapted.predict(Xs));
    assert.equal([await member.predict(Xs), member.coordinates], [await adapted.predict(Xs), adapted.coordinates]);
  }
  const old = await loadModel(new URL('../fixtures/format-1/gp-pca.safetensors', import.meta.url));
  same(await beliefOf(old.adapt(tasks[1].X, tasks[1].y), Xs), ownPosterior(tasks[1], Xs), 1e-4);
});

test('one task, constant values and bad input', async () => {
  const pca = await GPPCA.fit([{ X: [1, 1, 2], y: [7, 7, 7] }]);
  close((await (await pca.adapt([3], [7])).predict([0, 3])).mean, [7, 7], 1e-9);
  await fails(() => pca.task(1), 'INVALID_INPUT', /no task 1/);
  await fails(() => pca.adapt([[1, 2]], [1]), 'INVALID_INPUT', /2 columns/);
  await fails(() => GPPCA.fit([]), 'INVALID_INPUT', /tasks is empty/);
  await fails(() => GPPCA.fit(tasks, { rank: 4 }), 'INVALID_OPTION', /rank must be an integer from 0 to 3/);
  await fails(() => GPPCA.fit([tasks[0], { X: [1], y: [1, 2] }]), 'INVALID_INPUT', /tasks\[1\]\.y/);
});

test.run();
