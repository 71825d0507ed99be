// Artemev, Burt and van der Wilk, "Tighter Bounds on the Log Marginal Likelihood of Gaussian Process
// Regression using Conjugate Gradients". K = K_ff + N and Q = VᵀV + N both include the noise. The
// paper's N is σ²I; here its bounds are applied to N^-½ K N^-½, so that each row may have its own.

import type { LowRankGaussian } from '../../../gp/inducing/low-rank.js';
import { noiseOf, type System } from '../../../gp/regression.js';
import { LowRankPreconditioner } from '../../../linalg/preconditioner.js';
import { stopGradient } from '../../../tensor/primitives/aliases.js';
import { solveTriangular } from '../../../tensor/primitives/cholesky.js';
import { arange, full } from '../../../tensor/primitives/elementwise.js';
import { pcg } from '../../../tensor/primitives/krylov.js';
import { tril } from '../../../tensor/primitives/layout.js';
import { whileLoop } from '../../../tensor/primitives/loops.js';
import { eigh } from '../../../tensor/primitives/orthogonal.js';
import type { Tensor } from '../../../tensor/tensor.js';

/** τ = tr N⁻¹(K - Q). */
function traceGap(system: System, q: LowRankGaussian): Tensor {
  const prior = system.covariance.diagonal(system.x).div(noiseOf(system));
  return prior.sum().sub(q.gram.diagonal().sum()).maximum(0);
}

/** tr Q⁻¹K - n = tr N⁻¹K - tr CKCᵀ - n, with C = L_B⁻¹AN^-½. It takes a product with m columns. */
function relativeTraceGap(system: System, q: LowRankGaussian): Tensor {
  const noise = noiseOf(system);
  const c = solveTriangular(q.core, q.whitened).div(noise.sqrt()).transpose();
  const prior = system.covariance.diagonal(system.x).div(noise);
  return prior
    .sum()
    .sub(c.mul(system.operator.matmul(c)).sum())
    .maximum(0);
}

/** The inequality of arithmetic and geometric means: n log(1 + gap/n). */
function spreadEvenly(gap: Tensor, { x }: System): Tensor {
  return gap.div(x.shape[0]).log1p().mul(x.shape[0]);
}

/**
 * K's eigenvalues are each at least Q's, 1 + λᵢ, and exceed them by τ in all. The determinant is
 * largest if τ raises the lowest to a common level 1 + ν, where ν = minₖ (τ + λ₁ + … + λₖ)/k.
 */
function waterFilling(system: System, q: LowRankGaussian): Tensor {
  const [m, n] = q.whitened.shape;
  const rank = Math.min(m, n);
  // As Rayleigh quotients of constant vectors, the eigenvalues have their true first derivatives.
  const vectors = stopGradient(eigh(q.gram).vectors).slice(m - rank, m, 1);
  const lambda = vectors.mul(q.gram.matmul(vectors)).sum(0).maximum(0);
  const zeros = n - rank;

  const tau = traceGap(system, q);
  const partialSums = tril(lambda.broadcastTo([rank, rank])).sum(1);
  const lowest = partialSums
    .add(tau)
    .div(arange(rank, 'float64').add(zeros + 1))
    .min();
  const level = (zeros > 0 ? lowest.minimum(tau.div(zeros)) : lowest).log1p();
  return level.sub(lambda.log1p()).maximum(0).sum().add(level.mul(zeros));
}

/** Upper bounds on log det K - log det Q: equations 8, 11, 7 and 10, and section 3.2's refinement. */
export const LOG_DETERMINANT_GAPS = {
  trace: traceGap,
  logTrace: (system, q) => spreadEvenly(traceGap(system, q), system),
  relativeTrace: relativeTraceGap,
  logRelativeTrace: (system, q) => spreadEvenly(relativeTraceGap(system, q), system),
  waterFilling,
} satisfies Record<string, (system: System, q: LowRankGaussian) => Tensor>;

export interface QuadraticBounds {
  readonly lower: Tensor;
  readonly upper: Tensor;
  /** r = y - Kv. */
  readonly residual: Tensor;
  /** The posterior mean of the features' weights, given r. */
  readonly weights: Tensor;
}

/** 2yᵀv - vᵀKv ≤ yᵀK⁻¹y ≤ 2yᵀv - vᵀKv + rᵀQ⁻¹r for any v [n, 1]. Without one, v = 0 and K is not touched. */
export function quadraticBounds({ operator, targets }: System, q: LowRankGaussian, v?: Tensor): QuadraticBounds {
  const residual = v ? targets.sub(operator.matmul(v)) : targets;
  const lower = v ? v.mul(targets.add(residual)).sum() : full([], 0);
  const { quadratic, weights } = q.observe(residual);
  return { lower, upper: lower.add(quadratic), residual, weights };
}

export interface Tightening {
  readonly start?: Tensor;
  /** ε: the most, in nats, that the bound may lose to an inexact v. */
  readonly slack: number;
  readonly maxIterations: number;
  readonly restart?: number;
}

/** CG on Kv = y, preconditioned by Q, until rᵀQ⁻¹r ≤ 2ε. The result is constant for every derivative. */
export function tighten(
  system: System,
  features: Tensor,
  q: LowRankGaussian,
  { start, slack, maxIterations, restart = Infinity }: Tightening,
): { v: Tensor; steps: Tensor } {
  const preconditioner = new LowRankPreconditioner({ factor: features, diagonal: noiseOf(system), core: q.core });
  const run = (from: Tensor | undefined, most: number) => {
    const { solution, iterations } = pcg((x) => system.operator.matmul(x), system.targets, {
      precondition: (r) => preconditioner.solve(r),
      energy: 4 * slack,
      tolerance: 1 / 2,
      maxIterations: most,
      start: from,
    });
    return { v: stopGradient(solution), steps: iterations.cast('float64').sum() };
  };
  if (restart >= maxIterations) return run(start, maxIterations);
  // Whole runs, for as long as the last was cut short and the next is within the limit.
  const { v, steps } = whileLoop(
    ({ last, steps }) => last.equal(restart).mul(steps.lessEqual(maxIterations - restart)),
    (before) => {
      const after = run(before.v, restart);
      return { v: after.v, steps: before.steps.add(after.steps), last: after.steps };
    },
    { v: start ?? full(system.targets.shape, 0), steps: full([], 0), last: full([], restart) },
  );
  return { v: stopGradient(v), steps };
}
