// Runs the programs in examples/, and checks what they print against what they are meant to show.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close } from '../support/assert.js';
import { root, runNode } from '../support/child.js';

/** Each takes a function from a line's label to its number. */
const claims = {
  classification: (value) => value('other penguins') > 90,
  'many-rows': (value) => Math.abs(value('measurement') - 5 / Math.SQRT2) < 0.3 && value('map') < 1,
  counts: (value) => Math.abs(value('six') - value('15:00')) < 2,
  'multi-output': (value) => value('Correlation') < -0.9 && value('together') < value('alone') / 4,
  fields: (value) => value('error') < 0.02,
  optimisation: (value) => value('loss') < 0.2,
  transfer: (value) => value('transfer') < value('alone') / 4,
  'meta-learning': (value) => value('3 steps') < value('0 steps') / 2,
  'continual-learning': (value) => value('task 3') >= 80,
};

for (const [name, holds] of Object.entries(claims)) {
  test(`examples/${name}.js shows what it says`, async () => {
    const { status, stdout, stderr } = await runNode([`examples/${name}.js`]);
    assert.equal({ status, stderr }, { status: 0, stderr: '' });
    const value = (label) => Number.parseFloat(stdout.split(`${label}: `)[1]);
    assert.ok(holds(value), stdout);
  });
}

test('the service answers concurrent requests, and outlives bad ones', async () => {
  const options = { cwd: root, timeout: 100_000, stdio: ['ignore', 'pipe', 'inherit'] };
  const service = spawn(process.execPath, ['examples/service.js', '0'], options);
  try {
    const [line] = await Promise.race([once(service.stdout, 'data'), once(service, 'exit')]);
    const [origin] = String(line).match(/http:\/\/127\.0\.0\.1:\d+/);
    const post = (body, path = '/predict') => fetch(origin + path, { method: 'POST', body });
    const bad = [post('{'), post('null'), post('[{ "area": "big" }]'), post(' '.repeat(1e6 + 1)), post('{}', '/')];
    assert.equal(
      (await Promise.all(bad)).map(({ status }) => status),
      [400, 400, 400, 413, 404],
    );

    const rates = { Lyon: 4000, Nice: 5000, Metz: 2500 };
    const ask = async (town) => (await post(JSON.stringify([{ area: 80, town, garden: 20 }]))).json();
    close(
      (await Promise.all(Object.keys(rates).map(ask))).map(([{ mean }]) => mean / 80),
      Object.values(rates),
      0.03,
    );
  } finally {
    service.kill();
  }
});

test('no example goes untested', () => {
  // The documentation's test runs mauna-loa, which imports forecast-chart.
  const tested = [...Object.keys(claims), 'service', 'mauna-loa', 'forecast-chart'];
  assert.equal(readdirSync(join(root, 'examples')).sort(), tested.map((name) => `${name}.js`).sort());
});

test.run();
