// What q becomes when the kernel and the inducing points move, and so how the objective changes with them.

import { stopGradient } from '../../tensor/primitives/aliases.js';
import { solveTriangular } from '../../tensor/primitives/cholesky.js';
import { diag, eye, tril } from '../../tensor/primitives/layout.js';
import { sumTo } from '../../tensor/primitives/reduce.js';
import type { Tensor } from '../../tensor/tensor.js';
import { type InducingPoints, type Natural, timesVector, transport } from './block.js';

export type Parameterization = 'dual' | 'whitened' | 'unwhitened';

/** k(Z, z), with the jitter of k(Z, Z). */
function against(inducing: InducingPoints, z: Tensor): Tensor {
  return inducing.covariance.matrix(inducing.z, z).add(eye(z.shape[0]).mul(inducing.jitter));
}

/**
 * With `dual`, what the data said of f(Z) stays while the prior changes, so T = L′⁻¹k′(Z′, Z)L⁻ᵀ: Adam et al.,
 * "Dual Parameterization of Sparse Variational Gaussian Processes". With `unwhitened`, q(u) stays: T = (L⁻¹L′)ᵀ.
 */
export function carry(
  parameterization: Parameterization,
  q: Natural,
  from: Pick<InducingPoints, 'z' | 'factor'>,
  to: InducingPoints,
): Natural {
  if (parameterization === 'whitened') return q;
  if (parameterization === 'dual') {
    return transport(
      q,
      solveTriangular(from.factor, solveTriangular(to.factor, against(to, from.z)).transpose()).transpose(),
    );
  }
  // The old prior's precision I travels with the evidence.
  const identity = eye(to.z.shape[0]);
  const t = solveTriangular(from.factor, to.factor).transpose();
  const { precision, shift } = transport({ ...q, precision: q.precision.add(identity) }, t);
  return { precision: precision.sub(identity), shift };
}

function outer(a: Tensor, b: Tensor): Tensor {
  return a.expand(-1).mul(b.expand(-2));
}

/** ⟨L⁻ᵀXᵀL⁻¹, K⟩, with only K free to vary. */
function pairedWith(k: Tensor, x: Tensor, factor: Tensor): Tensor {
  const back = (b: Tensor): Tensor => solveTriangular(factor, b, { transpose: true });
  return stopGradient(back(back(sumTo(x, k.shape)).transpose()))
    .mul(k)
    .sum();
}

/** The objective at q = N(mean, covariance). */
export interface Estimate {
  readonly value: Tensor;
  readonly mean: Tensor;
  readonly covariance: Tensor;
  /** Where a natural-gradient step of length 1 leads. */
  readonly target: Natural;
}

/**
 * A scalar whose gradient is what an `Estimate` leaves out: the parts through L, and through carrying
 * q = N(m, S). Closed forms save two thirds of the products that the chain rule would take.
 *
 * The natural gradient is (δΛ, δη) = β(target - q); put r = δη - δΛm and g = Sr. At T = I, the cotangent of T
 * is U = SδΛ - mrᵀ if `unwhitened`, and U + V if `dual`, with V = gmᵀ + mgᵀ - SδΛS. That of -L⁻¹dL through the
 * projection is W - U, with W = β(mmᵀ + S - I + Λ of the target).
 */
export function drift(
  parameterization: Parameterization,
  q: Natural,
  estimate: Estimate,
  at: InducingPoints,
  beta: number,
): Tensor {
  const { mean: m, covariance: s, target } = estimate;
  const ascent = target.precision.sub(q.precision).mul(beta);
  const r = target.shift.sub(q.shift).mul(beta).sub(timesVector(ascent, m));
  const g = timesVector(s, r);
  const half = s.matmul(ascent);
  const u = half.sub(outer(m, r));
  const v = outer(g, m).add(outer(m, g)).sub(half.matmul(s));
  const w = outer(m, m).add(s).sub(eye(at.z.shape[0])).add(target.precision).mul(beta);

  // L⁻¹dL = Φ(L⁻¹dK L⁻ᵀ), where Φ keeps the lower triangle and halves the diagonal.
  const prior = against(at, at.z);
  if (parameterization === 'dual') {
    const carried = pairedWith(against(at, stopGradient(at.z)), u.add(v).transpose(), at.factor);
    return carried.sub(pairedWith(prior, w.add(v).div(2), at.factor));
  }
  const x = parameterization === 'whitened' ? w.sub(u) : w.sub(u).sub(u.transpose());
  return pairedWith(prior, tril(x).sub(diag(x.diagonal().div(2))), at.factor).neg();
}
