// Batch prediction: each worker loads the model once, and answers for some of the points.

import { type Shaped, sliceRows } from '../data/arrays.js';
import type { Executor, Task } from '../jobs/executor.js';
import { gather, runsOf } from '../jobs/gather.js';
import { passing } from '../jobs/marks.js';
import { type Answer, type Answers, joinAnswers, type Predictor } from './predictor.js';

/** Which of a model's posteriors is meant: that with cached variances or the exact one, and of observations or the function. */
export interface View {
  readonly cached: boolean;
  readonly observed: boolean;
}

/** A model, as a worker asks it. */
interface Source {
  predictor(view: View, signal?: AbortSignal): Predictor | Promise<Predictor>;
}

interface Batch {
  readonly model: Source;
  readonly points: Shaped;
  readonly question: 'mean' | 'marginals';
  readonly view: View;
}

/** A batch has at most this many points, so that quick workers take more of them and a retry repeats little. */
const BATCH_ROWS = 2 ** 14;

export const batchTask: Task<Batch, Answer<'mean'>> = {
  name: 'prediction',
  run: async ({ model, points, question, view }, { signal }) =>
    (await model.predictor(view, signal))[question](points, signal),
};

/** A joint covariance does not divide by points, so it is computed here. */
export function inBatches(executor: Executor, model: Source, view: View): Answers {
  const ask = (question: Batch['question']) => async (all: Shaped, signal?: AbortSignal) => {
    const [m] = all.shape;
    const runs = runsOf(m, Math.max(await executor.shards(signal), Math.ceil(m / BATCH_ROWS)));
    const answer = (run: [number, number], stop: AbortSignal) =>
      executor.run(batchTask, { model, points: passing(sliceRows(all, ...run)), question, view }, { signal: stop });
    return joinAnswers(await gather(runs, answer, { lanes: executor.lanes, signal })) as Answer<'mean' | 'variance'>;
  };
  return {
    mean: ask('mean'),
    marginals: ask('marginals'),
    joint: async (points, signal) => (await model.predictor(view, signal)).joint(points, signal),
  };
}
