// Loading BullMQ, and opening a connection that is fit for it. No message here may show a password.

import { setTimeout as sleep } from 'node:timers/promises';
import type { Redis } from 'ioredis';
import * as check from '../data/options.js';
import { invalidOption, MatheronError, messageOf } from '../errors.js';

export const DEFAULT_QUEUE = 'matheron';
const CONNECT_TIMEOUT = 5000;
const LONGEST_RETRY_DELAY = 1000;

export const checkQueueName = check.expect<string>(
  'a name of letters, digits, dots, hyphens and underscores',
  (value) => typeof value === 'string' && /^[\w.-]+$/.test(value),
);

export interface Link {
  readonly bullmq: typeof import('bullmq');
  readonly redis: Redis;
  /** The URL without its credentials or query. */
  readonly address: string;
  /** Ends this connection and those that BullMQ made from it, whose own closing can wait for ever on an absent server. */
  drop(): void;
}

export function unavailable(message: string): MatheronError {
  return new MatheronError('QUEUE_UNAVAILABLE', message);
}

function addressOf(url: unknown): string {
  if (typeof url === 'string' && url.startsWith('/')) return url.split('?')[0];
  const parsed = typeof url === 'string' && URL.canParse(url) ? new URL(url) : undefined;
  if (parsed && /^rediss?:$/.test(parsed.protocol) && parsed.hostname && /^(\/\d*)?$/.test(parsed.pathname)) {
    // An unescaped # or ? in a password would leave its first part where the host belongs.
    if (!(parsed.search + parsed.hash).includes('@')) return `${parsed.protocol}//${parsed.host}${parsed.pathname}`;
  }
  throw invalidOption(
    'The Redis URL must be like redis://user:password@host:6379/0, with rediss: for TLS, or the path of a socket. ' +
      'Percent-encode any symbols in the password.',
  );
}

async function loadPackages() {
  try {
    return await Promise.all([import('bullmq'), import('ioredis')]);
  } catch (cause) {
    const message = 'A queue needs two optional packages, which did not load. Run: npm install bullmq ioredis';
    throw new MatheronError('QUEUE_UNAVAILABLE', message, { cause });
  }
}

/** Waits for some work, but no longer than this. Returns whether it ended in time. */
async function within(milliseconds: number, work: Promise<unknown>): Promise<boolean> {
  const timer = new AbortController();
  const late = sleep(milliseconds, false, { signal: timer.signal });
  return Promise.race([work.then(() => true), late]).finally(() => timer.abort());
}

/** Any eviction policy may drop BullMQ's locks, and some its jobs. */
async function requireNoEviction({ redis, address }: Link): Promise<void> {
  const memory = await redis.info('memory');
  const [limit, policy] = ['maxmemory', 'maxmemory_policy'].map((name) => memory.match(`${name}:(\\S+)`)?.[1]);
  if (!Number(limit) || !policy || policy === 'noeviction') return;
  throw unavailable(`Redis at ${address} evicts keys by ${policy}. Set its maxmemory-policy to noeviction.`);
}

/** Waits for a step of setting up. If it fails or hangs, the link is dropped. */
export async function starting<T>({ drop, address }: Link, step: Promise<T>): Promise<T> {
  try {
    if (await within(CONNECT_TIMEOUT, step)) return await step;
    throw new Error(`no answer in ${CONNECT_TIMEOUT / 1000} s`);
  } catch (error) {
    drop();
    if (error instanceof MatheronError) throw error;
    const reason = messageOf(error).replace(/\.$/, '');
    throw unavailable(`Cannot use Redis at ${address}: ${reason}. Check the URL, and that the server is running.`);
  }
}

/** The first connection is tried once, so that a wrong URL fails promptly. After that, commands wait out any outage. */
export async function openLink(url: string): Promise<Link> {
  const address = addressOf(url);
  const [bullmq, { Redis }] = await loadPackages();
  let [connected, trouble] = [false, ''];
  let redis: Redis;
  try {
    redis = new Redis(url, {
      lazyConnect: true,
      maxRetriesPerRequest: null,
      disconnectTimeout: 100,
      retryStrategy: (tries) => (connected ? Math.min(50 * tries, LONGEST_RETRY_DELAY) : null),
    });
  } catch {
    throw invalidOption(`The Redis URL for ${address} is malformed. Percent-encode any symbols in the password.`);
  }
  // The errors are not kept as causes, since those of a login hold its arguments.
  redis.on('error', (error: NodeJS.ErrnoException) => {
    trouble ||= error.message || String(error.code);
  });
  const [connections, duplicate] = [[redis], redis.duplicate.bind(redis)];
  redis.duplicate = ((...overrides: Parameters<typeof duplicate>) => {
    const copy = duplicate(...overrides).on('error', () => {});
    connections.push(copy as Redis);
    return copy;
  }) as Redis['duplicate'];
  const drop = (): void => {
    for (const connection of connections) if (connection.status !== 'end') connection.disconnect();
  };
  const link = { bullmq, redis, address, drop };
  const ready = redis.connect().then(() => (trouble ? Promise.reject() : requireNoEviction(link)));
  await starting(
    link,
    ready.catch((error) => Promise.reject(trouble || error)),
  );
  connected = true;
  return link;
}

/** Lets the last commands through if Redis is there to take them. */
export async function closeLink({ redis, drop }: Link, parts: readonly { close(): Promise<void> }[]): Promise<void> {
  const closed = Promise.allSettled(parts.map((part) => part.close()));
  if (redis.status === 'ready') await within(CONNECT_TIMEOUT, Promise.allSettled([closed, redis.ping()]));
  drop();
}
