// A kernel that is not a sum or a product. Each family supplies only its formula and its defaults.

import { invalidOption } from '../errors.js';
import { isList, type Shaped } from '../input/arrays.js';
import * as check from '../input/options.js';
import {
  type Domain,
  fromPlain,
  hyperparameter,
  type Parameter,
  type PlainValue,
  resolveParameter,
  type Spec,
  type Suggestion,
  shapeOfValue,
  withValue,
} from '../optim/hyperparameter.js';
import type { Values } from '../optim/parameter-space.js';
import { tensor } from '../tensor/primitives/constants.js';
import { type Shape, sizeOf } from '../tensor/shape.js';
import type { Tensor } from '../tensor/tensor.js';
import type { Term } from './covariance.js';
import { type Complexity, Kernel, type KernelDescription } from './kernel.js';
import type { Scales } from './scales.js';

export interface ParameterRule {
  readonly domain: Domain;
  /** Its shape for d columns; a scalar by default. */
  readonly shape?: (d: number) => Shape;
  /** `given` is the user's starting value, if there is one. */
  suggest(scales: Scales, given?: Shaped): Suggestion;
}

/** The kernel's own columns of some points, as given or measured from the origin. */
export interface Columns {
  raw(x: Tensor): Tensor;
  /** Subtracting first keeps the spacing of large inputs, such as timestamps, through scaling. */
  centred(x: Tensor): Tensor;
}

export interface Family<Name extends string = string> {
  readonly type: string;
  /** Options other than hyperparameters and columns, for `toJSON`. */
  readonly settings?: Readonly<Record<string, unknown>>;
  readonly rules: Readonly<Record<Name, ParameterRule>>;
  /** Where `toJSON` nests the hyperparameters, if it does. */
  readonly nestedIn?: string;
  /** One factor and one term by default. */
  readonly complexity?: Complexity;
  expand(values: Readonly<Record<Name, Tensor>>, columns: Columns): Term[];
}

export const checkColumns: check.Check<readonly number[]> = (value, name) => {
  if (!isList(value) || value.length === 0) throw invalidOption(`${name} must list column positions, such as [0, 2].`);
  const columns = Array.from(value, (column, i) => check.integer(0)(column, `${name}[${i}]`));
  if (new Set(columns).size < columns.length) throw invalidOption(`${name} repeats a column. List each once.`);
  return Object.freeze(columns);
};

export class Leaf extends Kernel {
  readonly type: string;
  readonly parts = Object.freeze([]);
  readonly parameters: Values<PlainValue>;
  readonly complexity: Complexity;
  readonly #family: Family;
  readonly #specs: Values<Spec | undefined>;
  readonly #columns?: readonly number[];

  constructor(family: Family, specs: Values<Spec | undefined>, columns?: readonly number[]) {
    super();
    this.type = family.type;
    this.complexity = family.complexity ?? { factors: 1, terms: 1 };
    this.#family = family;
    this.#specs = specs;
    this.#columns = columns;
    const given = Object.entries(specs).flatMap(([name, spec]) =>
      spec?.value === undefined ? [] : [[name, spec.value]],
    );
    this.parameters = Object.freeze(Object.fromEntries(given));
    Object.freeze(this);
  }

  resolve(all: Scales, prefix: string): Parameter[] {
    const width = this.#width(all.columns.length);
    const scales = { ...all, columns: this.#columns?.map((j) => all.columns[j]) ?? all.columns };
    return this.#eachRule((name, { domain, shape, suggest }, given) =>
      resolveParameter(prefix + name, this.#specs[name] ?? {}, domain, shape?.(width) ?? [], suggest(scales, given)),
    );
  }

  valuesFor(d: number, prefix: string): Values<Shaped> {
    const width = this.#width(d);
    const entries = this.#eachRule((name, rule, given) => {
      const shape = shapeOfValue(prefix + name, given, rule.shape?.(width) ?? []);
      return [prefix + name, { data: given?.data ?? new Float64Array(sizeOf(shape)).fill(1), shape }];
    });
    return Object.fromEntries(entries);
  }

  withValues(values: Values<Shaped>, prefix: string): Kernel {
    const specs = this.#eachRule((name) => [name, withValue(this.#specs[name] ?? {}, values[prefix + name])]);
    return new Leaf(this.#family, Object.fromEntries(specs), this.#columns);
  }

  expand(values: Values<Tensor>, origin: Tensor, prefix: string): Term[] {
    const chosen = this.#columns && tensor(this.#columns, 'int32');
    const raw = (x: Tensor): Tensor => (chosen ? x.take(chosen, -1) : x);
    const own = Object.fromEntries(this.#eachRule((name) => [name, values[prefix + name]]));
    return this.#family.expand(own, { raw, centred: (x) => raw(x).sub(raw(origin)) });
  }

  toJSON(): KernelDescription {
    const { type, settings, nestedIn } = this.#family;
    const specs = nestedIn ? { [nestedIn]: this.#specs } : this.#specs;
    return { type, ...settings, ...specs, ...(this.#columns && { columns: this.#columns }) };
  }

  #eachRule<T>(visit: (name: string, rule: ParameterRule, given: Shaped | undefined) => T): T[] {
    return Object.entries(this.#family.rules).map(([name, rule]) => {
      const value = this.#specs[name]?.value;
      return visit(name, rule, value === undefined ? undefined : fromPlain(value));
    });
  }

  /** How many of d columns it uses. */
  #width(d: number): number {
    const missing = this.#columns?.find((column) => column >= d);
    if (missing !== undefined) {
      throw invalidOption(
        `The ${this.type} kernel's columns include ${missing}, but the data's go from 0 to ${d - 1}.`,
      );
    }
    return this.#columns?.length ?? d;
  }
}

/** Makes a kernel of a family from a user's options, whose settings the family has already read. */
export function leaf<Name extends string>(family: Family<Name>, options: unknown): Kernel {
  const checks: Record<string, check.Check<unknown>> = { columns: checkColumns };
  for (const name of Object.keys(family.settings ?? {})) checks[name] = () => undefined;
  for (const [name, rule] of Object.entries<ParameterRule>(family.rules)) {
    checks[name] = hyperparameter(rule.domain, rule.shape?.(1).length);
  }
  const checked = check.options(checks)(options, family.type);
  const given = Object.keys(family.rules).filter((name) => name in checked);
  const specs = Object.fromEntries(given.map((name) => [name, checked[name] as Spec]));
  return new Leaf(family, specs, checked.columns as number[] | undefined);
}
