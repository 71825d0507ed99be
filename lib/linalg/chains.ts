// Kernels of one time that have a finite state, and the joint posteriors that they give.

import { arange, full } from '../tensor/primitives/elementwise.js';
import { concat, diag, stack } from '../tensor/primitives/layout.js';
import { scan } from '../tensor/primitives/loops.js';
import { argsort } from '../tensor/primitives/select.js';
import type { FusedChains, linkSeries } from '../tensor/primitives/state-space.js';
import type { Tensor } from '../tensor/tensor.js';

/** e^-x·Σ_k powers[k]·x^k, with x = rate·|t - t′|. */
export interface Decay {
  readonly rate: Tensor;
  readonly powers: readonly (Tensor | number)[];
}

/** Σ_j variances[j]·φ_j(x)·φ_j(x′), times any decay: a regression whose coefficients wander. */
export interface Chain {
  readonly variances: Tensor;
  /** Points [n, d] → φ [n, width]. Without it, φ is 1. */
  readonly features?: (x: Tensor) => Tensor;
  readonly decay?: Decay;
}

const MATERN_POWERS = { matern12: [1], matern32: [1, 1], matern52: [1, 1, 1 / 3] };

export type MaternName = keyof typeof MATERN_POWERS;

export const isMatern = (profile: string): profile is MaternName => profile in MATERN_POWERS;

export function maternDecay(profile: MaternName, lengthscale: Tensor): Decay {
  const powers = MATERN_POWERS[profile];
  return {
    rate: lengthscale
      .reshape([])
      .reciprocal()
      .mul(Math.sqrt(2 * powers.length - 1)),
    powers,
  };
}

function timesDecay(a: Decay, b: Decay): Decay {
  const rate = a.rate.add(b.rate);
  const [left, right] = [a, b].map((own) => own.powers.map((power, k) => own.rate.div(rate).pow(k).mul(power)));
  const powers = Array.from({ length: left.length + right.length - 1 }, (_, k) =>
    left.reduce((sum, power, i) => (right[k - i] ? sum.add(power.mul(right[k - i])) : sum), full([], 0)),
  );
  return { rate, powers };
}

/** Every product of an entry of a and one of b, along the last axis. */
function pairs(a: Tensor, b: Tensor): Tensor {
  return a.expand(-1).mul(b.expand(-2)).reshape(a.shape.with(-1, -1));
}

export function timesChain(a: Chain, b: Chain): Chain {
  const [f, g] = [a.features, b.features];
  return {
    variances: pairs(a.variances, b.variances),
    features: f && g ? (x) => pairs(f(x), g(x)) : (f ?? g),
    decay: a.decay && b.decay ? timesDecay(a.decay, b.decay) : (a.decay ?? b.decay),
  };
}

/** The size of their state. */
export function statesOf(chains: readonly Chain[]): number {
  return chains.reduce((sum, { variances, decay }) => sum + variances.size * (decay?.powers.length ?? 1), 0);
}

/** Their sum, divided by `scale`, as the native recursions take it. */
export function fuseChains(chains: readonly Chain[], scale = 1): FusedChains {
  const factorial = (k: number): number => (k > 1 ? k * factorial(k - 1) : 1);
  const coefficients = chains.flatMap(({ variances, decay }) =>
    (decay?.powers ?? [1]).map((power, k) => variances.mul(power).mul(factorial(k) / scale)),
  );
  return {
    form: chains.map(({ variances, decay }) => ({ order: decay?.powers.length ?? 1, width: variances.size })),
    rates: stack(chains.map(({ decay }) => decay?.rate ?? full([], 0))),
    coefficients: concat(coefficients),
  };
}

/** Their features [n, features] at points [n, d]. Those that are not `shown` are 0, which leaves the others' posterior. */
export function featuresOf(chains: readonly Chain[], x: Tensor, shown = (_: Chain) => true): Tensor {
  const each = chains.map((chain) =>
    shown(chain) && chain.features ? chain.features(x) : full([x.shape[0], chain.variances.size], Number(shown(chain))),
  );
  return concat(each, 1);
}

export type Links = ReturnType<typeof linkSeries>;

/** [m, m], in the points' own order. */
export function linkedCovariance({ order, entries, exits, transfers }: Links): Tensor {
  const [m, , states] = entries.shape;
  const step = (carried: Tensor, [j, entry, exit, transfer]: Tensor[]) => {
    const state = carried.matmul(transfer).add(arange(m).equal(j).cast('float64').expand(1).mul(entry));
    return { state, output: state.matmul(exit).reshape([m]) };
  };
  const lower = scan(step, full([m, states], 0), [arange(m), entries, exits, transfers]).outputs;
  const back = argsort(order);
  return lower.add(lower.transpose()).sub(diag(lower.diagonal())).take(back).take(back, 1);
}

/**
 * Draws [count, m] about the mean, from standard normal `base` [count, m], in time linear in the points: each is
 * drawn given the earlier ones. `nugget` [m] is added to the variances, and must cover their round-off.
 */
export function linkedDraws({ order, entries, exits, transfers }: Links, nugget: Tensor, base: Tensor): Tensor {
  const states = entries.shape[2];
  const step = ([means, explained]: Tensor[], [entry, exit, transfer, extra, normals]: Tensor[]) => {
    const [f, s] = [means.matmul(transfer), transfer.transpose().matmul(explained).matmul(transfer)];
    const gain = entry.sub(s.matmul(exit).transpose());
    const deviation = gain.matmul(exit).maximum(0).add(extra).sqrt();
    const [shocks, w] = [normals.expand(1), gain.div(deviation)];
    return {
      state: [f.add(shocks.mul(w)), s.add(w.transpose().mul(w))],
      output: f.matmul(exit).add(shocks.mul(deviation)).reshape([-1]),
    };
  };
  const start = [full([base.shape[0], states], 0), full([states, states], 0)];
  const { outputs } = scan(step, start, [entries, exits, transfers, nugget.take(order), base.transpose()]);
  return outputs.take(argsort(order)).transpose();
}
