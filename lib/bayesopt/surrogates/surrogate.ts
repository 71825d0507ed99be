// From trials to a belief about their objectives and constraints.

import { compute, recipe } from '../../optim/recipe.js';
import { logNormalCdf, normalQuantile } from '../../tensor/special.js';
import type { Tensor } from '../../tensor/tensor.js';
import { gaussianBelief, type Process } from '../acquisitions/belief.js';
import type { Score } from '../maximise.js';
import type { Configuration } from '../options.js';
import { type Entry, isMeasured, valuesOf, violationOf } from '../trials.js';
import { fitComposite } from './composite.js';
import type { EarlierRuns } from './earlier.js';
import { checkModel, linkOf, processOf } from './models.js';
import { fencedScale, linearScale, ranksOf, type Scale, scaledConstraint, scaleThrough, shortfalls } from './scales.js';
import { type Evidence, type Fitted, fitBent } from './standard.js';
import { allKnown, rescaled, type Surrogate, type Workshop } from './workshop.js';

/** These describe the function everywhere, in its own units, so its poor values are not compressed. */
const ACTIVE_LEARNING: readonly string[] = ['integratedVariance', 'hotspotEntropy'];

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

const quantiles = ({ p }: { p: Tensor }): Tensor => normalQuantile(p);

async function fitObjective(workshop: Workshop, evidence: Evidence, m: number): Promise<Fitted & { scale: Scale }> {
  const { signs, surrogate, transform, acquisition, fidelity } = workshop.configuration;
  const [sign, name, { y, noise }] = [signs[m], `objective ${m}`, evidence];
  if (typeof surrogate === 'function') return fitUsers(workshop, evidence, sign);

  let scale: Scale;
  if (transform === 'none' || ACTIVE_LEARNING.includes(acquisition.type) || y.every((value) => value === y[0])) {
    scale = linearScale(y, sign);
  } else if (transform === 'copula') {
    const { data } = await compute(recipe(quantiles, { p: ranksOf(y, sign) }), workshop.signal);
    scale = scaleThrough(y, data as Float64Array);
  } else if (signs.length > 1 || fidelity || noise?.some((variance) => variance > 0) || surrogate === 'sparse') {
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

/** The chance of success counts to this power, since the objective's model is at its most hopeful just where trials fail. */
const CAUTION = 4;

/** Failures are 1 and the rest -1. Noise explains those that strike at random, and the function those of a region. */
function logSuccess({ process: { f, noise } }: { process: Process }): Score {
  return (x) =>
    logNormalCdf(
      f
        .mean(x)
        .neg()
        .div(f.variance(x).maximum(0).add(noise(x)).sqrt()),
    ).mul(CAUTION);
}

async function fitGoals(workshop: Workshop, entries: readonly Entry[], earlier?: EarlierRuns): Promise<Surrogate> {
  const { space, signs, transform, noise: shared } = workshop.configuration;
  const complete = entries.filter(isMeasured);
  const x = space.features(complete.map(({ point }) => point));
  const known = Float64Array.from(complete, ({ result }) => result.noise ?? shared ?? Number.NaN);
  const noise = known.every(Number.isNaN) ? undefined : known;
  const values = signs.map((_, m) => Float64Array.from(complete, (entry) => valuesOf(entry)[m]));
  // A trial without a value may still have measured its constraints.
  const limited = entries.filter(({ result }) => result.constraints);
  const limits = (limited[0]?.result.constraints ?? []).map((_, k) => ({
    x: space.features(limited.map(({ point }) => point)),
    y: scaledConstraint(
      Float64Array.from(limited, ({ result }) => (result.constraints as number[])[k]),
      transform === 'copula' ? 'bilog' : transform,
    ),
  }));
  const [objectives, constraints] = await Promise.all([
    Promise.all(
      values.map((y, m) => earlier?.fit(workshop, { x, y, noise }) ?? fitObjective(workshop, { x, y, noise }, m)),
    ),
    Promise.all(limits.map((evidence, k) => workshop.fit(`constraint ${k}`, evidence))),
  ]);

  const failed = space.features(entries.filter((entry) => !isMeasured(entry)).map(({ point }) => point));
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
  const explained = ({ result }: Entry): boolean => !composite && violationOf(result.constraints) > 0;
  const failures = Float64Array.from(entries, (entry) => (isMeasured(entry) || explained(entry) ? -1 : 1));
  const [surrogate, failure] = await Promise.all([
    composite ? fitComposite(workshop, entries.filter(isMeasured)) : fitGoals(workshop, entries, earlier),
    failures.includes(1) &&
      workshop.fit('failure', { x: space.features(entries.map(({ point }) => point)), y: failures }),
  ]);
  return failure ? { ...surrogate, success: recipe(logSuccess, { process: failure.process }) } : surrogate;
}
