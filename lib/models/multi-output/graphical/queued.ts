// The outputs' shares of the loss, as jobs for an executor.

import type { Executor, Task } from '../../../jobs/executor.js';
import { derived, shared } from '../../../jobs/marks.js';
import type { GraphicalWorker, Share, ShareRequest } from './setup.js';
import { type Problem, prepare, serve } from './shares.js';

type Source = Pick<Problem, 'data' | 'settings'>;

const workerFor = derived(async ({ data, settings }: Source) => serve(await prepare(data, settings)));

export const shareTask: Task<{ source: Source; request: ShareRequest }, Share> = {
  name: 'graphical share',
  run: async ({ source, request }) => (await workerFor(source))(request),
};

/** One for each of the executor's shards. */
export async function queuedWorkers(executor: Executor, { data, settings }: Problem): Promise<GraphicalWorker[]> {
  const { executor: _executor, onProgress: _onProgress, flow: _flow, signal, ...plain } = settings;
  const source = shared({ data, settings: plain });
  const worker: GraphicalWorker = (request) => executor.run(shareTask, { source, request }, { signal });
  return new Array(await executor.shards(signal)).fill(worker);
}
