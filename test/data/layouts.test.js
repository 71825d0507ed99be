// Where the table is in a text file, and which of its rows are data.
import { stringify } from 'csv-stringify/sync';
import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { range } from '../support/dense.js';
import { generator } from '../support/random.js';
import { read } from './support.js';

const values = range(6).map((i) => [i / 2, 20 + ((i * i) % 7), -1.5 * i - 0.25]);
const lines = (gap, start = '') => values.map((row) => start + row.join(gap));
const names = ['t', 'temp', 'volts'];

const layouts = {
  'spaces, under a comment that has the names': [
    ['# Made by a logger, in May', '# t temp volts', ...lines('   ', '  ')],
    names,
    /line 2/,
  ],
  'commented names and units': [['%  t\ttemp\tvolts', '%  s\tK\tV', ...lines(' ')], names, /units/],
  'commas under a commented header': [['# t,temp,volts', ...lines(',')], names, /^$/],
  'units beside spaced names': [['t (s) temp [K] volts', ...lines(' ')], ['t (s)', 'temp [K]', 'volts'], /^$/],
  'names with spaces, lined up': [
    ['time  air temp  volts', '----  --------  -----', ...lines('    ')],
    ['time', 'air temp', 'volts'],
    /^$/,
  ],
  'settings, a section and an end': [
    ['Model: DX-2', 'Points: 6', 'Gain: 2', '[Data]', 't\ttemp\tvolts', ...lines('\t'), 'END'],
    names,
    /line 5.*\n.*"END"/,
  ],
  "a logger's four lines": [
    ['"TOA5","site","CR1000","7"', '"t","temp","volts"', '"TS","degC","V"', '"","Avg","Smp"', ...lines(',')],
    names,
    /"TS"/,
  ],
  'comments and a second header among the rows': [
    [names, ...lines(',').toSpliced(3, 0, '# paused, twice, here', names)],
    names,
    /comments.*\n.*header again/,
  ],
  Markdown: [['| t | temp | volts |', '|---|---:|---|', ...lines(' | ', '| ').map((line) => `${line} |`)], names, /^$/],
  psql: [[' t | temp | volts', '---+------+------', ...lines(' | '), '(6 rows)'], names, /6 rows/],
  "Fortran's exponents": [
    ['t temp volts', ...values.map((row) => row.map((x) => x.toExponential(4).replace('e', 'D')).join(' '))],
    names,
    /^$/,
  ],
  'no header': [lines('\t'), ['x1', 'x2', 'x3'], /no header/],
  'no header, under prose': [
    ['# Readings from the roof of the old mill', ...lines(' ')],
    ['x1', 'x2', 'x3'],
    /no header/,
  ],
  'no header, and decimal commas': [
    lines(';').map((line) => line.replaceAll('.', ',')),
    ['x1', 'x2', 'x3'],
    /no header/,
  ],
  'numbered columns': [['0,1,2', ...lines(',')], ['0', '1', '2'], /^$/],
  'wavelengths for names': [['400,410,420', ...lines(',')], ['400', '410', '420'], /^$/],
};
for (const [name, [file, expected, warning]] of Object.entries(layouts)) {
  test(`a table is found with ${name}`, async () => {
    const found = await read(file);
    assert.equal([found.names, found.values], [expected, values]);
    assert.match(found.said, warning);
  });
}

test("R's row names are a column with no name, and the user may say whether there is a header", async () => {
  const { names: found } = await read(['"t" "temp" "volts"', ...lines(' ').map((line, i) => `"${i + 1}" ${line}`)]);
  assert.equal(found, ['', ...names]);
  assert.is((await read(['0,1,2', ...lines(',')], { header: false })).rows.length, 7);
  assert.is((await read(lines(','), { header: true })).rows.length, 5);
  assert.is((await read(range(12).map((i) => [['a', 'b'][i % 2], i * i]))).rows.length, 12);
});

test('quotes that are only text stay in their cells and lines', async () => {
  const items = ['Paris', '"Big', 'Lyon', 'TV 32"', '"Big" Joe', '"a, b" c', '"last'];
  const { values: found, said } = await read(['item,a,price', ...items.map((item, i) => [item, i, i * i])]);
  assert.equal(
    found,
    items.map((item, i) => [item, i, i * i]),
  );
  assert.match(said, /line 3, has a quote/);
});

test('any text that is quoted properly reads back, line breaks included', async () => {
  const text = fc.string({ unit: fc.constantFrom(...'ab ,"\n;'), maxLength: 8 }).map((inner) => `p${inner}q`);
  const property = async (cells) => {
    const rows = cells.map(([a, b], i) => [a, 1.5 * i * i, b]);
    assert.equal((await read(stringify([['a', 'x', 'b'], ...rows]))).values, rows);
  };
  await fc.assert(fc.asyncProperty(fc.array(fc.tuple(text, text), { minLength: 1, maxLength: 5 }), property), {
    seed: 1,
    numRuns: 200,
  });
});

const sales = generator(1)
  .uniforms([18, 2])
  .map(([a, b], i) => [
    ['Paris', 'Lyon', 'Nice'][Math.floor(i / 6)],
    Math.round(1e3 * a) / 10,
    Math.round(1e5 * b) / 100,
  ]);
const summary = (label, rows, divisor = 1) => [
  label,
  ...[1, 2].map((j) => (rows.reduce((sum, row) => sum + row[j], 0) / divisor).toFixed(j)),
];
const towns = range(3).map((k) => sales.slice(6 * k, 6 * k + 6));
const summarised = {
  'a total and an average': [...sales, summary('Total', sales), summary('Average', sales, 18)],
  'a total on top': [summary('TOTAL:', sales), ...sales],
  'no labels': [...sales, summary('', sales), summary('', sales, 18)],
  'a label in another tongue': [summary('Yhteensä', sales), ...sales],
  'an average alone': [...sales, summary('Keskiarvo', sales, 18)],
  'subtotals and a grand total': [
    ...towns.flatMap((rows) => [...rows, summary(`${rows[0][0]} Total`, rows)]),
    summary('Grand Total', sales),
  ],
  'bare subtotals': [...towns.flatMap((rows) => [...rows, summary(rows[0][0], rows)]), summary('', sales)],
  'subtotals over their rows': [
    summary('All', sales),
    ...towns.flatMap((rows) => [summary('Subtotal', rows), ...rows]),
  ],
  'other statistics': [...sales, summary('Mean', sales, 18), ['Median', 51, 499], ['Std dev', 28, 280]],
};
for (const [name, rows] of Object.entries(summarised)) {
  test(`summaries are left out: ${name}`, async () => {
    const { values: found, said } = await read(['town,area,price', ...rows]);
    assert.equal(found, sales);
    assert.match(said, /left out as/);
  });
}

test('rows that only resemble summaries are kept', async () => {
  const graded = sales.map((row, i) => row.with(0, ['Good', 'Average', 'Total'][i % 3]));
  assert.equal((await read(['grade,a,b', ...graded, summary('Sum', graded)])).values, graded);
  const design = [
    [-1, -1, 3],
    [1, -1, 5],
    [-1, 1, 7],
    [1, 1, 9],
    [0, 0, 6],
  ];
  for (const rows of [design, range(9).map((i) => [i, 2 * i, i + 3]), range(9).map((i) => [2 ** i, i % 2, 1])])
    assert.equal((await read(['a,b,c', ...rows])).values, rows);
  assert.is((await read(['town,a,b', ...sales, summary('Total', sales)], { summaries: true })).rows.length, 19);
  for (const seed of range(60)) {
    const rows = generator(seed)
      .uniforms([30, 1 + (seed % 3)])
      .map((row) => row.map((u) => Math.round(Math.exp(7 * u * u))));
    assert.is((await read([['a', 'b', 'c'].slice(0, rows[0].length), ...rows])).rows.length, 30, `seed ${seed}`);
  }
});

test('any jumble of cells gives rows or a coded error', async () => {
  const pieces = [
    ...',,,;\t\n\n\r" #-.%\0é[{}]:',
    'y',
    'x',
    '1',
    '2,5',
    '1.234',
    'NA',
    '01/02/24',
    'Total',
    'sep=;',
    '---',
  ];
  const property = (start, rest) =>
    read(start + rest.join('')).catch((error) => assert.is(error.code, 'INVALID_INPUT', error.stack));
  const jumbles = [
    fc.constantFrom('', 'x,y\n', 'x;y\n1;2\n', '[{"x":', '{"x":'),
    fc.array(fc.constantFrom(...pieces), { maxLength: 14 }),
  ];
  await fc.assert(
    fc.asyncProperty(...jumbles, async (...given) => void (await property(...given))),
    { seed: 1, numRuns: 500 },
  );
});

test.run();
