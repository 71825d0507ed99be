// Which columns and rows a table gives a model, and its folds.
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { readRecords } from '../../dist/data/records.js';
import { readDataset } from '../../dist/table/dataset.js';
import { withWarnings } from '../../dist/table/options.js';
import { assignFolds } from '../../dist/table/validation.js';
import { fails } from '../support/assert.js';
import { range } from '../support/dense.js';

function read(rows, options, coded = true) {
  const [records, settings] = [readRecords(rows), withWarnings({ target: 'y', ...options })];
  const data = readDataset(records, settings, coded);
  const folds = (more) => [...assignFolds(records, data, { ...settings, ...more })];
  return { ...data, x: data.X.data.join(' '), y: data.Y.data.join(' '), said: settings.warnings.join('\n'), folds };
}

test('blanks are flagged, refused, dropped or filled, and are gaps among several targets', async () => {
  const rows = {
    x: [1, 'n/a', 7, 2, 9, null, undefined],
    y: [10, 20, '#N/A', 40, '', 1, 1],
    z: [null, 5, 6, 7, '-', 2, 2],
  };
  assert.is(read(rows, { inputs: ['x'] }).x, '1 0 4.5 1 2 0 4.5 1 4.5 1');
  await fails(() => read(rows, { missing: 'error' }), 'INVALID_INPUT', /rows\[1\], column "x": "n\/a" marks a missing/);
  const dropped = read(rows, { inputs: ['x'], missing: 'drop' });
  assert.equal([dropped.x, dropped.y], ['1 2', '10 40']);
  assert.match(dropped.said, /left out 5 rows, from rows\[1\]/);
  const filled = read(rows, { target: ['y', 'z'], missing: 'fill' });
  assert.equal([filled.x, filled.y], ['1 4.5 7 2 4.5 4.5', '10 NaN 20 5 NaN 6 40 7 1 2 1 2']);
});

test('names, constants and row numbers are left out with a warning, unless they are asked for', () => {
  const rows = {
    name: ['p', 'q', 'r'],
    note: ['ok', 'ok', 'ok'],
    orderID: [7, 5, 6],
    'Zip Code': [10, 20, 10],
    gene: ['Aa', 'AA', 'AA'],
    day: [0, 1, 2],
    y: [1, 2, 1],
  };
  const { schema, said } = read(rows, { categorical: ['zip_code', 'gene', 'y'] });
  assert.equal([schema.inputs, schema.classes, schema.labels], [['Zip Code', 'gene', 'day'], ['1', '2'], 'number']);
  assert.equal(schema.encodings[1].categories, ['AA', 'Aa']);
  assert.match(said, /"name" is left out.*\n.*"note" is left out.*\n.*"orderID" is left out/);
  assert.equal(read(rows, { inputs: ['orderID'] }).schema.inputs, ['orderID']);
  assert.match(
    read({ kind: ['crème', 'crème'.normalize('NFD'), 'CRÈME', 'noir'], y: range(4) }).said,
    /"CRÈME" is read as "crème"/,
  );
});

test('a far placeholder is a blank, and a location is found by its names and its range', async () => {
  const y = range(12);
  const { schema, said } = read({ depth: y.with(3, -999), Lng: y, site_lat: y, y: y.with(0, 9999) });
  assert.equal([schema.encodings[0].placeholder, schema.location], [-999, ['Lng', 'site_lat']]);
  assert.match(said, /"y", 9999 is far/);
  assert.is(read({ price: y.map((i) => 100 * i).with(3, 999), y }).said, '');
  assert.is(read({ lon: y, lat: y.map((i) => 100 * i), y }).schema.location, undefined);
  await fails(() => read({ a: y, b: y.map((i) => 100 * i), y }, { location: ['a', 'b'] }), 'INVALID_OPTION', /degrees/);
});

test('a table that cannot be learned from is refused', async () => {
  for (const [rows, pattern, coded] of [
    [[], /no rows/],
    [{ x: [1, 2, 3], y: [1, 2, 'l'] }, /rows\[2\], column "y": "l" is not a number/],
    [{ x: [1, 2, 3], y: ['Ann', 'Bo', 'Cy'] }, /"y" seldom repeats/],
    [{ x: [1, 2], y: [true, true] }, /fewer than two classes/],
    [{ x: [1, 2], y: [null, null] }, /no values/],
    [{ x: range(2002).map((i) => `c${i % 1001}`), y: range(2002) }, /limit of 1,000 categories/, false],
  ]) {
    await fails(() => read(rows, {}, coded), 'INVALID_INPUT', pattern);
  }
});

test('folds share classes evenly, or follow groups, time or blocks of the map', async () => {
  const all = range(240);
  const rows = {
    shop: all.map((i) => `s${i % 7}`),
    day: all.map((i) => (7 * i) % 60),
    lon: all.map((i) => i % 16),
    lat: all.map((i) => i >> 4),
  };
  const { folds } = read({ ...rows, y: all.map((i) => (i < 5 ? 'rare' : 'usual')) });
  assert.equal(folds().slice(0, 5).sort(), range(5));
  assert.not.equal(folds(), folds({ seed: 1 }));
  assert.ok(folds({ group: 'shop' }).every((k, i, fold) => k === fold[i % 7]));
  assert.equal(
    folds({ time: 'day' }),
    rows.day.map((day) => Math.floor(day / 10) - 1),
  );
  const besideOwn = (fold) => fold.filter((k, i) => k === fold[i + 1]).length;
  assert.ok(besideOwn(folds({ spatial: true })) > 2 * besideOwn(folds()));
  await fails(() => folds({ group: 'shop', folds: 8 }), 'INVALID_INPUT', /"shop" cannot make 8 folds/);
  await fails(() => folds({ group: 'shop', spatial: true }), 'INVALID_OPTION', /only one/);
});

test.run();
