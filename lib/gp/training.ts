// Learns an exact GP's hyperparameters: on a subset of many rows first, then refined on the rest.

import { sizeOf } from '../data/shape.js';
import { type Executor, remoteOnly } from '../jobs/executor.js';
import type { Kernel } from '../kernels/kernel.js';
import { shuffled } from '../optim/draws.js';
import { learn } from '../optim/learn.js';
import { ParameterSpace } from '../optim/parameter-space.js';
import { Variable } from '../tensor/variable.js';
import { fittedHyperparameters, resolveHyperparameters, type Specification } from './hyperparameters.js';
import type { OptimizeOptions } from './options.js';
import type { Regression } from './regression.js';
import type { Progress, TrainingReport } from './report.js';
import { learnApart } from './restarts.js';
import { createLoss, createWarmLoss, type Training } from './solvers/cg-loss.js';
import { unsolvable } from './solvers/factors.js';
import { type Plan, planFor, type Settings } from './solvers/plan.js';
import { createShardedLoss } from './solvers/sharded-loss.js';
import { inStages } from './stages.js';

export interface Request extends Specification {
  readonly optimize: OptimizeOptions | false;
  readonly executor?: Executor;
  readonly signal?: AbortSignal;
  readonly onProgress?: (progress: Progress) => void;
}

/**
 * Up to `all` rows, training uses every one. Beyond, the final solve is cost enough, and training keeps
 * to a subset that Cholesky can take.
 */
const DEFAULT_ROWS = { all: 16_000, otherwise: 5000 };

/** The least noise that is learned unless asked: below it, the solver would be lost in round-off. */
function noiseFloor({ precision, solver }: Settings, rows: number): number {
  if (precision === 'float32') return 1e-4;
  return solver.method === 'cg' || rows > 5000 ? 1e-6 : 1e-8;
}

function lossFor(training: Training, plan: Plan, start: Float64Array, solutions?: Variable, executor?: Executor) {
  if (plan.method !== 'cg') return createLoss(training, plan, start);
  if (executor) return createShardedLoss(executor, training, plan, start, solutions);
  return solutions ? createWarmLoss(training, plan, start, solutions) : createLoss(training, plan, start);
}

async function train(
  training: Training,
  settings: Settings,
  options: OptimizeOptions,
  { onProgress, ...request }: Request,
): Promise<{ theta: Float64Array; report: TrainingReport }> {
  const { regression: all, space, seed, signal } = training;
  const most = Math.min(all.rows, options.rows ?? (all.rows <= DEFAULT_ROWS.all ? all.rows : DEFAULT_ROWS.otherwise));
  const executor = remoteOnly(request.executor);
  let iteration = 0;
  const { x, converged } = await inStages(most, settings, async ({ rows, last, earlier, ...stage }) => {
    const regression = rows < all.rows ? all.subset((await shuffled(all.rows, seed, 4)).subarray(0, rows)) : all;
    const kernel = last ? training.kernel : training.kernel.exact();
    const onIteration = (loss: number): void => {
      iteration++;
      onProgress?.({ stage: 'optimize', iteration, rows, loss: -regression.inUserUnits(-loss) });
    };
    let solutions: Variable | undefined;
    try {
      const plan = planFor(rows, 'training', stage.settings);
      const [subset, start] = [{ ...training, regression, kernel }, earlier?.x ?? new Float64Array(space.size)];
      if (earlier && plan.method === 'cg' && (options.method ?? 'lbfgs') === 'lbfgs') {
        const shape = [rows, 1 + plan.probes];
        solutions = new Variable({ data: new Float64Array(sizeOf(shape)), shape }, regression.precision);
      }
      const lesson = { space, rows, seed, earlier, signal, onIteration };
      const optimum = await (executor && plan.method === 'cholesky'
        ? learnApart(executor, subset, lesson, options)
        : learn({ ...lesson, loss: await lossFor(subset, plan, start, solutions, executor) }, options));
      if (!Number.isFinite(optimum.value)) throw unsolvable();
      return optimum;
    } finally {
      solutions?.dispose();
      if (regression !== all) regression.dispose();
    }
  });
  return { theta: x, report: { rows: most, iterations: iteration, converged } };
}

export async function fitHyperparameters(
  regression: Regression,
  request: Request,
  settings: Settings,
): Promise<{ kernel: Kernel; noise?: number; training?: TrainingReport }> {
  const { kernel, optimize, signal } = request;
  const space = new ParameterSpace(resolveHyperparameters(regression, request, noiseFloor(settings, regression.rows)));
  const trained =
    optimize && space.size > 0
      ? await train({ regression, kernel, space, seed: settings.seed, signal }, settings, optimize, request)
      : undefined;
  const values = space.decode(trained?.theta ?? new Float64Array(space.size));
  return { ...fittedHyperparameters(request, values), training: trained?.report };
}
