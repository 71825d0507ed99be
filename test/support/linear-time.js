// What both linear-time solvers are compared with.
import { GaussianProcess } from 'matheron';
import { FitContext } from '../../dist/gp/context.js';
import { resolveHyperparameters } from '../../dist/gp/hyperparameters.js';
import { Regression } from '../../dist/gp/regression.js';
import { solvers } from '../../dist/gp/solvers/index.js';
import { ParameterSpace } from '../../dist/optim/parameter-space.js';
import { close } from './assert.js';
import * as dense from './dense.js';
import { generator } from './random.js';

/** A model's likelihood, predictions and leave-one-out moments are those of a dense calculation. */
export async function agreesWithDense(gp, problem, Xs, tolerance) {
  const { X, y, noise } = problem;
  const reference = dense.gaussianProcess(problem);
  close(gp.logMarginalLikelihood, reference.logMarginalLikelihood, tolerance, { label: 'likelihood' });
  const [expected, joint, each] = [
    reference.predict(Xs),
    await gp.predict(Xs, { covariance: true }),
    await gp.predict(Xs),
  ];
  for (const name of ['mean', 'variance']) close(each[name], expected[name], tolerance, { label: name });
  close(joint.covariance, expected.covariance, tolerance, { label: 'covariance' });
  const left = await gp.leaveOneOut();
  const i = Math.floor(X.length / 3);
  const without = (values) => values.toSpliced?.(i, 1) ?? values;
  const { mean, variance } = dense
    .gaussianProcess({ ...problem, X: without(X), y: without(y), noise: without(noise) })
    .predict([X[i]]);
  close([left.mean[i], left.variance[i]], [mean[0], variance[0] + (noise[i] ?? noise)], tolerance, {
    label: 'left out',
  });
}

/** A solver's loss and its gradient at a random point near the kernel's own values. */
export function lossAt(X, y, kernel, solver) {
  const x = { data: Float64Array.from(X.flat()), shape: [X.length, X[0].length] };
  const regression = new Regression({ x, y: Float64Array.from(y) });
  const space = new ParameterSpace(resolveHyperparameters(regression, { kernel, noise: { value: 0.05 } }, 1e-8));
  const start = Float64Array.from(generator(9).uniforms([space.size], -0.1, 0.1));
  const outline = { rows: X.length, columns: x.shape[1], kernel, purpose: 'training' };
  const plan = solvers.plan(outline, { solver, precision: 'float64', seed: 0 });
  return FitContext.run({}, async (context) =>
    (await solvers.of(plan).loss({ regression, kernel, space, start }, plan, context)).withGradient(start),
  );
}

/** Samples have the covariance that `predict` gives, within their own error. */
export async function samplesMatch(gp, Xs, tolerance = 0.06) {
  const [count, { mean, covariance }] = [6000, await gp.predict(Xs, { covariance: true })];
  const rows = dense.toRows((await gp.sample(Xs, { count, seed: 1 })).data, Xs.length);
  const centred = rows.map((row) => [...row].map((value, j) => value - mean[j]));
  close(dense.times(dense.matmul(dense.transpose(centred), centred), 1 / count), covariance, tolerance);
}

/** The same model by Cholesky. */
export const byCholesky = (gp, X, y) =>
  GaussianProcess.fit(X, y, { ...gp.hyperparameters, solver: 'cholesky', optimize: false });
