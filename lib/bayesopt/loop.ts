// Asks, evaluates and tells, with several evaluations under way at once.

import type { ArrayInput } from '../data/arrays.js';
import * as check from '../data/options.js';
import { MatheronError, messageOf } from '../errors.js';
import { checkExecutor, type ExecutorOptions, type Task } from '../jobs/executor.js';
import type { Objective } from '../jobs/marks.js';
import type { RunOptions } from '../tensor/compile.js';
import { isExhausted } from './region.js';
import type { Outcome, Trial } from './trials.js';

type Returned = Outcome | ArrayInput | readonly (number | null)[];

/** Evaluates a trial. For a composite objective, it returns the outputs. `signal` is that of the search. */
export type ObjectiveFunction<P> = (params: P, context: RunOptions) => Returned | PromiseLike<Returned>;

/** The options of `run`. */
export interface LoopOptions<P> extends RunOptions, ExecutorOptions {
  /** How many trials to have in all, failed ones included. */
  budget: number;
  /** The most evaluations under way at once; 1 by default. With more, suggestions depend on which finishes first. */
  concurrency?: number;
  /** Milliseconds after which no trial is started. Those under way finish. */
  timeout?: number;
  /** Called after each trial is told. The search waits for a promise, and stops if it throws. */
  onTrial?: (trial: Trial<P>) => unknown;
}

export const PACE_CHECKS = {
  budget: check.integer(1),
  concurrency: check.integer(1, 10_000),
  timeout: check.positive,
  onTrial: check.callback<(trial: unknown) => unknown>(),
  signal: check.signal,
};

export const LOOP_CHECKS = { ...PACE_CHECKS, executor: checkExecutor };

/** Whatever an objective threw, as the outcome of a failed trial. */
export function asFailure(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(messageOf(thrown));
}

/** An objective that throws has given its result, which is a failed trial, so that is never retried. */
export const trialTask: Task<{ objective: Objective<ObjectiveFunction<never>>; params: unknown }, Returned> = {
  name: 'trial',
  async run({ objective: { evaluate }, params }, { signal }) {
    try {
      return await evaluate(params as never, { signal });
    } catch (error) {
      signal?.throwIfAborted();
      return asFailure(error);
    }
  },
};

/** A trial that has been recorded, and what its objective gave. */
export interface Performed {
  readonly trial: { readonly error?: string };
  readonly outcome: unknown;
}

/** What a loop needs of a search. */
export interface Work<Job> {
  /** At most so many jobs to start now. It may reject with `SPACE_EXHAUSTED`. */
  take(most: number): Promise<Job[]>;
  perform(job: Job): Promise<Performed | undefined>;
  /** While others' trials may yet need taking over: resolves when it is time to look again. */
  watch?(): Promise<void> | undefined;
  /** Whether to go on though the objective is plainly broken. */
  readonly patient?: boolean;
}

/**
 * A run stops if so many trials, which are all that it has had, fail alike. A space may be mostly bad, so that takes many,
 * unless the error is of a kind that means a mistake in the code.
 */
const ALIKE = { failures: 25, mistakes: 8 };
const MISTAKES = ['ReferenceError', 'SyntaxError', 'TypeError'];

export function allFailed(count: number, first: string, cause?: unknown): MatheronError {
  const message = `All ${count} trials failed, the first with: ${first.replace(/\.?$/, '.')} Fix the objective, or narrow the space.`;
  return new MatheronError('ALL_TRIALS_FAILED', message, cause instanceof Error ? { cause } : undefined);
}

/** Gives a function that is shown each trial, and returns an error once the objective is plainly broken. */
function failureWatch(): (performed: Performed) => MatheronError | undefined {
  const kinds = new Set<string | undefined>();
  let [count, first] = [0, undefined as Performed | undefined];
  return (performed) => {
    first ??= performed;
    // Messages that quote a parameter, a time or an id are still alike.
    if (kinds.size < 2) kinds.add(performed.trial.error?.replace(/[-+\w.]*\d[-+\w.]*/g, '#'));
    const { trial, outcome } = first;
    const limit = outcome instanceof Error && MISTAKES.includes(outcome.name) ? ALIKE.mistakes : ALIKE.failures;
    return ++count >= limit && kinds.size === 1 && trial.error !== undefined
      ? allFailed(count, trial.error, outcome)
      : undefined;
  };
}

/** An abort rejects at once, and any other failure after the trials under way have been recorded. */
export async function drive<Job>(work: Work<Job>, options: check.Checked<typeof PACE_CHECKS>): Promise<void> {
  const { concurrency = 1, timeout = Infinity, onTrial, signal } = options;
  const deadline = performance.now() + timeout;
  const isBroken = failureWatch();
  let [running, changes] = [0, 0];
  let failure: { error: unknown } | undefined;
  let wake = (): void => {};
  const fail = (error: unknown): void => {
    failure ??= { error };
  };
  const notify = (): void => {
    changes++;
    wake();
  };
  const run = async (job: Job): Promise<void> => {
    const performed = await work.perform(job);
    if (!performed) return;
    const error = isBroken(performed);
    if (error && !work.patient) fail(error);
    await onTrial?.(performed.trial);
  };
  const take = (most: number): Promise<Job[]> =>
    work.take(most).catch((error) => {
      if (!isExhausted(error)) fail(error);
      return most > 1 && !failure ? take(1) : [];
    });

  signal?.addEventListener('abort', notify);
  try {
    for (;;) {
      signal?.throwIfAborted();
      const [seen, open] = [changes, !failure && performance.now() < deadline];
      const jobs = open && running < concurrency ? await take(concurrency - running) : [];
      for (const job of jobs) {
        running++;
        void run(job)
          .catch(fail)
          .finally(() => {
            running--;
            notify();
          });
      }
      if (jobs.length > 0 || changes > seen) continue;
      const others = open && !failure && running < concurrency ? work.watch?.() : undefined;
      if (running === 0 && !others) break;
      await new Promise<void>((resolve) => {
        wake = resolve;
        others?.then(resolve);
      });
    }
    if (failure) throw failure.error;
  } finally {
    signal?.removeEventListener('abort', notify);
  }
}
