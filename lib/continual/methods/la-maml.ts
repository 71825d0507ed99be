// Gupta, Yadav and Paull, "La-MAML: Look-ahead Meta Learning for Continual Learning", and its sparse form from
// von Oswald et al., "Learning Where to Learn". With one inner step for each incoming row, and an outer loss L on
// those rows and a draw from the buffer:
//
//   φₖ = θ - s(m)∘Σⱼgⱼ,    m ← m - γ·∂L/∂m,    θ ← θ - s(m)∘∂L/∂θ
//
// The outer step uses the new rates, so a weight whose rate has reached zero stays exactly where it is.

import { mapNamed } from '../../data/named.js';
import * as check from '../../data/options.js';
import { atRates, descent, gates } from '../../meta/descent.js';
import { type InnerRule, metaGradient, type Start } from '../../meta/engine.js';
import type { Weights } from '../../nn/named.js';
import { vjp, zerosLike } from '../../tensor/autodiff.js';
import { stopGradient, withGradientOf } from '../../tensor/primitives/aliases.js';
import type { Tensor } from '../../tensor/tensor.js';
import type { Tree } from '../../tensor/tree.js';
import { checkLimit, Method } from '../method.js';
import {
  BUFFER_CHECKS,
  BUFFER_DEFAULTS,
  type BufferOptions,
  rehearsal,
  type Settled,
  type Step,
  settle,
} from '../rehearsal.js';
import { chunkOf, joined, lossOn } from '../rows.js';
import { clipped, descended, filled } from '../vectors.js';

/** The settings of La-MAML. */
export interface LaMamlOptions extends BufferOptions {
  /** α, at which every weight's rate starts; 0.15 by default. */
  innerRate?: number;
  /** γ, the rate at which the rates or the mask learn; 0.3 by default, and 1.7 in the sparse form. */
  maskRate?: number;
  /** Whether the outer loss is the `mean` over the inner iterates, as by default, or that of the `last`. */
  outer?: 'mean' | 'last';
  /** `first`, the default, treats inner gradients as constants. */
  order?: 'first' | 'second';
  /** The largest norm of the weights' gradient, and separately of the rates'; 2 by default. */
  clip?: number | false;
  /** Whether to replay the buffer as it was when the task last changed, as by default, or as it is. */
  replayFrom?: 'boundary' | 'now';
}

/** The settings of sparse-La-MAML. */
export interface SparseLaMamlOptions extends LaMamlOptions {
  /** The value at which the mask starts; by default `innerRate`. The larger, the longer before weights freeze. */
  mask?: number;
}

const CHECKS = {
  ...BUFFER_CHECKS,
  innerRate: check.positive,
  maskRate: check.nonNegative,
  outer: check.oneOf('mean', 'last'),
  order: check.oneOf('first', 'second'),
  clip: checkLimit,
  replayFrom: check.oneOf('boundary', 'now'),
};
const DEFAULTS: Settled<LaMamlOptions> = {
  ...BUFFER_DEFAULTS,
  glances: 5,
  innerRate: 0.15,
  maskRate: 0.3,
  outer: 'mean',
  order: 'first',
  clip: 2,
  replayFrom: 'boundary',
};

const readOut = atRates(({ parameters }, name) => parameters.rates[name]);

/** Descent to first order that keeps φ beside the sum, so that the inner and the outer loss share one pass over it. */
const firstOrder: InnerRule<Start, Start, { sums: Weights; phi: Weights }> = {
  initial: ({ start }) => ({ sums: mapNamed(start, zerosLike), phi: mapNamed(start, stopGradient) }),
  readOut: (task, { sums, phi }) =>
    mapNamed(readOut(task, sums), (formula, name) => withGradientOf(phi[name], formula, 'First-order La-MAML')),
  step(task, before, { gradient }) {
    const sums = mapNamed(before.sums, (sum, name) => sum.add(gradient[name]));
    return { sums, phi: mapNamed(readOut(task, sums), stopGradient) };
  },
};

function lookAhead(type: string, settings: Settled<LaMamlOptions>, start: number, gate: (m: Tensor) => Tensor) {
  const { maskRate, outer, order, clip, replayFrom } = settings;
  const rule: InnerRule<Start, Start, Tree<Tensor>> = order === 'first' ? firstOrder : descent(readOut);
  const ratesOf = (mask: Weights): Weights => mapNamed(mask, gate);

  return new Method({ type, ...settings }, (objective) => {
    const step: Step = ({ weights, mask }, { incoming, replayed }) => {
      const { value: rates, pullback } = vjp(ratesOf, mask);
      const innerLoss = (phi: Weights, k: Tensor): Tensor => lossOn(objective, phi, chunkOf(incoming, 1, k));
      const both = joined(incoming, replayed[0]);
      const { loss, gradient } = metaGradient(
        { rule, given: {}, steps: incoming.X.shape[0], order, outer, innerLoss },
        { weights, rates },
        (phi) => lossOn(objective, phi, both),
      );
      const learned = descended(mask, maskRate, clipped(pullback(gradient.rates), clip));
      const moved = descended(weights, ratesOf(learned), clipped(gradient.weights, clip));
      return { next: { weights: moved, mask: learned }, loss };
    };
    return {
      ...rehearsal({ ...settings, earlierOnly: replayFrom === 'boundary' }, step),
      initial: (weights) => ({ mask: filled(weights, start) }),
      rates: ({ mask }) => ratesOf(mask),
    };
  });
}

/** Learns a rate max(m, 0) for each weight. A rate that reaches zero never returns. */
export function laMaml(options?: LaMamlOptions): Method {
  const settings = settle(DEFAULTS, { standardize: true }, check.options(CHECKS)(options, 'laMaml'));
  return lookAhead('laMaml', settings, settings.innerRate, gates.rectified);
}

/** Learns which weights move, at a rate α·1[m ≥ 0]. A frozen weight can thaw. */
export function sparseLaMaml(options?: SparseLaMamlOptions): Method {
  const given = check.options({ ...CHECKS, mask: check.finite })(options, 'sparseLaMaml');
  const settings = settle(
    { ...DEFAULTS, maskRate: 1.7, mask: given.innerRate ?? DEFAULTS.innerRate },
    { standardize: true },
    given,
  );
  return lookAhead('sparseLaMaml', settings, settings.mask, (m) => gates.binary(m, settings.innerRate));
}
