// What BullMQ leaves undone: giving its records an expiry, and counting workers without the CLIENT command. Times are
// the server's, so the machines' clocks need not agree.

import type { Redis } from 'ioredis';

const NOW = "local time = redis.call('TIME') local now = time[1] * 1000 + math.floor(time[2] / 1000)";

/** A stream expires only whole, so a busy one is also trimmed, where the server can (from Redis 6.2). */
const EXPIRE = `${NOW}
  redis.pcall('XTRIM', KEYS[1], 'MINID', now - ARGV[1])
  for _, key in ipairs(KEYS) do redis.call('PEXPIRE', key, ARGV[1]) end`;

const ATTEND = `${NOW}
  redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now)
  redis.call('ZADD', KEYS[1], now + ARGV[2], ARGV[1])
  redis.call('PEXPIRE', KEYS[1], ARGV[2])`;

const COUNT = `${NOW} return redis.call('ZCOUNT', KEYS[1], now, '+inf')`;

/** A worker signs the roll every so many milliseconds, and each signature counts for so many. */
const ROLL = { every: 1000, lasts: 4000 };

const ignore = (): void => {};
const rollOf = (queue: string): string => `${queue}:workers`;

export const eventsOf = (queue: string): string => `bull:${queue}:events`;

/** Keeps the records of some jobs, and the queue's events, for `expiry` milliseconds from now and no longer. */
export function expireRecords(redis: Redis, queue: string, jobs: readonly string[], expiry: number): Promise<unknown> {
  const keys = [eventsOf(queue), ...jobs.map((job) => `bull:${queue}:${job}`)];
  return redis.eval(EXPIRE, keys.length, ...keys, expiry).catch(ignore);
}

export async function countWorkers(redis: Redis, queue: string): Promise<number> {
  return Number(await redis.eval(COUNT, 1, rollOf(queue)));
}

/** Keeps a worker on the roll until the result is called. As a write, signing also finds out a demoted server. */
export async function attend(redis: Redis, queue: string, worker: string): Promise<() => void> {
  let signing: Promise<unknown> | undefined;
  const sign = () =>
    (signing ??= redis
      .eval(ATTEND, 1, rollOf(queue), worker, ROLL.lasts)
      .catch(ignore)
      .finally(() => {
        signing = undefined;
      }));
  await sign();
  const timer = setInterval(sign, ROLL.every).unref();
  return () => {
    clearInterval(timer);
    redis.zrem(rollOf(queue), worker).catch(ignore);
  };
}
