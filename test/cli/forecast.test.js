import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { monthly, wave } from '../forecast/support.js';
import { close } from '../support/assert.js';
import { range } from '../support/dense.js';
import { cwd, matheron, output, write } from './support.js';

const truth = (t) => 100 + t + 20 * wave(t, 12);
const lines = (shop) => range(48).map((t) => `${shop},${monthly(t)},${(truth(t) + Math.sin(t * t)).toFixed(1)}`);
write('one.csv', ['shop,month,sales', ...lines('a')]);
write('two.csv', ['shop,month,sales', ...lines('=1+1'), ...lines('<b>')]);

test('forecast finds the time column, and prints a table', async () => {
  const { stdout, stderr } = await matheron('forecast one.csv --target sales --horizon 2 --quantiles 0.9');
  const [heading, ...rows] = stdout
    .trim()
    .split('\n')
    .map((line) => line.split(','));
  assert.equal(heading, [
    'month',
    'sales_mean',
    'sales_sd',
    'sales_median',
    'sales_lower',
    'sales_upper',
    'sales_q0.9',
  ]);
  assert.equal(
    rows.map(([month]) => month),
    [monthly(48), monthly(49)],
  );
  close(
    rows.map((row) => Number(row[3])),
    [48, 49].map(truth),
    0.02,
  );
  assert.match(stderr, /48 rows; step: 1 month; seasons: year/);
});

test('it scores and draws several series, whose names stay text', async () => {
  const { stderr } = await matheron(
    'forecast two.csv --target sales --series shop --horizon 6 --folds 1 --plot page.html --out next.csv',
  );
  assert.match(stderr, /1 origin, 6 steps ahead.*Seasonal naive/s);
  const [page, table] = ['page.html', 'next.csv'].map((name) => readFileSync(join(cwd, name), 'utf8'));
  for (const title of ['Forecast of sales, &lt;b&gt;', 'Backtest of sales, =1+1', 'Season: year', 'Remainder'])
    assert.ok(page.includes(title), title);
  assert.not.match(page, /<b>/);
  assert.match(table, /^2014-01-01,'=1\+1,/m);
  assert.is(
    JSON.parse(await output('forecast two.csv --target sales --series shop --horizon 3 --seasons none --json')).forecast
      .length,
    6,
  );
});

test('a missing horizon names its flag, and evaluate says that random folds flatter a series', async () => {
  const missing = await matheron('forecast one.csv --target sales');
  assert.equal([missing.status, /--horizon is missing/.test(missing.stderr)], [1, true]);
  const { stderr } = await matheron('evaluate one.csv --target sales --inputs month --model exact --folds 2');
  assert.match(stderr, /series in "month".*flatter.*matheron forecast/);
});

test.run();
