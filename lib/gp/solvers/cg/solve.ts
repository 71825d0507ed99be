// Matrix-free inference: every solve is preconditioned conjugate gradients.

import { type DType, dtypeOf, epsilonOf } from '../../../data/dtype.js';
import { gaussianLogDensity } from '../../../linalg/gaussian.js';
import { KernelOperator } from '../../../linalg/kernel-operator.js';
import type { LinearOperator } from '../../../linalg/operator.js';
import {
  fromParts,
  isNested,
  namedPreconditioner,
  type Preconditioner,
  partsOf,
} from '../../../linalg/preconditioner.js';
import { densityByNeighbours } from '../../../linalg/preconditioners/neighbours.js';
import { solve } from '../../../linalg/solve.js';
import { iterativeOutcome, type Outcome, type SolverOptions } from '../../../linalg/solver.js';
import { steppedDensity } from '../../../linalg/stepped-density.js';
import { type AwaitedProduct, asTraced, steppedPcg } from '../../../linalg/stepped-pcg.js';
import { evaluate, keep } from '../../../tensor/compile.js';
import type { DeviceArray } from '../../../tensor/device-array.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { full } from '../../../tensor/primitives/elementwise.js';
import { defaultTolerance } from '../../../tensor/primitives/krylov.js';
import { overColumns } from '../../../tensor/primitives/matmul.js';
import { random } from '../../../tensor/primitives/random.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { type FitContext, holding } from '../../context.js';
import type { System } from '../../regression.js';
import { unsolvable } from '../../report.js';
import { type Factored, type Factors, fromResiduals, type Problem } from '../factors.js';
import { type CgPlan, cgFacts } from './plan.js';
import { cacheVariances } from './variance-cache.js';

/** Jitter to try in turn, relative to the mean of the diagonal, as for Cholesky. */
const LADDER: Partial<Record<DType, readonly number[]>> = {
  float32: [1e-5, 1e-4, 1e-3, 1e-2],
  float64: [1e-10, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4],
};

/** The solve for the mean uses `count` neighbours above these rows, if the factor misses this share of the variance. */
const NEIGHBOURS = { rows: 20_000, missed: 0.02, count: 48 };
/** The rows on which that share is measured. */
const SAMPLE_ROWS = 1024;

export function cgOptions({ tolerance, maxIterations, probes }: CgPlan, preconditioner: Preconditioner): SolverOptions {
  return { method: 'cg', tolerance, maxIterations, probes, preconditioner };
}

/** The key from which a fit draws its pivots. */
export function pivotKey(seed: number): Tensor {
  return random.fold(random.key(seed), 0);
}

export function plannedPreconditioner(plan: CgPlan, operator: LinearOperator, key: Tensor): Preconditioner {
  const { rank, preconditioner = rank > 0 ? 'pivotedCholesky' : 'none' } = plan;
  return namedPreconditioner(preconditioner, operator, rank, key);
}

export interface CgFactors extends Factors {
  /** The preconditioner's. */
  readonly arrays: readonly DeviceArray[];
  preconditioner(operator: LinearOperator): Preconditioner;
  /** Factors that serve for the cross-covariances `k` alone, which an awaited product solves for now. */
  solvedFor(k: DeviceArray, product: AwaitedProduct, signal?: AbortSignal): Promise<Factors>;
}

/** Builds a preconditioner once if it is made of arrays. The others cost little to trace again. */
export async function keepPreconditioner(
  { system, signal }: Pick<Problem, 'system' | 'signal'>,
  build: (operator: LinearOperator) => Preconditioner,
  hasArrays: boolean,
) {
  if (!hasArrays) return { arrays: [], preconditioner: build };
  const arrays = await evaluate(() => partsOf(build(system().operator)).map(keep), { signal });
  return { arrays, preconditioner: () => fromParts(arrays.map((array) => tensor(array))) };
}

/** The mean prior variance and the least noise, in the system's units. */
interface Scales {
  readonly variance: number;
  readonly noise: number;
  readonly dtype: DType;
}

async function scalesOf({ system, signal }: Problem): Promise<Scales> {
  const measure = () => {
    const { rest, diagonal } = system().operator.split();
    return [(rest as LinearOperator).diagonal().mean(), (diagonal as Tensor).min()];
  };
  const [variance, noise] = (await evaluate(measure, { signal })).map(({ data }) => data);
  return { variance: variance[0], noise: noise[0], dtype: dtypeOf(variance) };
}

/** 1ᵀA1 / n, which is close to it whenever it is large for a kernel with positive entries. */
async function largestEigenvalue({ system, product, signal }: Problem): Promise<number> {
  const ones = ({ targets } = system()) => full(targets.shape, 1, targets.dtype);
  if (!product) return (await evaluate(() => system().operator.matmul(ones()).mean(), { signal })).data[0];
  const x = await evaluate(() => keep(ones()), { signal });
  const image = await product()(x).finally(() => x.dispose());
  return (await evaluate(() => tensor(image).mean(), { signal }).finally(() => image.dispose())).data[0];
}

/** Builds the preconditioner. */
export async function cgFactors(problem: Problem, plan: CgPlan, jitter: number, scales?: Scales): Promise<CgFactors> {
  const { variance, noise, dtype } = scales ?? (await scalesOf(problem));
  // A variance's error rᵀA⁻¹r is held to the tolerance times the noise, or to round-off if that is
  // more. It is at most rᵀP⁻¹r if P ≤ A, as for a partial Cholesky factor, and at most rᵀr / noise.
  const unit = Math.max(noise + jitter, (4 * epsilonOf(dtype) * variance) / plan.tolerance, 1e-30);
  const below = plan.rank > 0 && (plan.preconditioner ?? 'nystrom') === 'nystrom';
  const measure = below ? { energy: unit } : { absolute: unit * unit };
  const { arrays, preconditioner } = await keepPreconditioner(
    { ...problem, system: () => problem.system(jitter) },
    (operator) => plannedPreconditioner(plan, operator, pivotKey(problem.seed)),
    plan.rank > 0 && !isNested(plan.preconditioner),
  );
  return {
    ...holding(arrays),
    arrays,
    preconditioner,
    tolerance: plan.tolerance,
    cached: async (rank, signal) => ({
      ...(await cacheVariances({ ...problem, signal }, jitter, rank)),
      tolerance: plan.tolerance,
    }),
    inverse: ({ operator }, solves) =>
      fromResiduals((k) => {
        const u = overColumns(k, (columns) => {
          const outcome = solve(operator, columns, { ...cgOptions(plan, preconditioner(operator)), ...measure });
          solves.push(outcome);
          return outcome.value;
        });
        return { u, r: k.sub(overColumns(u, (columns) => operator.matmul(columns))) };
      }),
    async solvedFor(k, product, signal) {
      const precondition = (r: Tensor) => preconditioner(problem.system(jitter).operator).solve(r);
      const { tolerance, maxIterations } = plan;
      const solved = await steppedPcg(product, k, { tolerance, maxIterations, ...measure, precondition, signal });
      return {
        ...holding([solved.solution, solved.remainder]),
        inverse(_, solves) {
          const result = asTraced(solved);
          solves.push(iterativeOutcome(result.solution, result));
          return fromResiduals(() => ({ u: result.solution, r: tensor(solved.remainder) }));
        },
      };
    },
  };
}

/** A preconditioner with an inner solve has no determinant, so pivoted Cholesky serves for the likelihood. */
function solveThenEstimate(operator: LinearOperator, y: Tensor, plan: CgPlan, nested: Preconditioner, key: Tensor) {
  const { value: weights, residual, iterations } = solve(operator, y, cgOptions(plan, nested));
  const pivoted = namedPreconditioner('pivotedCholesky', operator, plan.rank, random.fold(key, 0));
  const density = gaussianLogDensity(operator, y, { ...cgOptions(plan, pivoted), key });
  return { ...density, weights, iterations, residual: residual.maximum(density.residual) };
}

/**
 * Whether the kernel's range is too short for a low-rank factor, so that half the rank is better traded for each
 * row's neighbours. Variances keep the plain factor, which bounds their error.
 */
async function isShortRanged(
  { system, signal }: Problem,
  plan: CgPlan,
  { arrays: [factor] }: CgFactors,
): Promise<boolean> {
  if (plan.preconditioner || plan.rank < 2 || factor.shape[1] <= NEIGHBOURS.rows) return false;
  const explained = () => {
    const { rest } = system().operator.split();
    if (!(rest instanceof KernelOperator)) return full([], 1);
    return tensor(factor).slice(0, SAMPLE_ROWS, 1).square().sum().div(rest.diagonal().slice(0, SAMPLE_ROWS).sum());
  };
  return (await evaluate(explained, { signal })).data[0] < 1 - NEIGHBOURS.missed;
}

/** The likelihood and the weights. */
type Density = Pick<Outcome, 'value' | 'standardError' | 'residual' | 'iterations'> & { weights: Tensor };

function densityOf(
  { operator, targets }: System,
  plan: CgPlan,
  factors: CgFactors,
  key: Tensor,
  shortRanged: boolean,
): Density {
  if (shortRanged) {
    const { rank, tolerance, maxIterations, probes } = plan;
    // A pivoted Cholesky factor's first rows are the factor of that rank.
    const sizes = { factor: tensor(factors.arrays[0]).slice(0, Math.floor(rank / 2)), neighbours: NEIGHBOURS.count };
    return densityByNeighbours(operator, targets, { ...sizes, tolerance, maxIterations, probes, key });
  }
  const preconditioner = factors.preconditioner(operator);
  return preconditioner.iterate
    ? solveThenEstimate(operator, targets, plan, preconditioner, key)
    : gaussianLogDensity(operator, targets, { ...cgOptions(plan, preconditioner), key });
}

function summarise({ weights, value, standardError, residual, iterations }: Density) {
  return { weights: keep(weights), scalars: [value, standardError, residual, iterations] };
}

/** Finding neighbours takes a pass over the whole matrix in this process, so an awaited product goes without them. */
async function estimate(problem: Problem, plan: CgPlan, jitter: number, factors: CgFactors) {
  const { system, product, seed, signal } = problem;
  if (!product) {
    const shortRanged = await isShortRanged(problem, plan, factors);
    return evaluate(() => summarise(densityOf(system(jitter), plan, factors, random.key(seed), shortRanged)), {
      signal,
    });
  }
  const trace = () => {
    const { operator, targets } = system(jitter);
    const options = { ...cgOptions(plan, factors.preconditioner(operator)), key: random.key(seed) };
    return { operator, y: targets, options };
  };
  const { tolerance, maxIterations } = plan;
  return steppedDensity({ trace, product: product(jitter), tolerance, maxIterations, signal }, summarise);
}

/**
 * A solve that runs out of iterations is returned as it is, marked unconverged. One that stalls or
 * breaks down has met a matrix that is singular to working precision, and gets jitter.
 */
export async function solveByCg(
  problem: Problem,
  plan: CgPlan,
  context: FitContext,
): Promise<Factored & { factors: CgFactors }> {
  const scales = await scalesOf(problem);
  const { variance, noise, dtype } = scales;
  const rungs = (LADDER[dtype] ?? []).map((relative) => relative * variance);
  // With noise under the products' round-off, CG would not stall but wander until its iterations ran out.
  const least = Math.max(rungs[0] / 100, 2 * epsilonOf(dtype) * (await largestEigenvalue(problem)));
  const larger = rungs.filter((jitter) => jitter > Math.max(noise, least));
  const jitters =
    noise >= least ? [0, ...larger] : [Math.max(least, rungs[0]), ...larger.filter((jitter) => jitter > rungs[0])];
  const acceptable = Math.max(plan.tolerance, defaultTolerance(dtype));

  for (const [i, jitter] of jitters.entries()) {
    const factors = context.own(await cgFactors(problem, plan, jitter, scales));
    const { weights, scalars } = await estimate(problem, plan, jitter, factors);
    context.own(weights);
    const [logDensity, standardError, residual, iterations] = scalars.map(({ data }) => data[0]);
    const exhausted =
      iterations >= plan.maxIterations ? Number.isFinite(residual) : i === jitters.length - 1 && residual < 1;
    const final = residual <= acceptable || exhausted;
    const facts = cgFacts({ iterations, residual, standardError }, plan.tolerance);
    if (final && Number.isFinite(logDensity)) return { factors, weights, logDensity, jitter, facts };
    for (const spent of [factors, weights]) spent.dispose();
  }
  throw unsolvable();
}
