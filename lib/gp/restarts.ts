// Training on other machines: a job for each start of the optimiser that needs no other's result.

import type { Executor, Task } from '../jobs/executor.js';
import { gather } from '../jobs/gather.js';
import { shared } from '../jobs/marks.js';
import type { Parameter } from '../optim/hyperparameter.js';
import { bestBranch, branchesOf, learn, type OptimizerOptions, type Optimum } from '../optim/learn.js';
import { ParameterSpace } from '../optim/parameter-space.js';
import { type FitContext, scoped } from './context.js';
import { Regression } from './regression.js';
import { requireFinite } from './report.js';
import { solvers } from './solvers/index.js';
import type { Plan, Training } from './solvers/solver.js';

interface Problem
  extends Pick<Training, 'kernel' | 'start'>,
    Pick<Regression, 'observations' | 'mean' | 'precision' | 'parts'> {
  readonly parameters: readonly Parameter[];
  readonly plan: Plan;
  readonly seed: number;
  readonly options: OptimizerOptions;
  readonly earlier?: Optimum;
}

/** Reports each iteration's loss as it goes, and all of them at the end. */
export const restartTask: Task<{ problem: Problem; branch: number }, { optimum: Optimum; losses: number[] }, number> = {
  name: 'restart',
  run: ({ problem, branch }, { signal, onProgress }) =>
    scoped({ seed: problem.seed, signal }, async (context) => {
      const { observations, mean, precision, parts, kernel, start, parameters, plan, seed, options, earlier } = problem;
      const regression = context.own(new Regression(observations, mean, precision, parts));
      const space = new ParameterSpace(parameters);
      const losses: number[] = [];
      const onIteration = (loss: number): void => {
        losses.push(loss);
        onProgress?.(loss);
      };
      const loss = await solvers.of(plan).loss({ regression, kernel, space, start }, plan, context);
      const lesson = { loss, space, rows: regression.rows, seed, earlier, branch, signal, onIteration };
      return { optimum: await learn(lesson, options), losses };
    }),
};

/** What `optimise` finds on the plan's loss. */
export async function learnApart(
  executor: Executor,
  { regression, kernel, space, start }: Training,
  plan: Plan,
  earlier: Optimum | undefined,
  options: OptimizerOptions,
  context: FitContext,
): Promise<Optimum> {
  const [{ observations, mean, precision, parts, rows }, { seed, signal }] = [regression, context];
  const problem = shared({
    observations,
    mean,
    precision,
    parts,
    kernel,
    start,
    parameters: space.parameters,
    plan,
    seed,
    options,
    earlier,
  });
  const onIteration = context.counting(rows, regression.logScale);
  const follow = async (branch: number, stop: AbortSignal): Promise<Optimum> => {
    let heard = 0;
    const onProgress = (loss: number): void => {
      heard++;
      onIteration(loss);
    };
    const { optimum, losses } = await executor.run(restartTask, { problem, branch }, { signal: stop, onProgress });
    // Progress can go astray, and the report counts every iteration.
    for (const loss of losses.slice(heard)) onIteration(loss);
    return optimum;
  };
  const best = bestBranch(await gather(branchesOf({ rows, earlier }, options), follow, { signal }), rows);
  requireFinite(best.value);
  context.reached(space, best.x);
  return best;
}
