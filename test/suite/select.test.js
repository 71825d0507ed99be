import fc from 'fast-check';
import { compile, smallest } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { fails } from '../support/assert.js';
import { conform } from '../support/conformance.js';
import { range } from '../support/dense.js';
import { generator } from '../support/random.js';

conform(test, [
  {
    name: 'smallest',
    inputs: [generator(3).normals(2, 3, 9)],
    traced: (x) => smallest(x, 4).values,
    reference: (x) => x.map((rows) => rows.map((row) => row.toSorted((a, b) => a - b).slice(0, 4))),
  },
]);

test('the positions are those of a stable sort that puts NaN last', () => {
  const row = fc.array(fc.constantFrom(-Infinity, -1, -0, 0, 1, 2, 3, Infinity, NaN), { minLength: 1, maxLength: 40 });
  return fc.assert(
    fc.asyncProperty(row, fc.nat(), fc.constantFrom('float32', 'float64'), async (values, pick, dtype) => {
      const count = 1 + (pick % values.length);
      const { data } = await compile((x) => smallest(x.cast(dtype), count).indices)(values);
      const order = (i, j) => Number.isNaN(values[i]) - Number.isNaN(values[j]) || values[i] - values[j] || 0;
      assert.equal([...data], range(values.length).sort(order).slice(0, count));
    }),
    { seed: 1, numRuns: 100 },
  );
});

test('integers keep their type, and too great a count is refused', async () => {
  const { values } = await compile((x) => smallest(x, 2))(Int32Array.of(2 ** 31 - 1, 2 ** 31 - 2, 7));
  assert.equal(values.data, Int32Array.of(7, 2 ** 31 - 2));
  await fails(() => compile((x) => smallest(x, 3))([1, 2]), 'INVALID_OPTION', /count must be an integer from 1 to 2/);
  await fails(() => compile((x) => smallest(x, 1))(1), 'INVALID_INPUT', /last axis/);
});

test.run();
