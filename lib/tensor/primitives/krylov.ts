// Iterative methods that see a matrix only through a traced product. None has a derivative of its
// own: `implicitSolve` differentiates the equation that was solved, never the iterations.

import { type DType, dtypeCode } from '../../data/dtype.js';
import * as check from '../../data/options.js';
import { formatShape } from '../../data/shape.js';
import { invalidInput, invalidOption } from '../../errors.js';
import { pullBack } from '../autodiff.js';
import { apply, type Primitive, type Subgraph, type TensorType } from '../graph.js';
import { inline, trace } from '../subgraph.js';
import type { Tensor } from '../tensor.js';
import { identity } from './aliases.js';
import { full, realType } from './elementwise.js';
import { checkTypes } from './loops.js';

/** A linear map that keeps its argument's shape and type. */
export type LinearMap = (x: Tensor) => Tensor;

/** A primitive whose attributes are already the words that its native side reads. */
export function nativeSolver(name: string): Primitive<number[]> {
  return { name, kind: 'native', encode: ({ attributes }) => attributes };
}

const conjugateGradients = nativeSolver('pcg');
const tridiagonalisation = nativeSolver('lanczos');
const quadrature = nativeSolver('logQuadrature');

function traceMap(f: LinearMap, type: TensorType, what: string): Subgraph {
  return trace([type], ([x]) => checkTypes([f(x)], [type], what));
}

/** A solution that was itself iterated for, and the float64 count of products with A that it took. */
export interface InnerSolve {
  solution: Tensor;
  products: Tensor;
}

/** The options of `pcg`. */
export interface PcgOptions {
  /** Applies P⁻¹, for a positive definite P that is close to A. It may return the result of an inner `pcg`. */
  precondition?: (residuals: Tensor) => Tensor | InnerSolve;
  /**
   * Flexible CG, which an inexact P⁻¹ needs: how many directions to keep, or `true` for 32, which is
   * the default with an inner solve. It records no coefficients.
   */
  flexible?: boolean | number;
  /** The relative residual |b - Ax| / |b| to reach; 1e-6 in float64 and 1e-3 in float32. */
  tolerance?: number;
  /** 1,000 by default. */
  maxIterations?: number;
  /** A first guess. The coefficients then belong to its residual, not to B. */
  start?: Tensor;
  /** Measure a residual r as rᵀP⁻¹r over this instead. If P ≤ A, rᵀP⁻¹r bounds the error of bᵀA⁻¹b. */
  energy?: number;
  /** Measure a residual r as rᵀr over this instead. */
  absolute?: number;
}

/**
 * CG's step sizes for each column, float64 [t, capacity], of which the first `steps` [t] are set.
 * They define the Lanczos matrix of P^-½ A P^-½ started at P^-½ b: T[j, j] = 1/α_j + β_(j-1)/α_(j-1)
 * and T[j, j + 1] = √β_j / α_j.
 */
export interface LanczosCoefficients {
  alphas: Tensor;
  betas: Tensor;
  steps: Tensor;
}

/** The solution that `pcg` found, and how the solve went. */
export interface PcgResult extends LanczosCoefficients {
  solution: Tensor;
  /** float64 [t]: the relative residuals, recomputed from the solution. */
  residuals: Tensor;
  /** int32 [t]. */
  iterations: Tensor;
  /** A float64 scalar: every product with A, including those that checked residuals and those of inner solves. */
  products: Tensor;
}

export const DEFAULT_MAX_ITERATIONS = 1000;
/** The quadrature has converged long before this many steps. */
export const MAX_COEFFICIENTS = 2000;
const FLEXIBLE_DIRECTIONS = 32;
const SCALAR: TensorType = { dtype: 'float64', shape: [] };

export function defaultTolerance(dtype: DType): number {
  return dtype === 'float32' ? 1e-3 : 1e-6;
}

export const checkFlexible: check.Check<boolean | number> = (value, name) =>
  typeof value === 'boolean' ? value : check.integer(1, MAX_COEFFICIENTS)(value, name);

/** The preconditioner's body, and how many directions to keep. Flexible CG's body also counts its products. */
function tracePreconditioner({ precondition = identity, flexible }: PcgOptions, type: TensorType) {
  let directions = 0;
  const body = trace([type], ([r]) => {
    const found = precondition(r);
    const nested = check.isRecord(found) && 'solution' in found;
    const { solution, products } = nested
      ? (found as InnerSolve)
      : { solution: found as Tensor, products: full([], 0) };
    directions = (flexible ?? nested) === true ? FLEXIBLE_DIRECTIONS : Number(flexible ?? 0);
    checkTypes([solution], [type], 'pcg: the preconditioned value');
    checkTypes([products], [SCALAR], 'pcg: the count of products');
    return directions > 0 ? [solution, products] : [solution];
  });
  return { body, directions };
}

const checkPcg = check.options({
  precondition: check.callback<PcgOptions['precondition']>(),
  flexible: checkFlexible,
  tolerance: check.fraction,
  maxIterations: check.integer(1),
  start: (value) => value as Tensor,
  energy: check.positive,
  absolute: check.positive,
});

/** Solves AX = B [n, t] for a positive definite A, with one product a step for all the columns. */
export function pcg(product: LinearMap, b: Tensor, options?: PcgOptions): PcgResult {
  const dtype = realType('pcg', [b]);
  if (b.rank !== 2) throw invalidInput(`pcg: B must be [n, columns], but is ${formatShape(b.shape)}.`);
  const {
    tolerance = defaultTolerance(dtype),
    maxIterations = DEFAULT_MAX_ITERATIONS,
    start,
    energy = 0,
    absolute = 0,
    ...preconditioning
  } = checkPcg(options, 'options');
  if (energy && absolute) throw invalidOption('pcg: give `energy` or `absolute`, not both.');
  const [n, t] = b.shape;
  const capacity = Math.min(maxIterations, MAX_COEFFICIENTS);
  const multiply = traceMap(product, b, 'pcg: the product');
  const { body, directions } = tracePreconditioner(preconditioning, b);
  const bodies = [multiply, body];
  const guess = start ? checkTypes([start], [b], 'pcg: the start') : [];
  const counts: TensorType = { dtype: 'int32', shape: [t] };
  const coefficients: TensorType = { dtype: 'float64', shape: [t, capacity] };
  const [solution, residuals, iterations, alphas, betas, steps, products] = apply(
    conjugateGradients,
    [b, ...guess, ...bodies.flatMap((body) => body.captured)],
    [dtypeCode(dtype), n, t, tolerance, maxIterations, capacity, guess.length, energy, absolute, directions],
    [b, { dtype: 'float64', shape: [t] }, counts, coefficients, coefficients, counts, SCALAR],
    bodies,
  );
  return { solution, residuals, iterations, products, alphas, betas, steps };
}

/** e₁ᵀ log(T) e₁ for each column's Lanczos matrix: float64 [t]. */
export function logQuadrature({ alphas, betas, steps }: LanczosCoefficients): Tensor {
  return apply(quadrature, [alphas, betas, steps], [...alphas.shape], [{ dtype: 'float64', shape: steps.shape }])[0];
}

/** Q A Qᵀ = T. Past `steps`, where the Krylov space ran out, everything is zero. */
export interface LanczosResult {
  /** Q [maxSteps, n], with orthonormal rows. */
  basis: Tensor;
  /** T's diagonal, float64 [maxSteps]. */
  diagonal: Tensor;
  /** float64 [maxSteps]: entry j is T[j, j + 1], and the last is the norm of what was left over. */
  offDiagonal: Tensor;
  /** An int32 scalar. */
  steps: Tensor;
}

/** The Lanczos process on a symmetric matrix, from the column `start` [n, 1], reorthogonalised. */
export function lanczos(product: LinearMap, start: Tensor, maxSteps: number): LanczosResult {
  const dtype = realType('lanczos', [start]);
  const n = start.size;
  checkTypes([start], [{ dtype, shape: [n, 1] }], 'lanczos: the start');
  check.integer(1, n)(maxSteps, 'maxSteps');
  const body = traceMap(product, start, 'lanczos: the product');
  const coefficients: TensorType = { dtype: 'float64', shape: [maxSteps] };
  const [basis, diagonal, offDiagonal, steps] = apply(
    tridiagonalisation,
    [start, ...body.captured],
    [dtypeCode(dtype), n, maxSteps],
    [{ dtype, shape: [maxSteps, n] }, coefficients, coefficients, { dtype: 'int32', shape: [] }],
    [body],
  );
  return { basis, diagonal, offDiagonal, steps };
}

/** Inputs: X, B, and what the product and the solver captured. */
const solved: Primitive<undefined> = {
  name: 'implicitSolve',
  kind: 'alias',
  // From AX = B: B̄ = A⁻¹X̄, and A's cotangent is -B̄Xᵀ, which is that of the product AX under -B̄.
  vjp({ inputs: [, , ...captured], outputs: [x], bodies }, cotangents) {
    const g = cotangents[0] as Tensor;
    const [product, solver] = bodies;
    const [guess] = inline(solver, [g, ...captured.slice(product.captured.length)]);
    const [back] = apply(solved, [guess, g, ...captured], undefined, [g], bodies);
    const fresh = captured.slice(0, product.captured.length).map(identity);
    return [undefined, back, ...pullBack(inline(product, [x, ...fresh]), [back.neg()], fresh)];
  },
};

/**
 * Marks `x` as the solution of product(x) = b, for a symmetric product, which makes it
 * differentiable to any order. Each derivative calls `solver` on a new right-hand side.
 */
export function implicitSolve(x: Tensor, b: Tensor, product: LinearMap, solver: LinearMap): Tensor {
  const bodies = [traceMap(product, b, 'solve: the product'), traceMap(solver, b, 'solve: the solution')];
  return apply(solved, [x, b, ...bodies.flatMap((body) => body.captured)], undefined, [b], bodies)[0];
}
