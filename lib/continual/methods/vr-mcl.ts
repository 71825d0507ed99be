// Wu et al., "Meta Continual Learning Revisited: Implicitly Enhancing Online Hessian Approximation via Variance
// Reduction". G(θ) is the second-order gradient of the loss on the incoming and replayed rows, after one inner step
// for each chunk of the incoming ones. Both evaluations of it see the same rows:
//
//   u ← G(θ) + r·(u - G(θ_previous)),    θ_previous ← θ,    θ ← θ - αu

import { mapNamed } from '../../data/named.js';
import * as check from '../../data/options.js';
import { type InnerRule, metaGradient } from '../../meta/engine.js';
import type { Objective } from '../../nn/examples.js';
import type { Weights } from '../../nn/named.js';
import { tensorsOf } from '../../tensor/autodiff.js';
import { concat, stack } from '../../tensor/primitives/layout.js';
import { map } from '../../tensor/primitives/loops.js';
import type { Tensor } from '../../tensor/tensor.js';
import { type Tree, withLeaves } from '../../tensor/tree.js';
import { checkLimit, checkRows, checkShare, Method } from '../method.js';
import {
  BUFFER_CHECKS,
  BUFFER_DEFAULTS,
  type BufferOptions,
  type Glance,
  rehearsal,
  type Settled,
  type Step,
  settle,
  WITH_REPLAY,
} from '../rehearsal.js';
import { chunkOf, joined, lossOn, meanOver, outputsOn, rowLosses } from '../rows.js';
import type { Groups } from '../state.js';
import { clipped, descended, filled } from '../vectors.js';

/** The settings of Meta-CL. The defaults given are the `paper` preset's. */
export interface MetaClOptions extends BufferOptions {
  /** The defaults: those of the `paper`, or the behaviour of its authors' `code`. */
  preset?: 'paper' | 'code';
  /** α, the outer rate; 0.25 by default. */
  rate?: number;
  /** β; 0.1 by default. */
  innerRate?: number;
  /** The rows in an inner step; 2 by default. */
  chunk?: number;
  /**
   * The classes in the softmax. Incoming rows have their task's. Replayed rows have all that were met with `vr`,
   * the default, and their own task's with `lm`. With `none`, every row has every class.
   */
  mask?: 'vr' | 'lm' | 'none';
  /** Whether, in the outer loss, incoming rows also have the classes not yet met. */
  futureClasses?: boolean;
  /** Whether the outer loss is that of the `last` inner iterate, as by default, or their `mean`. */
  outer?: 'last' | 'mean';
  /** The weight of a replayed row in the outer loss; 1 by default. */
  replayWeight?: number;
  /** The rate at which each weight's own β learns; 0 by default. */
  maskRate?: number;
  /** A bound on each element of an inner gradient; none by default. */
  clamp?: number | false;
  /** A bound on the norm of each G, and of the step u; 2 by default. The paper states none, but at its rates G can blow up. */
  clip?: number | false;
}

/** The settings of VR-MCL. */
export interface VrMclOptions extends MetaClOptions {
  /** r, the weight of the last estimate; 0.25 by default. */
  momentum?: number;
  /** With `false`, ordinary momentum: u ← (1 - r)·G(θ) + r·u. */
  correction?: boolean;
}

type Settings = Settled<VrMclOptions>;

const CHECKS = {
  ...BUFFER_CHECKS,
  preset: check.oneOf('paper', 'code'),
  rate: check.positive,
  innerRate: check.nonNegative,
  chunk: checkRows,
  mask: check.oneOf('vr', 'lm', 'none'),
  futureClasses: check.boolean,
  outer: check.oneOf('last', 'mean'),
  replayWeight: check.nonNegative,
  maskRate: check.nonNegative,
  clamp: checkLimit,
  clip: checkLimit,
};
const PAPER: Settings = {
  ...BUFFER_DEFAULTS,
  preset: 'paper',
  rate: 0.25,
  innerRate: 0.1,
  momentum: 0.25,
  correction: true,
  chunk: 2,
  mask: 'vr',
  futureClasses: false,
  outer: 'last',
  replayWeight: 1,
  maskRate: 0,
  clamp: false,
  clip: 2,
};
const CODE: Settings = {
  ...PAPER,
  preset: 'code',
  rate: 0.35,
  momentum: 0.15,
  futureClasses: true,
  outer: 'mean',
  replayWeight: 0.5,
  maskRate: 0.25,
  clamp: 1,
  clip: 1,
};

/** [incoming and replayed rows, outputs]: the classes in each row's outer softmax. */
function outerMask({ mask, futureClasses }: Settings, { incoming, replayed: [old], seen }: Glance): Tensor | undefined {
  if (mask === 'none') return undefined;
  const fresh = futureClasses ? incoming.classes.maximum(seen.equal(0)) : incoming.classes;
  return concat([fresh, mask === 'lm' ? old.classes : old.classes.maximum(seen)]);
}

/** G, as a function of the weights and any learned rates. */
function hypergradient(objective: Objective, settings: Settings, glance: Glance) {
  const { innerRate, chunk, mask, outer, replayWeight, clamp, clip } = settings;
  const { incoming, replayed } = glance;
  const clamped = (g: Tensor): Tensor => (clamp === false ? g : g.maximum(-clamp).minimum(clamp));
  const rule: InnerRule = {
    initial: ({ start }) => start,
    readOut: (_, phi) => phi,
    step: ({ parameters }, phi, { gradient }) =>
      descended(phi, parameters.rates ?? innerRate, mapNamed(gradient, clamped)),
  };
  const innerLoss = (phi: Weights, k: Tensor): Tensor => {
    const rows = chunkOf(incoming, chunk, k);
    return lossOn(objective, phi, rows, mask === 'none' ? undefined : rows.classes);
  };

  const both = joined(incoming, replayed[0]);
  const classes = outerMask(settings, glance);
  const importance = concat([incoming.present, replayed[0].present.mul(replayWeight)]);
  const outerLoss = (phi: Weights): Tensor =>
    meanOver(both, rowLosses(objective, outputsOn(objective, phi, both), both, classes).mul(importance));

  const loop = { rule, given: {}, steps: incoming.X.shape[0] / chunk, order: 'second' as const, outer, innerLoss };
  return (parameters: Groups) => {
    const { loss, gradient } = metaGradient(loop, parameters, outerLoss);
    return { loss, gradient: mapNamed(gradient, (group) => clipped(group, clip)) };
  };
}

/** f at each of some points, a thread for each. */
function sideBySide<Result extends Tree<Tensor>>(f: (at: Weights) => Result, points: readonly Weights[]): Result[] {
  const results = map(
    f,
    mapNamed(points[0], (_, name) => stack(points.map((point) => point[name]))),
  );
  const itemAt = (i: number) => tensorsOf(results, 'map').map((all) => all.slice(i, i + 1).reshape(all.shape.slice(1)));
  return points.map((_, i) => withLeaves(results, itemAt(i)));
}

function varianceReduced(settings: Settings): Method {
  const { rate, innerRate, momentum, correction, maskRate } = settings;
  const [carries, corrects, learnsRates] = [momentum > 0, momentum > 0 && correction, maskRate > 0];

  return new Method({ type: 'vrMcl', ...settings }, (objective) => {
    const step: Step = ({ weights, rates, previous, estimate }, glance) => {
      const G = hypergradient(objective, settings, glance);
      const at = (theta: Weights) => G(learnsRates ? { weights: theta, rates } : { weights: theta });
      const [{ loss, gradient }, before] = corrects ? sideBySide(at, [weights, previous]) : [at(weights)];
      // Ordinary momentum is the same formula with G(θ) in place of G(θ_previous). The first step has no momentum.
      const stale = corrects ? before.gradient.weights : gradient.weights;
      const r = glance.step.minimum(1).mul(momentum).cast(objective.precision);
      const u = carries
        ? clipped(
            mapNamed(gradient.weights, (g, name) => g.add(estimate[name].sub(stale[name]).mul(r))),
            settings.clip,
          )
        : gradient.weights;
      const next = {
        weights: descended(weights, rate, u),
        ...(carries && { estimate: u }),
        ...(corrects && { previous: weights }),
        ...(learnsRates && { rates: descended(rates, maskRate, gradient.rates) }),
      };
      return { next, loss };
    };
    return {
      ...rehearsal(settings, step),
      initial: (weights) => ({
        ...(carries && { estimate: filled(weights, 0) }),
        ...(corrects && { previous: weights }),
        ...(learnsRates && { rates: filled(weights, innerRate) }),
      }),
      ...(learnsRates && { rates: ({ rates }: Groups) => rates }),
    };
  });
}

/** Second-order meta-continual learning with replay and masked logits: VR-MCL without its momentum. */
export function metaCl(options?: MetaClOptions): Method {
  return vrMcl({ ...check.options(CHECKS)(options, 'metaCl'), momentum: 0 });
}

/** Meta-CL with a two-point momentum, which lowers the variance that a small replay gives its gradient. */
export function vrMcl(options?: VrMclOptions): Method {
  const given = check.options({ ...CHECKS, momentum: checkShare, correction: check.boolean })(options, 'vrMcl');
  return varianceReduced(settle(given.preset === 'code' ? CODE : PAPER, WITH_REPLAY, given));
}
