// Matrix-free inference: Gardner et al., "GPyTorch: Blackbox Matrix-Matrix Gaussian Process Inference with GPU Acceleration".

import { sizeOf } from '../../../data/shape.js';
import type { Executor } from '../../../jobs/executor.js';
import { isNested } from '../../../linalg/preconditioner.js';
import { random } from '../../../tensor/primitives/random.js';
import { Variable } from '../../../tensor/variable.js';
import { factsOf, type MatrixSolver } from '../factors.js';
import { problemOf, restoredWeights, solutionFrom } from '../posterior.js';
import type { Definition, Solution } from '../solver.js';
import { cgLoss } from './loss.js';
import { type CgPlan, planCg, readCgPlan } from './plan.js';
import { shardedLoss } from './sharded-loss.js';
import { overShards, shardedProduct } from './sharded-prediction.js';
import { cgFactors, cgOptions, plannedPreconditioner, solveByCg } from './solve.js';

/** Whether the cost is in products with a plain kernel matrix. A grid's kernel has a quicker product of its own. */
export function canShard({ plan, kernel }: Definition<CgPlan>): boolean {
  return !isNested(plan.preconditioner) && kernel.exact() === kernel;
}

/** A variance costs many products with the whole matrix, so those are what is divided among machines. */
function solutionOf(definition: Definition<CgPlan>, factored: Parameters<typeof overShards>[2]): Solution {
  const spread = (executor: Executor) => overShards(executor, definition, factored);
  return { ...solutionFrom(definition, factored), ...(canShard(definition) && { spread }) };
}

export const cgSolver: MatrixSolver<CgPlan> = {
  suits: () => true,
  plan: planCg,
  readPlan: readCgPlan,
  options: (plan, operator, key) => ({
    ...cgOptions(plan, plannedPreconditioner(plan, operator, random.fold(key, 0))),
    key,
  }),
  solve: solveByCg,
  factorise: async (problem, plan, jitter, context) => context.own(await cgFactors(problem, plan, jitter)),
  shards: true,
  loss(training, plan, context) {
    const { rows, precision, parts } = training.regression;
    const shape = [rows, 1 + plan.probes];
    const solutions = training.warm
      ? context.own(new Variable({ data: new Float64Array(sizeOf(shape)), shape }, precision))
      : undefined;
    // The workers differentiate the kernel alone, so targets that have hyperparameters are trained here.
    const executor = parts.mean || parts.transform ? undefined : context.executor;
    return executor
      ? shardedLoss(executor, training, plan, context, solutions)
      : cgLoss(training, plan, context, solutions);
  },
  async condition(definition, context) {
    const { signal, executor } = context;
    const product = executor && canShard(definition) ? shardedProduct(definition, executor, signal) : undefined;
    const factored = await solveByCg({ ...problemOf(definition, signal), product }, definition.plan, context);
    const facts = factsOf(factored, definition.regression.scale);
    return { logDensity: factored.logDensity, facts, solution: solutionOf(definition, factored) };
  },
  async restore(definition, saved, context) {
    const factors = context.own(await cgFactors(problemOf(definition, context.signal), definition.plan, saved.jitter));
    return solutionOf(definition, { ...saved, factors, weights: restoredWeights(definition, saved, context) });
  },
};
