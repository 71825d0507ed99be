// A connection to Redis that outlasts restarts, failovers and silence. No message here may show a password.

import { isIP } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ConnectionOptions } from 'node:tls';
import type { Redis } from 'ioredis';
import * as check from '../data/options.js';
import { invalidOption, MatheronError, messageOf } from '../errors.js';

const CONNECT_TIMEOUT = 5000;
const LONGEST_RETRY_DELAY = 1000;
/** A connection is replaced after this share of its user's patience with no answer, and no sooner than so many ms. */
const SILENCE = { share: 1 / 3, least: 2000 };
/** The longest that one of BullMQ's blocking commands waits. */
const LONGEST_BLOCK = 10_000;
/** What a server says once it is no longer the primary. */
const DEMOTED = /\b(READONLY|UNBLOCKED|MASTERDOWN)\b/;

export const checkName = check.expect<string>(
  'a name of letters, digits, dots, hyphens and underscores',
  (value) => typeof value === 'string' && /^[\w.-]+$/.test(value),
);

export interface Link {
  readonly redis: Redis;
  /** The URL without its credentials or query. */
  readonly address: string;
  /** The error for work that has waited so many milliseconds in vain. */
  overdue(milliseconds: number): MatheronError;
  /** Ends this connection and those that BullMQ made from it, whose own closing can wait for ever on an absent server. */
  drop(): void;
}

export function unavailable(message: string): MatheronError {
  return new MatheronError('QUEUE_UNAVAILABLE', message);
}

/** ioredis is given the URL as it was parsed here, since it misses `rediss:` in capitals or after a space. */
function readUrl(url: unknown, given?: object): { href: string; address: string; tls?: ConnectionOptions } {
  if (typeof url === 'string' && /^\/(?!\/)/.test(url)) return { href: url, address: url.split('?')[0], tls: given };
  const parsed = typeof url === 'string' && URL.canParse(url) ? new URL(url) : undefined;
  if (parsed && /^rediss?:$/.test(parsed.protocol) && parsed.hostname && /^(\/\d*)?$/.test(parsed.pathname)) {
    const { protocol, host, hostname, pathname, search, hash, searchParams } = parsed;
    const secure = protocol === 'rediss:' || given !== undefined;
    // The query would overrule the options.
    if (secure && (given || !searchParams.get('tls'))) searchParams.delete('tls');
    const servername = isIP(hostname.replace(/^\[|\]$/g, '')) ? undefined : hostname;
    // An unescaped # or ? in a password would leave its first part where the host belongs.
    if (!(search + hash).includes('@')) {
      return {
        href: parsed.href,
        address: `${protocol}//${host}${pathname}`,
        ...(secure && { tls: { servername, ...given } }),
      };
    }
  }
  throw invalidOption(
    'The Redis URL must be like redis://user:password@host:6379/0, with rediss: for TLS, or the path of a socket. ' +
      'Percent-encode any symbols in the password.',
  );
}

export function missing(packages: string, cause: unknown): MatheronError {
  const message = `This needs optional packages, which did not load. Run: npm install ${packages}`;
  return new MatheronError('QUEUE_UNAVAILABLE', message, { cause });
}

/** Written so that bundlers do not insist on the package. */
async function loadClient(): Promise<typeof Redis> {
  try {
    return (await import(/* webpackIgnore: true */ 'ioredis')).Redis;
  } catch (cause) {
    throw missing('ioredis', cause);
  }
}

/** Waits for some work, but no longer than this. Returns whether it ended in time. */
export async function within(milliseconds: number, work: Promise<unknown>): Promise<boolean> {
  const timer = new AbortController();
  const late = sleep(milliseconds, false, { signal: timer.signal });
  return Promise.race([work.then(() => true), late]).finally(() => timer.abort());
}

/** Any eviction policy may drop locks, jobs or trials. */
async function requireSuitable({ redis, address }: Link): Promise<void> {
  const info = await redis.info();
  const [limit, policy, role] = ['maxmemory', 'maxmemory_policy', 'role'].map(
    (name) => info.match(`\n${name}:(\\S+)`)?.[1],
  );
  if (role === 'slave') throw unavailable(`Redis at ${address} is a read-only replica. Give the primary's address.`);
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

/**
 * The first connection is tried once, so that a wrong URL fails promptly. After that, commands wait out any outage, and
 * are sent again on a new connection, which looks the host up afresh. `patience` is how long the caller will wait.
 */
export async function openLink(url: string, options: { tls?: object; patience: number }): Promise<Link> {
  const { href, address, tls } = readUrl(url, options.tls);
  const Client = await loadClient();
  const socketTimeout = Math.max(SILENCE.least, SILENCE.share * options.patience);
  const connections: Redis[] = [];
  let [connected, trouble, demotedAt] = [false, '', -Infinity];
  const reconnectOnError = ({ message }: Error): 2 | false => {
    if (!connected || !DEMOTED.test(message)) return false;
    demotedAt = performance.now();
    // One that only reads would otherwise stay with the old primary.
    for (const other of connections.slice(1)) if (other.status === 'ready') other.disconnect(true);
    return 2;
  };
  let redis: Redis;
  try {
    redis = new Client(href, {
      tls,
      lazyConnect: true,
      maxRetriesPerRequest: null,
      disconnectTimeout: 100,
      connectTimeout: Math.max(socketTimeout, CONNECT_TIMEOUT),
      socketTimeout,
      reconnectOnError,
      retryStrategy: (tries) => (connected ? Math.min(50 * tries, LONGEST_RETRY_DELAY) : null),
    });
  } catch {
    throw invalidOption(`The Redis URL for ${address} is malformed. Percent-encode any symbols in the password.`);
  }
  // The errors are not kept as causes, since those of a login hold its arguments.
  redis.on('error', (error: NodeJS.ErrnoException) => {
    trouble ||= error.message || String(error.code);
  });
  connections.push(redis);
  const duplicate = redis.duplicate.bind(redis);
  redis.duplicate = ((overrides?: object) => {
    const copy = duplicate({ ...overrides, socketTimeout: LONGEST_BLOCK + SILENCE.least }).on('error', () => {});
    connections.push(copy as Redis);
    return copy;
  }) as Redis['duplicate'];

  const link: Link = {
    redis,
    address,
    overdue(milliseconds) {
      const state = performance.now() - demotedAt < milliseconds ? 'has been a read-only replica' : 'has not answered';
      return unavailable(
        `Redis at ${address} ${state} for ${milliseconds / 1000} s. Check the server, or raise options.timeout.`,
      );
    },
    drop() {
      for (const connection of connections) if (connection.status !== 'end') connection.disconnect();
    },
  };
  const ready = redis.connect().then(() => (trouble ? Promise.reject() : requireSuitable(link)));
  await starting(
    link,
    ready.catch((error) => Promise.reject(trouble || error)),
  );
  connected = true;
  return link;
}

/** Lets the last commands through if Redis is there to take them. */
export async function closeLink(
  { redis, drop }: Link,
  parts: readonly { close(): Promise<void> }[] = [],
): Promise<void> {
  const closed = Promise.allSettled(parts.map((part) => part.close()));
  if (redis.status === 'ready') await within(CONNECT_TIMEOUT, Promise.allSettled([closed, redis.ping()]));
  drop();
}
