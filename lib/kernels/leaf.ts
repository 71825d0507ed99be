// A kernel that has no parts. Each family supplies only its formula and its defaults.

import type { Shaped } from '../data/arrays.js';
import * as check from '../data/options.js';
import type { Chain } from '../linalg/chains.js';
import { hyperparameter, type Parameter, type PlainValue, type Spec } from '../optim/hyperparameter.js';
import type { Values } from '../optim/parameter-space.js';
import type { Tensor } from '../tensor/tensor.js';
import { type Complexity, Kernel, type KernelDescription } from './kernel.js';
import { type Columns, checkColumns, OwnParameters, type ParameterRule } from './own-parameters.js';
import type { Scales } from './scales.js';
import type { CovarianceFunction, Term } from './terms.js';

export type { ParameterRule };

export interface Family<Name extends string = string> {
  readonly type: string;
  /** The version of model files that first held it, if not the first. */
  readonly format?: 2;
  /** Options other than hyperparameters and columns, for `toJSON`. */
  readonly settings?: Readonly<Record<string, unknown>>;
  /** A custom kernel's function, by its name. */
  readonly functions?: Readonly<Record<string, CovarianceFunction>>;
  readonly rules: Readonly<Record<Name, ParameterRule>>;
  /** Where `toJSON` nests the hyperparameters, if it does. */
  readonly nestedIn?: string;
  /** One factor and one term by default. */
  readonly complexity?: Complexity;
  expand(values: Readonly<Record<Name, Tensor>>, columns: Columns): Term[];
  /** Its state-space form over one column. `now` has the kernel's own values, which may decide its size. */
  chains?(values: Readonly<Record<Name, Tensor>>, columns: Columns, now: Values<Shaped>, tolerance: number): Chain[];
}

export class Leaf extends Kernel {
  readonly type: string;
  readonly parts = Object.freeze([]);
  readonly parameters: Values<PlainValue>;
  readonly complexity: Complexity;
  readonly #family: Family;
  readonly #own: OwnParameters;

  constructor(family: Family, own: OwnParameters) {
    super();
    this.type = family.type;
    this.complexity = family.complexity ?? { factors: 1, terms: 1 };
    this.parameters = Object.freeze(own.given());
    this.#family = family;
    this.#own = own;
    Object.freeze(this);
  }

  resolve(scales: Scales, prefix: string): Parameter[] {
    return this.#own.resolve(scales, prefix);
  }

  valuesFor(d: number, prefix: string): Values<Shaped> {
    return this.#own.valuesFor(d, prefix);
  }

  withValues(values: Values<Shaped>, prefix: string): Kernel {
    return new Leaf(this.#family, this.#own.withValues(values, prefix));
  }

  expand(values: Values<Tensor>, origin: Tensor, prefix: string): Term[] {
    return this.#family.expand(...this.#bind(values, origin, prefix));
  }

  override chains(values: Values<Tensor>, origin: Tensor, tolerance: number, prefix: string): Chain[] | undefined {
    return this.#family.chains?.(...this.#bind(values, origin, prefix), this.valuesFor(1, ''), tolerance);
  }

  #bind(values: Values<Tensor>, origin: Tensor, prefix: string): [Values<Tensor>, Columns] {
    const { own, raw } = this.#own.bind(values, prefix);
    return [own, { raw, centred: (x) => raw(x).sub(raw(origin)) }];
  }

  override functions(): Record<string, CovarianceFunction> {
    return { ...this.#family.functions };
  }

  toJSON(): KernelDescription {
    const { type, format, settings, nestedIn } = this.#family;
    return { type, ...(format && { format }), ...settings, ...this.#own.toOptions(nestedIn) };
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
  return new Leaf(family, new OwnParameters(family.type, family.rules, specs, checked.columns as number[] | undefined));
}
