// A classifier conditioned on its data. At the mode, each latent function is a regression with noise W⁻¹,
// so the exact GP's solvers and posterior serve, with (K + W⁻¹)⁻¹ = SB⁻¹S.

import { MatheronError } from '../../../errors.js';
import type { Posterior } from '../../../gp/posterior.js';
import type { Report, TrainingReport } from '../../../gp/report.js';
import { cgFactors, solveByCg } from '../../../gp/solvers/cg.js';
import { solveByCholesky } from '../../../gp/solvers/cholesky.js';
import type { Factors, Problem, Solution } from '../../../gp/solvers/factors.js';
import type { Plan } from '../../../gp/solvers/plan.js';
import { ExactPosterior } from '../../../gp/solvers/posterior.js';
import { cacheVariances } from '../../../gp/solvers/variance-cache.js';
import type { Kernel } from '../../../kernels/kernel.js';
import { sampledRank } from '../../../linalg/preconditioner.js';
import { traceValues } from '../../../optim/parameter-space.js';
import { evaluate } from '../../../tensor/compile.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { full } from '../../../tensor/primitives/elementwise.js';
import { random } from '../../../tensor/primitives/random.js';
import { LOG_2PI } from '../../../tensor/special.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { reportOn } from '../exact/state.js';
import type { Classification, Prior } from './classification.js';
import { balanced, expansionAt, findMode, logJoint } from './laplace.js';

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

export interface ClassifierState<Each = Latent> extends ClassifierDefinition {
  readonly latents: readonly Each[];
  readonly logMarginalLikelihood: number;
  readonly report: Report;
}

const MODE_TOLERANCE = 1e-6;

export function noMode(): MatheronError {
  return new MatheronError(
    'NUMERICAL_FAILURE',
    "The latent function's mode is not finite. Check the kernel's hyperparameters for extreme values, and any " +
      'custom kernel for validity.',
  );
}

function priorOf({ data, kernel }: ClassifierDefinition): Prior {
  return data.prior(kernel, traceValues(kernel.valuesFor(data.points.shape[1], '')));
}

/** B as a regression on zeros, whose log-density is -(log det B + n log 2π) / 2. */
function problemOf(definition: ClassifierDefinition, roots: Float64Array, signal?: AbortSignal): Problem {
  const system = (jitter?: number) => {
    const { K, ...prior } = priorOf(definition);
    return { ...prior, operator: balanced(K, tensor(roots).expand(1), jitter), targets: full([roots.length, 1], 0) };
  };
  return { system, seed: definition.seed, signal };
}

/** Does some work for each item in turn, and frees the factors so far if any of it fails. */
async function factorEach<Item, Result extends { factors: Factors }>(
  items: readonly Item[],
  work: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  try {
    for (const item of items) results.push(await work(item));
    return results;
  } catch (error) {
    for (const array of results.flatMap(({ factors }) => factors.arrays)) array.dispose();
    throw error;
  }
}

async function findModes(definition: ClassifierDefinition, signal?: AbortSignal) {
  const { data, plan, seed } = definition;
  const search = () =>
    data.problems(priorOf(definition), plan, random.key(seed)).map((problem) => {
      const mode = findMode(problem, MODE_TOLERANCE);
      return {
        weights: mode.a,
        roots: expansionAt(problem, mode.f).S,
        scalars: [logJoint(problem, mode), mode.change],
      };
    });
  return (await evaluate(search, { signal })).map(({ weights, roots, scalars }) => {
    const [joint, change] = scalars.map((scalar) => scalar.data[0]);
    if (!Number.isFinite(joint + change)) throw noMode();
    return { weights: weights.data as Float64Array, roots: roots.data as Float64Array, joint, change };
  });
}

function reportOf(solutions: readonly Solution[], change: number, plan: Plan, training?: TrainingReport): Report {
  const worst = solutions.reduce((a, b) => (b.residual > a.residual ? b : a));
  // The determinants share their probes, so at worst their errors add.
  const standardError = solutions.reduce((sum, solution) => sum + solution.standardError, 0);
  const report = { ...reportOn({ ...worst, standardError }, plan, 1, training), likelihood: 'approximation' as const };
  if (change <= MODE_TOLERANCE) return report;
  const warning =
    `Newton's method stopped with the mode still moving by ${change.toPrecision(2)}. ` +
    "Lower the kernel's variance or solver.tolerance, or raise solver.maxIterations.";
  return { ...report, converged: false, warnings: [...report.warnings, warning] };
}

export async function solveState(
  definition: ClassifierDefinition,
  signal?: AbortSignal,
  training?: TrainingReport,
): Promise<ClassifierState> {
  const { data, plan } = definition;
  const modes = await findModes(definition, signal);
  const solutions = await factorEach(modes, async ({ roots }) => {
    const problem = problemOf(definition, roots, signal);
    const solution = await (plan.method === 'cg' ? solveByCg(problem, plan) : solveByCholesky(problem));
    solution.weights.dispose();
    return solution;
  });
  const evidences = modes.map(({ joint }, i) => joint + solutions[i].logDensity + (data.rows * LOG_2PI) / 2);
  return {
    ...definition,
    latents: modes.map(({ weights, roots }, i) => ({ weights, roots, factors: solutions[i].factors })),
    logMarginalLikelihood: evidences.reduce((sum, evidence) => sum + evidence),
    report: reportOf(solutions, Math.max(...modes.map(({ change }) => change)), plan, training),
  };
}

/** Rebuilds the factors, which are far larger than the data and so are not saved. */
export async function restoreState(
  saved: ClassifierState<Approximation>,
  signal?: AbortSignal,
): Promise<ClassifierState> {
  const { plan } = saved;
  const latents = await factorEach(saved.latents, async (latent) => {
    const problem = problemOf(saved, latent.roots, signal);
    const factors = plan.method === 'cg' ? await cgFactors(problem, plan, 0) : (await solveByCholesky(problem)).factors;
    return { ...latent, factors };
  });
  return { ...saved, latents };
}

/** The same latent function with factors that give cached variances, at the preconditioner's rank if it has one. */
export async function withVarianceCache(
  state: ClassifierDefinition,
  latent: Latent,
  rank: number,
  signal?: AbortSignal,
): Promise<Latent> {
  const problem = problemOf(state, latent.roots, signal);
  return { ...latent, factors: await cacheVariances(problem, 0, rank || sampledRank(state.data.rows)) };
}

/** Mean k(x, X)a, and covariance k(x, x′) - k(x, X) SB⁻¹S k(X, x′). */
export function posteriorOf(state: ClassifierDefinition, { weights, roots, factors }: Latent): Posterior {
  const S = tensor(roots).expand(1);
  // An iterative solve is traced once for each distinct tensor.
  const known = new Map<Tensor, Tensor>();
  const scaled = (cross: Tensor): Tensor => known.get(cross) ?? (known.set(cross, cross.mul(S)).get(cross) as Tensor);
  const sandwiched: Factors = {
    arrays: factors.arrays,
    inverse(system, solves) {
      const { between, diagonal } = factors.inverse(system, solves);
      return { between: (a, b) => between(scaled(a), scaled(b)), diagonal: (a) => diagonal(scaled(a)) };
    },
  };
  const units = { mean: state.data.mean, scale: 1 };
  return new ExactPosterior(problemOf(state, roots).system(), tensor(weights).expand(1), sandwiched, units);
}
