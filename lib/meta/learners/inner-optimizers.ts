// MAML with another optimiser inside. Both can be differentiated through.

import { mapNamed } from '../../data/named.js';
import * as check from '../../data/options.js';
import type { Weights } from '../../nn/named.js';
import { zerosLike } from '../../tensor/autodiff.js';
import type { Tensor } from '../../tensor/tensor.js';
import type { InnerRule, Start } from '../engine.js';
import { type DescentOptions, innerRate, LEARNER_CHECKS, Learner } from '../learner.js';

/** The options of `learners.momentum`. */
export interface MomentumOptions extends Omit<DescentOptions, 'prior'> {
  /** The share of the past gradients that each step keeps; 0.9 by default. */
  momentum?: number;
}

const checkOptions = check.options({ ...LEARNER_CHECKS, rate: check.nonNegative, momentum: check.fraction });

/** From one array's moments and gradient at step t = 1, 2, …: its direction, then its next moments. */
type Update = (moments: Tensor[], g: Tensor, t: Tensor, momentum: number) => Tensor[];

function learner(type: string, options: unknown, moments: number, update: Update): Learner {
  const given = checkOptions(options, type);
  return new Learner({ type, ...given }, (objective) => {
    const rule: InnerRule<Start, Start, Record<string, Tensor[]>> = {
      initial: ({ start }) => mapNamed(start, (w) => [w, ...new Array<Tensor>(moments).fill(zerosLike(w))]),
      readOut: (_, state): Weights => mapNamed(state, ([w]) => w),
      step: (_, state, { gradient, index }) =>
        mapNamed(state, ([w, ...before], name) => {
          const [direction, ...after] = update(
            before,
            gradient[name],
            index.add(1).cast(w.dtype),
            given.momentum ?? 0.9,
          );
          return [w.sub(direction.mul(innerRate(given, objective))), ...after];
        }),
    };
    return { ...given, rule };
  });
}

/** Inner steps v ← βv + g, φ ← φ - αv. */
export function momentum(options?: MomentumOptions): Learner {
  return learner('momentum', options, 1, ([velocity], g, _, beta) => {
    const next = velocity.mul(beta).add(g);
    return [next, next];
  });
}

const [BETA2, EPSILON] = [0.999, 1e-8];

/** Inner steps of Adam. Its ε is under the root, whose derivative is then finite where a gradient is zero. */
export function adam(options?: MomentumOptions): Learner {
  return learner('adam', options, 2, ([m, v], g, t, beta) => {
    const average = (old: Tensor, value: Tensor, keep: number): Tensor => old.mul(keep).add(value.mul(1 - keep));
    const unbiased = (mean: Tensor, keep: number): Tensor => mean.div(t.mul(Math.log(keep)).expm1().neg());
    const [first, second] = [average(m, g, beta), average(v, g.square(), BETA2)];
    return [unbiased(first, beta).div(unbiased(second, BETA2).add(EPSILON).sqrt()), first, second];
  });
}
