import { truncateSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { readDataset } from '../../dist/cli/data/dataset.js';
import { readDate } from '../../dist/data/cells/dates.js';
import { Header } from '../../dist/data/cells/names.js';
import { readNumber } from '../../dist/data/cells/numbers.js';
import { readNpy } from '../../dist/data/files/npy.js';
import { fails } from '../support/assert.js';
import { npy, read, write } from './support.js';

const day = (text) => Date.parse(text) / 86_400_000;
const rows = [
  ['when', 'café', 'price', 'y'],
  ['2024-01-31', 'crème', '1234.5', '-1.25'],
  ['2024-02-01', 'noir', '20', '3'],
  ['2023-12-05', 'crème', '1000000', '0.5'],
];
const expected = [
  [day('2024-01-31'), 1, 0, 1234.5, day('2024-02-01'), 0, 1, 20, day('2023-12-05'), 1, 0, 1e6],
  [-1.25, 3, 0.5],
];
const joined = (table, delimiter = ',', ending = '\n') => table.map((row) => row.join(delimiter) + ending).join('');
const clean = joined(rows);
const respelled = (j, cells, table = rows) => table.map((row, i) => (i > 0 ? row.with(j, cells[i - 1]) : row));
const german = respelled(3, ['-1,25', '3', '0,5'], respelled(2, ['1.234,5', '20', '1.000.000']));

const forms = {
  clean: [clean],
  'a byte-order mark and CRLF': [`\uFEFF${joined(rows, ',', '\r\n')}`],
  'CR, and no last ending': [joined(rows, ',', '\r').trimEnd()],
  'UTF-16 with tabs': [Buffer.from(`\uFEFF${joined(rows, '\t')}`, 'utf16le')],
  'big-endian UTF-16 with no mark': [Buffer.from(clean, 'utf16le').swap16()],
  'a Western code page': [Buffer.from(clean, 'latin1'), /read as windows-1252, giving "café".*--encoding/],
  gzip: [gzipSync(clean)],
  'decimal commas': [joined(german, ';')],
  'a line for Excel': [`sep=|\n${joined(rows, '|')}`],
  'quotes and spaces': [joined(rows.map((row) => row.map((cell) => ` "${cell}" `)))],
  'thousands commas': [joined(respelled(2, ['"1,234.5"', '20', '"1,000,000"']))],
  'a currency': [joined(respelled(2, ['$1234.50', '$20', '$1e6'])), /"price" is read as numbers, without their "\$"/],
  'empty rows and a last empty column': [`\n${joined(rows, ',', ',\n  \n,,,,\n')}`],
  'a title': [`Sales of y\ny,,,\n\n${clean}`, /header on line 4.*"Sales of y"/],
  'a row of totals': [`${clean}Total,,1001254.5,2.25\n`, /line 5, is left out/],
  'another case of header': [clean.replace(',y', ', Y ')],
  'another case of label': [joined(respelled(1, ['crème', 'noir', 'CRÈME'])), /"CRÈME" is read as "crème"/],
  'accents composed another way': [clean.replace('crème', 'crème'.normalize('NFD'))],
  'days first': [joined(respelled(0, ['31.01.2024', '01.02.2024', '05.12.2023']))],
  'months first': [joined(respelled(0, ['1/31/24', '2/1/24', '12/5/23']))],
  'named months': [joined(respelled(0, ['31-Jan-24', '"Thursday, February 1st, 2024"', '5 Dec 2023 12:00 AM']))],
};
for (const [name, [content, warning = /^$/]] of Object.entries(forms)) {
  test(`a file reads the same with ${name}`, async () => {
    const { values, said } = await read(content);
    assert.equal(values, expected);
    assert.match(said, warning);
  });
}

test('other code pages are found, even after a long start in ASCII, or named', async () => {
  const cyrillic = (word) => Buffer.from([...word].map((letter) => letter.charCodeAt(0) - 0x350));
  const lines = ['Москва', 'Новгород', 'Ростов'].flatMap((town) => [cyrillic(town), Buffer.from(',1\n')]);
  const file = Buffer.concat([Buffer.from(`town,y\n${`${'a'.repeat(300)},0\n`.repeat(1000)}`), ...lines]);
  assert.equal((await read(file)).schema.encodings[0].categories.slice(1), ['Москва', 'Новгород', 'Ростов']);
  const polish = await read(Buffer.from('\xb3,y\n1,2\n', 'latin1'), { encoding: 'windows-1250' });
  assert.equal([polish.schema.inputs, polish.said], [['ł'], '']);
});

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
    const texts = [[date.toISOString()], [shifted], [date.toUTCString()], [local('en-GB')], [local('en-US'), 1]];
    for (const [text, order = 0] of texts) assert.is(readDate(text)?.values[order], seconds / 86_400, text);
  };
  fc.assert(fc.property(fc.integer(), property), { seed: 1 });
  for (const cell of ['2023-02-29', '2024-13-01', '31/31/2024', '2024-01-01 25:00', '1.2.10', '5 Foo 2024']) {
    assert.is(readDate(cell), undefined, cell);
  }
});

test('an ambiguous cell is settled by its flag, its column or its file', async () => {
  const firstOf = async (...given) => (await read(...given)).X.data[0];
  const [number, date] = [
    ['x;y', '1,234;1'],
    ['x,y', '01/02/2024,1'],
  ];
  await fails(
    () => read(number),
    'INVALID_INPUT',
    /line 2, column "x".*"1,234".*decimal: 'point'` or `decimal: 'comma'/,
  );
  await fails(() => read(date), 'INVALID_INPUT', /"01\/02\/2024".*dateOrder: 'dmy'` or `dateOrder: 'mdy'/);
  assert.is(await firstOf(number, { decimal: 'point' }), 1234);
  assert.is(await firstOf(number, { decimal: 'comma' }), 1.234);
  assert.is(await firstOf([...number, '2.5;1']), 1234);
  assert.is(await firstOf([...number, '2;1,5']), 1.234);
  assert.is(await firstOf(['x;y', '1.234;1,5']), 1234);
  assert.is(await firstOf(['x,y', '1.234,1']), 1.234);
  assert.is(await firstOf(date, { dateOrder: 'mdy' }), day('2024-01-02'));
  assert.is(await firstOf([...date, '13/02/2024,1']), day('2024-02-01'));
});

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

const range = (n) => Array.from({ length: n }, (_, i) => i);
const refused = [
  [['x,y', '1,1', '2,2', '3O,3'], /line 4, column "x": "3O" is not a number.*options.categorical/],
  [['x,y', '1,1', '2,2', '3,l'], /line 4, column "y": "l" is not a number/],
  [['x,y', '2024-01-01,1', '2024-02-30,2', '2024-03-01,3'], /line 3, column "x": "2024-02-30" is not a date/],
  [['x;y', '1.5;1', '2,5;2', '3.5;3'], /line 3, column "x": "2,5" is not a number with a decimal point/],
  [['x,y', '0.5,1', '45%,2', '0.1,3'], /line 3, column "x": "45%" is not a number like the others/],
  [['x,y', '1,Ann', '2,Bo', '3,Cy'], /"y" seldom repeats/],
  [['x,y', '1,1', '2'], /line 3 has fewer cells/],
  [['x,y', '"1,1', '2,2'], /not valid CSV: Quote Not Closed/],
  [Buffer.concat([Buffer.from('x,y\néé,1\nZo'), Buffer.of(0xeb), Buffer.from(',2\n')]), /mixes UTF-8.*--encoding/],
  [Buffer.from('PK\x03\x04rest'), /Excel workbook.*CSV/],
  [gzipSync(clean).subarray(0, 40), /truncated gzip/],
  ['', /no data/],
  [['x,y', ...range(2002).map((i) => `c${i % 1001},1`)], /limit of 1,000 categories.*--ignore/],
  [[`y${',a'.repeat(100_000)}`, '1'], /limit of 100,000 columns/],
  [gzipSync(Buffer.alloc(20_000_001, '\n'), { level: 1 }), /limit of 20,000,000 lines/],
  [gzipSync(Buffer.alloc(2 ** 24 + 1, 'a'), { level: 1 }), /limit of 16 MiB/],
];
for (const [content, pattern] of refused) {
  test(`a file is refused: ${pattern.source}`, () => fails(() => read(content), 'INVALID_INPUT', pattern));
}

test('any jumble of cells gives finite examples or a coded error', async () => {
  const pieces = [...',,,;\t\n\n\r" #-.%\0é', 'y', 'x', '1', '2,5', '1.234', 'NA', '01/02/2024', 'Total', 'sep=;'];
  const property = async (start, rest) => {
    const outcome = await read(start + rest.join(''), { missing: 'fill' }).catch((error) => error);
    if (outcome instanceof Error) assert.is(outcome.code, 'INVALID_INPUT', outcome.stack);
    else assert.ok(outcome.values.flat().every(Number.isFinite));
  };
  const jumbles = [fc.constantFrom('', 'x,y\n', 'x;y\n1;2\n'), fc.array(fc.constantFrom(...pieces), { maxLength: 12 })];
  await fc.assert(fc.asyncProperty(...jumbles, property), { seed: 1, numRuns: 300 });
});

test('a file above the limit is refused unread', async () => {
  const path = write('sparse.csv', '');
  truncateSync(path, 2 ** 30 + 1);
  await fails(() => readDataset(path, { target: ['y'] }), 'INVALID_INPUT', /limit of 1 GiB/);
});

test('arrays are read in any type and order, and refused if they do not match the table', async () => {
  const arrays = [
    npy('<f4', [2, 3], Float32Array.of(1, 2, 3, 4, 5, 6)),
    npy('<i8', [2, 3], BigInt64Array.of(1n, 4n, 2n, 5n, 3n, 6n), 'True'),
    gzipSync(npy('>u2', [2, 3], Uint8Array.of(0, 1, 0, 2, 0, 3, 0, 4, 0, 5, 0, 6))),
  ];
  for (const bytes of arrays) {
    assert.equal(await readNpy(write('a.npy', bytes)), { data: Float64Array.of(1, 2, 3, 4, 5, 6), shape: [2, 3] });
  }
  for (const [bytes, pattern] of [
    [arrays[0], /shape \(2, 3\), but .* has 1 row/],
    [arrays[0].subarray(0, 140), /truncated/],
    [npy('|O', [1], new Uint8Array(8)), /type O/],
    [npy('<f8', [1, 1], Float64Array.of(Number.NaN)), /NaN in its row 0/],
  ]) {
    await fails(() => read(['x', '1'], { target: [write('a.npy', bytes)] }), 'INVALID_INPUT', pattern);
  }
});

test.run();
