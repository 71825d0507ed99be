// Learns a regression's hyperparameters from its marginal likelihood: on a subset of many rows first, then on the rest.

import type { Kernel } from '../kernels/kernel.js';
import type { Parameter } from '../optim/hyperparameter.js';
import type { Optimum } from '../optim/learn.js';
import { ParameterSpace } from '../optim/parameter-space.js';
import { borrowing, type FitContext, scoped } from './context.js';
import { distinctRows } from './copies.js';
import { type Fitted, refitted } from './fitted.js';
import { fittedHyperparameters, resolveHyperparameters, type Specification } from './hyperparameters.js';
import type { OptimizeOptions } from './options.js';
import { partsWithValues } from './parts.js';
import { pickObservations, Regression } from './regression.js';
import type { TrainingReport } from './report.js';
import { learnApart } from './restarts.js';
import { solvers } from './solvers/index.js';
import type { Settings, Training } from './solvers/solver.js';
import { learnByVecchia } from './solvers/vecchia/learning.js';
import { inStages, onRows, optimise, SUBSET_ROWS, scaledUp, trainingRows } from './training.js';

interface Search extends Specification {
  readonly optimize: OptimizeOptions | false;
  /** Those of the regression's parts. */
  readonly parameters?: readonly Parameter[];
}

/**
 * Up to `all` rows, training uses every one. Beyond, the final solve is cost enough, and training keeps
 * to a subset that Cholesky can take.
 */
const DEFAULT_ROWS = { all: 16_000, otherwise: 5000 };

/** How many of the rows Cholesky or CG learns from. */
export function learnedRows(rows: number, options: OptimizeOptions): number {
  return Math.min(rows, options.rows ?? (rows <= DEFAULT_ROWS.all ? rows : DEFAULT_ROWS.otherwise));
}

/** The least noise that is learned unless asked: below it, the solver would be lost in round-off. */
function noiseFloor({ precision, solver }: Settings, rows: number): number {
  if (precision === 'float32') return 1e-4;
  return solver.method === 'cg' || rows > 5000 ? 1e-6 : 1e-8;
}

type Found = { theta: Float64Array; training: TrainingReport };

/** The search of a solver that has its own, and so can afford every row. */
async function searchInLinearTime(
  { regression: all, kernel, space }: Omit<Training, 'start'>,
  settings: Settings,
  options: OptimizeOptions,
  context: FitContext,
): Promise<Found | undefined> {
  const [rows, start] = [Math.min(all.rows, options.rows ?? Infinity), new Float64Array(space.size)];
  const outline = {
    rows,
    purpose: 'training',
    columns: all.columns,
    kernel: kernel.withValues(space.decode(start), ''),
  } as const;
  const solver = solvers.choose(outline, settings);
  if (solver.float64 && all.precision !== 'float64') return undefined;
  const found =
    solver.learn &&
    (await onRows(all, await trainingRows(all.rows, rows, context.seed), async (regression) =>
      solver.learn?.({ regression, kernel, space, start }, solver.plan(outline, settings), options, context),
    ));
  return found && { theta: found.x, training: context.trained(rows, found.converged) };
}

/** Whether training is by CG on a plain kernel, each of whose steps costs more than a whole fit by Vecchia. */
function startsByVecchia(kernel: Kernel, rows: number, settings: Settings): boolean {
  return kernel.exact() === kernel && solvers.plan({ rows, purpose: 'training' }, settings).method === 'cg';
}

/** Vecchia's optimum on some rows, with the curvature that a subset's would have. */
async function startByVecchia(
  { regression: all, kernel, space }: Omit<Training, 'start'>,
  rows: number,
  options: OptimizeOptions,
  context: FitContext,
): Promise<Optimum> {
  const chosen = await trainingRows(all.rows, rows, context.seed);
  const observations = chosen ? pickObservations(all.observations, chosen) : all.observations;
  const found = await borrowing(new Regression(observations, all.mean, 'float64', all.parts), (regression) =>
    learnByVecchia({ regression, kernel, space, start: new Float64Array(space.size) }, {}, options, context),
  );
  return scaledUp(found, SUBSET_ROWS, rows);
}

async function search(
  { regression: all, kernel: whole, space }: Omit<Training, 'start'>,
  settings: Settings,
  options: OptimizeOptions,
  context: FitContext,
): Promise<Found> {
  const own = await searchInLinearTime({ regression: all, kernel: whole, space }, settings, options, context);
  if (own) return own;
  const most = learnedRows(all.rows, options);
  const { x, converged } = await inStages(most, settings, async ({ rows, last, earlier, ...stage }) =>
    !last && startsByVecchia(whole, most, settings)
      ? startByVecchia({ regression: all, kernel: whole, space }, most, options, context)
      : onRows(all, await trainingRows(all.rows, rows, context.seed), (regression) => {
          const plan = solvers.plan({ rows, purpose: 'training' }, stage.settings);
          const solver = solvers.of(plan);
          const training = {
            regression,
            kernel: last ? whole : whole.exact(),
            space,
            start: earlier?.x ?? new Float64Array(space.size),
            warm: earlier && (options.method ?? 'lbfgs') === 'lbfgs',
          };
          if (context.executor && !solver.shards)
            return learnApart(context.executor, training, plan, earlier, options, context);
          return scoped(context, async (lent) => {
            const loss = await solver.loss(training, plan, lent);
            return optimise({ loss, space, rows, earlier, offset: regression.logScale }, options, context);
          });
        }),
  );
  return { theta: x, training: context.trained(most, converged) };
}

/** The regression with its hyperparameters learned. The context must own it. */
export async function fitHyperparameters(
  regression: Regression,
  request: Search,
  settings: Settings,
  context: FitContext,
): Promise<{ fitted: Fitted; training?: TrainingReport }> {
  const { kernel, optimize, parameters = [] } = request;
  const own = resolveHyperparameters(regression, request, noiseFloor(settings, regression.rows));
  const space = new ParameterSpace([...own, ...parameters]);
  const distinct = request.noise && distinctRows(regression.observations, request, context);
  const found =
    optimize && space.size > 0
      ? await onRows(regression, distinct, (some) =>
          search({ regression: some, kernel, space }, settings, optimize, context),
        )
      : undefined;
  const values = space.decode(found?.theta ?? new Float64Array(space.size));
  const fitted = { regression, ...fittedHyperparameters(request, values) };
  if (parameters.length === 0) return { fitted, training: found?.training };
  regression.dispose();
  const parts = partsWithValues(regression.parts, values);
  return { fitted: await refitted(fitted, regression.observations, context, parts), training: found?.training };
}
