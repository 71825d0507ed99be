// Asks, evaluates and tells, with several evaluations under way at once.

import type { ArrayInput } from '../data/arrays.js';
import * as check from '../data/options.js';
import { isList } from '../data/options.js';
import { MatheronError, messageOf } from '../errors.js';
import { checkExecutor, type ExecutorOptions, type Task } from '../jobs/executor.js';
import { inProcess } from '../jobs/in-process.js';
import { Objective } from '../jobs/marks.js';
import type { RunOptions } from '../tensor/compile.js';
import type { Measurement, Outcome, Trial } from './trials.js';

type Returned = Outcome | ArrayInput | readonly (number | null)[];

/** Evaluates a trial. For a composite objective, it returns the outputs. `signal` is that of the search. */
export type ObjectiveFunction<P> = (params: P, context: RunOptions) => Returned | PromiseLike<Returned>;

/** The options of `run`. */
export interface LoopOptions<P> extends RunOptions, ExecutorOptions {
  /** How many trials to have in all, failed ones included. */
  budget: number;
  /** The most evaluations under way at once; 1 by default. With more, suggestions depend on which finishes first. */
  concurrency?: number;
  /** Called after each trial is told. The search waits for a promise, and stops if it throws. */
  onTrial?: (trial: Trial<P>) => unknown;
}

export const LOOP_CHECKS = {
  budget: check.integer(1),
  concurrency: check.integer(1, 10_000),
  onTrial: check.callback<(trial: unknown) => unknown>(),
  executor: checkExecutor,
  signal: check.signal,
};

/** An objective that throws has given its result, which is a failed trial, so that is never retried. */
export const trialTask: Task<{ objective: Objective<ObjectiveFunction<never>>; params: unknown }, Returned> = {
  name: 'trial',
  async run({ objective: { evaluate }, params }, { signal }) {
    try {
      return await evaluate(params as never, { signal });
    } catch (error) {
      signal?.throwIfAborted();
      return new Error(messageOf(error));
    }
  },
};

interface Search<P> {
  readonly pending: P[];
  ask(count: number, options: RunOptions): Promise<P[]>;
  tell(params: P, outcome: Outcome): Trial<P>;
  measure(outputs: ArrayInput): Promise<Measurement>;
}

interface Progress {
  readonly composite: boolean;
  told(): number;
  /** How many points are neither tried nor pending. */
  room(): number;
}

/** Whatever stops the loop, trials in flight are told as they end, and those cut short by an abort stay pending. */
export async function drive<P>(
  search: Search<P>,
  objective: ObjectiveFunction<P>,
  options: LoopOptions<P>,
  { composite, told, room }: Progress,
): Promise<void> {
  check.callback()(objective, 'objective');
  const {
    budget: given,
    concurrency = 1,
    onTrial,
    executor = inProcess,
    signal,
  } = check.options(LOOP_CHECKS)(options, 'options');
  const budget = LOOP_CHECKS.budget(given, 'options.budget');

  async function evaluate(params: P): Promise<Outcome> {
    let returned: unknown;
    try {
      const trial = { objective: new Objective(objective), params: structuredClone(params) };
      returned = await executor.run(trialTask, trial, { signal });
    } catch (error) {
      // A trial that brings down every worker that takes it has failed. Any other error is not the trial's.
      if (!(error instanceof MatheronError && error.code === 'JOB_FAILED')) throw error;
      return error;
    }
    const outputs = composite && (isList(returned) || (check.isRecord(returned) && 'data' in returned));
    return outputs ? search.measure(returned as ArrayInput) : (returned as Outcome);
  }

  const waiting = search.pending;
  const running = new Set<Promise<void>>();
  let untold = 0;
  let failure: { error: unknown } | undefined;
  let wake = (): void => {};
  const start = (params: P): void => {
    untold++;
    const task = evaluate(params)
      .then(async (outcome) => {
        const trial = search.tell(params, outcome);
        untold--;
        await onTrial?.(trial);
      })
      .catch((error) => {
        failure ??= { error };
      })
      .finally(() => {
        running.delete(task);
        wake();
      });
    running.add(task);
  };

  const onAbort = (): void => wake();
  signal?.addEventListener('abort', onAbort);
  try {
    for (;;) {
      signal?.throwIfAborted();
      if (failure) throw failure.error;
      const wanted = Math.min(concurrency - running.size, budget - told() - untold);
      const count = Math.min(wanted, waiting.length || room());
      if (count > 0 && waiting.length === 0) waiting.push(...(await search.ask(count, { signal })));
      else if (count > 0) waiting.splice(0, count).forEach(start);
      else if (running.size === 0) return;
      else
        await new Promise<void>((resolve) => {
          wake = resolve;
        });
    }
  } finally {
    signal?.removeEventListener('abort', onAbort);
  }
}
