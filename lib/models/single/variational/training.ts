// Fits a variational GP: starts from a sample of the rows, descends on minibatches, and settles on them all.

import { type ArrayInput, pickPoints, readPoints, type Shaped } from '../../../data/arrays.js';
import { columnsOf, meanOf } from '../../../data/statistics.js';
import { invalidOption } from '../../../errors.js';
import { JITTER } from '../../../gp/inducing/block.js';
import { inducingParameter, readInducing, requireRoom, selectInducing } from '../../../gp/inducing/selection.js';
import { isPerRow, readVariances } from '../../../gp/noise.js';
import type { Scales } from '../../../kernels/scales.js';
import { matern52 } from '../../../kernels/stationary.js';
import { gaussian } from '../../../likelihoods/continuous.js';
import type { Likelihood } from '../../../likelihoods/likelihood.js';
import { someOf } from '../../../optim/draws.js';
import { hyperparameter } from '../../../optim/hyperparameter.js';
import { ParameterSpace } from '../../../optim/parameter-space.js';
import { scout } from '../../../optim/starts.js';
import { descend } from './descent.js';
import { isConjugate, LIKELIHOOD, type Problem, priorOf } from './objective.js';
import { checkVariationalOptions, type VariationalOptimizeOptions, type VariationalOptions } from './options.js';
import { Rows } from './rows.js';
import { createSettler } from './settle.js';
import type { Definition } from './state.js';

const DEFAULT_INDUCING = 256;
const DEFAULT_BATCH = 1024;
/** The rows that starting values and inducing points come from, and those that starts are compared on. */
const [SAMPLE_ROWS, SCOUT_ROWS] = [8192, 1024];

/** Known variances, for a likelihood that must be Gaussian. */
export function readKnownNoise(noise: unknown, likelihood: Likelihood, rows: number): Float64Array {
  if (likelihood.type !== 'gaussian') {
    throw invalidOption(`options.noise is for Gaussian rows, but the likelihood is ${likelihood}. Leave it out.`);
  }
  const variances = readVariances(noise, rows);
  if (!variances.includes(0)) return variances;
  throw invalidOption('options.noise must be above 0 in a sparse model. For exact values, use GaussianProcess.');
}

/** `noise` is short for a Gaussian likelihood. */
function readRows(x: Shaped, y: unknown, given: Likelihood | undefined, noise: unknown) {
  const [n] = x.shape;
  if (isPerRow(noise)) {
    const known = readKnownNoise(noise, given ?? gaussian(), n);
    const likelihood = gaussian({ noise: { value: meanOf(known), fixed: true } });
    return { likelihood, rows: new Rows(x, { ...likelihood.read(y, n), known }) };
  }
  if (given && noise !== undefined) {
    throw invalidOption(
      'options.noise and options.likelihood conflict. Pass likelihoods.gaussian({ noise }), or leave one out.',
    );
  }
  const likelihood =
    given ??
    gaussian(
      noise === undefined ? {} : { noise: hyperparameter('positive')(noise, 'options.noise') as { value?: number } },
    );
  const labels = likelihood.read(y, n);
  return { likelihood: likelihood.complete(labels), rows: new Rows(x, labels) };
}

function scheduleFor(problem: Problem, rows: number, options: VariationalOptimizeOptions) {
  const batch = Math.min(rows, options.batch ?? DEFAULT_BATCH);
  const defaults =
    batch < rows
      ? { iterations: 600, rate: 0.05, naturalRate: 0.1 }
      : { iterations: 300, rate: 0.1, naturalRate: isConjugate(problem) ? 1 : 0.5 };
  return { ...defaults, parameterization: 'dual' as const, ...options, batch };
}

/**
 * A pass over many rows is costly and starts near its optimum, so it settles for less. So do several
 * functions, which creep along directions that move them all together and barely change a prediction.
 */
function effortFor({ likelihood }: Problem, rows: number) {
  return {
    passes: Math.round(Math.min(Math.max(2e6 / rows, 25), 300)),
    tolerance: rows * Math.max(likelihood.family.latents ? 2e-5 : 1e-8, 1e-11 * rows),
  };
}

export async function train(X: ArrayInput, y: ArrayInput, options?: VariationalOptions): Promise<Definition> {
  const x = readPoints(X, 'X');
  const [n, d] = x.shape;
  const given = checkVariationalOptions(options, 'options');
  const { kernel = matern52(), objective = 'elbo', klWeight = 1, optimize = {}, seed = 0, signal, onProgress } = given;
  const { likelihood, rows } = readRows(x, y, given.likelihood, given.noise);
  const asked = readInducing(given.inducing === undefined ? DEFAULT_INDUCING : given.inducing, d);
  const capacity = typeof asked === 'number' ? asked : asked.shape[0];
  const latent = likelihood.scale(rows.labels, given.mean);
  const problem = { kernel, likelihood, mean: latent.mean, objective, klWeight };
  const schedule = scheduleFor(problem, rows.count, optimize || {});
  const most = typeof asked === 'number' ? Math.min(asked, n) : capacity;
  requireRoom(most, Math.max(schedule.batch, Math.min(n, SCOUT_ROWS)), likelihood.family.latents);
  signal?.throwIfAborted();

  const sampled = (await someOf(n, Math.max(SAMPLE_ROWS, 2 * most), seed)).sort();
  const sample = pickPoints(x, sampled);
  const residuals = Float64Array.from(sampled, (row) => (rows.labels.pairs ? 0 : rows.labels.y[row] - latent.mean));
  const scales: Scales = { columns: columnsOf(sample), residuals, amplitude: latent.amplitude, detail: 1 };
  const parameters = [...kernel.resolve(scales, ''), ...likelihood.resolve(latent, rows.labels.y, LIKELIHOOD)];
  const initial = kernel.withValues(Object.fromEntries(parameters.map(({ name, start }) => [name, start])), '');
  const z =
    typeof asked === 'number'
      ? await selectInducing(sample, asked, { kernel: initial, selection: 'randomlyPivoted', seed, signal })
      : asked;
  // Inducing points at all the distinct rows cannot be bettered.
  const complete = typeof asked === 'number' && sampled.length === n && (asked >= n || z.shape[0] < asked);
  const space = new ParameterSpace([
    ...parameters,
    inducingParameter(z, scales.columns, complete || schedule.inducing === false),
  ]);

  const settle = createSettler(problem, space, signal);
  // Starts are judged by the bound, whose natural gradients are reliable far from an optimum.
  const settleBound = createSettler({ ...problem, objective: 'elbo' }, space, signal);
  const few = rows.pick((await someOf(rows.count, SCOUT_ROWS, seed)).sort());
  const sketch = (theta: Float64Array) =>
    settleBound(theta, priorOf(problem, z.shape[0]), () => [few], { passes: 25, tolerance: 0.1 });
  const learning = optimize && space.size > 0;
  let theta: Float64Array = new Float64Array(space.size);
  if (learning && space.explore.includes(1)) {
    ({ theta } = await scout({ value: async (at) => -(await sketch(at)).value }, space, theta));
  }
  const start = { theta, q: (await sketch(theta)).q };
  let iteration = 0;
  const onIteration = (loss: number) =>
    onProgress?.({ stage: 'optimize', iteration: ++iteration, rows: rows.count, loss });
  const trained = learning
    ? await descend({ ...schedule, problem, space, rows, seed, signal, onIteration }, start)
    : undefined;

  onProgress?.({ stage: 'solve', iteration: trained ? schedule.iterations : 0, rows: rows.count });
  const end = trained ?? start;
  const { q, bound, iterations, residual, converged } = await settle(
    end.theta,
    end.q,
    () => rows.blocks(),
    effortFor(problem, rows.count),
  );
  const values = space.decode(end.theta);
  const training = trained && { rows: rows.count, iterations: schedule.iterations, converged: trained.converged };
  return {
    belief: { kernel: kernel.withValues(values, ''), mean: latent.mean, inducing: values.inducing, jitter: JITTER, q },
    likelihood: likelihood.withValues(values, LIKELIHOOD),
    knownNoise: isPerRow(given.noise),
    capacity,
    evidence: bound,
    summary: { iterations, residual, converged, likelihood: 'bound', ...(training && { training }) },
  };
}
