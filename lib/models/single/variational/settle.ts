// The best q for fixed hyperparameters, by natural-gradient steps on all the rows, a block at a time.
// For a Gaussian likelihood and the bound, one step is exact.

import type { Shaped } from '../../../data/arrays.js';
import { constants, divergence, divergenceFrom, fromNatural, type Natural } from '../../../gp/inducing/block.js';
import type { SolveReport } from '../../../gp/report.js';
import type { ParameterSpace } from '../../../optim/parameter-space.js';
import { along } from '../../../optim/vectors.js';
import { type Argument, compile } from '../../../tensor/compile.js';
import { Objective, type Problem } from './objective.js';
import { batchFrom } from './rows.js';

interface Pass {
  readonly q: Natural<Shaped>;
  readonly target: Natural<Shaped>;
  /** The objective. */
  readonly value: number;
  /** The evidence lower bound. */
  readonly bound: number;
}

export type Settled = Pass & SolveReport;

export interface SettleOptions {
  readonly passes: number;
  /** Stops once a whole step would gain fewer nats. */
  readonly tolerance: number;
}

/** A residual that only round-off is left in. */
const EXACT = 1e-12;

/** a + scale·b. */
function combine(a: Natural<Shaped>, b: Natural<Shaped>, scale: number): Natural<Shaped> {
  const part = (name: keyof Natural) => ({ ...a[name], data: along(a[name].data, b[name].data, scale) });
  return { precision: part('precision'), shift: part('shift') };
}

function norm({ precision, shift }: Natural<Shaped>): number {
  return Math.sqrt([precision, shift].reduce((total, { data }) => data.reduce((sum, x) => sum + x * x, total), 0));
}

/** `earlier` is the evidence of other rows, whose posterior is then the prior. */
export function createSettler(
  problem: Problem,
  space: Pick<ParameterSpace, 'trace'>,
  signal?: AbortSignal,
  earlier?: Natural<Shaped>,
) {
  const program = compile((theta, precision, shift, ...batch) => {
    const q = fromNatural({ precision, shift });
    const { value, expectedLog, target } = new Objective(problem, space.trace(theta)).fit(q, batchFrom(batch));
    return {
      scalars: [value, expectedLog, earlier ? divergenceFrom(q, constants(earlier)) : divergence(q)],
      target: target(1),
    };
  });

  return async (
    theta: Float64Array,
    start: Natural<Shaped>,
    blocks: () => Iterable<Argument[]>,
    { passes, tolerance }: SettleOptions,
  ): Promise<Settled> => {
    async function pass(q: Natural<Shaped>): Promise<Pass> {
      let [fit, expectedLog, kl] = [0, 0, 0];
      let target = earlier;
      for (const block of blocks()) {
        const found = await program.run([theta, q.precision, q.shift, ...block], { signal });
        const [value, expected, divergence] = found.scalars.map(({ data }) => data[0]);
        [fit, expectedLog, kl] = [fit + value, expectedLog + expected, divergence];
        const part = found.target as Natural<Shaped>;
        target = target ? combine(target, part, 1) : part;
      }
      return { q, target: target as Natural<Shaped>, value: fit - problem.klWeight * kl, bound: expectedLog - kl };
    }

    let best = await pass(start);
    let [rate, gain] = [1, Infinity];
    for (let iterations = 0; ; iterations++) {
      const step = combine(best.target, best.q, -1);
      const residual = norm(step) / (norm(best.target) || 1);
      const converged = residual < EXACT || Math.abs(gain) < tolerance;
      if (converged || iterations === passes || !Number.isFinite(best.value)) {
        return { ...best, iterations, residual, converged };
      }
      // A step that leaves the positive definite matrices has the value NaN, and is refused too.
      const next = await pass(combine(best.q, step, rate));
      gain = (next.value - best.value) / rate;
      if (gain > 0) [best, rate] = [next, Math.min(1, 1.5 * rate)];
      else rate /= 3;
    }
  };
}
