// Follows jobs from being added to having ended. Events bring the news quickly, but Redis trims them and a restart can
// drop them, so the jobs' own records are read as well.

import { randomUUID } from 'node:crypto';
import type { Queue, QueueEvents } from 'bullmq';
import { abortable } from '../jobs/abortable.js';
import { closeLink, type Link } from '../jobs/redis.js';
import { Lost } from './chunk-store.js';
import {
  type BullMQ,
  cancellationKey,
  type Delivery,
  fromReason,
  type Order,
  toReason,
  type Updates,
} from './protocol.js';
import { countWorkers, eventsOf, expireRecords } from './upkeep.js';

/** Milliseconds before the first retry of a fault. It doubles with each. */
const BACKOFF = 200;
/** Milliseconds for which one read waits for events. BullMQ replaces a connection that is a second later than that. */
const LISTEN = 2000;

interface Waiter {
  /** False until Redis has confirmed the job. */
  added: boolean;
  complete(delivery: Delivery): void;
  fail(reason: string): void;
  hear(updates: Updates): void;
}

export interface Dispatch {
  readonly task: string;
  readonly order: Order;
  readonly attempts: number;
  readonly signal: AbortSignal;
  readonly onUpdates: (updates: Updates) => void;
}

const ignore = (): void => {};

export class Dispatcher {
  readonly #link: Link;
  readonly #queue: Queue<Order, Delivery>;
  readonly #events: QueueEvents;
  readonly #waiters = new Map<string, Waiter>();

  /** `since` is the id of an event from before any of its jobs. */
  private constructor(bullmq: BullMQ, link: Link, queue: Queue<Order, Delivery>, since: string) {
    this.#link = link;
    this.#queue = queue;
    this.#events = new bullmq.QueueEvents(queue.name, {
      connection: link.redis,
      lastEventId: since,
      blockingTimeout: LISTEN,
    })
      .on('error', ignore)
      .on('progress', ({ jobId, data }, event) => this.#claim(jobId, event)?.hear(data as Updates))
      .on('completed', ({ jobId, returnvalue }, event) => this.#claim(jobId, event)?.complete(returnvalue as never))
      .on('failed', ({ jobId, failedReason }, event) => this.#claim(jobId, event)?.fail(failedReason));
  }

  static async open(bullmq: BullMQ, link: Link, name: string): Promise<Dispatcher> {
    const queue = new bullmq.Queue<Order, Delivery>(name, { connection: link.redis }).on('error', ignore);
    await queue.waitUntilReady();
    const [latest] = await link.redis.xrevrange(queue.toKey('events'), '+', '-', 'COUNT', 1);
    const dispatcher = new Dispatcher(bullmq, link, queue, latest?.[0] ?? '0');
    await dispatcher.#events.waitUntilReady();
    return dispatcher;
  }

  workers(): Promise<number> {
    return countWorkers(this.#link.redis, this.#queue.name);
  }

  /** Settles once, however often the job runs. With an id of its own, a job that is added twice is still one job. */
  async dispatch({ task, order, attempts, signal, onUpdates }: Dispatch): Promise<Delivery> {
    const jobId = randomUUID();
    const age = Math.ceil(order.expiry / 1000);
    const retries = { attempts, backoff: { type: 'exponential', delay: BACKOFF } };
    const ended = new Promise<Delivery>((complete, reject) => {
      const fail = (reason: string): void => reject(fromReason(reason, task));
      const waiter = { added: false, complete, fail, hear: onUpdates };
      this.#waiters.set(jobId, waiter);
      this.#queue.add(task, order, { jobId, ...retries, removeOnComplete: { age }, removeOnFail: { age } }).then(() => {
        waiter.added = true;
        void this.#expire([jobId], order.expiry);
      }, reject);
    });
    try {
      return await abortable(ended, signal);
    } finally {
      this.#waiters.delete(jobId);
      // A job that a worker holds cannot be removed, and has to be asked to stop.
      const key = cancellationKey(this.#queue.name, jobId);
      if (signal.aborted) this.#link.redis.set(key, 1, 'PX', order.expiry).catch(ignore);
      this.#queue.remove(jobId).catch(ignore);
      void this.#expire([jobId], order.expiry);
    }
  }

  /** Keeps the records of the jobs that are out from expiring. */
  renew(expiry: number): Promise<unknown> {
    return this.#waiters.size > 0 ? this.#expire([...this.#waiters.keys()], expiry) : Promise.resolve();
  }

  /** Settles the jobs whose ends went unheard, and those that Redis has forgotten. */
  async reconcile(): Promise<void> {
    const added = [...this.#waiters].filter(([, waiter]) => waiter.added);
    const read = async ([id, waiter]: [string, Waiter]): Promise<void> => {
      const job = await this.#queue.getJob(id);
      if (!job) waiter.fail(toReason(new Lost('Redis no longer has the job')));
      else if (job.finishedOn && job.returnvalue) waiter.complete(job.returnvalue);
      else if (job.finishedOn) waiter.fail(job.failedReason);
    };
    await Promise.all(added.map(read));
  }

  close(): Promise<void> {
    return closeLink(this.#link, [this.#events, this.#queue]);
  }

  /** The waiter of a job, if it is one of ours. Nobody else needs its event, which holds data and so is deleted. */
  #claim(jobId: string, event: string): Waiter | undefined {
    const waiter = this.#waiters.get(jobId);
    if (waiter) this.#link.redis.xdel(eventsOf(this.#queue.name), event).catch(ignore);
    return waiter;
  }

  #expire(jobs: readonly string[], expiry: number): Promise<unknown> {
    return expireRecords(this.#link.redis, this.#queue.name, jobs, expiry);
  }
}
