// Acquisitions that value what a trial would teach.

import type { Shaped } from '../../data/arrays.js';
import { Stream } from '../../data/stream.js';
import { compute, recipe } from '../../optim/recipe.js';
import { where } from '../../tensor/primitives/elementwise.js';
import { logNormalCdf, logNormalDensity, normalCdf } from '../../tensor/special.js';
import type { Tensor } from '../../tensor/tensor.js';
import type { Score } from '../maximise.js';
import { Region } from '../region.js';
import {
  type Base,
  type Belief,
  expecting,
  feasibility,
  type Goals,
  logFeasibility,
  momentsAt,
  type Process,
} from './belief.js';
import { baseFor, candidatesOf, featuresOf, filledUp, greedily, processesOf, type Situation } from './situation.js';

/** The points over which a maximum is sampled, and over which a map is judged unless the user lists them. */
const POINTS = { maxima: 512, sites: 256 };
const SAMPLES = 16;

type Inputs = Goals<Process> & { pending?: Tensor };

function logFeasibleAt({ constraints }: Inputs, x: Tensor): Tensor {
  return logFeasibility(constraints.map(({ f }) => momentsAt(f, x)));
}

/**
 * Moss et al., "GIBBON: General-purpose Information-Based Bayesian Optimisation". A batch is worth
 * ½ log|R| - ½ Σ E log(1 - ρ² r(γ)(γ + r(γ))), with R the correlations of its observations, ρ that of one with its
 * latent value, γ = (maximum - μ)/σ and r = φ/Φ. A candidate adds its own term and one pivot of R.
 */
export function gibbonScore(inputs: Inputs & { maxima: Tensor }): Score {
  const [process] = inputs.objectives;
  const later = expecting(process, inputs.pending);
  return (x) => {
    const { mean, variance } = momentsAt(process.f, x);
    const noisy = variance.add(process.noise(x));
    const gamma = inputs.maxima.sub(mean.expand(-1)).div(variance.sqrt().expand(-1));
    const r = logNormalDensity(gamma).sub(logNormalCdf(gamma)).exp();
    const explained = r
      .mul(gamma.add(r))
      .mul(variance.div(noisy).expand(-1))
      .minimum(1 - 1e-12);
    const information = explained.neg().log1p().mean(-1).mul(-0.5);
    const repulsion = momentsAt(later, x).variance.add(process.noise(x)).div(noisy).log().mul(0.5);
    return information.mul(logFeasibleAt(inputs, x).exp()).add(repulsion);
  };
}

function sampledMaxima({ belief, x, base }: { belief: Belief; x: Tensor; base: Base }): Tensor {
  const {
    objectives: [values],
    constraints,
  } = belief.draw(x, base.key, base.count);
  return where(feasibility(constraints), values, values.min()).max(-1);
}

/** Information is often a small fraction of a nat. This has the same maximum, and keeps the optimiser's tolerance relative. */
function stretched({ score }: { score: Score }): Score {
  return (x) => {
    const value = score(x);
    return value.abs().mul(1e9).log1p().mul(value.sign());
  };
}

export const gibbon = greedily(async (situation) => {
  const { surrogate, region, rated, effort, configuration } = situation;
  const leaders = filledUp(
    rated.slice(0, 32).map(({ point }) => point),
    32,
  );
  const x = region.space.features([...leaders, ...candidatesOf(situation, POINTS.maxima)]);
  const base = baseFor(surrogate, configuration.acquisition.samples ?? SAMPLES, 0, effort.stream);
  const maxima = await compute(recipe(sampledMaxima, { belief: surrogate.belief, x, base }), effort.signal);
  const pending = featuresOf(situation, region.pending);
  return recipe(stretched, { score: recipe(gibbonScore, { ...processesOf(situation), pending, maxima }) });
});

/** An observation at x, standardised, moves the mean at the sites by these amounts [B, sites]. Their squares leave the variance. */
function influence(inputs: Inputs & { sites: Tensor }) {
  const [process] = inputs.objectives;
  const f = expecting(process, inputs.pending);
  const shifts = (x: Tensor): Tensor =>
    f.covariance(x, inputs.sites).div(momentsAt(f, x).variance.add(process.noise(x)).sqrt().expand(-1));
  return { ...momentsAt(f, inputs.sites), shifts };
}

/** The log of the fall in the mean variance over the sites. */
export function logVarianceReduction(inputs: Inputs & { sites: Tensor }): Score {
  const { shifts } = influence(inputs);
  return (x) => shifts(x).square().mean(-1).add(1e-300).log().add(logFeasibleAt(inputs, x));
}

/** Of whether a normal value is above a threshold that is z deviations away. */
function entropy(z: Tensor): Tensor {
  const p = normalCdf(z.abs().neg()).maximum(1e-300);
  return p.mul(p.log()).add(p.neg().add(1).mul(p.neg().log1p())).neg();
}

/** The expected fall in the entropy of which sites are above the threshold, summed over them. */
export function entropyReduction(inputs: Inputs & { sites: Tensor; threshold: Tensor; base: Base }): Score {
  const { mean, variance, shifts } = influence(inputs);
  const margin = mean.sub(inputs.threshold);
  // Mirrored samples cancel the first-order noise of the average.
  const [normals] = inputs.base.normals;
  const before = entropy(margin.div(variance.sqrt())).sum();
  return (x) => {
    const shift = shifts(x).expand(-2);
    const sd = variance.sub(shift.square()).maximum(variance.mul(1e-9)).sqrt();
    const after = [normals, normals.neg()].map((z) =>
      entropy(margin.add(shift.mul(z)).div(sd))
        .sum(-1)
        .mean(-1),
    );
    return before.sub(after[0].add(after[1]).div(2)).mul(logFeasibleAt(inputs, x).exp());
  };
}

/** The same for every trial of a search. */
function sitesOf({ configuration: { space, sites, seed } }: Situation): Shaped {
  const stream = new Stream(seed);
  if (sites || space.listed) return space.features(sites ?? stream.choose(space.listed ?? [], 4 * POINTS.sites));
  return space.features(new Region(space).spread(POINTS.sites, stream));
}

function mapping(situation: Situation) {
  return {
    ...processesOf(situation),
    pending: featuresOf(situation, situation.region.pending),
    sites: sitesOf(situation),
  };
}

export const integratedVariance = greedily((situation) => recipe(logVarianceReduction, mapping(situation)));

export const hotspotEntropy = greedily((situation) => {
  const { surrogate, configuration, effort } = situation;
  const { samples = SAMPLES, threshold } = configuration.acquisition;
  return recipe(entropyReduction, {
    ...mapping(situation),
    threshold: surrogate.scales[0].forward(threshold as number),
    base: baseFor(surrogate, Math.ceil(samples / 2), 0, effort.stream),
  });
});
