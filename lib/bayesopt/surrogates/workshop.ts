// What the fits behind one suggestion share, and what they hand to an acquisition.

import type { Model } from '../../gp/model.js';
import { SparseGP } from '../../models/single/sparse/sparse-gp.js';
import type { Recipe } from '../../optim/recipe.js';
import type { Belief, Goals, Process } from '../acquisitions/belief.js';
import type { Score } from '../maximise.js';
import type { Configuration } from '../options.js';
import { processOf } from './models.js';
import { offsetsOf } from './offsets.js';
import { linearScale, type Scale } from './scales.js';
import { type Evidence, type Fitted, type Fitting, fitStandard } from './standard.js';

/** The hyperparameters of each fit, by name, from which the next one starts. */
export type Memory = Readonly<Record<string, readonly number[]>>;

/** What is believed of a search's objectives and constraints. */
export interface Surrogate {
  readonly belief: Recipe<Belief>;
  /** Present if each objective and constraint is a Gaussian process of its own. */
  readonly processes?: Goals<Recipe<Process>>;
  /** How many independent processes a sample draws on. */
  readonly width: number;
  /** Of each objective. */
  readonly scales: readonly Scale[];
  readonly lengthscales?: Float64Array;
  /** The log probability that a trial does not fail, if any has. */
  readonly success?: Recipe<Score>;
}

/**
 * One-hot features are √2 apart: the first brings two choices as close as two random numbers of the unit interval, 1/3.
 * The second expects a fidelity to be what its user says it is: a guide to the top level.
 */
const STRETCH = { choice: 3 * Math.SQRT2, fidelity: 8 };

const SPARSE_FIT = { method: 'sgpr', inducing: 128, optimize: { iterations: 50, restarts: 0 } } as const;

export function allKnown(noise?: Float64Array): Float64Array | undefined {
  return noise?.some(Number.isNaN) ? undefined : noise;
}

/** The fits behind one suggestion. It gathers their hyperparameters, and owns the models that it made. */
export class Workshop {
  readonly configuration: Configuration;
  readonly signal?: AbortSignal;
  readonly memory: Record<string, readonly number[]>;
  readonly #models: Model[] = [];

  constructor(configuration: Configuration, memory: Memory, signal?: AbortSignal) {
    this.configuration = configuration;
    this.memory = { ...memory };
    this.signal = signal;
  }

  /** Runs a fit from where the last of this name ended. */
  async resume<F extends Fitted>(name: string, fit: (fitting: Fitting) => Promise<F>): Promise<F> {
    const { space, fidelity, surrogate } = this.configuration;
    const { sources, axes, names } = space;
    const stretch = Float64Array.from(
      sources,
      (j) =>
        (axes[j].kind === 'choice' ? STRETCH.choice : 1) * (names[j] === fidelity?.parameter ? STRETCH.fidelity : 1),
    );
    const fitted = await fit({
      sources,
      stretch,
      offsets: offsetsOf(this.configuration),
      exact: surrogate === 'exact',
      warm: this.memory[name],
      signal: this.signal,
    });
    if (fitted.theta) this.memory[name] = fitted.theta;
    return fitted;
  }

  /** A built-in model of some targets, in their units. */
  async fit(name: string, evidence: Evidence): Promise<Fitted> {
    if (this.configuration.surrogate !== 'sparse')
      return this.resume(name, (fitting) => fitStandard(evidence, fitting));
    const noise = allKnown(evidence.noise);
    const options = { ...SPARSE_FIT, noise, seed: this.configuration.seed, signal: this.signal };
    const model = this.own(await SparseGP.fit(evidence.x, evidence.y, options));
    return { process: await processOf(model, { ...evidence, noise }, linearScale(Float64Array.of(0), 1)) };
  }

  own<M extends Model>(model: M): M {
    this.#models.push(model);
    return model;
  }

  dispose(): void {
    for (const model of this.#models) model.dispose();
  }
}

/** The evidence on a scale. Known noise follows the scale's slope at each value. */
export function rescaled({ x, y, noise }: Evidence, { forward }: Scale): Evidence {
  const across = (value: number, sd: number) => (forward(value + sd) - forward(value - sd)) / 2;
  return { x, y: y.map(forward), noise: noise?.map((variance, i) => across(y[i], Math.sqrt(variance)) ** 2) };
}
