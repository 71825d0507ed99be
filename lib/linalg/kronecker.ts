// Exact algebra with C = S₀ ⊗ S₁ ⊗ … + s·N₀ ⊗ N₁ ⊗ …, by diagonalising each pair (Sₖ, Nₖ) at once:
// Rakitsch et al., "It is all in the noise: Efficient multi-task Gaussian process inference with
// structured residuals". Derivatives are closed forms, so repeated eigenvalues do no harm.

import { sizeOf } from '../data/shape.js';
import { stopGradient, withGradientOf } from '../tensor/primitives/aliases.js';
import { cholesky, logDeterminantFactored, solveTriangular } from '../tensor/primitives/cholesky.js';
import { full } from '../tensor/primitives/elementwise.js';
import { divideBySpectrum, modeGram, modeProducts } from '../tensor/primitives/kronecker.js';
import { diag } from '../tensor/primitives/layout.js';
import { eigh } from '../tensor/primitives/orthogonal.js';
import { LOG_2PI } from '../tensor/special.js';
import type { Tensor } from '../tensor/tensor.js';
import { outerRows } from './operators-structured.js';

export interface KroneckerCovariance {
  /** The positive semidefinite Sₖ, one for each mode. */
  readonly signal: readonly Tensor[];
  /** The positive definite Nₖ. One that is left out is the identity. */
  readonly noise?: readonly (Tensor | undefined)[];
  /** The positive scalar s. */
  readonly shift: Tensor;
}

/** For each mode, VᵀSV = diag λ and VᵀNV = I. So C⁻¹ = (⊗V) diag(1/A) (⊗V)ᵀ, with A = ⊗λ + s. */
export type Eigensystem<Array = Tensor> = {
  /** Vₖ. */
  readonly bases: readonly Array[];
  /** Bₖ = Vₖ⁻ᵀ, so that S = B diag λ Bᵀ and N = BBᵀ. */
  readonly duals: readonly Array[];
  /** λₖ. */
  readonly values: readonly Array[];
  readonly shift: Array;
};

/** The flat Kronecker product of vectors, or `undefined` for none. */
function outer(vectors: readonly Tensor[]): Tensor | undefined {
  return vectors.length > 0 ? outerRows(vectors) : undefined;
}

function diagonaliseMode(signal: Tensor, noise: Tensor | undefined) {
  const root = noise && cholesky(noise).factor;
  const { values, vectors } = eigh(root ? solveTriangular(root, solveTriangular(root, signal).transpose()) : signal);
  return {
    // Round-off below zero would be multiplied by the other modes' largest values.
    values: values.maximum(0),
    basis: root ? solveTriangular(root, vectors, { transpose: true }) : vectors,
    dual: root ? root.matmul(vectors) : vectors,
    logDeterminant: root ? logDeterminantFactored(root) : 0,
  };
}

/** The eigensystem, which is constant for derivatives, and log det ⊗Nₖ. */
export function diagonalise({ signal, noise = [], shift }: KroneckerCovariance): {
  system: Eigensystem;
  noiseLogDeterminant: Tensor;
} {
  const modes = signal.map((factor, k) => diagonaliseMode(stopGradient(factor), noise[k] && stopGradient(noise[k])));
  const size = sizeOf(modes.map(({ values }) => values.size));
  const zero = full([], 0, shift.dtype);
  return {
    system: {
      bases: modes.map(({ basis }) => basis),
      duals: modes.map(({ dual }) => dual),
      values: modes.map(({ values }) => values),
      shift: stopGradient(shift),
    },
    noiseLogDeterminant: modes.reduce(
      (sum, { values, logDeterminant }) => sum.add(zero.add(logDeterminant).mul(size / values.size)),
      zero,
    ),
  };
}

/** A, as [t₀, t₁·t₂·…]. It is fused into an elementwise reader of that shape. */
export function spectrumOf({ values: [first, ...rest], shift }: Eigensystem): Tensor {
  return first
    .expand(1)
    .mul(outer(rest) ?? 1)
    .add(shift);
}

/** (⊗V)ᵀY, for Y [..., t₀, t₁, …]. */
export function rotate({ bases }: Eigensystem, y: Tensor): Tensor {
  return modeProducts(
    y,
    bases.map((basis) => basis.transpose()),
  );
}

/** C⁻¹Y for Y [..., t₀, t₁, …], with C held constant. */
export function applyInverse(system: Eigensystem, y: Tensor): Tensor {
  const spectrum = spectrumOf(system);
  const rotated = rotate(system, y).reshape([-1, ...spectrum.shape]);
  return modeProducts(rotated.div(spectrum).reshape(y.shape), system.bases);
}

/** How many modes make up the rows, when the spectrum is seen as a matrix that is nearly square. */
function rowModes(shape: readonly number[]): number {
  const perimeters = shape.map((_, k) => sizeOf(shape.slice(0, k)) + sizeOf(shape.slice(k)));
  return perimeters.indexOf(Math.min(...perimeters));
}

/** Sums a flat tensor over every mode but one, weighting each of the others by its vector. */
function marginal(flat: Tensor, weights: readonly Tensor[], mode: number): Tensor {
  const rows = weights.map((vector, k) => (k === mode ? undefined : vector.expand(0)));
  return modeProducts(flat.reshape(weights.map(({ size }) => size)), rows).reshape([-1]);
}

export interface KroneckerDensity {
  /** With a fused first derivative in Y and every part of the covariance. */
  readonly value: Tensor;
  readonly system: Eigensystem;
  /** G = (⊗V)ᵀY / A, so that C⁻¹Y = (⊗V)G. Constant for derivatives. */
  readonly coefficients: Tensor;
}

/**
 * The log-density L of Y [t₀, t₁, …] under N(0, C). With Wₖ the product ⊗λ without its kth factor, and
 * Σₖ the sum over every other mode:
 *
 *     ∂L/∂Sₖ = Vₖ (G₍ₖ₎(G·Wₖ)₍ₖ₎ᵀ - diag Σₖ Wₖ/A) Vₖᵀ / 2        ∂L/∂s = (Σ G² - Σ 1/A) / 2
 *     ∂L/∂Nₖ = Vₖ (G₍ₖ₎G₍ₖ₎ᵀ - diag Σₖ 1/A) Vₖᵀ · s/2            ∂L/∂Y = -(⊗V)G
 */
export function kroneckerLogDensity(covariance: KroneckerCovariance, y: Tensor): KroneckerDensity {
  const { signal, noise = [], shift } = covariance;
  const { system, noiseLogDeterminant } = diagonalise(covariance);
  const { bases, values } = system;
  const split = rowModes(y.shape);
  const halves = [values.slice(0, split), values.slice(split)];
  const [p, q] = halves.map((half) => outer(half) ?? full([1], 1, y.dtype));
  const sums = divideBySpectrum(rotate(system, stopGradient(y)), p, q, system.shift);
  const g = sums.quotient;
  const normaliser = sums.logDeterminant.add(noiseLogDeterminant).add(y.size * LOG_2PI);

  /** V (G₍ₖ₎(G·W)₍ₖ₎ᵀ - diag trace) Vᵀ, for a trace of no negative entries. */
  const slope = (k: number, trace: Tensor, before?: Tensor, after?: Tensor): Tensor => {
    const basis = bases[k];
    if (trace.size ** 2 <= y.size) {
      return basis.matmul(modeGram(g, g, k, before, after).sub(diag(trace))).matmul(basis.transpose());
    }
    // For a mode longer than all the rest together, rotating G is cheaper than rotating its Gram matrix.
    const back = modeProducts(g, [basis, ...bases.slice(k + 1).map(() => undefined)]);
    const root = basis.mul(trace.sqrt());
    return modeGram(back, back, k, before, after).sub(root.matmul(root.transpose()));
  };
  const factorTerms = signal.flatMap((factor, k) => {
    const [half, mode] = k < split ? [0, k] : [1, k - split];
    const trace = marginal(sums.weighted[half], halves[half], mode);
    const ofSignal = slope(k, trace, outer(values.slice(0, k)), outer(values.slice(k + 1))).mul(factor);
    if (!noise[k]) return [ofSignal];
    const ones = halves[half].map(({ shape }) => full(shape, 1, y.dtype));
    return [
      ofSignal,
      slope(k, marginal(sums.inverse[half], ones, mode))
        .mul(system.shift)
        .mul(noise[k]),
    ];
  });
  const standIn = factorTerms
    .reduce((sum, term) => sum.add(term.sum()), sums.energy.sub(sums.inverse[0].sum()).mul(shift))
    .mul(0.5)
    .sub(modeProducts(g, bases).mul(y).sum());
  const value = withGradientOf(sums.quadratic.add(normaliser).mul(-0.5), standIn, 'kroneckerLogDensity');
  return { value, system, coefficients: g };
}
