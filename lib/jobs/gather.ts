// Many jobs as one: all their results in order, or the first failure.

export interface GatherOptions<T> {
  /** The most that are under way at once; all by default. */
  readonly lanes?: number;
  readonly signal?: AbortSignal;
  /** Frees a result that a failure has left without an owner. */
  readonly discard?: (result: T) => void;
}

/** Runs a job for each item. A failure aborts the others, and is thrown once they have all stopped. */
export async function gather<Item, T>(
  items: readonly Item[],
  job: (item: Item, signal: AbortSignal, index: number) => Promise<T>,
  { lanes = items.length, signal, discard }: GatherOptions<T> = {},
): Promise<T[]> {
  const failure = new AbortController();
  const results = new Array<T>(items.length);
  let next = 0;
  const lane = async (): Promise<void> => {
    const stop = signal && items.length === 1 ? signal : AbortSignal.any([...(signal ? [signal] : []), failure.signal]);
    try {
      for (let i = next++; i < items.length; i = next++) {
        stop.throwIfAborted();
        results[i] = await job(items[i], stop, i);
      }
    } catch (error) {
      failure.abort(error);
    }
  };
  await Promise.all(Array.from({ length: Math.min(lanes, items.length) }, lane));
  if (!failure.signal.aborted) return results;
  results.forEach((result) => void discard?.(result));
  throw failure.signal.reason;
}

/** [begin, end) of `count` runs that cover 0, …, n - 1 and differ in length by at most 1. None is empty. */
export function runsOf(n: number, count: number): [begin: number, end: number][] {
  const runs = Math.min(n, count);
  return Array.from({ length: runs }, (_, i) => [Math.floor((i * n) / runs), Math.floor(((i + 1) * n) / runs)]);
}
