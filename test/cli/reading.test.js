import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { fails } from '../support/assert.js';
import { read } from './support.js';

test('missing values are refused, dropped or filled, and are gaps among several targets', async () => {
  const file = ['x,y,z', '1,10,NA', 'n/a,20,5', '7,#N/A,6', '2,40,7', '9,,-'];
  const flags = { inputs: ['x'] };
  await fails(() => read(file, flags), 'INVALID_INPUT', /line 3, column "x": "n\/a" marks a missing.*--missing drop/);
  const dropped = await read(file, { ...flags, missing: 'drop' });
  assert.equal(dropped.values.flat(), [1, 2, 10, 40]);
  assert.match(dropped.said, /left out 3 rows, at line 3, 4, 6/);
  const filled = await read(file, { target: ['y,z'], missing: 'fill' });
  assert.equal(filled.values, [
    [1, 4.5, 7, 2],
    [10, Number.NaN, 20, 5, Number.NaN, 6, 40, 7],
  ]);
  assert.match(filled.said, /left out 1 row, at line 6.*\n.*inputs of 1 row, at line 3/);
});

test('columns are chosen by flags, and names and constants are left out with a warning', async () => {
  const file = ['id,note,Zip Code,gene,y', 'p,ok,10,Aa,1', 'q,ok,20,AA,2', 'r,ok,10,AA,1'];
  const { schema, said } = await read(file, { categorical: ['zip_code,gene', 'y'] });
  assert.equal(
    [schema.inputs, schema.classes],
    [
      ['Zip Code', 'gene'],
      ['1', '2'],
    ],
  );
  assert.equal(
    schema.encodings.map(({ categories }) => categories),
    [
      ['10', '20'],
      ['AA', 'Aa'],
    ],
  );
  assert.match(said, /"id" is left out.*\n.*"note" is left out/);
  assert.equal((await read(file, { ignore: ['id,note,gene'] })).schema.inputs, ['Zip Code']);
});

test.run();
