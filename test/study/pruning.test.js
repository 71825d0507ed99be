import { join } from 'node:path';
import { Study } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { Leaders } from '../../dist/bayesopt/study/pruning.js';
import { close } from '../support/assert.js';
import { scratchFolder } from '../support/child.js';
import { range, sum } from '../support/dense.js';
import { generator } from '../support/random.js';

const EPOCHS = 30;
const curve = (f) => range(EPOCHS).map((i) => ({ step: i + 1, value: f(i + 1) }));
const leadersOf = (f, sign = -1, options = {}) =>
  new Leaders(
    range(3)
      .map(() => curve(f))
      .map((reports) => ({ reports, value: reports.at(-1).value })),
    sign,
    options,
  );
/** The epoch at which a curve is stopped, or 0. */
const stop = (leaders, reports) => reports.findIndex((_, i) => leaders.outrun(reports.slice(0, i + 1))) + 1;

test('a loser stops early in either direction, unless it is warming up or catching up', () => {
  const [leaders, loser] = [leadersOf((t) => 1 / t), curve((t) => 0.5 + 1 / t)];
  assert.is(stop(leaders, loser), 2);
  assert.is(
    stop(
      leadersOf((t) => -1 / t, 1),
      curve((t) => -0.5 - 1 / t),
    ),
    2,
  );
  assert.is(
    stop(
      leadersOf((t) => 1 / t, -1, { warmup: 7 }),
      loser,
    ),
    7,
  );
  assert.is(
    stop(
      leadersOf((t) => 1 / t, -1, { leaders: 4 }),
      loser,
    ),
    0,
  );
  assert.is(
    stop(
      leaders,
      curve((t) => 4 / t - 0.3),
    ),
    0,
  );
  assert.is(
    stop(
      leaders,
      curve((t) => (t === 3 ? 50 : 1 / t)),
    ),
    0,
  );
  assert.is(
    stop(
      leaders,
      curve((t) => (t === 3 ? null : 1 / t)),
    ),
    3,
  );
  close(leaders.forecast(loser.slice(0, 2)), loser.at(-1).value, 1e-12);
});

test('noise alone seldom stops a trial that is as good as the best, and does not save a poor one', () => {
  const { normal } = generator(1);
  const noisy = (level) => (t) => level + 1 / t + 0.1 * normal();
  const stops = (level) => range(200).map(() => stop(leadersOf(noisy(0)), curve(noisy(level))));
  assert.ok(stops(0).filter(Boolean).length <= 10);
  assert.ok(sum(stops(0.5).map((epoch) => epoch || EPOCHS)) / 200 < 5);
});

test('a study prunes, learns from what it pruned, and ignores what a pruned trial returns', async () => {
  const unit = { min: 0, max: 1 };
  const study = await Study.open(join(scratchFolder(), 'study.jsonl'), { space: { x: unit, y: unit } });
  const aborted = [];
  await study.run(
    async ({ x, y }, { id, report, signal }) => {
      const level = (x - 0.3) ** 2 + (y - 0.6) ** 2;
      try {
        for (const epoch of range(10)) await report(epoch, level + 1 / (1 + epoch));
      } catch ({ code }) {
        aborted.push([id, code, signal.aborted]);
        return -1;
      }
      return level + 0.1;
    },
    { budget: 20 },
  );
  const pruned = (await study.trials()).filter(({ status }) => status === 'pruned');
  assert.equal(
    aborted,
    pruned.map(({ id }) => [id, 'TRIAL_PRUNED', true]),
  );
  assert.ok(pruned.length >= 5 && pruned.every(({ value, reports }) => value === reports.at(-1).value));
  close((await study.best()).value, 0.1, 0.02);
  await study.close();
});

test.run();
