// The commands, run as a user runs them.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'csv-parse/sync';
import { BayesianOptimizer, loadModel } from 'matheron';
import { runtime } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { npy } from '../data/support.js';
import { close } from '../support/assert.js';
import { root, windows } from '../support/child.js';
import { range } from '../support/dense.js';
import { cwd, main, matheron, output, write } from './support.js';

const table = (text) => parse(text, { columns: true });
const contents = (name) => readFileSync(join(cwd, name), 'utf8');
const textsOf = (svg) => [...svg.matchAll(/>([^<>]+)<\/(?:text|tspan)>/g)].map(([, text]) => text);
function requireTexts(svg, ...wanted) {
  for (const text of wanted) assert.ok(textsOf(svg).includes(text), `${text} in ${textsOf(svg)}`);
}

// It was fitted to days in March 2024, written day first, a soil, and a dose with a decimal comma.
const fixture = join(root, 'test/fixtures/format-1/table-encodings.safetensors');

test("a saved file's encoding of dates, categories and gaps is applied to a table spelled another way", async () => {
  const input = 'SOIL\tDose\tDay\nSand\t1.5\t02/03/2024\nclay\tNA\t04/03/2024\nchalk\t2\t05/03/2024\n';
  const { stdout, stderr } = await matheron(['predict', fixture, '-', '--json'], { input });
  const march = (day) => Date.UTC(2024, 2, day) / 86_400_000;
  const X = [
    [march(2), 0, 1, 1.5],
    [march(4), 1, 0, 2.5],
    [march(5), 0, 0, 2],
  ];
  const { mean } = await (await loadModel(fixture)).predict(X);
  assert.equal(
    JSON.parse(stdout).map((row) => row.yield_mean),
    [...mean],
  );
  assert.match(stderr, /day first.*--date-order mdy.*\n.*Filled the inputs of 2 rows.*line 3/);

  const strict = await matheron(['predict', fixture, '-', '--json', '--missing', 'error'], {
    input: 'day,soil,dose\n2024-03-01,chalk,1',
  });
  assert.equal([strict.status, strict.stdout, JSON.parse(strict.stderr).error.code], [1, '', 'INVALID_INPUT']);
  assert.match(strict.stderr, /line 2.*chalk.*clay/);
});

test('text makes a classifier, whose labels stay text in CSV, SVG and HTML', async () => {
  const [name, label] = ['<img src=x onerror=alert(1)>&', '=cmd()'];
  write('pets.csv', [
    [name, 'age', 'pet'],
    ...range(20).map((i) => [i, (7 * i) % 5, i < 10 ? label : '</svg><script>']),
  ]);
  assert.match(await output('fit pets.csv --target pet --out pets'), /GPClassifier.*because the target has 2 classes/);
  const [first] = table(await output('predict pets pets.csv'));
  assert.is(first.pet_class, `'${label}`);
  assert.ok(first[`pet_p_${label}`] > 0.5);

  await output('plot pets pets.csv --out pets.html');
  const page = contents('pets.html');
  assert.not.match(page, /<img|<script|(?:src|href)="/);
  requireTexts(page, '&lt;img src=x onerror=alert(1)&gt;&amp;', 'Observed pet', 'Calibration', 'Column relevance');
  assert.match(page, '<td>accuracy</td><td>100.0%</td><td>50.0%</td>');
});

test('one target fills the gap in another, and their correlation is shown', async () => {
  const xs = range(24).map((i) => i / 4);
  write('pair.csv', [
    'x,a,b',
    ...xs.map((x, i) => [x, Math.sin(x) + 0.01 * Math.sin(i * i), x > 4 ? 'NA' : 10 - 4 * Math.sin(x)]),
  ]);
  const fitted = JSON.parse(await output('fit pair.csv --target a,b --out pair --json'));
  assert.equal([fitted.model, fitted.rows, fitted.targets], ['MultiTaskGP', 24, ['a', 'b']]);
  close(Number(table(await output('predict pair pair.csv'))[20].b_mean), 10 - 4 * Math.sin(5), 0.03);
  assert.match(await output('info pair'), /\na +1\.00 +-(1\.00|0\.9\d)\n/);
  await output('plot pair --out pair.svg');
  requireTexts(contents('pair.svg'), 'a against x', 'b against x', 'Predicted b', 'Correlations between targets');
});

test('fields go in and come out as arrays, and are drawn as heat maps', async () => {
  const field = (x) => range(12).map((at) => Math.sin(2 * x + Math.floor(at / 4)) + x * (at % 4));
  const xs = range(9).map((i) => i / 8);
  write('xs.csv', ['x', ...xs]);
  write('heat.npy', npy('<f8', [9, 3, 4], Float64Array.from(xs.flatMap(field))));
  assert.match(await output('fit xs.csv --target heat.npy --out heat'), /HighOrderGP.*3 × 4/);
  await output('predict heat - --out new.npy', { input: 'x\n0.3\n0.7\n' });
  const [means, sds] = ['new.npy', 'new_sd.npy'].map((name) => readFileSync(join(cwd, name)));
  assert.equal(means.subarray(0, 128), npy('<f8', ['2, 3, 4'], new Uint8Array()));
  close(
    range(24).map((i) => means.readDoubleLE(128 + 8 * i)),
    [0.3, 0.7].flatMap(field),
    0.01,
  );
  assert.ok(sds.readDoubleLE(128) > 0 && sds.readDoubleLE(128) < 0.05);
  await output('plot heat --chart field --row 2 --out heat.svg');
  requireTexts(contents('heat.svg'), 'Predicted heat', 'Row 2', 'Index on axis 2');
});

test('evaluate beats its baseline on a smooth function', async () => {
  const input = ['x,y', ...range(20).map((i) => [i, Math.sin(i / 3)])].join('\n');
  const [{ observations, model, baseline }] = JSON.parse(
    await output('evaluate - --target y --folds 3 --json', { input }),
  ).scores;
  assert.is(observations, 20);
  assert.ok(model.rmse < baseline.rmse / 5 && model.logDensity > baseline.logDensity);
});

test('evaluate says once what every fold meets', async () => {
  const input = ['x,y', ...range(41).map((i) => [i % 23, Math.sin((i % 23) / 3)])].join('\n');
  const { warnings } = JSON.parse(await output('evaluate - --target y --folds 4 --json', { input }));
  assert.is(warnings.filter((warning) => warning.includes('copy of another')).length, 1);
});

test('a map is drawn and filled across the date line, with bounds, quantiles and reasons', async () => {
  const sites = range(40).map((i) => [170 + ((7 * i) % 20), -20 + ((3 * i) % 11), 1880 + i]);
  const heat = ([east, north, year]) => 20 + east / 10 + north + year / 100 + 0.05 * Math.sin(year ** 2);
  write('sites.csv', [
    'lon,lat,year,heat',
    ...sites.map((site) => [...site.with(0, ((site[0] + 180) % 360) - 180), heat(site)]),
  ]);
  assert.match(await output('fit sites.csv --target heat --out sites'), /2 columns as a location/);
  const nodes = table(await output('predict sites sites.csv --grid 3x2 --level 0.5 --quantiles 0.25,0.9'));
  assert.equal(
    Object.keys(nodes[0]).slice(3),
    ['mean', 'sd', 'lower', 'upper', 'q0.25', 'q0.9'].map((name) => `heat_${name}`),
  );
  assert.equal(
    nodes.slice(0, 3).map(({ lon }) => (Number(lon) + 360) % 360),
    [170, 179.5, 189],
  );
  for (const node of nodes) {
    close(Number(node.heat_mean), heat([(Number(node.lon) + 360) % 360, Number(node.lat), Number(node.year)]), 0.01);
    close(Number(node.heat_lower), Number(node['heat_q0.25']), 1e-12);
  }
  const { stdout, stderr } = await matheron('explain sites -', { input: 'lon,lat,year\n180,-10,2100\n' });
  close(Number(table(stdout)[0].heat_from_lat), 5, 0.2);
  assert.match(stderr, /line 2: "year" is 2100, far outside/);
  await output('plot sites --out sites.svg');
  requireTexts(contents('sites.svg'), 'Map of heat', 'Uncertainty of heat', '1890');
});

test('suggest asks what the library would, and plot shows the search', async () => {
  const space = { rate: { min: 0.001, max: 1, log: true }, kind: { choices: ['=a', 2, true] } };
  const search = new BayesianOptimizer({ space, seed: 3, direction: 'maximize' });
  const lines = ['Kind;Rate;score'];
  for (const [i, result] of [1.5, 4, 'failed', 2, 3, 0.5, ''].entries()) {
    const params = { rate: (i + 1) / 8, kind: space.kind.choices[i % 3] };
    if (result === '') search.reserve(params);
    else search.tell(params, result === 'failed' ? null : result);
    lines.push([["'=a", '2.0', 'TRUE'][i % 3], params.rate, result].join(';').replaceAll('.', ','));
  }
  write('trials.csv', lines);
  write('space.json', JSON.stringify(space));
  const { suggestions, best, warnings } = JSON.parse(
    await output('suggest trials.csv --space space.json --maximize --seed 3 --count 2 --json'),
  );
  assert.equal([suggestions, best], [await search.ask(2), search.best]);
  assert.equal(warnings, ['Took 1 trial as failed, at line 4.', 'Took 1 trial as pending, at line 8.']);

  write('candidates.csv', ['x,kind', '1,a', '2,b']);
  assert.is(await output('suggest - --space candidates.csv', { input: 'x,kind,y\n1,a,0\n' }), 'x,kind\n2,b\n');
  const outside = await matheron('suggest - --space space.json', { input: 'rate,kind,y\n2,2,0\n' });
  assert.match(outside.stderr, /line 2: rate is 2, outside the space/);

  await output('plot trials.csv --target score --chart progress --maximize --out search.svg');
  requireTexts(contents('search.svg'), 'Trial', 'score', 'Each trial, and the highest so far: 4 at trial 2');
});

test('doctor reports the runtime, and claims no GPU', async () => {
  const { blas, simd, simdLevels, threads, gpu } = JSON.parse(await output('doctor --json'));
  assert.equal([{ blas, simd, simdLevels, threads }, gpu.available], [runtime(), false]);
});

/** Starts `predict` on more than a batch of rows, and leaves its input open. */
function unfinished(...flags) {
  const child = spawn(process.execPath, [main, 'predict', fixture, '-', ...flags], { cwd, timeout: 100_000 });
  child.stdin.on('error', () => {}).write(`day,soil,dose\n${'2024-03-01,clay,1\n'.repeat(6000)}`);
  return child;
}

test('predict prints before its input ends, and ends quietly when its reader does', async () => {
  const child = unfinished();
  const [first] = await once(child.stdout, 'data');
  assert.match(String(first), /^day,soil,dose,yield_mean,yield_sd,yield_lower,yield_upper\n2024-03-01,clay,1,\d/);
  child.stdout.destroy();
  child.stdin.end();
  assert.equal(await once(child, 'exit'), [0, null]);
});

// Only a console can interrupt a program on Windows.
if (!windows) {
  test('an interrupt in the middle of a file leaves the old one, and nothing else', async () => {
    write('kept.csv', 'old');
    const related = () => readdirSync(cwd).filter((name) => name.startsWith('kept.csv'));
    const child = unfinished('--out', 'kept.csv');
    const exit = once(child, 'exit');
    while (related().length < 2 && child.exitCode === null && !child.killed)
      await new Promise((resolve) => setTimeout(resolve, 20));
    child.kill('SIGINT');
    assert.equal([await exit, related(), contents('kept.csv')], [[null, 'SIGINT'], ['kept.csv'], 'old']);
  });
}

test.run();
