// `tune`, a study's report, and `suggest` in a conditional and constrained space.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { Study } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { argumentsOf, meaningOf } from '../../dist/cli/search/program.js';
import { windows } from '../support/child.js';
import { until } from '../support/redis.js';
import { cwd, main, matheron, output, write } from './support.js';

const unit = { min: 0, max: 1 };
const hostile = '<script>$(touch pwned); "a b"';
const space = JSON.stringify({
  x: unit,
  kind: { choices: ['plain', hostile] },
  y: { ...unit, when: { kind: ['plain'] } },
});
const tune = (study, flags, ...command) => [
  'tune',
  '--study',
  study,
  '--space',
  space,
  ...flags.split(' '),
  '--',
  ...command,
];

test('parameters become flags, JSON, or the words that name them', () => {
  const wordsFor = (command, passing) =>
    argumentsOf({ command: ['run', ...command], names: ['x', 'y', 'z'], passing }, { x: -1, z: '{x} b' });
  assert.equal(wordsFor(['{other}']), ['{other}', '--x=-1', '--z={x} b']);
  assert.equal(wordsFor([], 'json'), ['{"x":-1,"z":"{x} b"}']);
  assert.equal(wordsFor(['-v', '--y', '{y}', '--y={y}', 'x={x}', '{z}']), ['-v', 'x=-1', '{x} b']);
});

test('results are told from chatter', () => {
  for (const [line, meaning] of [
    [' -1.5e-3\r', { value: -0.0015 }],
    ['nan', { value: Number.NaN }],
    ['[1, 2]', { values: [1, 2] }],
    ['{"step": 2, "value": NaN, "rate": 1}', { step: 2, value: Infinity }],
    ['{"value": 1, "note": "NaN"}', { value: 1, attributes: { note: 'NaN' } }],
    ['{"feasible": false}', { feasible: false }],
    ...['', 'epoch 3', '0x10', '[INFO] 3', '{"loss": 1}', '[]'].map((chatter) => [chatter, undefined]),
  ]) {
    assert.equal(meaningOf(line), meaning);
  }
  fc.assert(
    fc.property(fc.oneof(fc.string(), fc.json()), (line) => ['object', 'undefined'].includes(typeof meaningOf(line))),
    { seed: 1 },
  );
});

test('a program is tuned, its losers are killed, its text stays text, and the study is drawn', async () => {
  // Trial 3 fails. Trial 4 is hopeless, and would never end.
  write(
    'train.cjs',
    `const [trial, words] = [process.env.MATHERON_TRIAL, process.argv.slice(2)];
    const [say, value] = [(line) => console.log(JSON.stringify(line)), Number(words[0])];
    if (trial === '3') {
      console.error('MemoryError: <b>');
      process.exitCode = 3;
    } else if (trial === '4') {
      for (const step of [1, 2]) say({ step, value: 9 });
      // Its own child holds its output open.
      require('child_process').spawn(process.execPath, ['-e', 'setTimeout(() => {}, 6e5)'], { stdio: 'inherit' });
    } else {
      for (const step of [1, 2, 3]) say({ step, value });
      say({ value, words: words.length, given: JSON.parse(require('fs').readFileSync(0, 'utf8')) });
    }`,
  );
  const { best, trials } = JSON.parse(
    await output(tune('a.jsonl', '--budget 5 --json', process.execPath, 'train.cjs', '{x}', '{kind}')),
  );
  assert.equal(
    trials.map(({ status }) => status),
    ['complete', 'complete', 'complete', 'failed', 'pruned'],
  );
  assert.is(trials[3].error, 'The program exited with status 3: MemoryError: <b>');
  for (const { params, value, attributes } of trials.slice(0, 3))
    assert.equal([value, attributes], [params.x, { words: 2, given: params }]);
  assert.is(best.value, Math.min(...trials.slice(0, 3).map(({ value }) => value)));
  assert.not.ok(existsSync(join(cwd, 'pwned')));

  const { stdout, stderr } = await matheron('plot a.jsonl --out a.html');
  assert.equal([stdout, stderr], ['Drew 6 charts in a.html.\n', '']);
  const page = readFileSync(join(cwd, 'a.html'), 'utf8');
  for (const title of ['Progress', 'Importance', 'Learning curves', '3 complete, 1 pruned, 1 failed'])
    assert.match(page, title);
  assert.not.match(page, /<script|<b>/);
});

test('several objectives have a front', async () => {
  assert.match(
    await output(
      tune('b.jsonl', '--budget 4 --concurrency 4 --direction minimize,maximize', process.execPath, '-p', '[{x}, {x}]'),
    ),
    /front:(\ntrial.*){4}\n$/,
  );
  await output('plot b.jsonl --chart pareto --out b.svg');
  assert.match(readFileSync(join(cwd, 'b.svg'), 'utf8'), '4 trials that no other beats');
});

test('neither a missing program nor an interrupt costs a trial', async () => {
  assert.match(
    (await matheron(tune('c.jsonl', '--budget 1', 'no-such-program'))).stderr,
    /no such program.*INVALID_OPTION/,
  );
  // Only a console can interrupt a program on Windows.
  if (windows) return;
  const child = spawn(
    process.execPath,
    [main, ...tune('c.jsonl', '--budget 1', 'sh', '-c', 'touch begun; sleep 600')],
    { cwd },
  );
  await until(() => existsSync(join(cwd, 'begun')));
  child.kill('SIGINT');
  assert.is((await once(child, 'exit'))[0], 130);
  const study = await Study.open(join(cwd, 'c.jsonl'));
  assert.is((await study.ask()).id, 0);
  await study.close();
});

test('suggest keeps to conditions and constraints, and reads its own output', async () => {
  const file = write(
    'space.json',
    `{ "space": ${space}, "constraints": [{ "weights": { "x": 1, "y": 1 }, "equals": 0.8 }] }`,
  );
  const [header, ...rows] = (await output(['suggest', '--space', file, '--count', '4'])).trim().split('\n');
  const input = [`${header},loss`, ...rows.map((row, i) => `${row},${i || 'infeasible'}`)].join('\n');
  const { suggestions } = JSON.parse(
    await output(['suggest', '-', '--space', file, '--count', '3', '--json'], { input }),
  );
  for (const { x, kind, y } of suggestions)
    assert.ok(Math.abs(x + (y ?? 0) - 0.8) < 1e-9 && (y === undefined) === (kind === hostile));
});

test.run();
