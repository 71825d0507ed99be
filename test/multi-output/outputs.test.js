import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { isComplete, readOutputs, readOutputTable, tableOf, toArrays } from '../../dist/data/outputs.js';
import { batchAt, sampleOf } from '../../dist/models/multi-output/table.js';
import { fails } from '../support/assert.js';
import { range } from '../support/dense.js';

const read = (...given) => readOutputs(...given).outputs;
const pairsOf = ({ x, series }) =>
  series.map(({ rows, y }) => Array.from(rows, (row, i) => `${x.data[row]} ${y[i]}`).sort());

test('a gap is neither a zero nor a reason to drop its row, unless the row has nothing', () => {
  const { outputs, options } = readOutputs(
    [1, 2, 3, 4],
    [
      [0, null],
      [null, null],
      [Number.NaN, 5],
      [6, 7],
    ],
    'options',
  );
  assert.equal([[...outputs.x.data], options], [[1, 3, 4], 'options']);
  assert.equal([...tableOf(outputs).data], [0, Number.NaN, Number.NaN, 5, 6, 7]);
  assert.not.ok(isComplete(outputs));
});

test('separate outputs share the points that they have in common', () => {
  const { outputs, options } = readOutputs(
    [
      { X: [1, 2, 2], y: [1, 2, 3] },
      { X: [2, 1, 2], y: [4, 5, 6] },
    ],
    'options',
  );
  assert.equal([[...tableOf(outputs).data], options], [[1, 5, 2, 4, 3, 6], 'options']);
  assert.ok(isComplete(outputs));
});

test('every observation survives reading, saving and batching', () => {
  const output = fc.array(fc.tuple(fc.nat(5), fc.integer({ min: -9, max: 9 })), { minLength: 1, maxLength: 8 });
  const survives = (lists) => {
    const outputs = read(lists.map((pairs) => ({ X: pairs.map(([x]) => x), y: pairs.map(([, y]) => y) })));
    const expected = lists.map((pairs) => pairs.map((pair) => pair.join(' ')).sort());
    assert.equal(pairsOf(outputs), expected);
    assert.equal(pairsOf(readOutputTable(...Object.values(toArrays(outputs)))), expected);
    const [n] = outputs.x.shape;
    const [x, y, seen] = batchAt(outputs, Int32Array.from(range(n)).reverse());
    const found = lists.map((_, j) =>
      range(n)
        .flatMap((i) => (seen.data[j * n + i] ? `${x.data[i]} ${y.data[j * n + i]}` : []))
        .sort(),
    );
    assert.equal(found, expected);
  };
  fc.assert(fc.property(fc.array(output, { minLength: 1, maxLength: 4 }), survives), { seed: 1 });
});

test('a sample of the points keeps a rare output', async () => {
  const outputs = read(
    range(5000),
    range(5000).map((i) => [i, i % 1000 === 7 ? i : null]),
  );
  const [x, , seen] = await sampleOf(outputs, 100, 0);
  assert.ok(x.shape[0] <= 105);
  assert.is(
    seen.data.subarray(x.shape[0]).reduce((a, b) => a + b),
    5,
  );
});

test('bad data are named', async () => {
  const one = { X: [1, 2], y: [1, 2] };
  for (const [given, pattern] of [
    [
      [
        [1, 2],
        [
          [1, null],
          [2, null],
        ],
      ],
      /Column 1 of Y has no observations/,
    ],
    [[[1, 2], [[1, 2]]], /Y has shape \[1, 2\], but X has 2 rows/],
    [
      [
        [1, 2],
        [
          [1, 2],
          [3, Infinity],
        ],
      ],
      /Y\[1\]\[1\] is Infinity/,
    ],
    [
      [
        [1, Number.NaN],
        [1, 2],
      ],
      /X\[1\] is NaN/,
    ],
    [[[one, { X: [1], y: [null] }]], /outputs\[1\] has no observations/],
    [[[one, { X: [[1, 2]], y: [1] }]], /outputs\[1\].X has 2 columns/],
    [[[one, { X: [1], y: [[1, 2]] }]], /outputs\[1\].y has 2 columns/],
    [[[one, 3]], /outputs\[1\] is 3/],
  ]) {
    await fails(() => read(...given), 'INVALID_INPUT', pattern);
  }
});

test.run();
