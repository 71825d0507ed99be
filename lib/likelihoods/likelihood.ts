// How observations depend on a latent function. Each family supplies only its formulas and its defaults.

import { readColumn, type Shaped } from '../data/arrays.js';
import * as check from '../data/options.js';
import type { Shape } from '../data/shape.js';
import type { Units } from '../data/statistics.js';
import { describe, invalidInput, invalidOption } from '../errors.js';
import {
  type Domain,
  hyperparameter,
  type Parameter,
  type PlainValue,
  resolveParameter,
  type Spec,
  type Suggestion,
} from '../optim/hyperparameter.js';
import { traceValues, type Values } from '../optim/parameter-space.js';
import { Specs } from '../optim/specs.js';
import type { Tensor } from '../tensor/tensor.js';
import { completeDensity, type Density, type Formulas, type LogDensityFunction, type Targets } from './density.js';

import { type Distribution, indicator } from './distribution.js';
import type { Moments } from './quadrature.js';

/** A likelihood as plain data: its type, and the options that make it again. */
export interface LikelihoodDescription {
  readonly type: string;
  readonly [option: string]: unknown;
}

/** Checked targets. */
export interface Labels extends Targets<Float64Array> {
  /** Where an observation is of the difference f(xᵢ) - f(xⱼ): the rows i, and the rows j. */
  readonly pairs?: readonly [Int32Array, Int32Array];
}

/** What the targets suggest of the latent function. */
export interface LatentScale {
  readonly mean: number;
  /** Its variance about that mean. */
  readonly amplitude: number;
}

export function latentScale({ mean, scale }: Units): LatentScale {
  return { mean, amplitude: scale ** 2 };
}

export interface LikelihoodRule {
  readonly domain: Domain;
  /** A scalar by default. */
  readonly shape?: Shape;
  suggest(scale: LatentScale, y: Float64Array): Suggestion;
}

export interface Family<Name extends string = string> {
  readonly type: string;
  /** Options other than hyperparameters, for `toJSON`. */
  readonly settings?: Readonly<Record<string, unknown>>;
  /** A custom likelihood's function, by its name. */
  readonly functions?: Readonly<Record<string, LogDensityFunction>>;
  readonly rules: Readonly<Record<Name, LikelihoodRule>>;
  /** Where `toJSON` nests the hyperparameters, if it does. */
  readonly nestedIn?: string;
  /** How many latent functions an observation depends on, if there are several. */
  readonly latents?: number;
  /** Whether the density is of a point's whole row of targets, [n, outputs], given f [..., n, functions]. */
  readonly joint?: boolean;
  /** Checks the targets for X's `rows`. By default they are any finite numbers, one for each row. */
  read?(y: unknown, rows: number): Labels;
  /** The same family, with any setting that was left to the data. */
  complete?(labels: Labels): Family;
  /** `mean` is the user's prior mean, if there is one. By default, 0 and 1. */
  scale?(labels: Labels, mean?: number): LatentScale;
  formulas(values: Readonly<Record<Name, Tensor>>): Formulas;
}

/** The distribution of an observation given the latent function. Likelihoods are immutable; `likelihoods` makes them. */
export class Likelihood {
  /** The name of its constructor in `likelihoods`. */
  readonly type: string;
  /** The hyperparameters that have values. */
  readonly parameters: Readonly<Record<string, PlainValue>>;
  /** @internal */
  readonly family: Family;
  readonly #specs: Specs<LikelihoodRule>;

  /** @internal */
  constructor(family: Family, specs: Values<Spec | undefined> = {}) {
    this.type = family.type;
    this.family = family;
    this.#specs = new Specs(family.rules, specs);
    this.parameters = Object.freeze(this.#specs.given());
    Object.freeze(this);
  }

  /** @internal Targets for X's `rows`, all within the support. */
  read(y: unknown, rows: number): Labels {
    if (this.family.joint) throw invalidOption('A joint likelihood is for GroupedGP. Leave out `joint`.');
    return this.family.read?.(y, rows) ?? { y: readColumn(y, 'y', rows, 'X') };
  }

  /** @internal The same likelihood, with any setting that was left to the data. */
  complete(labels: Labels): Likelihood {
    return new Likelihood(this.family.complete?.(labels) ?? this.family, this.#specs.byName);
  }

  /** @internal */
  scale(labels: Labels, mean?: number): LatentScale {
    return { mean: 0, amplitude: 1, ...this.family.scale?.(labels, mean), ...(mean !== undefined && { mean }) };
  }

  /** @internal Its hyperparameters, completed from the data. */
  resolve(scale: LatentScale, y: Float64Array, prefix: string): Parameter[] {
    return this.#specs.map((name, { domain, shape = [], suggest }, spec) =>
      resolveParameter(prefix + name, spec, domain, shape, suggest(scale, y)),
    );
  }

  /** @internal The same likelihood with new starting values. */
  withValues(values: Values<Shaped>, prefix: string): Likelihood {
    return new Likelihood(this.family, this.#specs.startingAt(values, prefix));
  }

  /** @internal Its own values, which must all be set. */
  values(prefix: string): Values<Shaped> {
    const entries = this.#specs.map((name, _rule, _spec, given) => {
      if (given) return [prefix + name, given];
      throw invalidOption(`The ${this.type} likelihood needs a value for ${name}.`);
    });
    return Object.fromEntries(entries);
  }

  /** @internal The traced likelihood, at these values or at its own. */
  density(values: Values<Tensor> = traceValues(this.values('')), prefix = ''): Density {
    const formulas = this.family.formulas(this.#specs.pick(values, prefix));
    return completeDensity(formulas, this.family.latents ? 'paired' : 'hermite');
  }

  toJSON(): LikelihoodDescription {
    const { type, settings, nestedIn } = this.family;
    return { type, ...settings, ...this.#specs.toOptions(nestedIn) };
  }

  toString(): string {
    return this.type;
  }
}

export const checkLikelihood: check.Check<Likelihood> = (value, name) => {
  if (value instanceof Likelihood) return value;
  throw invalidOption(`${name} must be a likelihood, such as likelihoods.poisson(), but is ${describe(value)}.`);
};

/** Makes a likelihood of a family whose options are all hyperparameters. */
export function fromOptions<Name extends string>(family: Family<Name>, options: unknown): Likelihood {
  const rules = Object.entries<LikelihoodRule>(family.rules);
  const checks = rules.map(([name, { domain, shape }]) => [name, hyperparameter(domain, shape?.length)]);
  return new Likelihood(family, check.options(Object.fromEntries(checks))(options, family.type) as Values<Spec>);
}

/** Throws at the first value that is not a whole number from 0 to `most`. `needs` says what would do. */
export function checkWhole(
  values: Float64Array,
  most: (i: number) => number,
  needs: (i: number) => string,
  place = (i: number) => `y[${i}]`,
): Float64Array {
  const bad = values.findIndex((value, i) => !Number.isInteger(value) || value < 0 || value > most(i));
  if (bad < 0) return values;
  throw invalidInput(`${place(bad)} is ${values[bad]}, but ${needs(bad)}. Correct it, or choose another likelihood.`);
}

/** @internal The distribution of a new observation for latent moments f, or under a softmax of each class's indicator. */
export function observedThrough(likelihood: Likelihood, f: Moments, noise?: Tensor): Distribution {
  if (noise)
    throw invalidOption(`options.noise is for Gaussian rows, but the likelihood is ${likelihood}. Leave it out.`);
  const density = likelihood.density();
  if (likelihood.family.latents && density.response) return indicator(density.response(f).mean.transpose());
  return {
    logDensity: (y) => density.logPredictive({ y: y.reshape([-1]) }, f).expand(1),
    quantiles(levels) {
      const found = density.quantiles?.(levels.reshape([-1, 1]), {
        mean: f.mean.expand(0),
        variance: f.variance.expand(0),
      });
      if (found) return found.expand(-1);
      throw invalidOption(
        `The ${likelihood} likelihood has no quantiles at a point. Use predict or logPredictiveDensity.`,
      );
    },
  };
}
