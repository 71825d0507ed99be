// One attempt at a job, on a worker.

import { randomUUID } from 'node:crypto';
import type { Job } from 'bullmq';
import type { Redis } from 'ioredis';
import { invalidOption } from '../errors.js';
import { Model } from '../gp/model.js';
import { release as ownRelease } from '../io/installation.js';
import { CATALOGUE } from './catalogue.js';
import { type ChunkStore, Lost } from './chunk-store.js';
import { type Destination, Packer, unpack } from './parcel.js';
import { Cancelled, cancellationKey, type Delivery, type Order, type Updates } from './protocol.js';
import { expireRecords } from './upkeep.js';

/** Milliseconds between looks at whether a job was cancelled. Unlike a message, a key outlasts a lost connection. */
const CANCELLATION_POLL = 200;

export interface Workshop {
  readonly redis: Redis;
  readonly store: ChunkStore;
  readonly destination: Destination;
}

/** Sends updates in order, one command at a time. Those that come in the meantime go together in the next. */
function reporter(job: Job) {
  let [first, waiting, sent] = [0, [] as unknown[], Promise.resolve()];
  const send = (): Promise<void> => {
    const news: Updates = { first, updates: waiting };
    [first, waiting] = [first + waiting.length, []];
    return job.updateProgress(news).catch(() => {});
  };
  const report = (update: unknown): void => {
    if (waiting.push(update) === 1) sent = sent.then(send);
  };
  return { report, flush: () => sent };
}

/** `dropped` aborts if the worker no longer holds the job. */
export async function attempt(job: Job<Order>, { redis, store, destination }: Workshop, dropped: AbortSignal) {
  const { release, input, expiry, watched } = job.data;
  if (release === undefined) throw new Lost('Its record has expired');
  const task = CATALOGUE.get(job.name);
  if (release !== ownRelease() || !task) {
    throw invalidOption(
      `A worker runs matheron ${ownRelease()}, but the job is from ${release}. Use one release on a queue.`,
    );
  }
  const cancelled = new AbortController();
  const look = async (): Promise<void> => {
    if (!(await redis.exists(cancellationKey(job.queueName, job.id as string)))) return;
    cancelled.abort(new Cancelled('cancelled'));
  };
  const poll = setInterval(() => redis.status === 'ready' && look().catch(() => {}), CANCELLATION_POLL);
  const keep = () => redis.status === 'ready' && expireRecords(redis, job.queueName, [job.id as string], expiry);
  const keeping = setInterval(keep, expiry / 4);
  void keep();
  const { report, flush } = reporter(job);
  let output: unknown;
  try {
    const context = { signal: AbortSignal.any([cancelled.signal, dropped]), onProgress: watched ? report : undefined };
    output = await task.run((await unpack(input, destination)) as never, context);
    const { tree, chunks } = await new Packer(randomUUID()).pack(output, 'The result', true);
    await Promise.all([flush(), ...[...chunks].map(([key, chunk]) => store.write(key, chunk, expiry))]);
    return { output: tree, keys: [...chunks.keys()] } satisfies Delivery;
  } finally {
    clearInterval(poll);
    clearInterval(keeping);
    if (output instanceof Model) output.dispose();
  }
}
