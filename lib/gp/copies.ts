// Keeps copied rows out of training wherever the noise is learned.

import { pickPoints, pickRows, type Shaped, span } from '../data/arrays.js';
import { copiedPoints, copiesAmong, repeatedPoints } from '../data/copies.js';
import { isRecord } from '../data/options.js';
import { type Outputs, readOutputTable, tableOf } from '../data/outputs.js';
import type { FitContext } from './context.js';

/** The options that say whether the noise is learned. It may be one specification, or one for each output. */
export interface NoiseRequest {
  readonly noise?: unknown;
  readonly optimize?: unknown;
}

export function learnsNoise({ noise, optimize }: NoiseRequest): boolean {
  const isHeld = (spec: unknown) => isRecord(spec) && (spec.fixed === true || spec.value === 0);
  return optimize !== false && !(Array.isArray(noise) ? noise.every(isHeld) : isHeld(noise));
}

/** The rows that are left, or nothing if that is all of them. */
export function leavingOut(copies: readonly number[], rows: number, context: FitContext): Int32Array | undefined {
  if (copies.length === 0) return undefined;
  context.warn(
    `${copies.length} of the ${rows} rows repeat both the inputs and the target of another, which would pass for a lack ` +
      'of noise, so training left them out. If they are separate observations, fix the noise at its known variance.',
  );
  const left = new Set(copies);
  return span(0, rows).filter((row) => !left.has(row));
}

type Rows = { readonly x: Shaped; readonly y: Float64Array };

export function distinctRows({ x, y }: Rows, request: NoiseRequest, context: FitContext): Int32Array | undefined {
  return learnsNoise(request) ? leavingOut(copiesAmong(repeatedPoints(x), y), y.length, context) : undefined;
}

export function distinctTask<Task extends Rows>(task: Task, request: NoiseRequest, context: FitContext): Task {
  const rows = distinctRows(task, request, context);
  return rows ? { ...task, x: pickPoints(task.x, rows), y: pickRows(task.y, 1, rows) } : task;
}

export function distinctOutputs(outputs: Outputs, request: NoiseRequest, context: FitContext): Outputs {
  const rows = learnsNoise(request) && leavingOut(copiedPoints(outputs), outputs.x.shape[0], context);
  return rows ? readOutputTable(pickPoints(outputs.x, rows), pickPoints(tableOf(outputs), rows)) : outputs;
}
