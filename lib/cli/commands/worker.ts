import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { invalidOption, messageOf } from '../../errors.js';
import { startWorker, type WorkerEvent } from '../../queue/worker.js';
import type { OutputFlags } from '../output.js';
import { printable } from '../terminal.js';
import { type TlsFlags, tlsOf } from '../tls.js';

export interface WorkerFlags extends OutputFlags, TlsFlags {
  redis: string;
  queue?: string;
  concurrency?: number;
  /** In seconds. */
  lock?: number;
  objective?: string;
  kernels?: string;
  likelihoods?: string;
  verbose?: boolean;
}

/** The functions that a module exports, by name. Those in a default export that is an object count too. */
async function functionsIn<F>(flag: string, path: string | undefined): Promise<Record<string, F>> {
  if (path === undefined) return {};
  const exported = await import(pathToFileURL(resolve(path)).href).catch((error) => {
    throw invalidOption(`${flag}: cannot load ${path} (${messageOf(error)}). Give the path of a JavaScript module.`);
  });
  const all = { ...(typeof exported.default === 'object' && exported.default), ...exported };
  const functions = Object.entries(all).filter(([, value]) => typeof value === 'function');
  if (functions.length === 0) throw invalidOption(`${flag}: ${path} exports no function. Export at least one.`);
  return Object.fromEntries(functions) as Record<string, F>;
}

/** The first SIGTERM or SIGINT lets the jobs in hand finish. The second ends the process, and others take them over. */
export async function worker({ redis, queue, concurrency, lock, json, verbose, ...flags }: WorkerFlags): Promise<void> {
  const log = (event: Omit<WorkerEvent, 'type'> & { type: string }): void => {
    const { type, job, message } = event;
    console.log(json ? JSON.stringify(event) : printable(`${type}${job ? ` ${job}` : ''}: ${message}`));
  };
  let trouble = '';
  const onEvent = (event: WorkerEvent): void => {
    // An outage brings the same error with every try at reconnecting.
    const repeated = event.type === 'error' && event.message === trouble;
    trouble = event.type === 'error' ? event.message : '';
    if (!repeated && (verbose || !['started', 'completed'].includes(event.type))) log(event);
  };
  const running = await startWorker(redis, {
    queue,
    concurrency,
    tls: await tlsOf(flags),
    lock: lock && 1000 * lock,
    objectives: await functionsIn('--objective', flags.objective),
    kernels: await functionsIn('--kernels', flags.kernels),
    likelihoods: await functionsIn('--likelihoods', flags.likelihoods),
    onEvent,
  });

  const stop = (): void => {
    process.off('SIGTERM', stop).off('SIGINT', stop);
    log({ type: 'stopping', message: 'finishing the jobs in hand' });
    // A module of the user's may hold the process open.
    void running.close().then(() => process.exit());
  };
  process.on('SIGTERM', stop).on('SIGINT', stop);
  log({ type: 'ready', message: `taking jobs from ${running.address}` });
}
