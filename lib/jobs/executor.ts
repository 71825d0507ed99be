// What a model knows of the place where its jobs run.

import * as check from '../data/options.js';
import type { RunOptions } from '../tensor/compile.js';

/** How a job is stopped and heard from. */
export interface JobContext<Update> extends RunOptions {
  onProgress?: (update: Update) => void;
}

/** A kind of job. Its output follows from its input alone, so it may run anywhere, and more than once. */
export interface Task<Input, Output, Update = never> {
  /** What a worker looks it up by. */
  readonly name: string;
  run(input: Input, context: JobContext<Update>): Promise<Output>;
}

/** Where divisible work runs: in this process, by default, or on the workers of `connect` in `matheron/queue`. */
export abstract class Executor {
  /** Whether its jobs leave this process. */
  abstract readonly remote: boolean;
  /** @internal How many jobs are worth having under way. */
  abstract readonly lanes: number;

  /** @internal How many parts to cut one computation into. */
  abstract shards(signal?: AbortSignal): Promise<number>;

  /** @internal The input must stay unchanged until the job ends. */
  abstract run<Input, Output, Update>(
    task: Task<Input, Output, Update>,
    input: Input,
    context?: JobContext<Update>,
  ): Promise<Output>;

  /** Cancels any jobs that are out, and lets the process exit. */
  abstract close(): Promise<void>;
}

/** The option of every call that can spread over machines. */
export interface ExecutorOptions {
  /** Where the work runs; in this process by default. */
  executor?: Executor;
}

export const checkExecutor = check.expect<Executor>(
  "an executor, such as await connect(url) from 'matheron/queue'",
  (value) => value instanceof Executor,
);
