// Predictions of a GP that solves by CG, with every large kernel product taken by other machines.

import { type Shaped, sliceRows } from '../../../data/arrays.js';
import type { Executor } from '../../../jobs/executor.js';
import { runsOf } from '../../../jobs/gather.js';
import { evaluate, keep } from '../../../tensor/compile.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { borrowing } from '../../context.js';
import { type Fitted, systemOf } from '../../fitted.js';
import {
  type Answer,
  type Answers,
  checkFinite,
  createPredictor,
  joinAnswers,
  type Predictor,
} from '../../predictor.js';
import { blocksFor, type Factored, type Problem } from '../factors.js';
import { solutionFrom } from '../posterior.js';
import type { Definition } from '../solver.js';
import { ShardedKernel } from './shards.js';
import type { CgFactors } from './solve.js';

/** The kernel on an executor's workers, and the values to multiply it at. */
function shardsOf({ regression, kernel }: Fitted, executor: Executor, signal?: AbortSignal) {
  const values = kernel.valuesFor(regression.columns, '');
  return { sharded: new ShardedKernel(executor, regression, kernel, signal), values };
}

/** The product with a regression's operator, on an executor's workers. */
export function shardedProduct(
  fitted: Fitted,
  executor: Executor,
  signal?: AbortSignal,
): NonNullable<Problem['product']> {
  const { sharded, values } = shardsOf(fitted, executor, signal);
  return (jitter) => sharded.productWith(values, () => systemOf(fitted, jitter));
}

export function overShards(
  executor: Executor,
  state: Definition,
  factored: Pick<Factored, 'weights' | 'jitter'> & { factors: CgFactors },
): Answers {
  const { regression } = state;
  const { weights, jitter } = factored;
  const blocks = blocksFor(factored.factors, regression.rows);

  /** Solves for the points' cross-covariances there, and asks here of a posterior that has those solutions. */
  async function solved<T>(points: Shaped, signal: AbortSignal | undefined, ask: (of: Predictor) => Promise<T>) {
    const cross = () => {
      const { covariance, x } = systemOf(state);
      return keep(covariance.matrix(x, tensor(points)));
    };
    const k = await evaluate(cross, { signal });
    const product = shardedProduct(state, executor, signal)(jitter);
    return borrowing(await factored.factors.solvedFor(k, product, signal).finally(() => k.dispose()), (factors) => {
      const solution = solutionFrom(state, { ...factored, factors });
      return ask(createPredictor({ ...blocks, posterior: () => solution.posterior() }));
    });
  }

  return {
    async mean(points, signal) {
      const { sharded, values } = shardsOf(state, executor, signal);
      const { data } = await sharded.multiply(values, await weights.read(), points);
      return {
        mean: checkFinite(
          Float64Array.from(data, (f) => f * regression.scale + regression.mean),
          'mean',
        ),
      };
    },
    async marginals(points, signal) {
      const [m] = points.shape;
      const answers: Answer<'mean' | 'variance'>[] = [];
      for (const run of runsOf(m, Math.ceil(m / blocks.blockRows))) {
        const block = sliceRows(points, ...run);
        answers.push(await solved(block, signal, ({ marginals }) => marginals(block, signal)));
      }
      return joinAnswers(answers);
    },
    joint: (points, signal) => solved(points, signal, ({ joint }) => joint(points, signal)),
  };
}
