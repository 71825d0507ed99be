// Learns the kernels, the task covariances and the noise.

import type { Shaped } from '../../../data/arrays.js';
import { columnsOf } from '../../../data/statistics.js';
import { invalidOption } from '../../../errors.js';
import type { FitContext } from '../../../gp/context.js';
import { LEAST_NOISE, noiseParameter, unitKernelParameters } from '../../../gp/kronecker/parameters.js';
import type { OptimizeOptions } from '../../../gp/options.js';
import type { TrainingReport } from '../../../gp/report.js';
import { onRows, optimise, trainingRows } from '../../../gp/training.js';
import type { Kernel } from '../../../kernels/kernel.js';
import { type Parameter, type Spec, toPlain } from '../../../optim/hyperparameter.js';
import { compileLoss, type Loss } from '../../../optim/loss.js';
import { ParameterSpace, traceValues, type Values } from '../../../optim/parameter-space.js';
import { compile, evaluate } from '../../../tensor/compile.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { expectationMaximisation } from './em.js';
import { makePlan, type Settings, structuredPath } from './plan.js';
import type { Table } from './table.js';
import { type TaskModel, taskModel, userCovariance } from './task-covariance.js';
import { readPerTask, type TermSpec } from './terms.js';

/** The optimiser of a `MultiTaskGP`. */
export interface MultiTaskOptimizeOptions extends Omit<OptimizeOptions, 'method'> {
  /** L-BFGS-B by default. Exact and Monte Carlo EM need a complete table and one kernel. */
  method?: OptimizeOptions['method'] | 'em' | 'monteCarloEm';
  /** The draws in each step of Monte Carlo EM; 32 by default. */
  samples?: number;
}

/** Hyperparameters in the user's units. */
export interface Fitted {
  readonly terms: readonly { readonly kernel: Kernel; readonly tasks: Shaped }[];
  readonly noise: Float64Array;
}

export interface Request {
  readonly terms: readonly TermSpec[];
  readonly noise: Spec;
  readonly optimize: MultiTaskOptimizeOptions | false;
}

/** Everything that can be learned. Kernel i's parameters are named `i.name`. */
interface Unknowns {
  readonly kernels: readonly Parameter[];
  readonly tasks: readonly TaskModel[];
  readonly noise: Parameter;
  readonly space: ParameterSpace;
}

type Learned = Fitted & { training?: TrainingReport };

/** Unless told otherwise, training keeps to this many rows on the eigen path, or observations on another. */
const TRAINING_LIMIT = { rows: 3000, observations: 5000 };
const EM_DEFAULTS = { iterations: 200, samples: 32 };

export async function resolveUnknowns(table: Table, { terms, noise: spec, optimize }: Request): Promise<Unknowns> {
  const { mean, scale } = table.units;
  const [n, count] = table.shape;
  const columns = columnsOf(table.x);
  const residuals = new Float64Array(n).map((_, i) => (table.y.data[i * count] - mean[0]) / scale[0] || 0);
  // Equal kernels start at different lengthscales, so that they can learn different things.
  const kernels = terms.flatMap(({ kernel }, i) => {
    const earlier = terms.slice(0, i).filter((term) => `${term.kernel}` === `${kernel}`);
    return unitKernelParameters(kernel, { columns, residuals, detail: 4 ** -earlier.length }, `${i}.`);
  });
  const tasks = await Promise.all(
    terms.map((term, i) =>
      taskModel({ ...term.tasks, fixed: term.tasks.fixed || !optimize }, table, 1 / terms.length, `tasks.${i}.`),
    ),
  );
  const value =
    spec.value === undefined
      ? undefined
      : toPlain({ data: readPerTask(spec.value, 'options.noise', count), shape: [count] });
  const noise = noiseParameter(
    { ...spec, value },
    Array.from(scale, (size) => size * size),
    [count],
  );
  const space = new ParameterSpace([...kernels, ...tasks.flatMap(({ parameters }) => parameters), noise]);
  return { kernels, tasks, noise, space };
}

function standardNoise(values: Values<Tensor>, table: Table): Tensor {
  return values.noise.div(table.tracedUnits.scale.square()).maximum(LEAST_NOISE);
}

/** The negative log marginal likelihood of the standardised targets, and log prior. */
export async function createLoss(
  table: Table,
  request: Request,
  unknowns: Unknowns,
  settings: Settings,
  signal?: AbortSignal,
): Promise<Loss> {
  const { tasks: models, space } = unknowns;
  const { engine, input } = await makePlan(table, models.length, settings, 'training');
  return compileLoss((theta, step) => {
    const values = space.trace(theta);
    const terms = request.terms.map(({ kernel }, i) => ({
      input: input(kernel.covariance(values, table.points, 'float64', 1, `${i}.`)),
      tasks: models[i].covariance(values),
    }));
    const { value, standardError } = engine.logDensity({ terms, noise: standardNoise(values, table) }, step);
    const logPrior = terms.reduce((sum, { tasks }, i) => sum.add(models[i].logPrior(tasks)), space.logPrior(theta));
    return { value: value.add(logPrior).neg(), standardError };
  }, signal);
}

async function decode(table: Table, { terms }: Request, unknowns: Unknowns, theta: Float64Array): Promise<Fitted> {
  const values = unknowns.space.decode(theta);
  const matrices = await evaluate(() =>
    unknowns.tasks.map((model) => userCovariance(model.covariance(traceValues(values)), table)),
  );
  return {
    terms: terms.map(({ kernel }, i) => ({ kernel: kernel.withValues(values, `${i}.`), tasks: matrices[i] as Shaped })),
    noise: values.noise.data,
  };
}

function defaultRows(table: Table, terms: number, settings: Settings): number {
  const [n] = table.shape;
  const path = structuredPath(table, terms, settings);
  if (path === 'woodbury') return n;
  if (path === 'eigen' || (table.complete && terms === 1)) return TRAINING_LIMIT.rows;
  return Math.ceil((n * TRAINING_LIMIT.observations) / table.size);
}

async function byGradients(
  all: Table,
  request: Request,
  unknowns: Unknowns,
  settings: Settings,
  context: FitContext,
): Promise<Learned> {
  const options = request.optimize as OptimizeOptions;
  const { rows: most = defaultRows(all, request.terms.length, settings) } = options;
  return onRows(all, await trainingRows(all.shape[0], most, context.seed), async (table) => {
    const [rows] = table.shape;
    const loss = await createLoss(table, request, unknowns, settings, context.signal);
    const course = { loss, space: unknowns.space, rows, observations: table.size, offset: -table.logJacobian };
    const { x, converged } = await optimise(course, options, context);
    return { ...(await decode(all, request, unknowns, x)), training: context.trained(rows, converged) };
  });
}

function checkEmApplies(table: Table, { terms }: Request, { approximation }: Settings): void {
  const { form = 'cholesky', rank, fixed, lkj } = terms[0].tasks;
  const free = (form === 'cholesky' || form === 'lowRank') && (rank ?? Infinity) >= table.shape[1] && !fixed && !lkj;
  if (table.complete && terms.length === 1 && free && !approximation) return;
  throw invalidOption(
    'EM needs a table with no gaps, one kernel, no approximation, and a task covariance of full rank with no ' +
      'constraint or prior. Leave out options.optimize.method to learn by gradients.',
  );
}

async function byEm(
  table: Table,
  request: Request,
  unknowns: Unknowns,
  settings: Settings,
  context: FitContext,
): Promise<Learned> {
  checkEmApplies(table, request, settings);
  const { method, iterations, samples } = { ...EM_DEFAULTS, ...request.optimize };
  const [{ kernel }] = request.terms;
  const { scale } = table.units;
  const { input } = await makePlan(table, 1, settings, 'training');
  const space = new ParameterSpace(unknowns.kernels);
  const [rows] = table.shape;
  const start = await evaluate(() => {
    const values = traceValues(unknowns.space.decode(new Float64Array(unknowns.space.size)));
    return { tasks: unknowns.tasks[0].covariance(values), noise: standardNoise(values, table) };
  });
  const noiseBound = (logs: readonly number[]): Float64Array =>
    scale.map((size, j) => (unknowns.noise.fixed ? start.noise.data[j] : Math.exp(logs[j]) / size ** 2));

  const { theta, tasks, noise, converged } = await expectationMaximisation(
    {
      table,
      inputs: (at) => input(kernel.covariance(space.trace(at), table.points, 'float64', 1, '0.')).matrix(),
      theta: { lower: space.lower, upper: space.upper },
      noise: { lower: noiseBound(unknowns.noise.lower), upper: noiseBound(unknowns.noise.upper) },
      iterations,
      samples: method === 'monteCarloEm' ? samples : undefined,
      seed: settings.seed,
      signal: context.signal,
      onIteration: context.counting(rows, -table.logJacobian),
    },
    { theta: new Float64Array(space.size), ...start },
  );
  const [matrix, variances] = await compile((standard: Tensor, fractions: Tensor) => [
    userCovariance(standard, table),
    fractions.mul(table.tracedUnits.scale.square()),
  ])(tasks, noise);
  return {
    terms: [{ kernel: kernel.withValues(space.decode(theta), '0.'), tasks: matrix as Shaped }],
    noise: unknowns.noise.fixed ? unknowns.noise.start.data : (variances.data as Float64Array),
    training: context.trained(rows, converged),
  };
}

export async function learnTasks(
  table: Table,
  request: Request,
  settings: Settings,
  context: FitContext,
): Promise<Learned> {
  const unknowns = await resolveUnknowns(table, request);
  const { optimize } = request;
  if (!optimize || unknowns.space.size === 0)
    return decode(table, request, unknowns, new Float64Array(unknowns.space.size));
  const learner = optimize.method === 'em' || optimize.method === 'monteCarloEm' ? byEm : byGradients;
  return learner(table, request, unknowns, settings, context);
}
