// A search as JSON.

import * as check from '../data/options.js';
import { MatheronError, messageOf } from '../errors.js';
import { checkDevice } from '../tensor/device.js';
import type { Configuration, FunctionOptions } from './options.js';
import { checkNumbers } from './pareto.js';
import type { History } from './propose.js';
import { type Entry, isComplete, type Pending, readOutcome } from './trials.js';

const FORMAT = 'matheron-search';
const VERSION = 1;

/** Plain data, which `JSON.stringify` keeps whole. Only the first two fields are meant to be read. */
export interface SearchState {
  readonly format: typeof FORMAT;
  readonly version: number;
  readonly [field: string]: unknown;
}

export function toState(configuration: Configuration, { entries, pending, rounds, memory }: History): SearchState {
  const { space, signs: _signs, sites: _sites, device: _device, composite, surrogate, ...plain } = configuration;
  const custom = typeof surrogate === 'function';
  const trials = entries.map(
    ({ params, round, result: { status: _status, feasible: _feasible, outputs, ...rest } }) => ({
      params,
      round,
      ...rest,
      ...(outputs && { outputs: { data: [...outputs.data], shape: outputs.shape } }),
    }),
  );
  const state = {
    format: FORMAT,
    version: VERSION,
    options: { ...plain, space: space.description, ...(!custom && { surrogate }) },
    functions: [...(composite ? ['composite'] : []), ...(custom ? ['surrogate'] : [])],
    trials,
    pending: pending.map(({ params, round }) => ({ params, round })),
    rounds,
    memory: Object.fromEntries(Object.entries(memory).sort(([a], [b]) => (a < b ? -1 : 1))),
  };
  return JSON.parse(JSON.stringify(state));
}

export function badState(reason: string, cause?: unknown): MatheronError {
  return new MatheronError('BAD_MODEL_FILE', `This is not a saved search: ${reason}. Use what save() wrote.`, {
    cause,
  });
}

const checkFunctions = check.options({ composite: (value) => value, surrogate: check.callback(), device: checkDevice });
const checkList = check.expect<Record<string, unknown>[]>('a list', Array.isArray);

/** The options of a saved search, with the functions that it could not hold. */
export function optionsIn(state: unknown, functions?: FunctionOptions): object {
  const given: Record<string, unknown> = checkFunctions(functions, 'options');
  if (!check.isRecord(state) || state.format !== FORMAT || !check.isRecord(state.options)) {
    throw badState(`its format is not '${FORMAT}'`);
  }
  if (state.version !== VERSION) {
    throw new MatheronError('BAD_MODEL_FILE', `The search has format version ${state.version}. Upgrade matheron.`);
  }
  const missing = ['composite', 'surrogate'].find((name) => [state.functions].flat().includes(name) && !given[name]);
  if (missing === undefined) return { ...state.options, ...given };
  throw new MatheronError(
    'INVALID_OPTION',
    `The search used options.${missing}, which a file cannot hold. Pass it again.`,
  );
}

/** Checks each trial as closely as when it was told. */
export function historyIn(state: SearchState, { space, signs, composite }: Configuration): History {
  const located = ({ params, round }: Record<string, unknown>): Pending => ({
    point: space.encode(params, 'params'),
    params: structuredClone(params) as Pending['params'],
    round: round === undefined ? undefined : check.integer(0)(round, 'round'),
  });
  const entries: Entry[] = [];
  for (const { params, round, error, ...outcome } of checkList(state.trials, 'trials')) {
    const form = {
      objectives: signs.length,
      composite: composite !== undefined,
      like: entries.find(isComplete)?.result,
    };
    const result = readOutcome(error === undefined ? outcome : new Error(String(error)), form);
    entries.push({ ...located({ params, round }), result });
  }
  const memory = Object.entries(state.memory as object).map(([name, theta]) => [name, checkNumbers(theta, name)]);
  return {
    entries,
    pending: checkList(state.pending, 'pending').map(located),
    rounds: check.integer(0)(state.rounds, 'rounds'),
    memory: Object.fromEntries(memory),
  };
}

/** Runs a step of loading, and blames the state for any failure. */
export function reading<T>(step: () => T): T {
  try {
    return step();
  } catch (error) {
    throw badState(`its contents are invalid (${messageOf(error)})`, error);
  }
}
