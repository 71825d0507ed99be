// A classifier conditioned on its data. Each latent function is approximated by a regression, so the exact GP's
// solvers and posterior serve.

import type { FitContext } from '../../../gp/context.js';
import type { Posterior } from '../../../gp/posterior.js';
import { reportOf, type Summary, type TrainingReport } from '../../../gp/report.js';
import { type Factors, factsOf, worstOf } from '../../../gp/solvers/factors.js';
import { ExactPosterior } from '../../../gp/solvers/posterior.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import type { Tensor } from '../../../tensor/tensor.js';
import {
  type Approximation,
  type ApproximationName,
  balancedProblem,
  type ClassifierDefinition,
  type Gaussian,
} from './approximation.js';
import { byLaplace } from './by-laplace.js';
import { byPropagation } from './by-propagation.js';

export const APPROXIMATIONS: Record<ApproximationName, Approximation> = { ep: byPropagation, laplace: byLaplace };

export interface Latent extends Gaussian {
  /** Of B. */
  readonly factors: Factors;
}

export interface ClassifierState extends ClassifierDefinition, Summary {
  readonly latents: readonly Latent[];
}

export async function solveLatents(
  definition: ClassifierDefinition,
  context: FitContext,
  training?: TrainingReport,
): Promise<ClassifierState> {
  const found = await APPROXIMATIONS[definition.approximation].approximate(definition, context);
  // The determinants share their probes, so at worst their errors add.
  const facts = worstOf(
    found.map(({ solved }) => factsOf(solved, 1)),
    (...errors) => errors.reduce((a, b) => a + b),
  );
  const unsettled = found.find((each) => each.unsettled)?.unsettled;
  if (unsettled)
    context.warn(`${unsettled} Lower the kernel's variance or solver.tolerance, or raise solver.maxIterations.`);
  const converged = facts.converged && !unsettled;
  return {
    ...definition,
    latents: found.map(({ weights, roots, solved }) => ({ weights, roots, factors: solved.factors })),
    logMarginalLikelihood: found.reduce((sum, { evidence }) => sum + evidence, 0),
    report: reportOf(context.history(training), { ...facts, converged, likelihood: 'approximation' }),
  };
}

/** Mean k(x, X)a, and covariance k(x, x′) - k(x, X) SB⁻¹S k(X, x′). */
export function posteriorOf(state: ClassifierDefinition, { weights, roots, factors }: Latent): Posterior {
  const S = tensor(roots).expand(1);
  // An iterative solve is traced once for each distinct tensor.
  const known = new Map<Tensor, Tensor>();
  const scaled = (cross: Tensor): Tensor => known.get(cross) ?? (known.set(cross, cross.mul(S)).get(cross) as Tensor);
  const sandwiched: Factors = {
    ...factors,
    inverse(system, solves) {
      const { between, diagonal } = factors.inverse(system, solves);
      return { between: (a, b) => between(scaled(a), scaled(b)), diagonal: (a) => diagonal(scaled(a)) };
    },
  };
  const units = { mean: state.mean, scale: 1 };
  return new ExactPosterior(balancedProblem(state, roots).system(), tensor(weights).expand(1), sandwiched, units);
}
