// One trial of `Study.run`: the objective, under a signal of its own.

import { MatheronError } from '../../errors.js';
import { abortable } from '../../jobs/abortable.js';
import { asFailure, type Performed } from '../loop.js';
import type { Outcome } from '../trials.js';
import type { StudyTrial } from './view.js';

/** What a study's objective is given beside the parameters. */
export interface TrialContext {
  readonly id: number;
  /** Aborts if the trial is pruned or out of time, or the run is aborted. */
  readonly signal: AbortSignal;
  /** Records the value so far, in the study's direction. It rejects with `TRIAL_PRUNED` if the trial should stop. */
  report(step: number, value: number): Promise<void>;
}

/** Evaluates a trial of a study. */
export type StudyObjective<P> = (params: P, context: TrialContext) => Outcome | PromiseLike<Outcome>;

/** A trial, and the ways in which it can be reported on and ended. */
export interface Assignment<P> {
  readonly id: number;
  readonly params: P;
  report(step: number, value: number): Promise<void>;
  tell(outcome: Outcome): Promise<StudyTrial<P>>;
  release(): Promise<void>;
}

/** Timers take no longer delay. */
const LONGEST_DELAY = 2 ** 31 - 1;

const ignore = (): void => {};
const hasCode = (error: unknown, code: string): boolean => error instanceof MatheronError && error.code === code;

/** An abort gives the trial back, though a result that still comes is kept. */
export async function perform<P>(
  objective: StudyObjective<P>,
  { id, params, report, tell, release }: Assignment<P>,
  run: AbortSignal,
  limit = Infinity,
): Promise<Performed | undefined> {
  const [pruned, late] = [new AbortController(), new AbortController()];
  const overrun = (): void => late.abort(new Error(`It ran for more than ${limit / 1000} s.`));
  const timer = limit <= LONGEST_DELAY ? setTimeout(overrun, limit) : undefined;
  const context: TrialContext = {
    id,
    signal: AbortSignal.any([run, pruned.signal, late.signal]),
    report(step, value) {
      const reported = report(step, value);
      // This also keeps a report that nobody awaits from ending the process.
      reported.catch((error) => hasCode(error, 'TRIAL_PRUNED') && pruned.abort(error));
      return reported;
    },
  };
  const evaluation = (async () => {
    run.throwIfAborted();
    return objective(params, context);
  })();

  let outcome: Outcome;
  try {
    outcome = await abortable(evaluation, AbortSignal.any([run, late.signal]));
  } catch (error) {
    if (run.aborted) {
      evaluation.then(tell).catch(ignore);
      await release();
      return undefined;
    }
    outcome = asFailure(error);
  } finally {
    clearTimeout(timer);
  }
  try {
    return { trial: await tell(outcome), outcome };
  } catch (error) {
    // An outcome of the wrong form is a mistake in the objective, which says nothing against the trial.
    if (hasCode(error, 'INVALID_INPUT')) await release();
    throw error;
  }
}
