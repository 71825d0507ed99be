// A search as JSON.

import * as check from '../data/options.js';
import { MatheronError, messageOf } from '../errors.js';
import { checksumOf } from '../io/checksum.js';
import { checkDevice } from '../tensor/device.js';
import type { Configuration, FunctionOptions } from './options.js';
import { checkNumbers } from './pareto.js';
import type { History } from './propose.js';
import { type Entry, formOf, type Pending, readOutcome, toldOf } from './trials.js';

const FORMAT = 'matheron-search';
const VERSIONS = [1, 2];
const FIELDS = ['format', 'version', 'options', 'functions', 'trials', 'pending', 'rounds', 'memory', 'checksum'];

/** Plain data, which `JSON.stringify` keeps whole. Only the first two fields are meant to be read. */
export interface SearchState {
  readonly format: typeof FORMAT;
  readonly version: number;
  readonly [field: string]: unknown;
}

/** Whether a search uses anything that version 1 lacks. */
function isNew({ space, fidelity, repeats }: Configuration, trials: readonly object[]): boolean {
  const has = (keys: string[]) => (holder: object) => keys.some((key) => key in holder);
  const parameters = Array.isArray(space.description) ? [] : Object.values(space.description);
  return (
    [space.constraints, fidelity, repeats].some((option) => option !== undefined) ||
    parameters.some(has(['step', 'ordered', 'when'])) ||
    trials.some(has(['feasible', 'attributes']))
  );
}

export function toState(configuration: Configuration, { entries, pending, rounds, memory }: History): SearchState {
  const { space, signs: _signs, sites: _sites, device: _device, composite, surrogate, ...plain } = configuration;
  const custom = typeof surrogate === 'function';
  const trials = entries.map(({ params, round, result }) => ({ params, round, ...toldOf(result) }));
  const state = {
    format: FORMAT,
    version: isNew(configuration, trials) ? 2 : 1,
    options: {
      ...plain,
      space: space.description,
      constraints: space.constraints?.description,
      ...(!custom && { surrogate }),
    },
    functions: [...(composite ? ['composite'] : []), ...(custom ? ['surrogate'] : [])],
    trials,
    pending: pending.map(({ params, round }) => ({ params, round })),
    rounds,
    memory: Object.fromEntries(Object.entries(memory).sort(([a], [b]) => (a < b ? -1 : 1))),
  };
  return JSON.parse(JSON.stringify(state));
}

/** The contents of a file. */
export function sealed(state: SearchState): string {
  return `${JSON.stringify({ ...state, checksum: checksumOf(state) })}\n`;
}

export function badState(reason: string, cause?: unknown): MatheronError {
  return new MatheronError('BAD_MODEL_FILE', `This is not a saved search: ${reason}. Use what save() wrote.`, {
    cause,
  });
}

const checkResuming = check.options({
  composite: check.later,
  surrogate: check.callback(),
  device: checkDevice,
  space: check.later,
});
const checkList = check.expect<Record<string, unknown>[]>('a list', Array.isArray);

/** The options of a saved search, with the functions that it could not hold, and apart from them any new space. */
export function optionsIn(state: unknown, resuming?: FunctionOptions): { options: object; space?: unknown } {
  const { space, ...given }: Record<string, unknown> = checkResuming(resuming, 'options');
  if (!check.isRecord(state) || state.format !== FORMAT || !check.isRecord(state.options)) {
    throw badState(`its format is not '${FORMAT}'`);
  }
  if (!VERSIONS.includes(state.version as number)) {
    throw new MatheronError('BAD_MODEL_FILE', `The search has format version ${state.version}. Upgrade matheron.`);
  }
  const stranger = Object.keys(state).find((key) => !FIELDS.includes(key));
  if (stranger !== undefined) throw badState(`it has the unknown key '${stranger}'`);
  const { checksum, ...contents } = state;
  if (checksum !== undefined && checksum !== checksumOf(contents)) {
    throw new MatheronError(
      'BAD_MODEL_FILE',
      'The saved search is damaged: it does not match its checksum. Restore it, or if you edited it, delete "checksum".',
    );
  }
  const missing = ['composite', 'surrogate'].find((name) => [state.functions].flat().includes(name) && !given[name]);
  if (missing === undefined) return { options: { ...state.options, ...given }, space };
  throw new MatheronError(
    'INVALID_OPTION',
    `The search used options.${missing}, which a file cannot hold. Pass it again.`,
  );
}

/** Checks each trial as closely as when it was told. */
export function historyIn(state: SearchState, configuration: Configuration): History {
  const located = ({ params, round }: Record<string, unknown>): Pending => ({
    point: configuration.space.encode(params, 'params'),
    params: structuredClone(params) as Pending['params'],
    round: round === undefined ? undefined : check.integer(0)(round, 'round'),
  });
  const entries: Entry[] = [];
  for (const { params, round, ...told } of checkList(state.trials, 'trials')) {
    entries.push({ ...located({ params, round }), result: readOutcome(told, formOf(configuration, entries)) });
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
