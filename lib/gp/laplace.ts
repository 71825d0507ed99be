// The mode of a Gaussian prior times a likelihood, by Newton's method. Rasmussen and Williams, "Gaussian Processes
// for Machine Learning", algorithm 3.1.

import { mapNamed } from '../data/named.js';
import { zerosLike } from '../tensor/autodiff.js';
import { stopGradient } from '../tensor/primitives/aliases.js';
import { tensor } from '../tensor/primitives/constants.js';
import { full, where } from '../tensor/primitives/elementwise.js';
import { whileLoop } from '../tensor/primitives/loops.js';
import type { Tensor } from '../tensor/tensor.js';

/** f ~ N(μ, K), written f = μ + Kα so that K is never inverted. Vectors are [..., n]. */
export interface ModeProblem {
  /** μ, with all the batch axes. */
  readonly mean: Tensor;
  /** Kv. */
  times(v: Tensor): Tensor;
  /** log p(y | f), summed over the last axis. */
  logLikelihood(f: Tensor): Tensor;
  /** Newton's change in α, from α and its f, with the likelihood expanded `at` some values. */
  step(alpha: Tensor, f: Tensor, at: Tensor): Tensor;
  /** A scalar that says how large a move of f is. */
  size(move: Tensor): Tensor;
}

/** Constant for every derivative. */
export type Mode = {
  /** The most probable f. */
  f: Tensor;
  /** α = K⁻¹(f - μ). */
  a: Tensor;
  /** The size of the last step. */
  change: Tensor;
  iterations: Tensor;
};

const MAX_STEPS = 100;
/** The fractions of a step to try. */
const LENGTHS = [...Array.from({ length: 30 }, (_, k) => 2 ** -k), 0];
/** A relative loss of the objective that is taken for round-off. */
const SLACK = 1e-11;

/**
 * Maximises log p(y | f) - αᵀKα/2, until a step is smaller than `tolerance`. The likelihood is first expanded at
 * `guess`, such as the mode of a similar problem. Each step is cut to the length that gains most.
 */
export function findMode(problem: ModeProblem, tolerance: number, guess = problem.mean): Mode {
  const { mean, times, logLikelihood, step, size } = problem;
  const newton = ({ f, a, at, iterations }: Mode & { at: Tensor }) => {
    const da = step(a, f, at);
    const df = times(da);
    const lengths = tensor(LENGTHS).reshape([-1, ...f.shape.map(() => 1)]);
    const trials = f.add(df.mul(lengths));
    const found = logLikelihood(trials).sub(a.add(da.mul(lengths)).mul(trials.sub(mean)).sum(-1).div(2));
    const scores = where(found.equal(found), found, -Infinity).expand(-1);
    const best = scores.max(0);
    const length = lengths.mul(scores.greaterEqual(best.sub(best.abs().mul(SLACK)))).max(0);
    const next = f.add(df.mul(length));
    const change = size(f.add(df).sub(at)).maximum(size(next.sub(at)));
    return { f: next, a: a.add(da.mul(length)), at: next, change, iterations: iterations.add(1) };
  };
  const { at: _, ...mode } = whileLoop(
    (state) => state.change.greater(tolerance).mul(state.iterations.less(MAX_STEPS)),
    newton,
    { f: mean, a: zerosLike(mean), at: guess, change: full([], Infinity), iterations: full([], 0) },
  );
  return mapNamed(mode, stopGradient) as Mode;
}
