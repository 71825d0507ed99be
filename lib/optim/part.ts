// A learned part of a regression: a mean, a noise model or a transform. Each kind supplies its formula and its defaults.

import type { Shaped } from '../data/arrays.js';
import { filterNamed, mapNamed, type Named } from '../data/named.js';
import * as check from '../data/options.js';
import type { Shape } from '../data/shape.js';
import type { Column } from '../data/statistics.js';
import { invalidOption } from '../errors.js';
import type { Tensor } from '../tensor/tensor.js';
import {
  type Domain,
  hyperparameter,
  type Parameter,
  type PlainValue,
  resolveParameter,
  type Spec,
  type Suggestion,
  shapeOfValue,
  startsOf,
} from './hyperparameter.js';
import type { Values } from './parameter-space.js';
import { Specs } from './specs.js';

/** A part as plain data: its type, and the options that make it again. */
export interface PartDescription {
  readonly type: string;
  readonly [option: string]: unknown;
}

/** @internal What the rows say, from which a part takes its settings and its starting values. */
export interface PartData {
  readonly columns: readonly Column[];
  /** For a transform, the targets. For the others, those after any transform, less the constant mean. */
  readonly y: Float64Array;
}

/** @internal */
export interface PartRule {
  readonly domain: Domain;
  /** Its shape for d columns; a scalar by default. */
  readonly shape?: (d: number) => Shape;
  suggest(data: PartData): Suggestion;
}

/** @internal */
export interface PartForm<Traced, Name extends string = string> {
  readonly type: string;
  /** Options other than hyperparameters, for `toJSON`. */
  readonly settings: Named<unknown>;
  readonly rules: Readonly<Record<Name, PartRule>>;
  /** The same form, with any setting that was left to the data. It throws if the data do not suit it. */
  complete?(data: PartData): PartForm<Traced, Name>;
  trace(values: Readonly<Record<Name, Tensor>>): Traced;
}

/** @internal */
export interface Resolved<P> {
  readonly part: P;
  readonly parameters: Parameter[];
}

/** What means, noise models and transforms have in common. They are immutable. */
export abstract class Part {
  /** The name of its constructor. */
  readonly type: string;
  /** The hyperparameters that have values. */
  readonly parameters: Readonly<Record<string, PlainValue>>;
  /** @internal The version of model files that first held it. */
  readonly format = 2;
  /** @internal */
  protected readonly form: PartForm<unknown>;
  readonly #specs: Specs<PartRule>;

  /** @internal `options` has any hyperparameters, and the settings that the form has already read. */
  constructor(form: PartForm<unknown>, options: unknown) {
    const checks = {
      ...mapNamed(form.settings, () => check.later),
      ...mapNamed(form.rules, ({ domain, shape }) => hyperparameter(domain, shape?.(1).length)),
    };
    const given = check.options(checks)(options, form.type);
    this.type = form.type;
    this.form = form;
    this.#specs = new Specs(form.rules, filterNamed(given, (name) => name in form.rules) as Values<Spec>);
    this.parameters = Object.freeze(this.#specs.given());
    Object.freeze(this);
  }

  /** @internal The same part with its settings completed from the data, and its hyperparameters likewise. */
  resolve(data: PartData, prefix: string): Resolved<this> {
    const part = this.#like(this.form.complete?.(data) ?? this.form, this.#specs.byName);
    const parameters = part.#specs.map((name, { domain, shape, suggest }, spec) =>
      resolveParameter(prefix + name, spec, domain, shape?.(data.columns.length) ?? [], suggest(data)),
    );
    return { part: part.withValues(startsOf(parameters), prefix), parameters };
  }

  /** @internal The same part with new starting values. */
  withValues(values: Values<Shaped>, prefix: string): this {
    return this.#like(this.form, this.#specs.startingAt(values, prefix));
  }

  /** @internal Its own values for d columns, which must all be set. */
  values(d: number, prefix: string): Values<Shaped> {
    const entries = this.#specs.map((name, { shape }, _, given) => {
      if (given) return [prefix + name, { ...given, shape: shapeOfValue(name, given, shape?.(d) ?? []) }];
      throw invalidOption(`${this.type} needs a value for ${name}.`);
    });
    return Object.fromEntries(entries);
  }

  /** @internal */
  trace(values: Values<Tensor>, prefix: string): unknown {
    return this.form.trace(this.#specs.pick(values, prefix));
  }

  toJSON(): PartDescription {
    return { type: this.type, ...this.form.settings, ...this.#specs.byName };
  }

  toString(): string {
    return this.type;
  }

  #like(form: PartForm<unknown>, specs: Values<Spec | undefined>): this {
    return new (this.constructor as new (form: PartForm<unknown>, options: unknown) => this)(form, specs);
  }
}

/** @internal The inverse of `toJSON`, given the constructors of one kind of part. It is checked as any options are. */
export function partFrom<P>(constructors: Named<(options: never) => P>, description: unknown, name: string): P {
  const { type, ...options } = check.expect<PartDescription>('an object', check.isRecord)(description, name);
  return constructors[check.oneOf(...Object.keys(constructors))(type, `${name}.type`)](options as never);
}
