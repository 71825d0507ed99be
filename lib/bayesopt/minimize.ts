import * as check from '../data/options.js';
import { invalidOption, MatheronError } from '../errors.js';
import { allFailed, LOOP_CHECKS, type LoopOptions, type ObjectiveFunction } from './loop.js';
import { BayesianOptimizer, type Best } from './optimizer.js';
import { defaultInitial, OPTIMIZER_CHECKS, type OptimizerOptions } from './options.js';
import type { Direction } from './pareto.js';
import { type Params, SearchSpace, type Space } from './space.js';
import type { Trial } from './trials.js';

/** The options of `minimize` and `maximize`. */
export interface MinimizeOptions<S extends Space = Space>
  extends Omit<OptimizerOptions<S>, 'direction' | 'reference'>,
    Omit<LoopOptions<Params<S>>, 'budget'> {
  /** How many times to evaluate the objective: without a `timeout`, by default 10 for each parameter, and at least 30. */
  budget?: number;
}

/** The best trial of a search, and all the others. */
export interface SearchResult<S extends Space = Space> extends Best<Params<S>> {
  trials: Trial<Params<S>>[];
  /** The optimiser, to `recommend` from, save, or run further. */
  search: BayesianOptimizer<S>;
}

/** What a rejection of `minimize` or `maximize` carries, unless it is an abort's reason and that is not an object. */
export interface SearchError<S extends Space = Space> extends Error {
  readonly trials: Trial<Params<S>>[];
  /** The optimiser, to take the `best` of, save, or run further. */
  readonly search: BayesianOptimizer<S>;
}

/** The error with the search on it. One that is frozen, or that has stopped another search too, is copied. */
function carrying<S extends Space>(error: unknown, search: BayesianOptimizer<S>): unknown {
  if (typeof error !== 'object' || error === null) return error;
  let carrier = error;
  if (!Object.isExtensible(error) || 'search' in error || 'trials' in error) {
    const { name = 'Error', message, code } = error as Partial<MatheronError>;
    const copy = error instanceof MatheronError ? new MatheronError(error.code, error.message) : new Error(message);
    carrier = Object.assign(copy, { name, code, cause: error });
  }
  return Object.defineProperties(carrier, { search: { value: search }, trials: { get: () => search.trials } });
}

async function resultOf<S extends Space>(search: BayesianOptimizer<S>, signal?: AbortSignal): Promise<SearchResult<S>> {
  const { best, trials } = search;
  if (best) return { ...best, trials, search };
  // Outputs with gaps, and trials at a low fidelity, have no true value but the model's.
  if (trials.some(({ value, outputs }) => value !== undefined || outputs))
    return { ...(await search.recommend({ signal })), trials, search };
  if (trials.length > 0) throw allFailed(trials.length, trials[0].error ?? 'It was infeasible');
  throw new MatheronError('ALL_TRIALS_FAILED', 'The search ended before any trial began. Raise options.timeout.');
}

const { direction: _direction, reference: _reference, ...SINGLE_CHECKS } = OPTIMIZER_CHECKS;
const checkOptions = check.options({ ...SINGLE_CHECKS, ...LOOP_CHECKS });

/** @internal */
export const defaultBudget = (parameters: number): number => Math.max(30, 10 * parameters);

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
  const { budget: given, concurrency, timeout, onTrial, executor, signal, ...rest } = checkOptions(options, 'options');
  const { d } = new SearchSpace(rest.space);
  const budget = given ?? (timeout ? 2 ** 31 - 1 : defaultBudget(d));
  // A small budget leaves most of its trials to the model.
  const initial = rest.earlier?.length ? 0 : Math.min(defaultInitial(d), Math.max(3, Math.ceil(budget / 3)));
  const search = new BayesianOptimizer({ initial, ...rest, direction } as OptimizerOptions<S>);
  try {
    return await resultOf(
      await search.pursue(objective, { budget, concurrency, timeout, onTrial, executor, signal }),
      signal,
    );
  } catch (error) {
    throw carrying(error, search);
  }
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
