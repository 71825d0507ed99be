import { invalidInput } from '../errors.js';

/** The items of a stream. An abort does not wait for a source that has gone quiet. */
export async function* itemsOf<T>(stream: Iterable<T> | AsyncIterable<T>, signal?: AbortSignal): AsyncGenerator<T> {
  if (!(Symbol.asyncIterator in Object(stream) || Symbol.iterator in Object(stream))) {
    throw invalidInput('stream must be an iterable, an async iterable or a Node stream of { X, y, task }.');
  }
  const items = (async function* () {
    yield* stream;
  })();
  let abort = (): void => {};
  const onAbort = (): void => abort();
  signal?.addEventListener('abort', onAbort);
  try {
    for (;;) {
      signal?.throwIfAborted();
      const next = await new Promise<IteratorResult<T>>((resolve, reject) => {
        abort = () => reject(signal?.reason);
        items.next().then(resolve, reject);
      });
      if (next.done) return;
      yield next.value;
    }
  } finally {
    signal?.removeEventListener('abort', onAbort);
    const closed = items.return();
    if (signal?.aborted) closed.catch(() => {});
    else await closed;
  }
}
