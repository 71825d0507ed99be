import { runtime } from '../tensor/addon.js';
import { Executor, type JobContext, type Task } from './executor.js';

class InProcess extends Executor {
  readonly remote = false;

  /** One more than the threads, so that none waits while a job is traced. */
  get lanes(): number {
    return runtime().threads + 1;
  }

  async shards(): Promise<number> {
    return 1;
  }

  async run<Input, Output, Update>(task: Task<Input, Output, Update>, input: Input, context: JobContext<Update> = {}) {
    context.signal?.throwIfAborted();
    return task.run(input, context);
  }

  async close(): Promise<void> {}
}

/** The default executor: jobs run on this process's threads, and nothing is copied or sent. */
export const inProcess: Executor = new InProcess();
