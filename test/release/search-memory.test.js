import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { runScript } from '../support/child.js';

const ROUNDS = `
  import { BayesianOptimizer, GaussianProcess } from 'matheron';
  const explicit = process.env.DISPOSE === 'yes';
  const sizes = [];
  for (let round = 0; round < 500; round++) {
    const models = [];
    const own = async (X, y) => models[models.push(await GaussianProcess.fit(X, y, { optimize: false })) - 1];
    const space = { x: { min: 0, max: 1 }, y: { min: 0, max: 1 } };
    const search = new BayesianOptimizer({ space, seed: round, initial: 30, restarts: 1, rawSamples: 32, surrogate: round % 2 ? own : 'auto' });
    for (const at of await search.ask(30)) search.tell(at, Math.sin(5 * at.x) * at.y);
    await search.ask();
    if (explicit) for (const model of models) model.dispose();
    sizes.push(process.memoryUsage.rss());
  }
  console.log(JSON.stringify([Math.max(...sizes.slice(0, 250)), Math.max(...sizes.slice(250))]));`;

for (const [DISPOSE, how] of [
  ['yes', 'disposal'],
  ['no', 'garbage collection alone'],
]) {
  test(`resident memory levels off over 500 rounds of build, fit, suggest and discard, with ${how}`, async () => {
    // With no limit, V8 lets its own heap swing by 70 MB between collections.
    const { stdout, stderr } = await runScript(ROUNDS, { env: { DISPOSE }, flags: ['--max-old-space-size=48'] });
    assert.is(stderr, '');
    const [early, late] = JSON.parse(stdout);
    assert.ok(late < early + 30e6, `${early} bytes, then ${late}`);
  });
}

test.run();
