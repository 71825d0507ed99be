// What an objective reports, and the record that is kept of it.

import { type ArrayInput, type Numbers, readArray, type Shaped } from '../data/arrays.js';
import { isList, isRecord } from '../data/options.js';
import type { OutputTable } from '../data/outputs.js';
import { formatShape, sameShape } from '../data/shape.js';
import { describe, invalidInput, messageOf } from '../errors.js';
import type { Choice } from './axes.js';
import { undominated } from './pareto.js';
import type { Point, Settings } from './space.js';

/** The result of a trial, in full. */
export interface Measurement {
  /** Of a single objective. */
  readonly value?: number;
  /** Of several objectives. */
  readonly values?: Numbers;
  /** A trial is feasible if none of these is above 0. */
  readonly constraints?: Numbers;
  /** `false` says that the trial is infeasible. It then needs no value, and nor does one with a constraint above 0. */
  readonly feasible?: boolean;
  /** The variance of the noise in `value`, if it is known. */
  readonly noise?: number;
  /** What a composite objective is a function of. `NaN` or `null` means not observed. */
  readonly outputs?: ArrayInput | OutputTable;
  /** Anything else to keep with the trial, as JSON. */
  readonly attributes?: object;
  /** Why the trial failed, if it did. */
  readonly error?: string;
}

/** A value, the values of several objectives, or a measurement. An `Error`, `null`, NaN or an infinity is a failure. */
export type Outcome = number | Numbers | Measurement | Error | null;

/** A trial that has been told. */
export interface Trial<P = Settings> {
  readonly params: P;
  readonly status: 'complete' | 'failed';
  readonly value?: number;
  readonly values?: readonly number[];
  readonly constraints?: readonly number[];
  /** Present with `constraints`, or if it was told to be `false`. An infeasible trial may have no value. */
  readonly feasible?: boolean;
  readonly noise?: number;
  readonly outputs?: Shaped;
  readonly attributes?: Readonly<Record<string, Choice>>;
  /** Why it failed. */
  readonly error?: string;
}

/** A trial that is under way. `round` counts the asks before its own, and is absent if it was never asked for. */
export interface Pending {
  readonly point: Point;
  readonly params: Settings;
  readonly round?: number;
}

/** A trial that is over. */
export interface Entry extends Pending {
  readonly result: Omit<Trial, 'params'>;
}

type Told = Pick<Entry, 'result'>;

/** What a search expects of each outcome. */
export interface Form {
  readonly objectives: number;
  readonly composite: boolean;
  /** An earlier result with a value or constraints, which later ones must match. */
  readonly like?: Entry['result'];
}

const FIELDS = ['value', 'values', 'constraints', 'feasible', 'noise', 'outputs', 'attributes', 'error'];

export function formOf(
  { signs, composite }: { signs: readonly number[]; composite?: object },
  told: readonly Told[],
): Form {
  const like = told.find((entry) => isMeasured(entry) || entry.result.constraints)?.result;
  return { objectives: signs.length, composite: composite !== undefined, like };
}

function readNumbers(given: unknown, name: string): number[] {
  const list = isList(given) ? Array.from(given) : undefined;
  if (list?.every((x) => typeof x === 'number')) return list;
  throw invalidInput(`${name} is ${describe(given)}. Pass a list of numbers.`);
}

function readMeasurement(outcome: unknown, { objectives, composite }: Form): Record<string, unknown> {
  if (typeof outcome === 'number') return { value: outcome };
  if (isList(outcome) && (composite || objectives > 1)) return { [composite ? 'outputs' : 'values']: outcome };
  if (!isRecord(outcome)) {
    const hint = isList(outcome) ? 'For several objectives, list a direction for each.' : 'NaN marks a failure.';
    throw invalidInput(`The outcome is ${describe(outcome)}. Pass a number, or { value, constraints }. ${hint}`);
  }
  const stranger = Object.keys(outcome).find((key) => !FIELDS.includes(key));
  if (stranger === undefined) return outcome;
  throw invalidInput(`outcome.${stranger} is not part of an outcome. Use any of: ${FIELDS.join(', ')}.`);
}

function readOutputs(given: unknown, { composite, like }: Form): Shaped | undefined {
  if (composite === (given === undefined)) {
    throw invalidInput(
      composite
        ? 'outcome.outputs is missing. A composite search learns from the outputs, so pass them.'
        : 'outcome.outputs needs options.composite. Leave them out, or give the objective as a function of them.',
    );
  }
  const outputs = composite ? readArray(given, 'outcome.outputs', true) : undefined;
  if (!outputs || !like?.outputs || sameShape(outputs.shape, like.outputs.shape)) return outputs;
  throw invalidInput(
    `outcome.outputs has shape ${formatShape(outputs.shape)}, but earlier trials had ` +
      `${formatShape(like.outputs.shape)}. Keep one shape.`,
  );
}

function readAttributes(given: unknown): Trial['attributes'] {
  if (!isRecord(given)) throw invalidInput(`outcome.attributes is ${describe(given)}. Pass an object.`);
  const plain = (_: string, part: unknown) =>
    typeof part === 'bigint' ? String(part) : isList(part) ? Array.from(part) : part;
  try {
    return JSON.parse(JSON.stringify(given, plain));
  } catch (error) {
    throw invalidInput(
      `outcome.attributes cannot be kept as JSON (${messageOf(error).split('\n')[0]}). Pass plain data.`,
    );
  }
}

const failure = (error: string) => ({ status: 'failed', error }) as const;

/** Checks an outcome. A failure is a result; an outcome of the wrong form is an error. */
export function readOutcome(outcome: unknown, form: Form): Entry['result'] {
  if (outcome instanceof Error) return failure(messageOf(outcome));
  if (outcome === null) return failure('The outcome was null.');
  const { attributes, error, ...given } = readMeasurement(outcome, form);
  const result = error === undefined ? readResult(given, form) : failure(messageOf(error));
  return attributes === undefined ? result : { ...result, attributes: readAttributes(attributes) };
}

/** A result as JSON that `readOutcome` reads back. */
export function toldOf({ status: _status, feasible, outputs, ...rest }: Entry['result']): Measurement {
  const implied = violationOf(rest.constraints) > 0 && (rest.value ?? rest.values ?? outputs) !== undefined;
  return {
    ...rest,
    ...(feasible === false && !implied && { feasible }),
    ...(outputs && { outputs: { data: [...outputs.data], shape: outputs.shape } }),
  };
}

function readResult(given: Record<string, unknown>, form: Form): Entry['result'] {
  if (given.feasible !== undefined && typeof given.feasible !== 'boolean') {
    throw invalidInput(`outcome.feasible is ${describe(given.feasible)}. Pass true or false.`);
  }
  if (given.value !== undefined && typeof given.value !== 'number') {
    throw invalidInput(`outcome.value is ${describe(given.value)}. Pass a number.`);
  }
  const told = given.value === undefined ? readNumbers(given.values ?? [], 'outcome.values') : [given.value];
  const constraints = readNumbers(given.constraints ?? [], 'outcome.constraints');
  const infeasible = given.feasible === false || violationOf(constraints) > 0;
  const values = given.feasible === false && !told.every(Number.isFinite) ? [] : told;
  const broken = [...values, ...constraints].find((x) => !Number.isFinite(x));
  if (broken !== undefined) return failure(`The outcome held ${broken}.`);

  const outputs = infeasible && values.length === 0 && !given.outputs ? undefined : readOutputs(given.outputs, form);
  if (outputs?.data.some((x) => Math.abs(x) === Infinity)) return failure('The outputs held an infinity.');
  if (outputs?.data.every(Number.isNaN)) return failure('No output was observed.');
  const partial = values.length === 0 && (outputs ? outputs.data.some(Number.isNaN) : infeasible);
  if (!partial && values.length !== form.objectives) {
    const remedy = outputs ? 'Tell `await search.measure(outputs)`.' : 'Pass one for each.';
    throw invalidInput(`The outcome has ${values.length} values, but the search has ${form.objectives}. ${remedy}`);
  }
  const exempt = form.composite || !form.like || (infeasible && constraints.length === 0);
  const expected = exempt ? constraints.length : (form.like?.constraints?.length ?? 0);
  if (constraints.length !== expected) {
    throw invalidInput(
      `The outcome has ${constraints.length} constraints, but earlier ones had ${expected}. Pass all.`,
    );
  }
  const { noise } = given;
  if (noise !== undefined && !(typeof noise === 'number' && noise >= 0 && noise < Infinity && form.objectives === 1)) {
    throw invalidInput(`outcome.noise is ${describe(noise)}. Pass a variance of at least 0, for a single objective.`);
  }
  return {
    status: 'complete',
    ...(!partial && (form.objectives === 1 ? { value: values[0] } : { values })),
    ...(constraints.length > 0 && { constraints }),
    ...((constraints.length > 0 || infeasible) && { feasible: !infeasible }),
    ...(noise !== undefined && { noise }),
    ...(outputs && { outputs }),
  };
}

/** Whether a model of the objective can learn from it. One that is infeasible for no measured reason is like a failure. */
export function isMeasured({ result }: Told): boolean {
  return (result.value ?? result.values ?? result.outputs) !== undefined && breachOf(result) < Infinity;
}

/** The objectives' values: none for a failure, or for outputs with gaps. */
export function valuesOf({ result: { value, values } }: Told): readonly number[] {
  return values ?? (value === undefined ? [] : [value]);
}

/** By how much constraints are exceeded in all. */
export function violationOf(constraints: readonly number[] = []): number {
  return constraints.reduce((sum, c) => sum + Math.max(c, 0), 0);
}

/** A result's violation, which is infinite if it was only said to be infeasible. */
export function breachOf({ constraints, feasible }: Entry['result']): number {
  return violationOf(constraints) || (feasible === false ? Infinity : 0);
}

/** The feasible trial with the best value, or else the least infeasible. The earliest wins a tie. */
export function bestOf<E extends Told>(entries: readonly E[], sign: number): E | undefined {
  const order = ({ result: a }: Told, { result: b }: Told): number =>
    breachOf(a) - breachOf(b) || sign * ((b.value as number) - (a.value as number));
  const valued = entries.filter(({ result }) => result.value !== undefined);
  return valued.reduce((best, entry) => (order(entry, best) < 0 ? entry : best), valued[0]);
}

/** The feasible trials that no other matches in every objective and beats in one. */
export function paretoOf<E extends Told>(entries: readonly E[], signs: readonly number[]): E[] {
  const feasible = entries.filter((entry) => valuesOf(entry).length > 0 && entry.result.feasible !== false);
  return undominated(feasible, (entry) => valuesOf(entry).map((value, m) => value * signs[m]));
}

/** A trial, as the surrogate sees it. */
export interface Rated {
  readonly point: Point;
  /** The trial, unless given parameters moved its point. */
  readonly entry?: Entry;
  /** The posterior mean of each objective, on its scale. */
  readonly means: readonly number[];
  /** 0 if it is feasible. */
  readonly violation: number;
  /** Whether any of its objectives or constraints is still in doubt. */
  readonly unsure: boolean;
}
