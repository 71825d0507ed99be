// Predictions of a GP that solves by CG, with every large kernel product taken by other machines.

import { type Shaped, sliceRows } from '../../../data/arrays.js';
import type { Forecaster } from '../../../gp/batches.js';
import { type Answer, checkFinite, createPredictor, joinAnswers, type Predictor } from '../../../gp/predictor.js';
import type { CgFactors } from '../../../gp/solvers/cg.js';
import { blocksFor } from '../../../gp/solvers/plan.js';
import type { Executor } from '../../../jobs/executor.js';
import { runsOf } from '../../../jobs/gather.js';
import { evaluate, keep } from '../../../tensor/compile.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { type ExactState, posteriorOf, problemOf, shardsOf } from './state.js';

export function overShards(executor: Executor, state: ExactState): Forecaster {
  const { regression, plan, report, weights } = state;
  const blocks = blocksFor(plan, regression.rows);

  /** Solves for the points' cross-covariances there, and asks here of a posterior that has those solutions. */
  async function solved<T>(points: Shaped, signal: AbortSignal | undefined, ask: (of: Predictor) => Promise<T>) {
    const { system, product } = problemOf(state, signal, executor);
    const cross = () => {
      const { covariance, x } = system();
      return keep(covariance.matrix(x, tensor(points)));
    };
    const k = await evaluate(cross, { signal });
    const awaited = (product as NonNullable<typeof product>)(report.jitter / regression.scale ** 2);
    const factors = await (state.factors as CgFactors).solvedFor(k, awaited, signal).finally(() => k.dispose());
    try {
      return await ask(createPredictor({ ...blocks, posterior: () => posteriorOf({ ...state, factors }) }));
    } finally {
      for (const array of factors.arrays) array.dispose();
    }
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
