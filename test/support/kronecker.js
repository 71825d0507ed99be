// Dense references for models whose covariance is made of Kronecker products.
import { arange, compile, grad, map, random } from 'matheron/tensor';
import { close, flat, largest } from './assert.js';
import {
  column,
  diagonal,
  dot,
  each,
  logDensity,
  matmul,
  range,
  shapeOf,
  solve,
  subtract,
  toRows,
  transpose,
} from './dense.js';
import { generator } from './random.js';

export function kronecker(...factors) {
  return factors.reduce((A, B) => A.flatMap((a) => B.map((b) => a.flatMap((x) => b.map((y) => x * y)))));
}

/** Row-major values as nested arrays. */
export function folded(values, shape) {
  return shape.slice(1).reduceRight((items, width) => toRows(items, width), values);
}

/**
 * Conditions a Gaussian with these blocks of covariance on the entries of `y` that are numbers.
 * `train` includes the noise, and `mean` lists the prior mean of each output.
 */
export function conditioned({ train, cross, test, y, mean }) {
  const seen = range(y.length).filter((i) => Number.isFinite(y[i]));
  const pick = (row) => seen.map((i) => row[i]);
  const [A, C] = [pick(train).map(pick), cross.map(pick)];
  const residuals = column(seen.map((i) => y[i] - mean[i % mean.length]));
  const covariance = subtract(test, matmul(C, solve(A, transpose(C))));
  return {
    logDensity: logDensity(A, residuals),
    mean: flat(matmul(C, solve(A, residuals))).map((value, i) => value + mean[i % mean.length]),
    covariance,
    variance: diagonal(covariance),
  };
}

/**
 * The mean and covariance of a model's samples at `points`, exactly: they are affine in their base
 * values, so zeros give the mean and unit vectors give the columns of a root.
 */
export async function sampleMoments(posterior, points) {
  let size;
  const sampleAt = (x, position) =>
    posterior()
      .sample(x, 1, (shape) => {
        size = shape.reduce((a, b) => a * b);
        return arange(size).equal(position).cast('float64').reshape(shape);
      })
      .reshape([-1]);
  const [mean, root] = await compile((x) => {
    const centre = sampleAt(x, -1);
    return [centre, map((position) => sampleAt(x, position).sub(centre), arange(size))];
  })(points);
  const columns = toRows(root.data, mean.data.length);
  return { mean, covariance: matmul(transpose(columns), columns) };
}

/** Checks predictions, gradients and samples at `points` against the result of `conditioned`. */
export async function checkPosterior(gp, points, expected, tolerance = 1e-10) {
  const scale = largest(expected.covariance);
  const marginal = await gp.predict(points);
  close(marginal.mean, expected.mean, tolerance, { label: 'mean' });
  close(marginal.variance, expected.variance, tolerance, { label: 'variance' });
  close((await gp.predict(points, { covariance: true })).covariance, expected.covariance, tolerance, { scale });
  const moments = await sampleMoments(() => gp.posterior(), points);
  close(moments.mean, expected.mean, tolerance, { label: 'mean of samples' });
  close(moments.covariance, expected.covariance, Math.max(tolerance, 1e-8), { label: 'covariance of samples' });
}

/** Batched draws equal separate ones, and their gradient equals finite differences. */
export async function checkDraws(gp, batch) {
  const draw = (x) => gp.posterior().draw(x, random.key(3), 4);
  const score = (x) => draw(x).sin().sum();
  const [draws, scores] = [compile(draw), compile(score)];
  const together = await draws(batch);
  close(together, await Promise.all(batch.map((points) => draws(points))), 1e-7);
  const direction = generator(5).normals(...shapeOf(batch));
  const at = async (step) => (await scores(each((x, d) => x + step * d, batch, direction))).data[0];
  const slope = dot(flat(await compile(grad(score))(batch)), flat(direction));
  close(slope, ((await at(1e-6)) - (await at(-1e-6))) / 2e-6, 1e-5);
  return together.shape;
}

/** `gradient` equals finite differences of the mean. */
export async function checkGradient(gp, points) {
  const meanAt = async (point, j, step) => (await gp.predict([point.with(j, point[j] + step)])).mean;
  const slopes = [];
  for (const point of points) {
    for (const j of point.keys()) {
      const behind = await meanAt(point, j, -1e-6);
      slopes.push((await meanAt(point, j, 1e-6)).map((value, i) => (value - behind[i]) / 2e-6));
    }
  }
  close(await gp.gradient(points), slopes, 1e-6);
}
