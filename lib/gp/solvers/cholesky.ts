// Rasmussen and Williams, "Gaussian Processes for Machine Learning", algorithm 2.1.

import { widthOf } from '../../data/dtype.js';
import { availableMemory } from '../../data/memory.js';
import * as check from '../../data/options.js';
import { evaluate, keep } from '../../tensor/compile.js';
import { currentDevice, freeOnGpu, requireRoom } from '../../tensor/device.js';
import type { DeviceArray } from '../../tensor/device-array.js';
import {
  type CholeskyResult,
  cholesky,
  logDeterminantFactored,
  solveTriangular,
} from '../../tensor/primitives/cholesky.js';
import { tensor } from '../../tensor/primitives/constants.js';
import { full } from '../../tensor/primitives/elementwise.js';
import { concat, diag } from '../../tensor/primitives/layout.js';
import { LOG_2PI } from '../../tensor/special.js';
import type { Tensor } from '../../tensor/tensor.js';
import { type FitContext, holding } from '../context.js';
import { noiseOf, type Regression, type System } from '../regression.js';
import { requireFinite } from '../report.js';
import { denseLoss } from './dense-loss.js';
import { type Factored, factsOf, type MatrixSolver, type Problem } from './factors.js';
import { inverseFrom, problemOf, restoredWeights, solutionFrom } from './posterior.js';
import { type Conditioned, DEFAULT_MEMORY, type Definition, type Outline, type Plan, type Settings } from './solver.js';

type Dense = Factored & { readonly factor: DeviceArray };

/** Solves a system with the factor that `factorise` traces. The log-density is that of the rows from `first` on. */
async function solveBy(
  { system, signal }: Problem,
  factorise: (system: System) => Pick<CholeskyResult, 'factor' | 'jitter'>,
  first: number,
  context: FitContext,
): Promise<Dense> {
  const { factor, weights, scalars } = await evaluate(
    () => {
      const traced = system();
      const [{ operator, targets }, { factor, jitter }] = [traced, factorise(traced)];
      const whitened = solveTriangular(factor, targets);
      const weights = solveTriangular(factor, whitened, { transpose: true });
      const error = operator.matmul(weights).add(weights.mul(jitter)).sub(targets);
      const size = targets.square().sum();
      const logDeterminant = logDeterminantFactored(factor.slice(first).slice(first, undefined, 1));
      const logDensity = whitened.slice(first).square().sum().add(logDeterminant).cast('float64');
      return {
        factor: keep(factor),
        weights: keep(weights),
        scalars: [
          logDensity.add((targets.size - first) * LOG_2PI).mul(-0.5),
          error
            .square()
            .sum()
            .div(size.add(size.equal(0)))
            .sqrt(),
          jitter,
        ],
      };
    },
    { signal },
  );
  context.ownAll([factor, weights]);
  const [logDensity, residual, jitter] = scalars.map(({ data }) => data[0]);
  const factors = { ...holding([factor]), inverse: () => inverseFrom(tensor(factor)) };
  return { factor, factors, weights, logDensity, jitter, facts: { residual } };
}

async function solve(problem: Problem, _: Plan, context: FitContext): Promise<Dense> {
  const solved = await solveBy(problem, ({ operator }) => cholesky(operator.dense(), { jitter: true }), 0, context);
  requireFinite(solved.logDensity);
  return solved;
}

/** With V = L⁻¹k(X, X′), the new rows of the factor are Vᵀ and the factor of A′ - VᵀV. */
function extendFactor(earlier: Tensor, system: System) {
  const [{ covariance, x }, [n]] = [system, earlier.shape];
  const added = x.slice(n);
  const v = solveTriangular(earlier, covariance.matrix(x.slice(0, n), added));
  const own = covariance.matrix(added, added).add(diag(noiseOf(system).slice(n)));
  const { factor, jitter } = cholesky(own.sub(v.transpose().matmul(v)), { jitter: true });
  return {
    factor: concat([concat([earlier, full(v.shape, 0, v.dtype)], 1), concat([v.transpose(), factor], 1)]),
    jitter,
  };
}

/** Below this many rows, solving afresh is as quick as extending a factor. */
const EXTENDED_ROWS = 256;

function conditioned(definition: Definition, dense: Dense): Conditioned {
  const { rows, scale } = definition.regression;
  async function extend(whole: Definition, added: Regression, context: FitContext) {
    const outline = { rows: whole.regression.rows, purpose: 'prediction' } as const;
    if (rows < Math.max(EXTENDED_ROWS, added.rows) || dense.jitter > 0) return undefined;
    if (!choleskySolver.suits(outline, whole.settings) && whole.settings.solver.method !== 'cholesky') return undefined;
    choleskySolver.plan(outline, whole.settings);
    const found = await solveBy(
      problemOf(whole, context.signal),
      (system) => extendFactor(tensor(dense.factor), system),
      rows,
      context,
    );
    if (found.jitter === 0 && Number.isFinite(found.logDensity)) return conditioned(whole, found);
    holding([found.factor, found.weights]).dispose();
    return undefined;
  }
  return {
    logDensity: dense.logDensity,
    facts: factsOf(dense, scale),
    solution: { ...solutionFrom(definition, dense), extend },
  };
}

/**
 * The rows up to which Cholesky is quicker than CG. A training step inverts the matrix, where CG needs only a
 * loose tolerance. A final factorisation costs a third as much, and saves a solve for each variance.
 */
export const CHOLESKY_LIMIT = { training: 5000, prediction: 20_000 };

/** The same for a GPU, whose factorisations gain more over the CPU's than its kernel products do. An estimate. */
const GPU_LIMIT = { training: 16_000, prediction: 40_000 };

const onGpu = (): boolean => currentDevice() === 'cuda';

const PLAN = { method: 'cholesky' } as const;

/** The matrix, its factor or inverse, and a little workspace. A GPU holds the factor and the inverse apart. */
function denseBytes({ rows }: Outline, { precision }: Settings): number {
  return (onGpu() ? 3.1 : 2.1) * rows * rows * widthOf(precision);
}

/** The bytes that a solver may plan on. Asking the system takes a while, and the smallest problems always fit. */
export function budgetFor(outline: Outline, settings: Settings): number {
  if (settings.memory !== undefined) return settings.memory;
  if (denseBytes(outline, settings) < 16e6) return DEFAULT_MEMORY;
  return onGpu() ? 0.8 * freeOnGpu() : Math.min(DEFAULT_MEMORY, 0.8 * availableMemory());
}

export const choleskySolver: MatrixSolver<typeof PLAN> = {
  suits: (outline, settings) =>
    outline.rows <= (onGpu() ? GPU_LIMIT : CHOLESKY_LIMIT)[outline.purpose] &&
    denseBytes(outline, settings) <= budgetFor(outline, settings),
  plan(outline, settings) {
    const work = `The Cholesky factorisation of ${outline.rows} rows`;
    requireRoom(denseBytes(outline, settings), work, "Use solver: 'auto' or 'cg', or fewer rows.");
    return PLAN;
  },
  readPlan: (saved) => check.options({ method: check.later })(saved, 'plan') && PLAN,
  options: () => PLAN,
  solve,
  factorise: async (problem, plan, _, context) => (await solve(problem, plan, context)).factors,
  loss: async (training, _, { signal }) => denseLoss(training, signal),
  condition: async (definition, context) =>
    conditioned(definition, await solve(problemOf(definition, context.signal), PLAN, context)),
  async restore(definition, saved, context) {
    const dense = await solve(problemOf(definition, context.signal), PLAN, context);
    return conditioned(definition, { ...dense, ...saved, weights: restoredWeights(definition, saved, context) })
      .solution;
  },
};
