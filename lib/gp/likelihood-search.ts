// Learns a regression's hyperparameters from its marginal likelihood: on a subset of many rows first, then on the rest.

import type { Parameter } from '../optim/hyperparameter.js';
import { ParameterSpace } from '../optim/parameter-space.js';
import { type FitContext, scoped } from './context.js';
import { distinctRows } from './copies.js';
import { type Fitted, refitted } from './fitted.js';
import { fittedHyperparameters, resolveHyperparameters, type Specification } from './hyperparameters.js';
import type { OptimizeOptions } from './options.js';
import { partsWithValues } from './parts.js';
import type { Regression } from './regression.js';
import type { TrainingReport } from './report.js';
import { learnApart } from './restarts.js';
import { solvers } from './solvers/index.js';
import type { Settings, Training } from './solvers/solver.js';
import { inStages, onRows, optimise, trainingRows } from './training.js';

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

/** The least noise that is learned unless asked: below it, the solver would be lost in round-off. */
function noiseFloor({ precision, solver }: Settings, rows: number): number {
  if (precision === 'float32') return 1e-4;
  return solver.method === 'cg' || rows > 5000 ? 1e-6 : 1e-8;
}

async function search(
  { regression: all, kernel: whole, space }: Omit<Training, 'start'>,
  settings: Settings,
  options: OptimizeOptions,
  context: FitContext,
): Promise<{ theta: Float64Array; training: TrainingReport }> {
  const most = Math.min(all.rows, options.rows ?? (all.rows <= DEFAULT_ROWS.all ? all.rows : DEFAULT_ROWS.otherwise));
  const { x, converged } = await inStages(most, settings, async ({ rows, last, earlier, ...stage }) =>
    onRows(all, await trainingRows(all.rows, rows, context.seed), (regression) => {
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
