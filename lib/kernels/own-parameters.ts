import type { Shaped } from '../data/arrays.js';
import * as check from '../data/options.js';
import { isList } from '../data/options.js';
import { type Shape, sizeOf } from '../data/shape.js';
import { invalidOption } from '../errors.js';
import {
  type Domain,
  type Parameter,
  type PlainValue,
  resolveParameter,
  type Spec,
  type Suggestion,
  shapeOfValue,
} from '../optim/hyperparameter.js';
import type { Values } from '../optim/parameter-space.js';
import { Specs } from '../optim/specs.js';
import { tensor } from '../tensor/primitives/constants.js';
import type { Tensor } from '../tensor/tensor.js';
import type { Scales } from './scales.js';

export interface ParameterRule {
  readonly domain: Domain;
  /** Its shape for d columns; a scalar by default. */
  readonly shape?: (d: number) => Shape;
  /** `given` is the user's starting value, if there is one, and `all` is what they said of the whole kernel. */
  suggest(scales: Scales, given: Shaped | undefined, all: Values<Spec | undefined>): Suggestion;
  /** Makes it a setting, which is never learned, and which exists only if it is given or this holds. */
  wanted?(scales: Scales, all: Values<Spec | undefined>): boolean;
}

/** The kernel's own columns of some points, as given or measured from the origin. */
export interface Columns {
  raw(x: Tensor): Tensor;
  /** Subtracting first keeps the spacing of large inputs, such as timestamps, through scaling. */
  centred(x: Tensor): Tensor;
}

export const checkColumns: check.Check<readonly number[]> = (value, name) => {
  if (!isList(value) || value.length === 0) throw invalidOption(`${name} must list column positions, such as [0, 2].`);
  const columns = Array.from(value, (column, i) => check.integer(0)(column, `${name}[${i}]`));
  if (new Set(columns).size < columns.length) throw invalidOption(`${name} repeats a column. List each once.`);
  return Object.freeze(columns);
};

/** One kernel's own hyperparameters, and the columns that they belong to. */
export class OwnParameters {
  readonly #type: string;
  readonly #specs: Specs<ParameterRule>;
  readonly #columns?: readonly number[];

  constructor(
    type: string,
    rules: Values<ParameterRule>,
    specs: Values<Spec | undefined>,
    columns?: readonly number[],
  ) {
    this.#type = type;
    this.#specs = new Specs(rules, specs);
    this.#columns = columns;
  }

  /** Those that have values. */
  given(): Values<PlainValue> {
    return this.#specs.given();
  }

  resolve(all: Scales, prefix: string): Parameter[] {
    const width = this.#width(all.columns.length);
    const scales = { ...all, columns: this.#columns?.map((j) => all.columns[j]) ?? all.columns };
    const { byName } = this.#specs;
    const each = this.#specs.map((name, { domain, shape, suggest, wanted }, spec, given) => {
      if (wanted && !given && !wanted(scales, byName)) return [];
      const said = wanted ? { ...spec, fixed: true } : spec;
      return resolveParameter(prefix + name, said, domain, shape?.(width) ?? [], suggest(scales, given, byName));
    });
    return each.flat();
  }

  valuesFor(d: number, prefix: string): Values<Shaped> {
    const width = this.#width(d);
    const entries = this.#specs.map((name, rule, _, given) => {
      if (rule.wanted && !given) return [];
      const shape = shapeOfValue(prefix + name, given, rule.shape?.(width) ?? []);
      return [[prefix + name, { data: given?.data ?? new Float64Array(sizeOf(shape)).fill(1), shape }]];
    });
    return Object.fromEntries(entries.flat());
  }

  withValues(values: Values<Shaped>, prefix: string): OwnParameters {
    return new OwnParameters(this.#type, this.#specs.rules, this.#specs.startingAt(values, prefix), this.#columns);
  }

  /** Its traced values by their own names, and the selector of its columns. */
  bind(values: Values<Tensor>, prefix: string): { own: Values<Tensor>; raw: Columns['raw'] } {
    const chosen = this.#columns && tensor(this.#columns, 'int32');
    return {
      own: this.#specs.pick(values, prefix),
      raw: (x) => (chosen ? x.take(chosen, -1) : x),
    };
  }

  /** As options, with the hyperparameters under the key `nestedIn` if there is one. */
  toOptions(nestedIn?: string): Record<string, unknown> {
    const { rules, byName } = this.#specs;
    return {
      ...this.#specs.toOptions(nestedIn),
      // The first release had no such settings.
      ...(Object.keys(byName).some((name) => rules[name].wanted) && { format: 2 }),
      ...(this.#columns && { columns: this.#columns }),
    };
  }

  /** How many of d columns it uses. */
  #width(d: number): number {
    const missing = this.#columns?.find((column) => column >= d);
    if (missing !== undefined) {
      throw invalidOption(
        `The ${this.#type} kernel's columns include ${missing}, but the data's go from 0 to ${d - 1}.`,
      );
    }
    return this.#columns?.length ?? d;
  }
}
