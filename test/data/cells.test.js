// Names, numbers and dates as people write them.
import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { readDate } from '../../dist/data/cells/dates.js';
import { Header } from '../../dist/data/cells/names.js';
import { readNumber } from '../../dist/data/cells/numbers.js';
import { CellReader } from '../../dist/data/cells/reader.js';
import { readRecords } from '../../dist/data/records.js';
import { fails } from '../support/assert.js';
import { read } from './support.js';

test('a name that was saved with its accents misread still finds its column', () => {
  const header = new Header('file', ['Temp', 'Temp °C']);
  assert.is(header.positionOf(Buffer.from('Temp °C', 'latin1').toString()), 1);
  assert.throws(() => header.positionOf('Temp éC'), /no column/);
});

test('numbers read back from every way that Intl writes them', () => {
  const locales = { 'en-US': 0, 'en-IN': 0, 'de-CH': 0, 'de-DE': 1, 'fr-FR': 1, 'sv-SE': 1 };
  const property = (units, places, locale) => {
    const value = units / 10 ** places;
    const text = value.toLocaleString(locale, { maximumFractionDigits: places });
    assert.is(readNumber(text)?.values[locales[locale]], value, text);
  };
  const parts = [fc.integer(), fc.integer({ min: 0, max: 5 }), fc.constantFrom(...Object.keys(locales))];
  fc.assert(fc.property(...parts, property), { seed: 1, numRuns: 300 });
  fc.assert(
    fc.property(fc.double({ noNaN: true, noDefaultInfinity: true }), (x) => readNumber(String(x)).values[0] === x),
    { seed: 1 },
  );
  assert.equal(
    ['(5)', '5-', '５', '5 kg', '5%'].map((cell) => readNumber(cell).values[0]),
    [-5, -5, 5, 5, 5],
  );
  for (const cell of ['.', '1..2', '1,23,4', '12a', '--5', '-5-', '1e999', '10²', '1 2', '1.5.2024']) {
    assert.is(readNumber(cell), undefined, cell);
  }
});

test('times read back from the ways that JavaScript writes them, and days that do not exist are refused', () => {
  const property = (seconds) => {
    const date = new Date(1000 * seconds);
    const local = (locale) => date.toLocaleString(locale, { timeZone: 'UTC' });
    const shifted = new Date(1000 * (seconds + 19_800)).toISOString().replace('Z', '+05:30');
    const texts = [
      [date.toISOString()],
      [shifted],
      [date.toUTCString()],
      [date.toString()],
      [local('en-GB')],
      [local('en-US'), 1],
    ];
    for (const [text, order = 0] of texts) assert.is(readDate(text)?.values[order], seconds / 86_400, text);
  };
  fc.assert(fc.property(fc.integer(), property), { seed: 1 });
  for (const cell of ['2023-02-29', '2024-13-01', '31/31/2024', '2024-01-01 25:00', '1.2.10', '5 Foo 2024']) {
    assert.is(readDate(cell), undefined, cell);
  }
});

test("accountants', laboratories' and programs' spellings are read", () => {
  const numbers = {
    ' $ -   ': 0,
    '- €': 0,
    '$ (1,200.50)': -1200.5,
    '<0.5': 0.25,
    '> 100': 100,
    '1.5D+02': 150,
    '2×10^-3': 0.002,
  };
  for (const [cell, value] of Object.entries(numbers)) assert.is(readNumber(cell)?.values[0], value, cell);
  const dates = {
    'Jan-22': '2022-01-01',
    "Sept '99": '1999-09-01',
    '2024 Q3': '2024-07-01',
    '2024M02': '2024-02-01',
    '2021-W01': '2021-01-04',
    '2020-W01-3': '2020-01-01',
    '2024-07-05 12:00 EDT': '2024-07-05T16:00Z',
    '2024-01-03 9:30 pm CET': '2024-01-03T20:30Z',
    '2024-01-03 12:00 GMT-5': '2024-01-03T17:00Z',
    'Wed Jan  3 12:00:00 PST 2024': '2024-01-03T20:00Z',
    '20240103T120000Z': '2024-01-03T12:00Z',
  };
  for (const [cell, iso] of Object.entries(dates)) assert.is(readDate(cell)?.values[0], Date.parse(iso) / 864e5, cell);
  assert.is(readDate('2024-01-03 12:00 XYZ'), undefined);
});

test('an ambiguous cell is settled by its option, its column or its file', async () => {
  const firstOf = async (...given) => Number((await read(...given)).rows[0].x);
  const [number, date] = [
    ['x;y', '1,234;1'],
    ['x,y', '01/02/2024,1'],
  ];
  await fails(() => read(number), 'INVALID_INPUT', /line 2, column "x".*"1,234".*decimal: 'point'.*decimal: 'comma'/);
  await fails(() => read(date), 'INVALID_INPUT', /"01\/02\/2024".*dateOrder: 'dmy'.*dateOrder: 'mdy'/);
  assert.is(await firstOf(number, { decimal: 'point' }), 1234);
  assert.is(await firstOf(number, { decimal: 'comma' }), 1.234);
  assert.is(await firstOf([...number, '2.5;1']), 1234);
  assert.is(await firstOf([...number, '2;1,5']), 1.234);
  assert.is(await firstOf(['x;y', '1.234;1,5']), 1234);
  assert.is(await firstOf(['x,y', '1.234,1']), 1.234);
  assert.is(await firstOf(date, { dateOrder: 'mdy' }), Date.parse('2024-01-02'));
  assert.is(await firstOf([...date, '13/02/2024,1']), Date.parse('2024-02-01'));
  assert.is(await firstOf(['x,y', '24-01-02,1', '24-01-03,1']), Date.parse('2024-01-02'));
  assert.is(await firstOf(['x,y', '24-01-02,1', '25-01-02,1']), Date.parse('2002-01-24'));
  assert.match((await read(['x,y', '24-01-02,1'])).said, /day first.*dateOrder: 'ymd'/);
});

test('a percentage is the same with and without its sign', () => {
  const asFitted = (x, fitted) => [
    ...new CellReader({ warn() {} }).read(readRecords({ x }), [{ name: 'x', kind: 'number', ...fitted }])[0],
  ];
  const percentages = { unit: '%', range: [1, 24] };
  assert.equal(asFitted([0.12, 0.07], percentages), [12, 7]);
  assert.equal(asFitted([0.3], percentages), [30]);
  assert.equal(asFitted([12, 0.5], percentages), [12, 0.5]);
  assert.equal(asFitted([0.5], { unit: '%', range: [0.1, 0.9] }), [0.5]);
  assert.equal(asFitted(['12%'], { range: [0.01, 0.24] }), [0.12]);
  assert.equal(asFitted(['12%'], { range: [1, 24] }), [12]);
});

test.run();
