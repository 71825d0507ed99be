import { readFileSync } from 'node:fs';
import { test } from 'uvu';
import { read } from '../data/support.js';
import { fails } from '../support/assert.js';

test('a damaged Parquet file on which its decoder never returns is refused', async () => {
  const bytes = readFileSync(new URL('../fixtures/tables/sales-snappy.parquet', import.meta.url));
  bytes[218] = 164;
  await fails(() => read(bytes), 'INVALID_INPUT', /decoding does not end/);
});

test.run();
