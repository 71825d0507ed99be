import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'csv-parse/sync';
import { GaussianProcess, loadModel } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { inFlags, offerFlags } from '../../dist/cli/terminal.js';
import { close } from '../support/assert.js';
import { runNode } from '../support/child.js';
import { regressionData } from '../support/random.js';
import { cwd, main } from './support.js';

const matheron = (...args) => runNode([main, ...args], { cwd });
const write = (name, rows, ending = '\n') =>
  writeFileSync(join(cwd, name), rows.map((row) => `${row}${ending}`).join(''));
const { X, y, Xs } = regressionData({ n: 30, m: 3 });
const gp = await GaussianProcess.fit(X, y);
const expected = await gp.predict(Xs, { noise: true });

test.before(async () => {
  write('data.csv', ['\uFEFFwidth, yield, depth', ...X.map(([a, b], i) => [a, y[i], b]), ''], '\r\n');
  assert.is((await matheron('fit', 'data.csv', '--target', 'yield', '--model', 'exact', '--out', 'model')).status, 0);
});

test('predict matches columns by name, keeps the others as text, and agrees with the library', async () => {
  const notes = ['"a, b"', '=1+1', '-2'];
  write('new.csv', ['depth,note,width', ...Xs.map(([a, b], i) => [b, notes[i], a])]);
  const { status, stdout, stderr } = await matheron('predict', 'model', 'new.csv');
  assert.equal([status, stderr], [0, '']);
  const rows = parse(stdout, { columns: true });
  assert.equal(Object.keys(rows[0]), [
    'depth',
    'note',
    'width',
    'yield_mean',
    'yield_sd',
    'yield_lower',
    'yield_upper',
  ]);
  assert.equal(
    rows.map((row) => row.note),
    ['a, b', "'=1+1", '-2'],
  );
  assert.equal(
    rows.map((row) => Number(row.yield_mean)),
    [...expected.mean],
  );
  assert.equal(
    rows.map((row) => Number(row.yield_sd)),
    [...expected.variance].map(Math.sqrt),
  );
});

test('a model saved by a program takes the columns in order', async () => {
  await gp.save(join(cwd, 'plain'));
  write('plain.csv', ['p,q', ...Xs]);
  const rows = parse((await matheron('predict', 'plain', 'plain.csv')).stdout, { columns: true });
  assert.equal(
    rows.map((row) => Number(row.y_mean)),
    [...expected.mean],
  );
});

test('a searched model of numbers opens with loadModel, and predicts arrays in the units of its target', async () => {
  write('prices.csv', ['a,b,price', ...X.map((x, i) => [...x, 1000 * Math.exp(y[i])])]);
  assert.match((await matheron('fit', 'prices.csv', '--target', 'price', '--out', 'prices')).stdout, /Box-Cox/);
  write('plain.csv', ['a,b', ...Xs]);
  const rows = parse((await matheron('predict', 'prices', 'plain.csv')).stdout, { columns: true });
  const { mean, variance } = await (await loadModel(join(cwd, 'prices'))).predict(Xs, { noise: true });
  close(
    mean,
    rows.map((row) => Number(row.price_mean)),
    0.05,
  );
  close(
    variance.map(Math.sqrt),
    rows.map((row) => Number(row.price_sd)),
    0.5,
  );
});

test('a message names flags, and gives no advice that only a program could follow', () => {
  offerFlags(['--date-order', '--no-header', '--solver']);
  for (const [message, expected] of [
    ["Pass `dateOrder: 'dmy'` or `header: false`.", 'Pass --date-order dmy or --no-header.'],
    ['"options.solver. A" is odd. Pass options.solver.', '"options.solver. A" is odd. Pass --solver.'],
    ["It is slow. Try solver: 'vecchia'. Raise optimize.iterations.", 'It is slow. Try --solver vecchia.'],
    ['options.csv is empty. Run `npm install x`.', 'options.csv is empty. Run `npm install x`.'],
    ['options.memory is too low. Raise `noise`.', 'memory is too low.'],
  ]) {
    assert.is(inFlags(message), expected);
  }
});

test('info describes the model', async () => {
  const { stdout } = await matheron('info', 'model');
  assert.match(stdout, /target +yield\ninputs +width, depth\nkernel +matern52\n +lengthscale +\[[\d.]+, [\d.]+\]/);
  assert.match(stdout, `${Number(gp.logMarginalLikelihood.toPrecision(6))} (exact)`);
});

const bad = [
  [['a,b', '1,2', '', '3,oops'], /bad\.csv, line 4, column "b": "oops" is not a number/],
  [['a,b', ',2'], /line 2, column "a": the cell is empty/],
  [['a,b', '0x10,2'], /"0x10" is not a number/],
  [['a,b', '1,2,3'], /not valid CSV.*line 2/],
  [['a,c', '1,2'], /no column "b".*"a", "c"/],
  [['a,a,b', '1,2,3'], /two columns named "a"/],
  [['b', '1'], /only the column/],
  [['a,b'], /no data/],
];
for (const [rows, pattern] of bad) {
  test(`a bad file is refused: ${pattern.source}`, async () => {
    write('bad.csv', rows);
    const { status, stdout, stderr } = await matheron('fit', 'bad.csv', '--target', 'b', '--out', 'never');
    assert.equal([status, stdout, existsSync(join(cwd, 'never'))], [1, '', false]);
    assert.match(stderr, pattern);
  });
}

test('other mistakes get one line and a failing status', async () => {
  for (const [args, pattern] of [
    [['info', 'data.csv'], /^error: .*\[BAD_MODEL_FILE\]\n$/],
    [['predict', 'model', 'absent.csv'], /^error: Cannot read absent\.csv.*\n$/],
    [['fit', 'data.csv', '--target', 'yield', '--out', './data.csv'], /overwrite/],
    [['fit', 'data.csv'], /--target/],
  ]) {
    const { status, stderr } = await matheron(...args);
    assert.is(status, 1);
    assert.match(stderr, pattern);
  }
});

test.run();
