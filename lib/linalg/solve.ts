import { cholesky, solveFactored } from '../tensor/primitives/cholesky.js';
import { implicitSolve } from '../tensor/primitives/krylov.js';
import type { Tensor } from '../tensor/tensor.js';
import { checkColumns, type LinearOperator } from './operator.js';
import { directOutcome, iterativeOutcome, iterativeSolver, type Outcome, type SolverOptions } from './solver.js';

/** A⁻¹B for a positive definite operator and B [n, t]. Differentiable to any order. */
export function solve(operator: LinearOperator, b: Tensor, options?: SolverOptions): Outcome {
  const solver = iterativeSolver(operator, options, 'solve');
  checkColumns(operator, b, 0, 'solve');
  if (!solver) {
    const { factor, jitter } = cholesky(operator.dense(), { jitter: true });
    return directOutcome(solveFactored(factor, b), jitter);
  }
  const result = solver.run(b);
  const value = implicitSolve(
    result.solution,
    b,
    (x) => operator.matmul(x),
    (x) => solver.run(x).solution,
  );
  return iterativeOutcome(value, result);
}
