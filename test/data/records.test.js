import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { kindOf, numbersOf, timesOf } from '../../dist/data/cells/kinds.js';
import { readRecords } from '../../dist/data/records.js';
import { fails } from '../support/assert.js';

test('objects and columns give the same cells, and an absent key is a blank', () => {
  const objects = readRecords([{ a: 1 }, { a: 2n, toString: true }, { a: '3.5', toString: null }]);
  const columns = readRecords({ a: Float64Array.of(1, 2, 3.5), toString: [undefined, 1, 'NA'] });
  for (const records of [objects, columns]) {
    assert.equal([records.header.names, records.length], [['a', 'toString'], 3]);
    assert.equal([...numbersOf(records, 'A')], [1, 2, 3.5]);
    assert.is(numbersOf(records, 'toString').join(), 'NaN,1,NaN');
  }
});

test('times are Dates, text or numbers', () => {
  const noon = Date.UTC(2024, 0, 3, 12, 0, 0, 7);
  const read = (...t) => timesOf(readRecords({ t }), 't');
  assert.equal(read(new Date(noon), '2024-01-03 07:00:00.007 EST'), {
    kind: 'date',
    values: Float64Array.of(noon, noon),
    zoned: true,
  });
  assert.is(read(null, '2024-01-03 12:00').zoned, false);
  assert.equal(read(1, '2'), { kind: 'number', values: Float64Array.of(1, 2), zoned: false });
});

test('a column is what most of its cells are', () => {
  const columns = {
    number: ['<0.5', '<0.5', '<0.5', '7'],
    category: ['<5', '5-10', '5-10', '>10'],
    date: [new Date(0), null],
    empty: [null, 'NA'],
  };
  for (const [kind, cells] of Object.entries(columns)) assert.is(kindOf(cells), kind);
  assert.is(kindOf([true, false]), 'category');
});

test('what is not a table is refused, with its place', async () => {
  for (const [rows, pattern] of [
    [{ a: 1 }, /rows\.a is 1, and not a column.*\[row\]/],
    [{ a: [1], b: [] }, /rows\.b has 0 cells, but rows\.a has 1/],
    [[{ a: 1 }, [1]], /rows\[1\] is an array/],
    [[{ a: 1 }, { a: {} }], /rows\[1\], column "a": an object is not a cell/],
    [[{ a: 1 }, { a: Infinity }], /rows\[1\], column "a": Infinity is not a number/],
    [Promise.resolve([]), /array of objects/],
  ]) {
    await fails(() => numbersOf(readRecords(rows), 'a'), 'INVALID_INPUT', pattern);
  }
  await fails(
    () => timesOf(readRecords({ t: [0, new Date('x')] }).pick([1]), 't'),
    'INVALID_INPUT',
    /\[1\].*invalid Date/,
  );
});

test.run();
