// A saved model, with what its file says of the data.

import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import type { HostArray, Shaped } from '../../data/arrays.js';
import { invalidInput } from '../../errors.js';
import { Model } from '../../gp/model.js';
import { readChunks } from '../../io/files.js';
import { decodeModel, type TableSchema } from '../../io/model-file.js';
import { loadModel } from '../../models/load-model.js';
import type { Examples } from '../data/dataset.js';
import { classesOf } from './forecast.js';

export interface Saved {
  readonly model: Model;
  readonly type: string;
  /** Points [n, d] that are spread as the data were: its training rows or, if it keeps none, its inducing points. */
  readonly points?: Shaped;
  readonly training?: Examples;
}

function asShaped(array?: HostArray): Shaped | undefined {
  return array && { data: Float64Array.from(array.data), shape: [...array.shape] };
}

/** Whether a file starts as safetensors does: with a length in eight bytes, and then JSON. A pipe is left unread. */
export async function isModelFile(path: string): Promise<boolean> {
  if (!(await stat(path).catch(() => undefined))?.isFile()) return false;
  const start = await buffer(createReadStream(path, { end: 9 })).catch(() => Buffer.alloc(0));
  return start.toString('latin1', 6) === '\0\0{"';
}

export async function openModel(path: string): Promise<Saved> {
  const model = await loadModel<object>(path);
  const { type, arrays } = decodeModel(await readChunks(path));
  if (!(model instanceof Model))
    throw invalidInput(
      `${path} holds a ${type}, but the command line takes Gaussian processes. Open it from a program.`,
    );
  const X = asShaped(arrays.Z ?? arrays['0.inducing'] ?? arrays.X);
  const Y = asShaped(arrays.Y ?? arrays.y);
  return { model, type, points: X, training: X && Y && X.shape[0] === Y.shape[0] ? { X, Y } : undefined };
}

/** A model that a program saved has no names, so its inputs are x1, x2, … and its targets y, or y1, y2, … */
export function schemaOf({ model, points, training }: Saved): TableSchema {
  const numbered = (letter: string, length: number) => Array.from({ length }, (_, j) => `${letter}${j + 1}`);
  const outputs = training?.Y.shape.slice(1) ?? [];
  return (
    model.table ?? {
      inputs: numbered('x', points?.shape[1] ?? 0),
      target: 'y',
      targets: outputs.length === 1 ? numbered('y', outputs[0]) : undefined,
      field: outputs.length > 1 ? outputs : undefined,
      classes: classesOf(model),
    }
  );
}
