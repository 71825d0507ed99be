// The executor on BullMQ.

import { randomUUID } from 'node:crypto';
import * as check from '../data/options.js';
import { MatheronError, messageOf } from '../errors.js';
import { release } from '../io/installation.js';
import { abortable } from '../jobs/abortable.js';
import { Executor, type JobContext, type Task } from '../jobs/executor.js';
import { checkName, type Link, openLink, starting, unavailable } from '../jobs/redis.js';
import { checkTls, type TlsOptions } from '../jobs/tls.js';
import { ChunkStore, Lost } from './chunk-store.js';
import { Dispatcher } from './dispatcher.js';
import { Packer, type Parcel, unpack } from './parcel.js';
import { DEFAULT_QUEUE, loadBullMQ, type Updates } from './protocol.js';

/** The options of `connect`. Times are in milliseconds. */
export interface ConnectOptions {
  /** The name that its workers were given; `matheron` by default. */
  queue?: string;
  /** How many jobs one product, gradient or batch is cut into. By default, as many as there are workers. */
  shards?: number;
  /** How many times a job that meets a fault is tried; 3 by default. */
  attempts?: number;
  /** How long Redis keeps data after the last job that needs them; an hour by default. */
  expiry?: number;
  /** How long jobs wait for a Redis that has stopped answering; 30 seconds by default. */
  timeout?: number;
  /** For a private authority or a client certificate. With it, the connection is by TLS whatever the URL. */
  tls?: TlsOptions;
}

const checkOptions = check.options({
  queue: checkName,
  tls: checkTls,
  shards: check.integer(1, 10_000),
  attempts: check.integer(1, 20),
  expiry: check.integer(2000),
  timeout: check.integer(500),
});

const DEFAULTS = { queue: DEFAULT_QUEUE, attempts: 3, expiry: 3_600_000, timeout: 30_000 };
/** Milliseconds between checks that Redis answers. */
const PULSE = 500;
/** Milliseconds between readings of every job that is out. One also follows each lost connection. */
const REVIEW = 5000;
/** How many times a job is sent again to a Redis that has lost it. */
const RESENDS = 5;

type Settings = typeof DEFAULTS & ConnectOptions;

class QueueExecutor extends Executor {
  readonly remote = true;
  readonly lanes = 512;
  readonly #link: Link;
  readonly #settings: Settings;
  readonly #dispatcher: Dispatcher;
  readonly #store: ChunkStore;
  readonly #packer = new Packer(randomUUID());
  readonly #pulse = setInterval(() => this.#check(), PULSE);
  /** The calls under way, each with what stops it. */
  readonly #calls = new Map<AbortController, Promise<unknown>>();
  /** Pulses since Redis last answered. Counting them, and not the time, forgives a process that was itself held up. */
  #silence = 0;
  #reviewed = performance.now();
  #workers?: Promise<number>;
  #closed?: Promise<void>;

  constructor(link: Link, dispatcher: Dispatcher, settings: Settings) {
    super();
    this.#link = link;
    this.#settings = settings;
    this.#dispatcher = dispatcher;
    this.#store = new ChunkStore(link.redis, settings.queue);
    link.redis.on('ready', () => {
      this.#reviewed = -Infinity;
    });
  }

  shards(signal?: AbortSignal): Promise<number> {
    return this.#call(signal, async (stop) => {
      if (this.#settings.shards) return this.#settings.shards;
      this.#workers ??= this.#dispatcher.workers();
      return Math.max(1, await abortable(this.#workers, stop));
    });
  }

  run<Input, Output, Update>(task: Task<Input, Output, Update>, input: Input, context: JobContext<Update> = {}) {
    return this.#call(context.signal, async (signal, abort) => {
      const parcel = await this.#packer.pack(input, '');
      // Another attempt repeats the updates of the one before, which are skipped.
      let heard = 0;
      const onUpdates = ({ first, updates }: Updates): void => {
        const fresh = updates.slice(Math.max(0, heard - first)) as Update[];
        heard = Math.max(heard, first + updates.length);
        try {
          for (const update of fresh) if (!signal.aborted) context.onProgress?.(update);
        } catch (error) {
          abort(error);
        }
      };
      return (await this.#deliver(task.name, parcel, signal, onUpdates, context.onProgress !== undefined)) as Output;
    });
  }

  close(): Promise<void> {
    this.#closed ??= (async () => {
      clearInterval(this.#pulse);
      for (const call of this.#calls.keys()) call.abort(closed());
      await Promise.allSettled(this.#calls.values());
      await this.#dispatcher.close();
    })();
    return this.#closed;
  }

  #deliver(task: string, parcel: Parcel, signal: AbortSignal, onUpdates: (news: Updates) => void, watched: boolean) {
    const { attempts, expiry } = this.#settings;
    const order = { release: release(), input: parcel.tree, expiry, watched };
    const read = (keys: readonly string[]) => abortable(this.#store.read(keys), signal);
    return this.#store.holding(parcel.chunks, expiry, async (send) => {
      for (let resends = 0; ; resends++) {
        try {
          await abortable(send(resends > 0), signal);
          const { output, keys } = await this.#dispatcher.dispatch({ task, order, attempts, signal, onUpdates });
          return await unpack(output, { ...parcel.functions, read }).finally(() => this.#store.remove(keys));
        } catch (error) {
          if (!(error instanceof Lost)) throw error;
          if (resends === RESENDS) {
            throw unavailable(`Redis at ${this.#link.address} keeps losing a ${task} job. Turn on its persistence.`);
          }
        }
      }
    });
  }

  /** Work that stops when the caller aborts, when Redis stays away, or when this executor closes. */
  async #call<T>(
    given: AbortSignal | undefined,
    work: (signal: AbortSignal, abort: (reason: unknown) => void) => Promise<T>,
  ): Promise<T> {
    if (this.#closed) throw closed();
    given?.throwIfAborted();
    const call = new AbortController();
    const signal = given ? AbortSignal.any([given, call.signal]) : call.signal;
    const result = work(signal, (reason) => call.abort(reason));
    this.#calls.set(call, result);
    try {
      return await result;
    } catch (error) {
      given?.throwIfAborted();
      if (signal.aborted || error instanceof MatheronError) throw error;
      throw unavailable(`Redis at ${this.#link.address} refused a command: ${messageOf(error)}`);
    } finally {
      this.#calls.delete(call);
    }
  }

  /** One round of questions is out at a time. */
  #check(): void {
    const { queue, timeout, expiry } = this.#settings;
    this.#workers = undefined;
    if (this.#silence++ * PULSE >= timeout) {
      const error = this.#link.overdue(timeout);
      for (const call of this.#calls.keys()) call.abort(error);
    }
    if (this.#silence > 1) return;
    const due = performance.now() - this.#reviewed > Math.min(REVIEW, expiry / 4);
    if (due) this.#reviewed = performance.now();
    const questions = [
      // A replica would answer a ping. This changes nothing, but only a primary takes it.
      this.#link.redis.unlink(`${queue}:pulse`),
      ...(due ? [this.#dispatcher.reconcile(), this.#dispatcher.renew(expiry), this.#store.renew(expiry)] : []),
    ];
    void Promise.allSettled(questions).then(() => {
      this.#silence = 0;
    });
  }
}

function closed(): MatheronError {
  return new MatheronError('DISPOSED', 'The executor has been closed. Connect again, and close it last.');
}

/** An executor whose jobs go through the Redis at `url` to the workers of `matheron worker`. Close it when done. */
export async function connect(url: string, options?: ConnectOptions): Promise<Executor> {
  const { tls, ...settings } = { ...DEFAULTS, ...checkOptions(options, 'options') };
  const bullmq = await loadBullMQ();
  const link = await openLink(url, { tls, patience: settings.timeout });
  const dispatcher = await starting(link, Dispatcher.open(bullmq, link, settings.queue));
  return new QueueExecutor(link, dispatcher, settings);
}
