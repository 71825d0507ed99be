// Observations on the host. Programs see a few at a time, so their memory does not grow with the data.

import { joinValues, pickRows, type Shaped } from '../../input/arrays.js';
import type { Targets } from '../../likelihoods/density.js';
import type { Labels } from '../../likelihoods/likelihood.js';
import { draw } from '../../optim/draws.js';
import type { Argument } from '../../tensor/compile.js';
import type { Tensor } from '../../tensor/tensor.js';
import type { Places } from './block.js';

export type Batch = Places & Targets;

const BLOCK_ROWS = 2048;
const ABSENT = new Float64Array(0);

export function pickPoints({ data, shape: [, d] }: Shaped, rows: ArrayLike<number>): Shaped {
  return { data: pickRows(data, d, rows), shape: [rows.length, d] };
}

/** One array after another, along the first axis. */
export function joinRows(a: Shaped, b: Shaped): Shaped {
  return { data: joinValues(a.data, b.data), shape: a.shape.with(0, a.shape[0] + b.shape[0]) };
}

export function span(begin: number, end: number): Int32Array {
  return new Int32Array(end - begin).map((_, i) => begin + i);
}

/** Up to `count` of n rows, in random order: a shuffle that is cut short and remembers only its swaps. */
export async function someOf(n: number, count: number, seed: number): Promise<Int32Array> {
  const swapped = new Map<number, number>();
  return Int32Array.from(await draw('uniform', seed, 5, Math.min(n, count)), (uniform, i) => {
    const j = i + Math.floor(uniform * (n - i));
    const row = swapped.get(j) ?? j;
    swapped.set(j, swapped.get(i) ?? i);
    return row;
  });
}

export class Rows {
  readonly points: Shaped;
  readonly labels: Labels;
  /** How many observations there are, which for comparisons is not the number of points. */
  readonly count: number;

  constructor(points: Shaped, labels: Labels) {
    this.points = points;
    this.labels = labels;
    this.count = labels.y.length;
  }

  places(rows: Int32Array = span(0, this.count)): Places<Shaped> {
    const [x, against] = (this.labels.pairs?.map((side) => rows.map((row) => side[row])) ?? [rows]).map((chosen) =>
      pickPoints(this.points, chosen),
    );
    return { x, against };
  }

  /** These observations as a program's arguments, which `batchFrom` reads. */
  pick(rows: Int32Array = span(0, this.count)): Argument[] {
    const { x, against = ABSENT } = this.places(rows);
    const { y, known } = this.labels;
    return [x, against, pickRows(y, 1, rows), known ? pickRows(known, 1, rows) : ABSENT];
  }

  *blocks(size = BLOCK_ROWS): Generator<Argument[]> {
    for (let begin = 0; begin < this.count; begin += size)
      yield this.pick(span(begin, Math.min(begin + size, this.count)));
  }
}

export function batchFrom([x, against, y, known]: readonly Tensor[]): Batch {
  return { x, y, ...(against.size > 0 && { against }), ...(known.size > 0 && { known }) };
}
