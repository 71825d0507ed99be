import * as check from '../data/options.js';
import { invalidOption, MatheronError } from '../errors.js';
import { LOOP_CHECKS, type LoopOptions, type ObjectiveFunction } from './loop.js';
import { BayesianOptimizer, type Best } from './optimizer.js';
import { defaultInitial, OPTIMIZER_CHECKS, type OptimizerOptions } from './options.js';
import type { Direction } from './pareto.js';
import { type Params, SearchSpace, type Space } from './space.js';
import type { Trial } from './trials.js';

/** The options of `minimize` and `maximize`. */
export interface MinimizeOptions<S extends Space = Space>
  extends Omit<OptimizerOptions<S>, 'direction' | 'reference'>,
    Omit<LoopOptions<Params<S>>, 'budget'> {
  /** How many times to evaluate the objective: by default 10 for each parameter, and at least 30. */
  budget?: number;
}

/** The best trial of a search, and all the others. */
export interface SearchResult<S extends Space = Space> extends Best<Params<S>> {
  trials: Trial<Params<S>>[];
  /** The optimiser, to `recommend` from, save, or run further. */
  search: BayesianOptimizer<S>;
}

const { direction: _direction, reference: _reference, ...SINGLE_CHECKS } = OPTIMIZER_CHECKS;
const checkOptions = check.options({ ...SINGLE_CHECKS, ...LOOP_CHECKS });

async function optimise<S extends Space>(
  objective: ObjectiveFunction<Params<S>>,
  options: MinimizeOptions<S>,
  direction: Direction,
): Promise<SearchResult<S>> {
  if (check.isRecord(options) && options.direction !== undefined) {
    throw invalidOption(
      'options.direction is not an option. Use maximize, or BayesianOptimizer for several objectives.',
    );
  }
  const { budget: given, concurrency, onTrial, executor, signal, ...rest } = checkOptions(options, 'options');
  const { d } = new SearchSpace(rest.space);
  const budget = given ?? Math.max(30, 10 * d);
  // A small budget leaves most of its trials to the model.
  const initial = rest.earlier?.length ? 0 : Math.min(defaultInitial(d), Math.max(3, Math.ceil(budget / 3)));
  const search = new BayesianOptimizer({ initial, ...rest, direction } as OptimizerOptions<S>);
  const { best, trials } = await search.run(objective, { budget, concurrency, onTrial, executor, signal });
  if (best) return { ...best, trials, search };
  // Outputs with gaps have no value but the model's.
  if (trials.some(({ status }) => status === 'complete'))
    return { ...(await search.recommend({ signal })), trials, search };
  throw new MatheronError(
    'ALL_TRIALS_FAILED',
    `All ${trials.length} trials failed, the first with: ${trials[0].error} Fix the objective, or narrow the space.`,
  );
}

/** Looks for the parameters with the lowest value in as few evaluations as it can, and returns the best that it saw. */
export function minimize<const S extends Space>(
  objective: ObjectiveFunction<NoInfer<Params<S>>>,
  options: MinimizeOptions<S>,
): Promise<SearchResult<S>> {
  return optimise(objective, options, 'minimize');
}

/** As `minimize`, for the highest value. */
export function maximize<const S extends Space>(
  objective: ObjectiveFunction<NoInfer<Params<S>>>,
  options: MinimizeOptions<S>,
): Promise<SearchResult<S>> {
  return optimise(objective, options, 'maximize');
}
