// The targets of every tensor-valued model: a complete array with one field for each input.

import { overBlocks, pickPoints, place, readArray, readExtents, type Shaped, span } from '../../data/arrays.js';
import { copiesAmong, repeatedPoints } from '../../data/copies.js';
import { requireMemory } from '../../data/memory.js';
import { isRecord } from '../../data/options.js';
import { formatShape, type Shape, sizeOf } from '../../data/shape.js';
import { type Units, unitsFrom } from '../../data/statistics.js';
import { invalidInput } from '../../errors.js';
import type { FitContext } from '../../gp/context.js';
import { learnsNoise, leavingOut, type NoiseRequest } from '../../gp/copies.js';
import type { Seen } from '../../gp/review.js';
import { compile, evaluate } from '../../tensor/compile.js';
import { DeviceArray } from '../../tensor/device-array.js';
import { tensor } from '../../tensor/primitives/constants.js';
import { random } from '../../tensor/primitives/random.js';
import type { Tensor } from '../../tensor/tensor.js';

type Values = Float32Array | Float64Array;

/** Targets [n, …] in native memory, in the type that they came in. */
export class Fields {
  readonly array: DeviceArray;
  /** The mean of all the values, and their mean square distance from it. */
  readonly mean: number;
  readonly variance: number;

  constructor(data: Values, shape: Shape, { mean, variance }: { mean: number; variance: number }) {
    this.array = DeviceArray.upload({ data, shape });
    this.mean = mean;
    this.variance = variance;
  }

  /** The shape of one field. */
  get outputs(): Shape {
    return this.array.shape.slice(1);
  }

  /** One mean, by default their own, and one scale for all the values. */
  units(mean = this.mean): Units {
    return unitsFrom(mean, Math.hypot(Math.sqrt(this.variance), this.mean - mean));
  }

  /** The values as float64 [n, outputs]. */
  trace(): Tensor {
    return tensor(this.array).reshape([this.array.shape[0], -1]).cast('float64');
  }

  dispose(): void {
    this.array.dispose();
  }
}

/** One pass, measured from the first value so that a large offset does not cancel. */
function momentsOf(data: Values, shape: Shape, name: string): { mean: number; variance: number } {
  const [origin] = data;
  let [sum, squares] = [0, 0];
  for (let i = 0; i < data.length; i++) {
    const offset = data[i] - origin;
    sum += offset;
    squares += offset * offset;
  }
  const shift = sum / data.length;
  const bad = Number.isFinite(squares) ? -1 : data.findIndex((value) => !Number.isFinite(value));
  if (bad < 0) return { mean: origin + shift, variance: Math.max(0, squares / data.length - shift * shift) };
  throw invalidInput(
    Number.isNaN(data[bad])
      ? `${place(name, shape, bad)} is missing, but this model needs every entry. For gaps, use MultiTaskGP or CollaborativeGP.`
      : `${place(name, shape, bad)} is ${data[bad]}. Replace it with a finite number, or remove its row.`,
  );
}

/**
 * Reads targets [rows, …] with a single copy. `copies` is how many float64 arrays of their size the
 * model holds at its peak: targets too large for that are refused before anything is allocated.
 */
export function readFields(input: unknown, name: string, rows: number, copies: number): Fields {
  const reserve = (shape: Shape): Shape => {
    requireMemory(8 * copies * sizeOf(shape), `${name} of shape ${formatShape(shape)}`, 'Use fewer rows or outputs.');
    return shape;
  };
  const declared = isRecord(input) && 'data' in input ? reserve(readExtents(input.shape, name)) : undefined;
  const given = declared && (input as { data: unknown }).data;
  const { data, shape } =
    declared && (given instanceof Float32Array || given instanceof Float64Array) && given.length === sizeOf(declared)
      ? { data: given, shape: declared }
      : readArray(input, name, true);
  if (shape[0] !== rows || data.length === 0) {
    throw invalidInput(`${name} has shape ${formatShape(shape)}, but X has ${rows} rows. Pass one field for each row.`);
  }
  return new Fields(data, declared ?? reserve(shape), momentsOf(data, shape, name));
}

/** Reads new fields Y of a model's shape, and joins `score(x, y)` over blocks of their rows, with y as [rows, T]. */
export async function scoreFields(
  points: Shaped,
  Y: unknown,
  { outputs, blockRows, signal }: { outputs: Shape; blockRows: number; signal?: AbortSignal },
  score: (x: Tensor, y: Tensor) => Tensor,
): Promise<Float64Array> {
  const [m] = points.shape;
  const fields = readFields(Y, 'Y', m, 2);
  try {
    const flat = fields.outputs.length <= 1 && sizeOf(fields.outputs) === sizeOf(outputs);
    if (!flat && `${fields.outputs}` !== `${outputs}`) {
      throw invalidInput(
        `Y has fields of shape ${formatShape(fields.outputs)}, but the model's are ${formatShape(outputs)}. Pass the same outputs.`,
      );
    }
    const program = compile((rows) =>
      score(tensor(points).take(rows), tensor(fields.array).reshape([m, -1]).take(rows).cast('float64')),
    );
    const [joined] = await overBlocks(m, blockRows, async (begin, end) => [
      await program.run([span(begin, end)], { signal }),
    ]);
    return joined;
  } finally {
    fields.dispose();
  }
}

/** What every family of fields is fitted to. */
export interface FieldData {
  readonly x: Shaped;
  readonly fields: Fields;
}

/** Larger fields are not brought back to the host to be reviewed. */
const REVIEWED_ENTRIES = 2 ** 17;

export async function seenFields({ x, fields }: FieldData): Promise<Seen | undefined> {
  if (sizeOf(fields.array.shape) > REVIEWED_ENTRIES) return undefined;
  return { x, y: Float64Array.from((await fields.array.read()).data) };
}

/** The same data without copied rows. If that makes new fields, it frees the old. */
export async function distinctFields(data: FieldData, request: NoiseRequest, context: FitContext): Promise<FieldData> {
  const { x, fields } = data;
  const repeated = learnsNoise(request) ? repeatedPoints(x) : [];
  if (repeated.length === 0) return data;
  context.own(fields);
  const weights = () => random.normal(random.key(0), [sizeOf(fields.outputs)]);
  const digests = (await evaluate(() => fields.trace().mul(weights()).sum(1))).data as Float64Array;
  const rows = leavingOut(copiesAmong(repeated, digests), digests.length, context);
  if (!rows) return data;
  const kept = await evaluate(() => tensor(fields.array).take(tensor(rows)));
  fields.dispose();
  return { x: pickPoints(x, rows), fields: readFields(kept, 'Y', rows.length, 1) };
}
