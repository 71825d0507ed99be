// Work that treats each row on its own.

import type { Shaped } from '../../data/arrays.js';
import { formatShape, type Shape, sizeOf } from '../../data/shape.js';
import { invalidInput } from '../../errors.js';
import { grad } from '../../tensor/autodiff.js';
import { compile } from '../../tensor/compile.js';
import { tensor } from '../../tensor/primitives/constants.js';
import { arange } from '../../tensor/primitives/elementwise.js';
import { map } from '../../tensor/primitives/loops.js';
import type { Tensor } from '../../tensor/tensor.js';
import { readFields } from './fields.js';

/** The numbers that one block of rows may hold. */
const BLOCK_ENTRIES = 2 ** 22;

/** How many rows to take at once, if each needs this many numbers. */
export const blockRowsFor = (entries: number): number => Math.ceil(BLOCK_ENTRIES / entries);

/** The derivative [m, d, c] of a function that maps each row of x [m, d] to c values, in c reverse passes. */
export function rowJacobian(f: (x: Tensor) => Tensor, x: Tensor): Tensor {
  const columns = arange(f(x).shape[1]);
  const slope = (column: Tensor): Tensor =>
    grad((at: Tensor) => f(at).mul(columns.equal(column).cast('float64')).sum())(x);
  return map(slope, columns).transpose([1, 2, 0]);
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
    let joined: Float64Array | undefined;
    for (let begin = 0; begin < m; begin += blockRows) {
      const rows = Int32Array.from({ length: Math.min(blockRows, m - begin) }, (_, i) => begin + i);
      const { data } = await program.run([rows], { signal });
      const width = data.length / rows.length;
      joined ??= new Float64Array(m * width);
      joined.set(data, begin * width);
    }
    return joined as Float64Array;
  } finally {
    fields.dispose();
  }
}
