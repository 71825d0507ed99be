// From trials to a belief about their objectives and constraints.

import type { Model } from '../../gp/model.js';
import { SparseGP } from '../../gp/sparse/sparse-gp.js';
import { compute, type Recipe, recipe } from '../../optim/recipe.js';
import { logNormalCdf } from '../../tensor/special.js';
import type { Tensor } from '../../tensor/tensor.js';
import { type Belief, type Goals, gaussianBelief, normalQuantile, type Process } from '../acquisitions/belief.js';
import type { Score } from '../maximise.js';
import type { Configuration } from '../options.js';
import { type Entry, isComplete, valuesOf } from '../trials.js';
import { fitComposite } from './composite.js';
import type { EarlierRuns } from './earlier.js';
import { checkModel, linkOf, processOf } from './models.js';
import { fencedScale, linearScale, ranksOf, type Scale, scaledConstraint, scaleThrough, shortfalls } from './scales.js';
import { type Evidence, type Fitted, type Fitting, fitBent, fitStandard } from './standard.js';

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

/** Beyond this many trials, the default surrogate is sparse. */
const EXACT_ROWS = 1500;
const SPARSE_FIT = { method: 'sgpr', inducing: 128, optimize: { iterations: 50, restarts: 0 } } as const;
/** These describe the function everywhere, in its own units, so its poor values are not compressed. */
const ACTIVE_LEARNING: readonly string[] = ['integratedVariance', 'hotspotEntropy'];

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
    const fitted = await fit({
      sources: this.configuration.space.sources,
      warm: this.memory[name],
      signal: this.signal,
    });
    if (fitted.theta) this.memory[name] = fitted.theta;
    return fitted;
  }

  isSparse({ y }: Evidence): boolean {
    const { surrogate } = this.configuration;
    return surrogate === 'sparse' || (surrogate === 'auto' && y.length > EXACT_ROWS);
  }

  /** A built-in model of some targets, in their units. */
  async fit(name: string, evidence: Evidence): Promise<Fitted> {
    if (!this.isSparse(evidence)) return this.resume(name, (fitting) => fitStandard(evidence, fitting));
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

function allKnown(noise?: Float64Array): Float64Array | undefined {
  return noise?.some(Number.isNaN) ? undefined : noise;
}

async function fitUsers(workshop: Workshop, evidence: Evidence, sign: number): Promise<Fitted & { scale: Scale }> {
  const { configuration, signal } = workshop;
  const { x, y } = structuredClone(evidence);
  const noise = allKnown(evidence.noise);
  const fit = configuration.surrogate as Exclude<Configuration['surrogate'], string>;
  const model = checkModel(await fit(x, { data: y, shape: [y.length] }, { noise, seed: configuration.seed, signal }));
  // Behind a link, the latent function has units of its own.
  const scale = linearScale(linkOf(model) ? Float64Array.of(0) : evidence.y, sign);
  return { process: await processOf(model, { ...evidence, noise }, scale), scale };
}

/** The evidence on a scale. Known noise follows the scale's slope at each value. */
export function rescaled({ x, y, noise }: Evidence, { forward }: Scale): Evidence {
  const across = (value: number, sd: number) => (forward(value + sd) - forward(value - sd)) / 2;
  return { x, y: y.map(forward), noise: noise?.map((variance, i) => across(y[i], Math.sqrt(variance)) ** 2) };
}

const quantiles = ({ p }: { p: Tensor }): Tensor => normalQuantile(p);

async function fitObjective(workshop: Workshop, evidence: Evidence, m: number): Promise<Fitted & { scale: Scale }> {
  const { signs, surrogate, transform, acquisition } = workshop.configuration;
  const [sign, name, { y, noise }] = [signs[m], `objective ${m}`, evidence];
  if (typeof surrogate === 'function') return fitUsers(workshop, evidence, sign);

  let scale: Scale;
  if (transform === 'none' || ACTIVE_LEARNING.includes(acquisition.type) || y.every((value) => value === y[0])) {
    scale = linearScale(y, sign);
  } else if (transform === 'copula') {
    const { data } = await compute(recipe(quantiles, { p: ranksOf(y, sign) }), workshop.signal);
    scale = scaleThrough(y, data as Float64Array);
  } else if (signs.length > 1 || noise?.some((variance) => variance > 0) || workshop.isSparse(evidence)) {
    scale = fencedScale(y, sign);
  } else {
    const fitted = await workshop.resume(name, (fitting) => fitBent({ ...evidence, y: shortfalls(y, sign) }, fitting));
    return { ...fitted, scale: scaleThrough(y, fitted.utilities) };
  }
  return { ...(await workshop.fit(name, rescaled(evidence, scale))), scale };
}

/** A failure says nothing of the value, but there is no more to learn there: it is seen as no better than `best`. */
function pastFailures({ process, failed, best }: { process: Process; failed: Tensor; best: Tensor }): Process {
  const { f, noise } = process;
  return { f: f.condition(failed, f.mean(failed).minimum(best), noise(failed).add(1e-6)), noise };
}

/** Failures are 1 and the rest -1. Noise explains those that strike at random, and the function those of a region. */
function logSuccess({ process: { f, noise } }: { process: Process }): Score {
  return (x) =>
    logNormalCdf(
      f
        .mean(x)
        .neg()
        .div(f.variance(x).maximum(0).add(noise(x)).sqrt()),
    );
}

async function fitGoals(workshop: Workshop, entries: readonly Entry[], earlier?: EarlierRuns): Promise<Surrogate> {
  const { space, signs, transform, noise: shared } = workshop.configuration;
  const complete = entries.filter(isComplete);
  const x = space.features(complete.map(({ point }) => point));
  const known = Float64Array.from(complete, ({ result }) => result.noise ?? shared ?? Number.NaN);
  const noise = known.every(Number.isNaN) ? undefined : known;
  const values = signs.map((_, m) => Float64Array.from(complete, (entry) => valuesOf(entry)[m]));
  const limits = (complete[0]?.result.constraints ?? []).map((_, k) =>
    scaledConstraint(
      Float64Array.from(complete, ({ result }) => (result.constraints as number[])[k]),
      transform === 'copula' ? 'bilog' : transform,
    ),
  );
  const [objectives, constraints] = await Promise.all([
    Promise.all(
      values.map((y, m) => earlier?.fit(workshop, { x, y, noise }) ?? fitObjective(workshop, { x, y, noise }, m)),
    ),
    Promise.all(limits.map((y, k) => workshop.fit(`constraint ${k}`, { x, y }))),
  ]);

  const failed = space.features(entries.filter((entry) => !isComplete(entry)).map(({ point }) => point));
  const processes = {
    objectives: objectives.map(({ process, scale }, m) => {
      if (failed.data.length === 0 || complete.length === 0) return process;
      const best = scale.forward(values[m].reduce((a, b) => (signs[m] * (b - a) > 0 ? b : a)));
      return recipe(pastFailures, { process, failed, best });
    }),
    constraints: constraints.map(({ process }) => process),
  };
  return {
    belief: recipe(gaussianBelief, processes),
    processes,
    width: objectives.length + constraints.length,
    scales: objectives.map(({ scale }) => scale),
    lengthscales: objectives[0].lengthscales,
  };
}

/** Fits every model that the trials call for, side by side. */
export async function fitSurrogate(
  workshop: Workshop,
  entries: readonly Entry[],
  earlier?: EarlierRuns,
): Promise<Surrogate> {
  const { space, composite } = workshop.configuration;
  const failures = Float64Array.from(entries, (entry) => (isComplete(entry) ? -1 : 1));
  const [surrogate, failure] = await Promise.all([
    composite ? fitComposite(workshop, entries.filter(isComplete)) : fitGoals(workshop, entries, earlier),
    failures.includes(1) &&
      workshop.fit('failure', { x: space.features(entries.map(({ point }) => point)), y: failures }),
  ]);
  return failure ? { ...surrogate, success: recipe(logSuccess, { process: failure.process }) } : surrogate;
}
