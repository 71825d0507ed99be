import type { Shaped } from './arrays.js';
import { columnsOf } from './statistics.js';

/**
 * Parts the rows into blocks of at most `limit` neighbours, by cutting along the column that spans the
 * most standard deviations, as a k-d tree does. Returns row numbers [count, size], with -1 for a gap.
 */
export function neighbourhoods(x: Shaped, limit: number): Shaped<Int32Array> {
  const [n] = x.shape;
  const count = Math.ceil(n / limit);
  const size = Math.ceil(n / count);
  const columns = columnsOf(x);
  const data = new Int32Array(count * size).fill(-1);

  const cut = (rows: Int32Array, first: number, blocks: number): void => {
    if (blocks === 1) {
      data.set(rows, first * size);
      return;
    }
    const spans = columns.map(({ values, spread }) => {
      const low = rows.reduce((least, row) => Math.min(least, values[row]), Infinity);
      return rows.reduce((most, row) => Math.max(most, values[row] - low), 0) / spread;
    });
    // Evenly spread columns span about the same, so round-off must not choose between them.
    const widest = Math.max(...spans);
    const { values } = columns[spans.findIndex((span) => span >= widest * (1 - 1e-9))];
    rows.sort((a, b) => values[a] - values[b] || a - b);
    const left = blocks >> 1;
    const middle = Math.round((rows.length * left) / blocks);
    cut(rows.subarray(0, middle), first, left);
    cut(rows.subarray(middle), first + left, blocks - left);
  };
  cut(
    Int32Array.from({ length: n }, (_, row) => row),
    0,
    count,
  );
  return { data, shape: [count, size] };
}
