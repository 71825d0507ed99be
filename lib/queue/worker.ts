import { randomUUID } from 'node:crypto';
import type { Job } from 'bullmq';
import type { ObjectiveFunction } from '../bayesopt/loop.js';
import * as check from '../data/options.js';
import { invalidOption, messageOf } from '../errors.js';
import { checkName, closeLink, openLink, starting } from '../jobs/redis.js';
import { checkTls, type TlsOptions } from '../jobs/tls.js';
import type { CovarianceFunction } from '../kernels/terms.js';
import type { LogDensityFunction } from '../likelihoods/density.js';
import { runtime } from '../tensor/addon.js';
import { attempt } from './attempt.js';
import { ChunkStore } from './chunk-store.js';
import { DEFAULT_QUEUE, type Delivery, isFault, loadBullMQ, type Order, toReason } from './protocol.js';
import { attend, expireRecords } from './upkeep.js';

/** Something that happened on a worker, for its log. */
export interface WorkerEvent {
  /** `stalled`: a job was taken back from a worker that fell silent. `error`: trouble with Redis or a lock. */
  readonly type: 'started' | 'completed' | 'failed' | 'stalled' | 'error';
  /** The job's id. */
  readonly job?: string;
  /** The kind of job, or what went wrong. */
  readonly message: string;
}

/** The options of `startWorker`. */
export interface WorkerOptions {
  /** `matheron` by default. */
  queue?: string;
  /** How many jobs it runs at once; 1 by default, since one large job already uses every thread. */
  concurrency?: number;
  /** Milliseconds of silence after which its jobs are given to others; 30 seconds by default. */
  lock?: number;
  /** As for `connect`. */
  tls?: TlsOptions;
  /** A search's trials go to the function of the same name as its objective, or failing that to `default`. */
  objectives?: Readonly<Record<string, ObjectiveFunction<never>>>;
  /** The function of each custom kernel, by the name that it was given. */
  kernels?: Readonly<Record<string, CovarianceFunction>>;
  /** The log-density of each custom likelihood, likewise. */
  likelihoods?: Readonly<Record<string, LogDensityFunction>>;
  onEvent?: (event: WorkerEvent) => void;
}

/** A running worker. */
export interface QueueWorker {
  /** Its Redis, without any credentials. */
  readonly address: string;
  /** Takes no more jobs, finishes those that it has, and disconnects. */
  close(): Promise<void>;
}

function checkFunctions<F>(): check.Check<Record<string, F>> {
  const isFunction = (value: unknown) => typeof value === 'function';
  return check.expect(
    'an object of functions',
    (value) => check.isRecord(value) && Object.values(value).every(isFunction),
  );
}

const checkOptions = check.options({
  queue: checkName,
  tls: checkTls,
  concurrency: check.integer(1, 10_000),
  lock: check.integer(100),
  objectives: checkFunctions<ObjectiveFunction<never>>(),
  kernels: checkFunctions<CovarianceFunction>(),
  likelihoods: checkFunctions<LogDensityFunction>(),
  onEvent: check.callback<(event: WorkerEvent) => void>(),
});

/** A job that outlives this many of its workers is taken to be what kills them. */
const MAX_STALLS = 3;
/** How long one request for a job waits. BullMQ replaces a connection that is a second later than that. */
const LISTEN_SECONDS = 2;
/** How many shared values and models a worker keeps, and for how many idle milliseconds. */
const KEPT = { values: 8, idle: 600_000 };

/** The least recently used goes first. Its native memory is freed when it is collected. */
function memory(): (key: string, make: () => Promise<unknown>) => Promise<unknown> {
  const kept = new Map<string, { value: Promise<unknown>; timer: NodeJS.Timeout }>();
  const forget = (key: string): void => {
    clearTimeout(kept.get(key)?.timer);
    kept.delete(key);
  };
  return (key, make) => {
    const value = kept.get(key)?.value ?? make();
    forget(key);
    kept.set(key, { value, timer: setTimeout(forget, KEPT.idle, key).unref() });
    if (kept.size > KEPT.values) forget(kept.keys().next().value as string);
    value.catch(() => forget(key));
    return value;
  };
}

function objectiveIn(objectives: NonNullable<WorkerOptions['objectives']>, name: string): ObjectiveFunction<never> {
  const found = Object.hasOwn(objectives, name) ? objectives[name] : objectives.default;
  if (found) return found;
  throw invalidOption(
    `The worker lacks the objective '${name}'. Start it with --objective and a module that exports that, or a default.`,
  );
}

/** Runs the jobs that come through the Redis at `url`, as `matheron worker` does, until it is closed. */
export async function startWorker(url: string, options?: WorkerOptions): Promise<QueueWorker> {
  const { queue = DEFAULT_QUEUE, concurrency = 1, lock = 30_000, onEvent, ...given } = checkOptions(options, 'options');
  const { objectives = {}, kernels = {}, likelihoods = {}, tls } = given;
  // A machine that cannot compute must not take jobs.
  runtime();
  const bullmq = await loadBullMQ();
  const link = await openLink(url, { tls, patience: lock });
  const { redis, address } = link;
  const store = new ChunkStore(redis, queue);
  const destination = {
    kernels,
    likelihoods,
    objective: (name: string) => objectiveIn(objectives, name),
    read: (keys: readonly string[]) => store.read(keys),
    remember: memory(),
  };

  async function take(job: Job<Order>, _token?: string, dropped?: AbortSignal): Promise<Delivery> {
    try {
      return await attempt(job, { redis, store, destination }, dropped as AbortSignal);
    } catch (error) {
      throw isFault(error) ? new Error(toReason(error)) : new bullmq.UnrecoverableError(toReason(error));
    }
  }
  const locks = { lockDuration: lock, stalledInterval: Math.ceil(lock / 2), maxStalledCount: MAX_STALLS };
  const leave = await starting(link, attend(redis, queue, randomUUID()));
  // A job whose record has expired comes empty and fails, and nobody is waiting to hear of it.
  const settings = { connection: redis, concurrency, drainDelay: LISTEN_SECONDS, removeOnFail: { count: 0 } };
  const worker = new bullmq.Worker<Order, Delivery>(queue, take, { ...settings, ...locks })
    .on('active', ({ id, name }) => onEvent?.({ type: 'started', job: id, message: name }))
    .on('completed', ({ id, name }) => onEvent?.({ type: 'completed', job: id, message: name }))
    .on('failed', (job, error) => onEvent?.({ type: 'failed', job: job?.id, message: error.message }))
    .on('stalled', (job) => onEvent?.({ type: 'stalled', job, message: 'its worker fell silent' }))
    .on('error', (error) => onEvent?.({ type: 'error', message: messageOf(error) }));
  // The event of a job's end may have started the stream afresh, with no expiry.
  const expire = (job?: Job<Order>) =>
    job?.data.expiry && expireRecords(redis, queue, [job.id as string], job.data.expiry);
  worker.on('completed', expire).on('failed', expire);
  // Without its lock a job cannot be completed, so there is no use in going on with it.
  worker.on('lockRenewalFailed', (jobs) => {
    for (const job of jobs) worker.cancelJob(job, 'its lock expired');
  });

  let closed: Promise<void> | undefined;
  const stop = async (): Promise<void> => {
    leave();
    // With Redis away, nothing could be delivered.
    if (redis.status === 'ready')
      await Promise.race([worker.close(), new Promise((gone) => redis.once('close', gone))]);
    worker.cancelAllJobs('the worker closed');
    await closeLink(link, [{ close: () => worker.close(true) }]);
  };
  await starting(link, worker.waitUntilReady()).catch((error) => {
    leave();
    void worker.close(true);
    throw error;
  });
  return { address, close: () => (closed ??= stop()) };
}
