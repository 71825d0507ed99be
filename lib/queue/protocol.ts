// What the two ends of the queue say to each other.

import { type ErrorCode, MatheronError, messageOf } from '../errors.js';
import { missing } from '../jobs/redis.js';
import { Lost } from './chunk-store.js';
import type { Tree } from './parcel.js';

export const DEFAULT_QUEUE = 'matheron';

export type BullMQ = typeof import('bullmq');

export async function loadBullMQ(): Promise<BullMQ> {
  try {
    await import(/* webpackIgnore: true */ 'ioredis');
    return await import(/* webpackIgnore: true */ 'bullmq');
  } catch (cause) {
    throw missing('bullmq ioredis', cause);
  }
}

/** A job's data. Its name is that of a task. */
export interface Order {
  readonly release: string;
  readonly input: Tree;
  /** Milliseconds to keep the result for. */
  readonly expiry: number;
  /** Whether anyone listens to its progress. */
  readonly watched: boolean;
}

export interface Delivery {
  readonly output: Tree;
  /** Its chunks, for the reader to delete. */
  readonly keys: readonly string[];
}

/** Updates, numbered from `first` within one attempt. */
export interface Updates {
  readonly first: number;
  readonly updates: readonly unknown[];
}

/** Why a job stops when its sender has given up on it. */
export class Cancelled extends Error {}

/** A job is to stop if this key exists. */
export function cancellationKey(queue: string, job: string): string {
  return `${queue}:cancelled:${job}`;
}

/** The failures that belong to a machine or a moment, and not to the input. */
const FAULTS: readonly ErrorCode[] = [
  'OUT_OF_MEMORY',
  'DEVICE_UNAVAILABLE',
  'DEVICE_FAILURE',
  'ADDON_UNAVAILABLE',
  'BLAS_FAULT',
  'INTERNAL',
];

/** Whether another attempt at the same job could end differently. */
export function isFault(error: unknown): boolean {
  return error instanceof MatheronError
    ? FAULTS.includes(error.code)
    : !(error instanceof Lost || error instanceof Cancelled);
}

/** BullMQ keeps only the message of a failure, so the code goes in front of it. */
export function toReason(error: unknown): string {
  const code = error instanceof MatheronError ? error.code : error instanceof Lost ? 'LOST' : undefined;
  return code ? `[${code}] ${messageOf(error)}` : messageOf(error);
}

export function fromReason(reason: string, task: string): Error {
  const [, code, message] = reason.match(/^\[([A-Z_]+)\] (.*)$/s) ?? [];
  if (code) return code === 'LOST' ? new Lost(message) : new MatheronError(code as ErrorCode, message);
  return new MatheronError('JOB_FAILED', `A ${task} job failed on every attempt: ${reason}. See the workers' logs.`);
}
