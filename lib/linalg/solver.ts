// The options and the result that solves, log-determinants and densities have in common.

import * as check from '../data/options.js';
import { formatShape } from '../data/shape.js';
import { invalidInput, invalidOption } from '../errors.js';
import { stopGradient } from '../tensor/primitives/aliases.js';
import { full } from '../tensor/primitives/elementwise.js';
import { checkFlexible, type PcgResult, pcg } from '../tensor/primitives/krylov.js';
import { checkKey, random } from '../tensor/primitives/random.js';
import type { Tensor } from '../tensor/tensor.js';
import { checkOperator, type LinearOperator } from './operator.js';
import { type Preconditioner, preconditioners } from './preconditioner.js';

/** How a solve, log-determinant or density is computed. */
export interface SolverOptions {
  /** By default, Cholesky up to 2,000 rows and conjugate gradients beyond. */
  method?: 'auto' | 'cholesky' | 'cg';
  /** CG's relative residual: 1e-6 in float64 and 1e-3 in float32 by default. */
  tolerance?: number;
  /** 1,000 by default. */
  maxIterations?: number;
  /** Measure residuals against this energy instead, as `pcg` describes. */
  energy?: number;
  /** Measure squared residuals against this instead. */
  absolute?: number;
  /** Flexible CG for `solve`, as `pcg` describes; by default, if the preconditioner has an inner solve. */
  flexible?: boolean | number;
  /** By default, randomly pivoted Cholesky. */
  preconditioner?: Preconditioner;
  /** How many random columns estimate a log-determinant (16 by default), or the columns themselves. */
  probes?: number | Tensor;
  /** The key for probes and pivots; that of seed 0 by default. */
  key?: Tensor;
}

/** A result with float64 scalars that say how far to trust it. Those that do not apply are 0. */
export type Outcome = {
  value: Tensor;
  /** The largest relative residual that CG left. Compare it with the tolerance. */
  residual: Tensor;
  /** The most CG iterations that any column took. */
  iterations: Tensor;
  /** How many products with the operator CG took, those of an inner solve included. */
  products: Tensor;
  /** What Cholesky added to the diagonal. If even that failed, the value is NaN. */
  jitter: Tensor;
  /** The standard error of a value that was estimated from probes. */
  standardError: Tensor;
};

const MAX_AUTOMATIC_CHOLESKY = 2000;
export const DEFAULT_PROBES = 16;

const checkOptions = check.options({
  method: check.oneOf('auto', 'cholesky', 'cg'),
  tolerance: check.fraction,
  maxIterations: check.integer(1),
  energy: check.positive,
  absolute: check.positive,
  flexible: checkFlexible,
  preconditioner: check.expect<Preconditioner>(
    'a preconditioner',
    (value) => check.isRecord(value) && typeof value.solve === 'function',
  ),
  probes: (value, name) => (check.isRecord(value) ? (value as unknown as Tensor) : check.integer(2)(value, name)),
  key: (value) => checkKey(value as Tensor),
});

/** Conjugate gradients, set up for one operator. */
export interface IterativeSolver {
  readonly operator: LinearOperator;
  readonly preconditioner: Preconditioner;
  /** Constant for every derivative. */
  run(b: Tensor, start?: Tensor): PcgResult;
  probes(): Tensor;
}

/** CG for this operator if the options call for it, or `undefined` for Cholesky. */
export function iterativeSolver(
  operator: LinearOperator,
  options: SolverOptions | undefined,
  operation: string,
): IterativeSolver | undefined {
  const [n, columns] = checkOperator(operator, operation).shape;
  if (n !== columns || n === 0) {
    throw invalidInput(`${operation} needs a square operator, but its shape is ${formatShape(operator.shape)}.`);
  }
  const {
    method = 'auto',
    probes = DEFAULT_PROBES,
    key = random.key(0),
    preconditioner: given,
    ...stopping
  } = checkOptions(options, 'options');
  if (method === 'cholesky' || (method === 'auto' && n <= MAX_AUTOMATIC_CHOLESKY)) return undefined;

  if (stopping.flexible && operation !== 'solve') {
    throw invalidOption(`${operation} needs the coefficients of plain CG. Leave out options.flexible.`);
  }
  const preconditioner = given ?? preconditioners.pivotedCholesky(operator, { key: random.fold(key, 0) });
  const settings = { precondition: (x: Tensor) => preconditioner.iterate?.(x) ?? preconditioner.solve(x), ...stopping };
  return {
    operator,
    preconditioner,
    run(b, start) {
      const result = pcg((x) => operator.matmul(x), b, { ...settings, start });
      return Object.fromEntries(
        Object.entries(result).map(([name, x]) => [name, stopGradient(x)]),
      ) as unknown as PcgResult;
    },
    probes: () =>
      stopGradient(typeof probes === 'number' ? preconditioner.sample(random.fold(key, 1), probes) : probes),
  };
}

export function directOutcome(value: Tensor, jitter: Tensor): Outcome {
  const zero = full([], 0);
  return {
    value,
    residual: zero,
    iterations: zero,
    products: zero,
    jitter: stopGradient(jitter).cast('float64'),
    standardError: zero,
  };
}

export function iterativeOutcome(
  value: Tensor,
  { residuals, iterations, products }: PcgResult,
  standardError = full([], 0),
): Outcome {
  return {
    value,
    residual: residuals.max(),
    iterations: iterations.cast('float64').max(),
    products,
    jitter: full([], 0),
    standardError,
  };
}
