// Fits a variational GP: starts from a sample of the rows, descends on minibatches, and settles on them all.

import { pickPoints, type Shaped } from '../../../data/arrays.js';
import { columnsOf } from '../../../data/statistics.js';
import type { FitContext } from '../../../gp/context.js';
import { JITTER } from '../../../gp/inducing/block.js';
import type { Parameterization } from '../../../gp/inducing/carry.js';
import { inducingParameter, requireRoom, selectInducing } from '../../../gp/inducing/selection.js';
import type { Scales } from '../../../kernels/scales.js';
import { someOf } from '../../../optim/draws.js';
import { startsOf } from '../../../optim/hyperparameter.js';
import { ParameterSpace } from '../../../optim/parameter-space.js';
import { firstStart } from '../../../optim/starts.js';
import type { Definition } from './belief.js';
import { descend } from './descent.js';
import { isConjugate, LIKELIHOOD, type Problem, priorOf } from './objective.js';
import type { Rows } from './rows.js';
import { createSettler } from './settle.js';

/** How a `VariationalGP` learns. */
export interface VariationalOptimizeOptions {
  /** The number of steps: by default 300, or 600 with minibatches. */
  iterations?: number;
  /** Rows in a step; 1,024 by default. */
  batch?: number;
  /** Adam's learning rate: by default 0.1, or 0.05 with minibatches. */
  rate?: number;
  /** The length of a natural-gradient step, at most 1: by default 0.5, 1 where that is exact, or 0.1 with minibatches. */
  naturalRate?: number;
  /** `false` leaves the inducing points where they start. */
  inducing?: boolean;
  /** What stays still as the kernel moves: the data's evidence (`dual`, the default), or the inducing values' posterior. */
  parameterization?: Parameterization;
}

const DEFAULT_BATCH = 1024;
/** The rows that starting values and inducing points come from, and those that starts are compared on. */
const [SAMPLE_ROWS, SCOUT_ROWS] = [8192, 1024];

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

export interface Request extends Omit<Problem, 'mean'> {
  readonly mean?: number;
  readonly inducing: number | Shaped;
  readonly optimize: VariationalOptimizeOptions | false;
}

export async function train(rows: Rows, request: Request, context: FitContext): Promise<Definition> {
  const [{ kernel, likelihood, objective, klWeight, inducing: asked, optimize }, { seed, signal }] = [request, context];
  const { points: x } = rows;
  const [n] = x.shape;
  const capacity = typeof asked === 'number' ? asked : asked.shape[0];
  const latent = likelihood.scale(rows.labels, request.mean);
  const problem = { kernel, likelihood, mean: latent.mean, objective, klWeight };
  const schedule = scheduleFor(problem, rows.count, optimize || {});
  const most = typeof asked === 'number' ? Math.min(asked, n) : capacity;
  requireRoom(most, Math.max(schedule.batch, Math.min(n, SCOUT_ROWS)), likelihood.family.latents);

  const sampled = (await someOf(n, Math.max(SAMPLE_ROWS, 2 * most), seed)).sort();
  const sample = pickPoints(x, sampled);
  const residuals = Float64Array.from(sampled, (row) => (rows.labels.pairs ? 0 : rows.labels.y[row] - latent.mean));
  const scales: Scales = { columns: columnsOf(sample), residuals, amplitude: latent.amplitude, detail: 1 };
  const parameters = [...kernel.resolve(scales, ''), ...likelihood.resolve(latent, rows.labels.y, LIKELIHOOD)];
  const initial = kernel.withValues(startsOf(parameters), '');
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
  const theta = learning
    ? await firstStart({ value: async (at) => -(await sketch(at)).value }, space)
    : new Float64Array(space.size);
  const start = { theta, q: (await sketch(theta)).q };
  const onIteration = context.counting(rows.count);
  const trained = learning
    ? await descend({ ...schedule, problem, space, rows, seed, signal, onIteration }, start)
    : undefined;

  if (trained) context.reached(space, trained.theta);
  context.solving(rows.count);
  const end = trained ?? start;
  const { q, bound, iterations, residual, converged } = await settle(
    end.theta,
    end.q,
    () => rows.blocks(),
    effortFor(problem, rows.count),
  );
  const values = space.decode(end.theta);
  const training = trained && context.trained(rows.count, trained.converged);
  return {
    belief: { kernel: kernel.withValues(values, ''), mean: latent.mean, inducing: values.inducing, jitter: JITTER, q },
    likelihood: likelihood.withValues(values, LIKELIHOOD),
    knownNoise: likelihood.type === 'gaussian' && rows.labels.known !== undefined,
    warnings: context.history().warnings,
    capacity,
    evidence: bound,
    summary: { iterations, residual, converged, likelihood: 'bound', ...(training && { training }) },
  };
}
