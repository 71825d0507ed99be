// Reads a model's record as closely as a user's input, since a checksum does not say who wrote a file.

import { type HostArray, readArray, readPoints, type Shaped } from '../data/arrays.js';
import { mapNamed, type Named } from '../data/named.js';
import * as check from '../data/options.js';
import { formatShape, type Shape, sameShape } from '../data/shape.js';
import { invalidInput } from '../errors.js';
import type { ModelRecord } from '../io/model-file.js';
import { refuseUnknown } from '../io/restoring.js';
import { kernelFrom } from '../kernels/index.js';
import type { Kernel, KernelDescription } from '../kernels/kernel.js';
import type { CovarianceFunction } from '../kernels/terms.js';
import type { LogDensityFunction } from '../likelihoods/density.js';
import { likelihoodFrom } from '../likelihoods/index.js';
import type { Likelihood, LikelihoodDescription } from '../likelihoods/likelihood.js';
import type { History, Report, Summary, TrainingReport } from './report.js';

/** The user's functions, which no file holds, by name. */
export interface Functions {
  covarianceOf(name: string): CovarianceFunction;
  logDensityOf(name: string): LogDensityFunction;
}

function unexpected(name: string): never {
  throw invalidInput(`it names a function, ${name}.`);
}

const NO_FUNCTIONS: Functions = { covarianceOf: unexpected, logDensityOf: unexpected };

type Entries<Checks> = { [Key in keyof Checks]: Checks[Key] extends check.Check<infer T> ? T : never };

export const checkTraining = check.optional((value, name): TrainingReport => {
  const { rows, iterations, converged } = check.options({
    rows: check.later,
    iterations: check.later,
    converged: check.later,
  })(value, name);
  return {
    rows: check.integer(1)(rows, `${name}.rows`),
    iterations: check.integer(0)(iterations, `${name}.iterations`),
    converged: check.boolean(converged, `${name}.converged`),
  };
});

const checkWarnings = check.listOf(check.text);

/** For a `History` that is one entry of a description. */
export const checkHistory: check.Check<History> = (value, name) => {
  const { training, warnings = [] } = check.options({ training: checkTraining, warnings: checkWarnings })(value, name);
  return { training, warnings };
};

/** A history as entries of a description, which `RecordReader.history` reads. */
export function describeHistory({ training, warnings }: History): Partial<History> {
  return { training, ...(warnings.length > 0 && { warnings }) };
}

/** A description with more warnings, which it keeps in its `report`, in its `history` or among its own entries. */
export function withWarnings(description: object, added: readonly string[]): object {
  if (added.length === 0) return description;
  const { report, history, warnings = [] } = description as Partial<History> & { report?: object; history?: object };
  if (report) return { ...description, report: withWarnings(report, added) };
  return {
    ...description,
    ...(history ? { history: withWarnings(history, added) } : { warnings: [...warnings, ...added] }),
  };
}

/** A description and its arrays. It notes which have been read, so that none is passed over. */
export class RecordReader {
  readonly functions: Functions;
  readonly #description: Named<unknown>;
  readonly #arrays: Named<HostArray>;
  readonly #read = { entries: new Set<string>(), arrays: new Set<string>() };

  constructor({ description, arrays }: Pick<ModelRecord, 'description' | 'arrays'>, functions = NO_FUNCTIONS) {
    this.functions = functions;
    this.#description = description as Named<unknown>;
    this.#arrays = arrays;
  }

  /** What `decode` makes of the record, if it read all of it. */
  async whole<T>(decode: () => Promise<T>): Promise<T> {
    const decoded = await decode();
    refuseUnknown(Object.keys(this.#description), this.#read.entries);
    refuseUnknown(Object.keys(this.#arrays), this.#read.arrays);
    return decoded;
  }

  /** Entries of the description, each through its check. */
  entries<Checks extends Named<check.Check<unknown>>>(checks: Checks): Entries<Checks> {
    return mapNamed<check.Check<unknown>, unknown>(checks, (checkEntry, name) => {
      this.#read.entries.add(name);
      return checkEntry(this.#description[name], name);
    }) as Entries<Checks>;
  }

  /** A check for a kernel, whose values must suit any number of columns that is given. */
  kernel(columns?: number): check.Check<Kernel> {
    return (saved) => {
      const kernel = kernelFrom(saved as KernelDescription, this.functions.covarianceOf);
      if (columns !== undefined) kernel.valuesFor(columns, '');
      return kernel;
    };
  }

  /** A check for a likelihood, which must have all its values. */
  likelihood(): check.Check<Likelihood> {
    return (saved) => {
      const likelihood = likelihoodFrom(saved as LikelihoodDescription, this.functions.logDensityOf);
      likelihood.values('');
      return likelihood;
    };
  }

  history(): History {
    return checkHistory(this.entries({ training: check.later, warnings: check.later }), 'description');
  }

  /** A likelihood and a report that were saved as they were. */
  summary<R extends Report>(): Summary<R> {
    const checkReport = (value: unknown): R => {
      check.nonNegative((value as R).jitter, 'report.jitter');
      checkWarnings((value as R).warnings, 'report.warnings');
      return value as R;
    };
    return this.entries({ logMarginalLikelihood: check.finite, report: checkReport });
  }

  has(name: string): boolean {
    return Object.hasOwn(this.#arrays, name);
  }

  /** As it is in the file. */
  array(name: string): HostArray {
    if (!this.has(name)) throw invalidInput(`${name} is missing.`);
    this.#read.arrays.add(name);
    return this.#arrays[name];
  }

  /** Finite values of this shape. */
  shaped(name: string, shape: Shape): Shaped {
    const array = readArray(this.array(name), name);
    if (sameShape(array.shape, shape) && array.data.every(Number.isFinite)) return array;
    throw invalidInput(`${name} must be finite, with the shape ${formatShape(shape)}.`);
  }

  points(name: string, columns?: number): Shaped {
    return readPoints(this.array(name), name, columns);
  }

  column(name: string, rows: number): Float64Array {
    return this.shaped(name, [rows]).data;
  }

  /** The record of a model within this one, whose arrays' names start with `prefix`. */
  nested(description: unknown, prefix: string): RecordReader {
    const names = Object.keys(this.#arrays).filter((name) => name.startsWith(prefix));
    const arrays = Object.fromEntries(names.map((name) => [name.slice(prefix.length), this.array(name)]));
    return new RecordReader({ description, arrays }, this.functions);
  }
}
