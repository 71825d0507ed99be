// Eight processes share a study of 400 trials, while they and its Redis are killed at random.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Study } from 'matheron';
import { test as any } from 'uvu';
import * as assert from 'uvu/assert';
import { scratchFolder } from '../support/child.js';
import { range } from '../support/dense.js';
import { generator } from '../support/random.js';
import { launch, needingRedis, owning, startRedis } from '../support/redis.js';

const own = owning(any);
const unit = { min: 0, max: 1 };
/** The model chooses the last forty. */
const options = { name: 'chaos', space: { x: unit, y: unit, z: unit }, initial: 360, lease: 8000 };
const bowl = ({ x, y, z }) => (x - 0.3) ** 2 + (y - 0.6) ** 2 + Math.sin(9 * z);

for (const [name, test, settings] of [
  ['a file', any],
  ['Redis', needingRedis(any), ['--appendonly', 'yes']],
]) {
  test(`${name}: no result is lost, and none is recorded twice`, async () => {
    const redis = settings && (await own(startRedis(...settings)));
    const store = redis?.url ?? join(scratchFolder(), 'study.jsonl');
    const source = `
      import { setTimeout as sleep } from 'node:timers/promises';
      import { Study } from 'matheron';
      const study = await Study.open(${JSON.stringify(store)}, ${JSON.stringify(options)});
      const onTrial = ({ id, value }) => console.log(JSON.stringify({ id, value }));
      await study.run((params) => sleep(500, (${bowl})(params)), { budget: 400, onTrial });
      await study.close();`;
    const [all, living, { uniform }] = [[], new Set(), generator(1)];
    let [finished, kills] = [false, 0];
    const toldSoFar = () =>
      all.flatMap(({ lines }) => lines.filter((line) => line.startsWith('{"id"')).map((line) => JSON.parse(line)));
    const start = () => {
      const child = launch(process.execPath, ['--input-type=module', '--eval', source], { MATHERON_THREADS: '1' });
      all.push(child);
      living.add(child);
      child.ended.then((status) => {
        living.delete(child);
        finished ||= status === 0;
      });
    };
    while (!finished) {
      while (living.size < 8) start();
      const due = toldSoFar().length + uniform(10, 40);
      while (!finished && toldSoFar().length < due) {
        assert.ok(living.size > 0, all.at(-1).lines.join('\n'));
        await sleep(50);
      }
      await sleep(uniform(0, 500));
      await [...living][Math.floor(uniform(0, living.size))]?.kill();
      if (++kills % 4 === 0) await redis?.kill().then(redis.start);
    }
    await Promise.all(all.map(({ ended }) => ended));

    const trials = await (await own(Study.open(store, options))).trials();
    const complete = trials.filter(({ status }) => status === 'complete');
    assert.equal(
      trials.map(({ id }) => id),
      range(400),
    );
    assert.is(new Set(trials.map(({ params }) => JSON.stringify(params))).size, 400);
    assert.ok(complete.every(({ params, value }) => value === bowl(params)));
    assert.ok(trials.every(({ status, attempts }) => status === 'complete' || (status === 'failed' && attempts === 2)));
    const told = toldSoFar();
    assert.ok(told.length > 300 && told.every(({ id, value }) => trials[id].value === value));
    console.log(
      `${kills} kills, ${trials.filter(({ attempts }) => attempts > 1).length} trials retried, ${complete.length} complete`,
    );
  });
}

any.run();
