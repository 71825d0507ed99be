import * as check from '../../../data/options.js';
import { checkSolver, FIT_CHECKS, type FitOptions, type OptimizeOptions } from '../../../gp/options.js';
import type { Link } from '../../../likelihoods/discrete.js';

/** The options of `GPClassifier.fit`. */
export interface ClassifierOptions extends Omit<FitOptions, 'noise' | 'mean' | 'precision' | 'optimize'> {
  /** How a latent value becomes a probability; `probit` by default. */
  link?: Link;
  /** The prior mean of the latent functions; 0 by default. */
  mean?: number;
  /** `false` keeps every starting value. The kernel is learned from at most 5,000 `rows` by default. */
  optimize?: boolean | OptimizeOptions;
}

export const checkLink = check.oneOf('probit', 'logit');

/** Those that give a determinant, and need no more of B than its rows and products. */
const checkPreconditioner = check.oneOf(
  'nystrom',
  'pivotedCholesky',
  'fitc',
  'pitc',
  'partialSvd',
  'blockJacobi',
  'none',
);

const { noise, precision, ...shared } = FIT_CHECKS;

export const checkClassifierOptions = check.options({
  ...shared,
  link: checkLink,
  solver(value, name) {
    const solver = checkSolver(value, name);
    checkPreconditioner(solver.preconditioner?.method ?? 'nystrom', `${name}.preconditioner`);
    return solver;
  },
});
