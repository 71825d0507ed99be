// Expected improvement and its relatives, in the log forms of Ament et al., "Unexpected Improvements to Expected
// Improvement for Bayesian Optimization". Each scores what a candidate adds to the pending trials, so the scores of
// a greedy batch sum to its joint expected improvement.

import type { Moments } from '../../likelihoods/quadrature.js';
import { type Recipe, recipe } from '../../optim/recipe.js';
import { where } from '../../tensor/primitives/elementwise.js';
import { stack } from '../../tensor/primitives/layout.js';
import { logNormalDensity, normalCdf, softplus } from '../../tensor/special.js';
import type { Tensor } from '../../tensor/tensor.js';
import type { Score } from '../maximise.js';
import { frontOf } from '../standing.js';
import {
  anchor,
  type Base,
  type Belief,
  expecting,
  feasibility,
  type Goals,
  logFeasibility,
  logMeanExp,
  mapGoals,
  momentsAt,
  type Process,
  total,
  unstack,
} from './belief.js';
import {
  anchoring,
  featuresOf,
  filledUp,
  floorOf,
  greedily,
  incumbentsOf,
  processesOf,
  type Situation,
} from './situation.js';

/** Below this many deviations, φ + zΦ nears underflow, and five terms of its asymptotic series are exact to 1e-10. */
const TAIL = -25;
/** The widths over which the kink of an improvement and the step of a constraint are smoothed. */
const SOFTNESS = { improvement: 1e-6, constraint: 1e-3 };
/** The weight of the sum in the augmented Chebyshev scalarisation. */
const AUGMENTATION = 0.05;
/** The inner expectation is exact for Gaussian goals, so they need fewer samples. */
export const SAMPLES = { gaussian: 64, sampled: 128 };

/** log E max(f - level, 0) = log σ + log(φ(z) + zΦ(z)), with z = (μ - level)/σ. It is finite however far the level is. */
export function logExcess({ mean, variance }: Moments, level: Tensor): Tensor {
  const sd = variance.sqrt();
  const z = mean.sub(level).div(sd);
  const [near, far] = [z.maximum(TAIL), z.minimum(TAIL)];
  const direct = logNormalDensity(near)
    .exp()
    .add(near.mul(normalCdf(near)));
  const u = far.square().reciprocal();
  const series = [-105, 15, -3, 1].reduce((sum, coefficient) => sum.add(coefficient).mul(u), u.mul(945));
  const inTail = z.less(TAIL);
  return where(inTail, series, direct)
    .log()
    .add(where(inTail, logNormalDensity(far), 0))
    .add(sd.log());
}

/** The best feasible of the sampled values [..., S, p], or `floor` if that is higher. */
function bestFeasible(values: Tensor, constraints: readonly Tensor[], floor: Tensor): Tensor {
  return where(feasibility(constraints), values, floor).max(-1).maximum(floor);
}

/**
 * Given samples at the anchors, improvement and feasibility have closed forms: Letham et al., "Constrained Bayesian
 * Optimization with Noisy Experiments". Without anchors this is the analytic expected improvement over `best`.
 */
export function logImprovement(inputs: Goals<Process> & { anchors?: Tensor; base: Base; best: Tensor }): Score {
  const { anchors, base, best } = inputs;
  const {
    objectives: [f],
    constraints,
  } = mapGoals(inputs, (goal, k) => anchor(goal.f, anchors, base.normals[k]));
  const level = f.values
    ? bestFeasible(
        f.values,
        constraints.map(({ values }) => values as Tensor),
        best,
      )
    : best;
  return (x) => logMeanExp(logExcess(f.at(x), level).add(logFeasibility(constraints.map(({ at }) => at(x)))));
}

/** log max(u, 0), smoothed, and with a tail that falls as u⁻² so that hopeless samples still give a direction. */
function logPositivePart(u: Tensor): Tensor {
  const scaled = u.div(SOFTNESS.improvement);
  return softplus(scaled).add(scaled.square().add(1).reciprocal().mul(0.1)).mul(SOFTNESS.improvement).log();
}

/** The log of Π sigmoid(-c / width), with the same kind of tail. */
export function logSoftFeasibility(constraints: readonly Tensor[]): Tensor {
  return total(
    constraints.map((c) => {
      const scaled = c.div(SOFTNESS.constraint);
      return softplus(softplus(scaled).mul(0.5).log1p().mul(2).minimum(scaled)).neg();
    }),
  );
}

type Scalarise = (objectives: readonly Tensor[]) => Tensor;

export const firstObjective =
  (): Scalarise =>
  ([objective]) =>
    objective;

/** Minus the augmented Chebyshev distance from the ideal point: Knowles, "ParEGO". */
export function chebyshev({ weights, ideal }: Record<'weights' | 'ideal', Tensor>): Scalarise {
  return (objectives) => {
    const distances = ideal.sub(stack(objectives, -1)).mul(weights);
    return distances.max(-1).add(distances.sum(-1).mul(AUGMENTATION)).neg();
  };
}

/** The same by Monte Carlo alone, for any function of the outputs. `known` is [trials, objectives]. */
export function logSampledImprovement(inputs: {
  belief: Belief;
  scalarise: Scalarise;
  anchors?: Tensor;
  base: Base;
  known: Tensor;
}): Score {
  const { belief, scalarise, anchors, base, known } = inputs;
  const best = scalarise(unstack(known)).max();
  return (x) => {
    const { anchored, fresh } = belief.extend(anchors, x, base);
    const level = anchored ? bestFeasible(scalarise(anchored.objectives), anchored.constraints, best) : best;
    return logMeanExp(
      logPositivePart(scalarise(fresh.objectives).sub(level)).add(logSoftFeasibility(fresh.constraints)),
    );
  };
}

function sampledScore(situation: Situation, scalarise: Recipe<Scalarise>): Recipe<Score> {
  const { anchors, known } = incumbentsOf(situation);
  const { samples = SAMPLES.sampled } = situation.configuration.acquisition;
  const rows = filledUp([floorOf(situation), ...known], 64);
  return recipe(logSampledImprovement, {
    belief: situation.surrogate.belief,
    scalarise,
    known: { data: Float64Array.from(rows.flat()), shape: [rows.length, rows[0].length] },
    ...anchoring(situation, anchors, samples),
  });
}

/** In closed form where the goals are Gaussian, and otherwise by sampling. */
export function improvementScore(situation: Situation): Recipe<Score> {
  const { processes } = situation.surrogate;
  if (!processes) return sampledScore(situation, recipe(firstObjective, {}));
  const { anchors, known } = incumbentsOf(situation);
  const { samples = SAMPLES.gaussian } = situation.configuration.acquisition;
  const best = known.reduce((most, [value]) => Math.max(most, value), floorOf(situation)[0]);
  return recipe(logImprovement, {
    ...processes,
    best,
    ...anchoring(situation, anchors, anchors.length > 0 ? samples : 1),
  });
}

export const expectedImprovement = greedily(improvementScore);

/** Each candidate has its own weights, uniform on the simplex, for objectives scaled to the front's extent. */
export const parego = greedily((situation) => {
  const { rated, configuration, effort } = situation;
  const front = frontOf(rated);
  const columns = configuration.signs.map((_, m) => (front.length > 1 ? front : rated).map(({ means }) => means[m]));
  const draws = columns.map(() => -Math.log(effort.stream.uniform()));
  const sum = draws.reduce((a, b) => a + b);
  const extents = columns.map((column) => Math.max(...column) - Math.min(...column) || 1);
  const weights = Float64Array.from(draws, (draw, m) => draw / sum / extents[m]);
  const ideal = Float64Array.from(columns, (column) => Math.max(...column));
  return sampledScore(situation, recipe(chebyshev, { weights, ideal }));
});

/** μ + √β σ, with σ as it will be after the pending trials: Desautels, Krause and Burdick's GP-BUCB. */
export function confidenceBound(inputs: Goals<Process> & { pending?: Tensor; beta: Tensor }): Score {
  const f = expecting(inputs.objectives[0], inputs.pending);
  return (x) => {
    const { mean, variance } = momentsAt(f, x);
    const feasible = logFeasibility(inputs.constraints.map((constraint) => momentsAt(constraint.f, x)));
    return mean.add(variance.sqrt().mul(inputs.beta.sqrt())).add(feasible);
  };
}

export const upperConfidenceBound = (usualBeta: number) =>
  greedily((situation) => {
    const { beta = usualBeta } = situation.configuration.acquisition;
    const pending = featuresOf(situation, situation.region.pending);
    return recipe(confidenceBound, { ...processesOf(situation), pending, beta });
  });
