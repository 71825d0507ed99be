// A classifier conditioned on its data. At the mode, each latent function is a regression with noise W⁻¹,
// so the exact GP's solvers and posterior serve, with (K + W⁻¹)⁻¹ = SB⁻¹S.

import type { FitContext } from '../../../gp/context.js';
import type { Posterior } from '../../../gp/posterior.js';
import { reportOf, requireFinite, type Summary, type TrainingReport } from '../../../gp/report.js';
import { type Factored, type Factors, factsOf, type Problem, worstOf } from '../../../gp/solvers/factors.js';
import { matrixSolvers } from '../../../gp/solvers/index.js';
import { ExactPosterior } from '../../../gp/solvers/posterior.js';
import type { Plan } from '../../../gp/solvers/solver.js';
import type { Kernel } from '../../../kernels/kernel.js';
import { traceValues } from '../../../optim/parameter-space.js';
import { evaluate } from '../../../tensor/compile.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { full } from '../../../tensor/primitives/elementwise.js';
import { random } from '../../../tensor/primitives/random.js';
import { LOG_2PI } from '../../../tensor/special.js';
import type { Tensor } from '../../../tensor/tensor.js';
import type { Classification, Prior } from './classification.js';
import { balanced, expansionAt, latentMode, logJoint } from './laplace.js';

export interface ClassifierDefinition {
  readonly data: Classification;
  /** With all its values set. */
  readonly kernel: Kernel;
  readonly plan: Plan;
  readonly seed: number;
}

/** The Gaussian that approximates one latent function's posterior. */
export interface Approximation {
  /** a = K⁻¹f at the mode. */
  readonly weights: Float64Array;
  /** S = √W at the mode. */
  readonly roots: Float64Array;
}

export interface Latent extends Approximation {
  /** Of B. */
  readonly factors: Factors;
}

export interface ClassifierState extends ClassifierDefinition, Summary {
  readonly latents: readonly Latent[];
}

const MODE_TOLERANCE = 1e-6;

function priorOf({ data, kernel }: ClassifierDefinition): Prior {
  return data.prior(kernel, traceValues(kernel.valuesFor(data.points.shape[1], '')));
}

/** B as a regression on zeros, whose log-density is -(log det B + n log 2π) / 2. */
export function balancedProblem(definition: ClassifierDefinition, roots: Float64Array, signal?: AbortSignal): Problem {
  const system = (jitter?: number) => {
    const { K, ...prior } = priorOf(definition);
    return { ...prior, operator: balanced(K, tensor(roots).expand(1), jitter), targets: full([roots.length, 1], 0) };
  };
  return { system, seed: definition.seed, signal };
}

async function findModes(definition: ClassifierDefinition, signal?: AbortSignal) {
  const { data, plan, seed } = definition;
  const search = () =>
    data.problems(priorOf(definition), plan, random.key(seed)).map((problem) => {
      const mode = latentMode(problem, MODE_TOLERANCE);
      return {
        weights: mode.a,
        roots: expansionAt(problem, mode.f).S,
        scalars: [logJoint(problem, mode), mode.change],
      };
    });
  return (await evaluate(search, { signal })).map(({ weights, roots, scalars }) => {
    const [joint, change] = scalars.map((scalar) => scalar.data[0]);
    requireFinite(joint + change);
    return { weights: weights.data as Float64Array, roots: roots.data as Float64Array, joint, change };
  });
}

export async function solveLatents(
  definition: ClassifierDefinition,
  context: FitContext,
  training?: TrainingReport,
): Promise<ClassifierState> {
  const { data, plan } = definition;
  const modes = await findModes(definition, context.signal);
  const solved: Factored[] = [];
  for (const { roots } of modes) {
    solved.push(await matrixSolvers.of(plan).solve(balancedProblem(definition, roots, context.signal), plan, context));
  }
  // The determinants share their probes, so at worst their errors add.
  const facts = worstOf(
    solved.map((each) => factsOf(each, 1)),
    (...errors) => errors.reduce((a, b) => a + b),
  );
  const change = Math.max(...modes.map((mode) => mode.change));
  if (change > MODE_TOLERANCE) {
    context.warn(
      `Newton's method stopped with the mode still moving by ${change.toPrecision(2)}. ` +
        "Lower the kernel's variance or solver.tolerance, or raise solver.maxIterations.",
    );
  }
  const converged = facts.converged && change <= MODE_TOLERANCE;
  const evidences = modes.map(({ joint }, i) => joint + solved[i].logDensity + (data.rows * LOG_2PI) / 2);
  return {
    ...definition,
    latents: modes.map(({ weights, roots }, i) => ({ weights, roots, factors: solved[i].factors })),
    logMarginalLikelihood: evidences.reduce((sum, evidence) => sum + evidence),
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
  const units = { mean: state.data.mean, scale: 1 };
  return new ExactPosterior(balancedProblem(state, roots).system(), tensor(weights).expand(1), sandwiched, units);
}
