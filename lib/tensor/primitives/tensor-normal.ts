// The bound of a regression network under matrix- and tensor-normal posteriors, with its derivatives and exact
// coordinate updates, as one native operation: native/solvers/tensor_normal.cc has the equations.

import { apply, type Primitive } from '../graph.js';
import type { Tensor } from '../tensor.js';
import { stopGradient, withGradientOf } from './aliases.js';
import { stack } from './layout.js';

/** yᵢ = Wᵢfᵢ + noise, where each of the K latent functions and K·D weights is a GP. All tensors are float64. */
export interface NetworkProblem {
  /** Y [N, R]. With R < D, these are its coordinates in a subspace that holds it and the weights' mean. */
  readonly targets: Tensor;
  /** D. */
  readonly outputs: number;
  /** Kw and Kf [N, N], positive definite. */
  readonly weightPrior: Tensor;
  readonly latentPrior: Tensor;
}

/** The noise variance s, with q(F) = N(M, Σ ⊗ Ω) and q(W) = N(U, Γ₁ ⊗ Γ₂ ⊗ …). */
export type NetworkUnknowns = {
  readonly noise: Tensor;
  /** M [N, K] and U [N, K, R]. */
  readonly latents: Tensor;
  readonly weights: Tensor;
  /** Σ, Ω, Γ₁, Γ₂, and then one for each mode of the outputs. With no modes, their factor is the identity. */
  readonly factors: readonly Tensor[];
};

/** An unknown: by its name, or a position in `factors`. */
export type NetworkUpdate = 'noise' | 'latents' | 'weights' | number;

export interface NetworkBound {
  /** L, with a fused first derivative. */
  readonly value: Tensor;
  /** Its parts, which are constant for derivatives: E Σ|yᵢ - Wᵢfᵢ|², and each posterior's divergence from its prior. */
  readonly error: Tensor;
  readonly weightDivergence: Tensor;
  readonly latentDivergence: Tensor;
}

const NAMED = ['noise', 'latents', 'weights'] as const;

const primitive: Primitive<number[]> = { name: 'tensorNormal', kind: 'native', encode: ({ attributes }) => attributes };

/** The unknowns in the order of the operands. */
export function listed(q: NetworkUnknowns): Tensor[] {
  return [...NAMED.map((name) => q[name]), ...q.factors];
}

export function fromListed([noise, latents, weights, ...factors]: readonly Tensor[]): NetworkUnknowns {
  return { noise, latents, weights, factors };
}

function run(problem: NetworkProblem, q: NetworkUnknowns, updates: readonly NetworkUpdate[], range: Tensor) {
  const { targets, outputs, weightPrior, latentPrior } = problem;
  const modes = q.factors.slice(4).map(({ shape }) => shape[0]);
  const positions = updates.map((which) => (typeof which === 'number' ? NAMED.length + which : NAMED.indexOf(which)));
  const attributes = [...q.weights.shape, outputs, modes.length, ...modes, positions.length, ...positions];
  const priors = [weightPrior, latentPrior];
  const varied = [...priors, ...(updates.length > 0 ? [q.noise] : listed(q))];
  const types = [...new Array(4).fill(q.noise), ...varied, ...(updates.length > 0 ? listed(q) : [])];
  const inputs = [targets, ...priors, range, ...listed(q)].map(stopGradient);
  const [value, error, weightDivergence, latentDivergence, ...rest] = apply(primitive, inputs, attributes, types);
  const standIn = varied.map((input, i) => input.mul(rest[i]).sum()).reduce((sum, term) => sum.add(term));
  const bound = { value: withGradientOf(value, standIn, 'tensorNormal'), error, weightDivergence, latentDivergence };
  return { bound, updated: rest.slice(varied.length) };
}

/** The bound, differentiable in both priors and every unknown. */
export function networkBound(problem: NetworkProblem, q: NetworkUnknowns): NetworkBound {
  return run(problem, q, [], stack([q.noise, q.noise])).bound;
}

/**
 * Moves each listed unknown in turn to its optimum, the noise within `range` [2]. The bound is at the point
 * reached, and its derivatives, by the priors and the noise, hold that point still.
 */
export function networkAscent(
  problem: NetworkProblem,
  q: NetworkUnknowns,
  updates: readonly [NetworkUpdate, ...NetworkUpdate[]],
  range: Tensor,
): NetworkBound & { readonly unknowns: NetworkUnknowns } {
  const { bound, updated } = run(problem, q, updates, range);
  return { ...bound, unknowns: fromListed(updated) };
}
