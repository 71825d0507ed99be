/** Structured matrices over traced tensors, with differentiable solves and log-determinants. */

export { gaussianKL, gaussianLogDensity, logDeterminant } from './gaussian.js';
export type { LinearOperator } from './operator.js';
export { type CustomOperator, operators } from './operators.js';
export { type Preconditioner, preconditioners } from './preconditioner.js';
export { solve } from './solve.js';
export type { Outcome, SolverOptions } from './solver.js';
