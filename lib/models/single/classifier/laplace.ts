// The Laplace approximation for a log-concave likelihood, through solves with B = I + SKS alone, where
// S² = W = -∂² log p(y | f). Rasmussen and Williams, "Gaussian Processes for Machine Learning", chapters 3
// and 5; free of factorisations as in Cutajar et al., "Preconditioning Kernel Matrices".

import { findMode, type Mode, type ModeProblem } from '../../../gp/laplace.js';
import { gaussianLogDensity } from '../../../linalg/gaussian.js';
import type { LinearOperator } from '../../../linalg/operator.js';
import { solve } from '../../../linalg/solve.js';
import type { SolverOptions } from '../../../linalg/solver.js';
import { grad, vjp, zerosLike } from '../../../tensor/autodiff.js';
import { stopGradient, withGradientOf } from '../../../tensor/primitives/aliases.js';
import { full } from '../../../tensor/primitives/elementwise.js';
import { LOG_2PI } from '../../../tensor/special.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { balanced } from './balanced.js';

/** f ~ N(0, K), observed through a likelihood that factorises. Vectors are columns [n, 1]. */
export interface LatentProblem {
  readonly K: LinearOperator;
  /** log p(yᵢ | fᵢ) for each column of f [n, t]. */
  logLikelihood(f: Tensor): Tensor;
  /** How to solve with B. It is asked again whenever W changes. */
  solver(B: LinearOperator): SolverOptions;
}

/** W underflows at confident points, where its square root would have no derivative. */
const LEAST_CURVATURE = 1e-100;

/** h = ∂ log p / ∂f and S. Each term depends on its own fᵢ alone, so the gradient of a sum has them all. */
export function expansionAt({ logLikelihood }: LatentProblem, f: Tensor): { h: Tensor; S: Tensor } {
  const slope = grad((at: Tensor) => logLikelihood(at).sum());
  const W = grad((at: Tensor) => slope(at).sum())(f).neg();
  return { h: slope(f), S: W.maximum(LEAST_CURVATURE).sqrt() };
}

/** (I + WK)⁻¹v = v - SB⁻¹SKv, which never divides by S. */
function shrink(K: LinearOperator, S: Tensor, v: Tensor, options: SolverOptions): Tensor {
  return v.sub(S.mul(solve(balanced(K, S), S.mul(K.matmul(v)), options).value));
}

/** Ψ = log p(y | f) - fᵀK⁻¹f / 2, for each column. */
export function logJoint({ logLikelihood }: LatentProblem, { f, a }: Pick<Mode, 'f' | 'a'>): Tensor {
  return logLikelihood(f).sub(a.mul(f).div(2)).sum(0);
}

/** The mode as columns, to a root mean square step of `tolerance`. */
export function latentMode(problem: LatentProblem, tolerance: number, guess?: Tensor): Mode {
  const { K, solver, logLikelihood } = problem;
  const flat = (column: Tensor): Tensor => column.reshape([-1]);
  const vectors: ModeProblem = {
    mean: full([K.shape[0]], 0),
    times: (v) => flat(K.matmul(v.expand(1))),
    logLikelihood: (f) => logLikelihood(f.transpose()).sum(0),
    // Solving for the change, and not for the new a, makes CG's error vanish with the gradient h - a.
    step(a, f, at) {
      const { h, S } = expansionAt(problem, at.expand(1));
      const pull = h.sub(a.expand(1)).add(S.square().mul(at.sub(f).expand(1)));
      return flat(shrink(K, S, pull, solver(balanced(K, S))));
    },
    size: (move) => move.square().mean().sqrt(),
  };
  const mode = findMode(vectors, tolerance, guess && flat(guess));
  return { ...mode, f: mode.f.expand(1), a: mode.a.expand(1) };
}

/**
 * log q(y) = Ψ - log det B / 2 at the mode, differentiable once in K. The mode moves by (I + KW)⁻¹ dK a,
 * which only the determinant feels, so the derivative of the rest is (a/2 + q)ᵀ dK a with
 * q = (I + WK)⁻¹ ∂(-log det B / 2)/∂f. By CG, one set of probes estimates both of the determinant's gradients.
 */
export function logEvidence(problem: LatentProblem, mode: Mode): { value: Tensor; standardError: Tensor } {
  const { K, solver } = problem;
  const { f, a } = mode;
  const { S } = expansionAt(problem, f);
  const options = solver(balanced(K, S));
  let standardError = full([], 0);
  // The log-density of 0 under N(0, B) is the determinant's term, with a fused derivative.
  const { value: occam, pullback } = vjp((at: Tensor) => {
    const density = gaussianLogDensity(balanced(K, expansionAt(problem, at).S), zerosLike(f), options);
    standardError = density.standardError;
    return density.value.add((f.size * LOG_2PI) / 2);
  }, f);
  const q = stopGradient(shrink(K, S, pullback(full([], 1)), options));
  const standIn = a.div(2).add(q).mul(K.matmul(a)).sum();
  return { value: withGradientOf(logJoint(problem, mode).sum(), standIn, 'Laplace').add(occam), standardError };
}
