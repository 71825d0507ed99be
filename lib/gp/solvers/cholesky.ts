// Rasmussen and Williams, "Gaussian Processes for Machine Learning", algorithm 2.1.

import { widthOf } from '../../data/dtype.js';
import { availableMemory, requireMemory } from '../../data/memory.js';
import * as check from '../../data/options.js';
import { gaussianLogDensity } from '../../linalg/gaussian.js';
import { evaluate, keep } from '../../tensor/compile.js';
import type { DeviceArray } from '../../tensor/device-array.js';
import { cholesky, logDeterminantFactored, solveTriangular } from '../../tensor/primitives/cholesky.js';
import { tensor } from '../../tensor/primitives/constants.js';
import { LOG_2PI } from '../../tensor/special.js';
import type { Tensor } from '../../tensor/tensor.js';
import { type FitContext, holding } from '../context.js';
import { unsolvable } from '../report.js';
import { type Factored, type Factors, factsOf, type MatrixSolver, type Problem } from './factors.js';
import { problemOf, restoredWeights, solutionFrom } from './posterior.js';
import { DEFAULT_MEMORY, lossFrom, type Outline, type Plan, type Settings } from './solver.js';

function factorsFrom(factor: DeviceArray): Factors {
  const whiten = (cross: Tensor): Tensor => solveTriangular(tensor(factor), cross);
  return {
    ...holding([factor]),
    inverse: () => ({
      between: (a, b) => whiten(a).transpose().matmul(whiten(b)),
      diagonal: (a) => whiten(a).square().sum(-2),
    }),
  };
}

async function solve({ system, signal }: Problem, _: Plan, context: FitContext): Promise<Factored> {
  const { factor, weights, scalars } = await evaluate(
    () => {
      const { operator, targets } = system();
      const { factor, jitter } = cholesky(operator.dense(), { jitter: true });
      const whitened = solveTriangular(factor, targets);
      const weights = solveTriangular(factor, whitened, { transpose: true });
      const error = operator.matmul(weights).add(weights.mul(jitter)).sub(targets);
      const size = targets.square().sum();
      const logDensity = whitened.square().sum().add(logDeterminantFactored(factor)).cast('float64');
      return {
        factor: keep(factor),
        weights: keep(weights),
        scalars: [
          logDensity.add(targets.size * LOG_2PI).mul(-0.5),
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
  if (!Number.isFinite(logDensity)) throw unsolvable();
  return { factors: factorsFrom(factor), weights, logDensity, jitter, facts: { residual } };
}

/**
 * The rows up to which Cholesky is quicker than CG. A training step inverts the matrix, where CG needs only a
 * loose tolerance. A final factorisation costs a third as much, and saves a solve for each variance.
 */
export const CHOLESKY_LIMIT = { training: 5000, prediction: 20_000 };

const PLAN = { method: 'cholesky' } as const;

/** The matrix, its factor or inverse, and a little workspace. */
function denseBytes({ rows }: Outline, { precision }: Settings): number {
  return 2.1 * rows * rows * widthOf(precision);
}

/** The bytes that a solver may plan on. Asking the system takes a while, and the smallest problems always fit. */
export function budgetFor(outline: Outline, settings: Settings): number {
  const small = denseBytes(outline, settings) < 16e6;
  return settings.memory ?? (small ? DEFAULT_MEMORY : Math.min(DEFAULT_MEMORY, 0.8 * availableMemory()));
}

export const choleskySolver: MatrixSolver<typeof PLAN> = {
  suits: (outline, settings) =>
    outline.rows <= CHOLESKY_LIMIT[outline.purpose] && denseBytes(outline, settings) <= budgetFor(outline, settings),
  plan(outline, settings) {
    const work = `The Cholesky factorisation of ${outline.rows} rows`;
    requireMemory(denseBytes(outline, settings), work, "Use solver: 'auto' or 'cg', or fewer rows.");
    return PLAN;
  },
  readPlan: (saved) => check.options({ method: check.later })(saved, 'plan') && PLAN,
  options: () => PLAN,
  solve,
  factorise: async (problem, plan, _, context) => (await solve(problem, plan, context)).factors,
  loss: async (training, plan, { signal }) =>
    lossFrom(training, ({ operator, targets }) => gaussianLogDensity(operator, targets, plan), signal),
  async condition(definition, context) {
    const factored = await solve(problemOf(definition, context.signal), PLAN, context);
    const facts = factsOf(factored, definition.regression.scale);
    return { logDensity: factored.logDensity, facts, solution: solutionFrom(definition, factored) };
  },
  async restore(definition, saved, context) {
    const { factors } = await solve(problemOf(definition, context.signal), PLAN, context);
    return solutionFrom(definition, { ...saved, factors, weights: restoredWeights(definition, saved, context) });
  },
};
