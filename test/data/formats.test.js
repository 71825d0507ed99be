// Encodings, spellings and formats, each read as the same table.
import { readFileSync, truncateSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { readNpy, readTable } from 'matheron/data';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { fails } from '../support/assert.js';
import { npy, read, write } from './support.js';

const rows = [
  ['when', 'café', 'price', 'y'],
  ['2024-01-31', 'crème', '1234.5', '-1.25'],
  ['2024-02-01', 'noir', '20', '3'],
  ['2023-12-05', 'crème', '1000000', '0.5'],
];
const expected = rows.slice(1).map(([when, café, price, y]) => ({ when: new Date(when), café, price: +price, y: +y }));
const joined = (table, delimiter = ',', ending = '\n') => table.map((row) => row.join(delimiter) + ending).join('');
const clean = joined(rows);
const respelled = (j, cells, table = rows) => table.map((row, i) => (i > 0 ? row.with(j, cells[i - 1]) : row));
const german = respelled(3, ['-1,25', '3', '0,5'], respelled(2, ['1.234,5', '20', '1.000.000']));
const byColumn = (shape) => Object.fromEntries(rows[0].map((name) => [name, shape(expected.map((row) => row[name]))]));

const forms = {
  clean: [clean],
  'a byte-order mark and CRLF': [`\uFEFF${joined(rows, ',', '\r\n')}`],
  'CR, and no last ending': [joined(rows, ',', '\r').trimEnd()],
  'UTF-16 with tabs': [Buffer.from(`\uFEFF${joined(rows, '\t')}`, 'utf16le')],
  'big-endian UTF-16 with no mark': [Buffer.from(clean, 'utf16le').swap16()],
  'a Western code page': [Buffer.from(clean, 'latin1'), /read as windows-1252, giving "café".*options.encoding/],
  gzip: [gzipSync(clean)],
  'decimal commas': [joined(german, ';')],
  'a line for Excel': [`sep=|\n${joined(rows, '|')}`],
  'quotes and spaces': [joined(rows.map((row) => row.map((cell) => ` "${cell}" `)))],
  'thousands commas': [joined(respelled(2, ['"1,234.5"', '20', '"1,000,000"']))],
  'a currency': [joined(respelled(2, ['$1234.50', '$20', '$1e6'])), /"price" is read as numbers, without their "\$"/],
  'empty rows and a last empty column': [`\n${joined(rows, ',', ',\n  \n,,,,\n')}`],
  'a title': [`Sales of y\ny,,,\n\n${clean}`, /header on line 4.*"Sales of y"/],
  'a row of totals': [`${clean}Total,,1001254.5,2.25\n`, /line 5, is left out/],
  'days first': [joined(respelled(0, ['31.01.2024', '01.02.2024', '05.12.2023']))],
  'months first': [joined(respelled(0, ['1/31/24', '2/1/24', '12/5/23']))],
  'years first': [joined(respelled(0, ['24-01-31', '24-02-01', '23-12-05'])), /year first.*dateOrder: 'dmy'/],
  'named months': [joined(respelled(0, ['31-Jan-24', '"Thursday, February 1st, 2024"', '5 Dec 2023 12:00 AM']))],
  'JSON rows': [JSON.stringify(expected, null, 2)],
  'JSON rows in a wrapper': [JSON.stringify({ count: 3, results: expected })],
  'JSON arrays': [JSON.stringify(rows)],
  'JSON columns': [JSON.stringify(byColumn((cells) => cells))],
  "pandas's JSON": [JSON.stringify(byColumn((cells) => ({ ...cells })))],
  'JSON lines': [gzipSync(expected.map((row) => `${JSON.stringify(row)}\r\n`).join(''))],
};
for (const [name, [content, warning = /^$/]] of Object.entries(forms)) {
  test(`a file reads the same with ${name}`, async () => {
    const found = await read(content);
    assert.equal(found.rows, expected);
    assert.match(found.said, warning);
  });
}

test('other code pages are found, even after a long start in ASCII, or named', async () => {
  const towns = ['Москва', 'Новгород', 'Ростов'];
  const cyrillic = (word) => Buffer.from([...word].map((letter) => letter.charCodeAt(0) - 0x350));
  const lines = towns.flatMap((town) => [cyrillic(town), Buffer.from(',1\n')]);
  const file = Buffer.concat([Buffer.from(`town,y\n${`${'a'.repeat(300)},0\n`.repeat(1000)}`), ...lines]);
  assert.equal(
    (await read(file)).values.slice(-3),
    towns.map((town) => [town, 1]),
  );
  const polish = await read(Buffer.from('\xb3,y\n1,2\n', 'latin1'), { encoding: 'windows-1250' });
  assert.equal([polish.names, polish.said], [['ł', 'y'], '']);
});

test('JSON may nest, lack keys and hold NaN, and codes stay text', async () => {
  const { rows: found } = await read(['{"a": {"b": 1}, "zip": "02134", "c": NaN}', '{"c": 2, "note": "NaN?"}']);
  assert.equal(found, [
    { 'a.b': 1, zip: '02134', c: null, note: null },
    { 'a.b': null, zip: null, c: 2, note: 'NaN?' },
  ]);
  const point = { type: 'Feature', geometry: { type: 'Point', coordinates: [2, 48] }, properties: { y: 1 } };
  assert.equal((await read(JSON.stringify({ features: [point] }))).rows, [{ longitude: 2, latitude: 48, y: 1 }]);
});

const fixture = (name) => new URL(`../fixtures/tables/${name}`, import.meta.url);
for (const name of ['sales.xlsx', 'sales-snappy.parquet', 'sales-zstd.parquet']) {
  test(`${name} has what Python wrote, and damage to it is a coded error`, async () => {
    assert.equal((await read(fixture(name))).rows, [
      { when: new Date('2024-01-31'), café: 'crème & <b>', sold: true, price: 1234.5 },
      { when: new Date('2024-02-01T06:30Z'), café: null, sold: false, price: 1.234 },
      { when: new Date('2023-12-05'), café: 'noir', sold: true, price: null },
    ]);
    const bytes = readFileSync(fixture(name));
    const property = async (at, byte) => {
      const damaged = Buffer.from(bytes).fill(byte, at, at + 1);
      await read(damaged).catch((error) => assert.is(error.code, 'INVALID_INPUT', error.stack));
    };
    if (name.endsWith('xlsx'))
      await fc.assert(fc.asyncProperty(fc.nat(bytes.length - 1), fc.nat(255), property), { seed: 1, numRuns: 60 });
    await fails(() => read(bytes.subarray(0, -20)), 'INVALID_INPUT', /damaged Excel|cannot be read as Parquet/);
  });
}

test("a workbook's sheet is found, or named", async () => {
  assert.match((await read(fixture('sales.xlsx'))).said, /sheet "Sales & costs"/);
  assert.equal((await read(fixture('sales.xlsx'), { sheet: 'sheet' })).rows, []);
  await fails(() => read(fixture('sales.xlsx'), { sheet: 'Q3' }), 'INVALID_OPTION', /no sheet "Q3".*"Sales & costs"/);
});

test('arrays are read in any type and order', async () => {
  const arrays = [
    npy('<f4', [2, 3], Float32Array.of(1, 2, 3, 4, 5, 6)),
    npy('<f2', [2, 3], Uint16Array.of(0x3c00, 0x4000, 0x4200, 0x4400, 0x4500, 0x4600)),
    npy('<i8', [2, 3], BigInt64Array.of(1n, 4n, 2n, 5n, 3n, 6n), 'True'),
    gzipSync(npy('>u2', [2, 3], Uint8Array.of(0, 1, 0, 2, 0, 3, 0, 4, 0, 5, 0, 6))),
  ];
  for (const bytes of arrays)
    assert.equal(await readNpy(write(bytes)), { data: Float64Array.of(1, 2, 3, 4, 5, 6), shape: [2, 3] });
  assert.equal((await read(arrays[0])).rows[1], { x1: 4, x2: 5, x3: 6 });
  const extremes = await readNpy(write(npy('<f2', [3], Uint16Array.of(0x8001, 0x7bff, 0xfc00))));
  assert.equal([...extremes.data], [-(2 ** -24), 65504, -Infinity]);
});

/** The workbook, with its first entry said to be this large. */
function claiming(size) {
  const bytes = readFileSync(fixture('sales.xlsx'));
  bytes.writeUInt32LE(size, bytes.lastIndexOf('xl/workbook.xml') - 22);
  return bytes;
}

const refused = [
  [['x,y', '1,1', '2,2', '3O,3'], /line 4, column "x": "3O" is not a number.*options.categorical/],
  [['x,y', '2024-01-01,1', '2024-02-30,2', '2024-03-01,3'], /line 3, column "x": "2024-02-30" is not a date/],
  [['x;y', '1.5;1', '2,5;2', '3.5;3'], /line 3, column "x": "2,5" is not a number with a decimal point/],
  [['x,y', '0.5,1', '45%,2', '0.1,3'], /line 3, column "x": "45%" is not a number like the others/],
  [['x,y', '1,1', '2'], /line 3 has fewer cells/],
  [['x,y', 'a,"1', 'b', 'c'], /not valid CSV: Quote Not Closed/],
  [['x,x', '1,2'], /two columns named "x"/],
  [Buffer.concat([Buffer.from('x,y\néé,1\nZo'), Buffer.of(0xeb), Buffer.from(',2\n')]), /mixes UTF-8/],
  [Buffer.from('PK\x03\x04rest'), /damaged Excel workbook/],
  [gzipSync(clean).subarray(0, 40), /truncated gzip/],
  [['{"a": 1}', '{"a": 2}', '{"a": '], /line 3, is not valid JSON/],
  ['[{"a": 1}, 2]', /row 2, is 2/],
  [npy('<f4', [2, 3], new Float32Array(3)), /truncated/],
  [npy('|O', [1], new Uint8Array(8)), /type O/],
  ['', /no data/],
  [[`y${',a'.repeat(100_000)}`, '1'], /limit of 100,000 columns/],
  [gzipSync(Buffer.alloc(20_000_001, '\n'), { level: 1 }), /limit of 20,000,000 lines/],
  [fixture('too-long.parquet'), /parquet has more than the limit of 20,000,000 lines/],
  [gzipSync(Buffer.alloc(2 ** 24 + 1, 'a'), { level: 1 }), /limit of 16 MiB/],
  [claiming(2 ** 30 + 1), /limit of 1 GiB/],
  [claiming(10), /too many bytes/],
];
for (const [content, pattern] of refused) {
  test(`a file is refused: ${pattern.source}`, () => fails(() => read(content), 'INVALID_INPUT', pattern));
}

test('a file above the limit is refused unread', async () => {
  const path = write('');
  truncateSync(path, 2 ** 30 + 1);
  await fails(() => readTable(path), 'INVALID_INPUT', /limit of 1 GiB/);
});

test.run();
