// Training by Cholesky on other machines: a job for each start of the optimiser that needs no other's result.

import type { Precision } from '../data/dtype.js';
import type { Executor, Task } from '../jobs/executor.js';
import { gather } from '../jobs/gather.js';
import { shared } from '../jobs/marks.js';
import type { Kernel } from '../kernels/kernel.js';
import type { Parameter } from '../optim/hyperparameter.js';
import { bestBranch, branchesOf, learn, type OptimizerOptions, type Optimum } from '../optim/learn.js';
import { ParameterSpace } from '../optim/parameter-space.js';
import { type Observations, Regression } from './regression.js';
import { createLoss, type Training } from './solvers/cg-loss.js';

interface Course {
  readonly observations: Observations;
  readonly mean: number;
  readonly precision: Precision;
  readonly kernel: Kernel;
  readonly parameters: readonly Parameter[];
  readonly seed: number;
  readonly options: OptimizerOptions;
  readonly earlier?: Optimum;
}

/** Reports each iteration's loss as it goes, and all of them at the end. */
export const restartTask: Task<{ course: Course; branch: number }, { optimum: Optimum; losses: number[] }, number> = {
  name: 'restart',
  async run({ course, branch }, { signal, onProgress }) {
    const { observations, mean, precision, kernel, parameters, seed, options, earlier } = course;
    const [regression, space] = [new Regression(observations, mean, precision), new ParameterSpace(parameters)];
    const losses: number[] = [];
    const onIteration = (loss: number): void => {
      losses.push(loss);
      onProgress?.(loss);
    };
    try {
      const training = { regression, kernel, space, seed, signal };
      const loss = await createLoss(training, { method: 'cholesky' }, new Float64Array(space.size));
      const lesson = { loss, space, rows: regression.rows, seed, earlier, branch, signal, onIteration };
      return { optimum: await learn(lesson, options), losses };
    } finally {
      regression.dispose();
    }
  },
};

/** What `learn` finds on a Cholesky loss. */
export async function learnApart(
  executor: Executor,
  { regression: { observations, mean, precision, rows }, kernel, space, seed, signal }: Training,
  { earlier, onIteration }: { earlier?: Optimum; onIteration: (loss: number) => void },
  options: OptimizerOptions,
): Promise<Optimum> {
  const { parameters } = space;
  const course = shared({ observations, mean, precision, kernel, parameters, seed, options, earlier });
  const follow = async (branch: number, stop: AbortSignal): Promise<Optimum> => {
    let heard = 0;
    const onProgress = (loss: number): void => {
      heard++;
      onIteration(loss);
    };
    const { optimum, losses } = await executor.run(restartTask, { course, branch }, { signal: stop, onProgress });
    // Progress can go astray, and the report counts every iteration.
    for (const loss of losses.slice(heard)) onIteration(loss);
    return optimum;
  };
  return bestBranch(await gather(branchesOf({ rows, earlier }, options), follow, { signal }), rows);
}
