// One suite for both stores.
import { appendFileSync, copyFileSync, existsSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { MatheronError, minimize, Study } from 'matheron';
import { test as any } from 'uvu';
import * as assert from 'uvu/assert';
import { close, fails } from '../support/assert.js';
import { KILLED, runScript, scratchFolder } from '../support/child.js';
import { range, sum } from '../support/dense.js';
import { hasRedis, needingRedis, owning, startRedis, until } from '../support/redis.js';

const own = owning(any);
const unit = { min: 0, max: 1 };
const space = { x: unit, y: unit };
const bowl = ({ x, y }) => (x - 0.3) ** 2 + (y - 0.6) ** 2;
const statuses = async (study) => (await study.trials()).map(({ status }) => status);
const distinct = (trials) => new Set(trials.map(({ params }) => JSON.stringify(params))).size;
/** No model is fitted, where a test is not about one. */
const spread = { space, initial: 1000 };

const folder = scratchFolder();
const shared = hasRedis && (await startRedis());
any.after(() => shared?.kill?.());
let names = 0;

/** A new, empty place for a study. */
function place(url) {
  const name = `study-${names++}`;
  const store = url ?? join(folder, `${name}.jsonl`);
  return {
    store,
    open: (options) => own(Study.open(store, { name: url && name, ...options })),
    /** Runs some source in another process, which has the `study`. */
    elsewhere: (options, source) =>
      runScript(`import { Study } from 'matheron';
        const study = await Study.open(${JSON.stringify(store)}, ${JSON.stringify({ name, ...options })});
        ${source}`),
  };
}

for (const [kind, test, url] of [
  ['a file', any, undefined],
  ['Redis', needingRedis(any), shared?.url],
]) {
  test(`${kind}: trials have ids, times and attributes, and the first tell counts`, async () => {
    const { open } = place(url);
    const [study, before] = [await open({ space, direction: 'maximize' }), Date.now()];
    const [first, second, third] = await Promise.all(range(3).map(() => study.ask()));
    const other = await open();
    await Promise.all([study, other].map((each) => each.tell(first.id, { value: 1, attributes: { host: 'a\nb' } })));
    assert.is((await other.tell(first.id, 99)).value, 1);
    await other.tell(second.id, new Error('diverged'));
    await fails(() => study.tell(7, 1), 'INVALID_INPUT', /no trial whose id is 7/);
    await fails(() => study.tell(third.id, '1'), 'INVALID_INPUT', /outcome is "1"/);

    const trials = await study.trials();
    assert.equal(JSON.parse(JSON.stringify(trials)), trials);
    const { started, ended, ...rest } = trials[0];
    assert.equal(rest, {
      ...first,
      status: 'complete',
      value: 1,
      attributes: { host: 'a\nb' },
      reports: [],
      attempts: 1,
    });
    assert.ok(before <= started && started <= ended && ended <= Date.now());
    assert.equal([trials[1].error, trials[2].status, trials[2].id], ['diverged', 'running', 2]);
    await study.tell(third.id, 2);
    assert.is((await other.best()).id, 2);
    await study.close();
    await fails(() => study.ask(), 'DISPOSED');
  });

  test(`${kind}: processes that start together share one budget, and no trial`, async () => {
    const { open, elsewhere } = place(url);
    const source = 'await study.run(({ x, y }) => x + y, { budget: 40, concurrency: 2 }); await study.close();';
    const options = { space, initial: 36 };
    const others = Promise.all(range(2).map(() => elsewhere(options, source)));
    const studies = await Promise.all(range(3).map(() => open(options)));
    await Promise.all(studies.map((study) => study.run(({ x, y }) => sleep(100, x + y), { budget: 40 })));
    for (const { status, stderr } of await others) assert.equal([status, stderr], [0, '']);
    const trials = await studies[0].trials();
    assert.equal([trials.map(({ id }) => id), distinct(trials)], [range(40), 40]);
    assert.ok(trials.every(({ params: { x, y }, value, attempts }) => value === x + y && attempts === 1));
  });

  test(`${kind}: a trial that kills its process is tried once more, and what was told survives`, async () => {
    const { open, elsewhere } = place(url);
    const study = await open(spread);
    const source =
      "await study.run((_, { id }) => (id === 2 ? process.kill(process.pid, 'SIGKILL') : id), { budget: 3 });";
    for (const _ of range(2)) assert.is((await elsewhere({ ...spread, lease: 200 }, source)).status, KILLED);
    await study.run(bowl, { budget: 4 });
    const trials = await study.trials();
    assert.equal(
      trials.map(({ status, attempts }) => `${status} ${attempts}`),
      ['complete 1', 'complete 1', 'failed 2', 'complete 1'],
    );
    assert.match(trials[2].error, /lease ran out twice/);
    // A holder that was only slow still has its result kept.
    assert.is((await study.tell(2, 5)).status, 'complete');
  });

  test(`${kind}: a running trial keeps its lease, and an aborted one is given back`, async () => {
    const { open } = place(url);
    const [study, other] = [await open({ ...spread, lease: 1500 }), await open(spread)];
    const controller = new AbortController();
    const running = study
      .run(() => new Promise(() => {}), { budget: 1, signal: controller.signal })
      .catch((reason) => reason);
    await sleep(2000);
    assert.is((await other.ask()).id, 1);
    controller.abort('enough');
    assert.is(await running, 'enough');
    assert.is((await other.ask()).id, 0);
  });

  test(`${kind}: a space may widen, and may not otherwise change`, async () => {
    const { open } = place(url);
    await fails(() => open(), 'INVALID_OPTION', /no study in/);
    const narrow = await (await open(spread)).run(bowl, { budget: 3 });
    for (const [options, pattern] of [
      [{ space: { x: unit } }, /different space.*lacks the parameter y/],
      [{ space: { x: unit, y: { min: 0, max: 0.5 } } }, /different space.*y cannot be 1/],
      [{ space, direction: 'maximize' }, /different direction/],
      [{ space, constraints: [{ weights: { x: 1 }, max: 0.5 }] }, /different list of constraints/],
    ]) {
      await fails(() => open(options), 'INVALID_OPTION', pattern);
    }
    const wider = { y: unit, x: { min: 0, max: 100 } };
    await (await open({ ...spread, space: wider })).run(bowl, { budget: 6 });
    assert.equal((await open()).space, wider);
    const trials = await (await narrow.run(bowl, { budget: 9 })).trials();
    assert.equal(
      trials.map(({ params }) => params.x > 1),
      range(9).map((id) => id >= 3 && id < 6),
    );
  });
}

needingRedis(any)('a Redis that restarts and forgets is given back all that its processes knew', async () => {
  const redis = await own(startRedis());
  const { open } = place(redis.url);
  const [first, second] = [await open(spread), await open(spread)];
  await first.run(bowl, { budget: 3 });
  const behind = await second.trials();
  const held = await first.ask();
  await redis.kill();
  await redis.start();
  // The second never saw that trial, and gives its id to another.
  const usurper = await second.ask({ given: { x: 0.5 } });
  assert.is(usurper.id, held.id);
  await Promise.all([first.tell(held.id, bowl(held.params)), second.tell(usurper.id, bowl(usurper.params))]);
  const trials = await (await open()).trials();
  assert.equal([trials.slice(0, 3), trials.length], [behind, 5]);
  assert.ok(trials.every(({ params, value }) => value === bowl(params)));
  await fails(() => Study.open(redis.url, { space }), 'INVALID_OPTION', /needs options.name/);
});

any("a URL is never taken for a path, and somebody's other file is left alone", async () => {
  await fails(() => Study.open('redsi://:hunter2@host', { space, name: 'a' }), 'INVALID_OPTION', /^(?!.*hunter)/);
  const { store, open } = place();
  await fails(() => open({ space: {} }), 'INVALID_OPTION');
  assert.not.ok(existsSync(store));
  writeFileSync(store, 'x,y\n1,2\n');
  await fails(() => open({ space }), 'BAD_MODEL_FILE', /something else/);
  assert.is(readFileSync(store, 'utf8'), 'x,y\n1,2\n');
  await fails(() => Study.open(join(folder, 'absent/study.jsonl'), { space }), 'FILE_ERROR', /folder does not exist/);
});

any('a file cut anywhere loses only its last line, and any other damage is harmless or refused', async () => {
  const whole = place();
  const trials = await (await (await whole.open(spread)).run(bowl, { budget: 3 })).trials();
  const bytes = readFileSync(whole.store);
  const cut = fc.asyncProperty(fc.nat(bytes.length), fc.boolean(), async (length, raced) => {
    const { store, open } = place();
    copyFileSync(whole.store, store);
    truncateSync(store, length);
    // Another process may append before it has seen the tear.
    if (raced) appendFileSync(store, bytes.subarray(0, bytes.indexOf('\n') + 1));
    const told = bytes.toString('utf8', 0, length).match(/"tell".*"checksum":"\w+"}/g)?.length ?? 0;
    const study = await open(spread);
    assert.equal(
      (await study.trials()).filter(({ ended }) => ended),
      trials.slice(0, told),
    );
    const { id } = await study.ask();
    await study.tell(id, 7);
    assert.is((await (await open()).trials())[id].value, 7);
  });
  await fc.assert(cut, {
    seed: 1,
    numRuns: 40,
    examples: [
      [bytes.length - 1, true],
      [bytes.length - 1, false],
    ],
  });

  const changed = fc.asyncProperty(fc.nat(bytes.length - 1), fc.nat(255), async (at, byte) => {
    const { store, open } = place();
    writeFileSync(store, Buffer.from(bytes).fill(byte, at, at + 1));
    const found = await open().then(
      (study) => study.trials(),
      (error) => (error instanceof MatheronError ? [] : Promise.reject(error)),
    );
    assert.ok(found.every(({ params, value }) => value === undefined || value === bowl(params)));
  });
  await fc.assert(changed, { seed: 1, numRuns: 60 });
  writeFileSync(whole.store, bytes.toString().replace('"version":1', '"version":2'));
  await fails(() => whole.open(), 'BAD_MODEL_FILE', /version 2. Upgrade/);
});

any("the first version's store still opens and goes on", async () => {
  const store = join(folder, 'fixture.jsonl');
  copyFileSync(new URL('../fixtures/format-2/study.jsonl', import.meta.url), store);
  const study = await own(Study.open(store));
  assert.equal(await statuses(study), ['complete', 'complete', 'complete', 'pruned', 'failed', 'complete', 'running']);
  assert.equal(
    [(await study.best()).attributes, (await study.ask()).id, (await study.ask()).id],
    [{ epochs: 3 }, 6, 7],
  );
});

any('a trial that overruns fails, and closing stops a run', async () => {
  const study = await place().open(spread);
  await study.run((_, { id, signal }) => (id ? 1 : sleep(1e6, 0, { signal })), { budget: 2, trialTimeout: 50 });
  assert.equal(
    (await study.trials()).map(({ error }) => error),
    ['It ran for more than 0.05 s.', undefined],
  );
  await fails(() => study.run(bowl, {}), 'INVALID_OPTION', /budget/);
  await fails(() => study.run((at) => at.z.w, { budget: 200 }), 'ALL_TRIALS_FAILED', /All 8/);
  const running = fails(() => study.run(() => new Promise(() => {}), { budget: 99 }), 'DISPOSED');
  await until(async () => (await statuses(study)).includes('running'));
  await Promise.all([study.close(), running]);
});

any('importance is the share of the variance, for each of several objectives', async () => {
  const direction = ['minimize', 'maximize'];
  const study = await place().open({
    space: { ...space, idle: unit, kind: { choices: ['a', 'b'] } },
    direction,
    initial: 30,
  });
  await fails(() => study.importance(), 'INVALID_INPUT', /two trials/);
  await study.run(({ x, y, kind }) => [2 * x + y, y + (kind === 'a' ? 0.5 : 0)], { budget: 30 });
  for (const [objective, expected] of [
    [0, [4 / 5, 1 / 5, 0, 0]],
    [1, [0, 4 / 7, 0, 3 / 7]],
  ]) {
    const { x, y, idle, kind } = await study.importance({ objective });
    close([x, y, idle, kind], expected, 0.06, { scale: 1 });
  }
  close(sum(Object.values(await study.importance())), 1, 1e-12);
  const trials = await study.trials();
  const beaten = ({ values: [a, b] }) => trials.some(({ values: [c, d] }) => c < a && d > b);
  assert.equal(
    await study.paretoSet(),
    trials.filter((trial) => !beaten(trial)),
  );
  await fails(() => study.best(), 'INVALID_OPTION', /paretoSet/);
});

any('an earlier study guides a new one, and minimize too', async () => {
  const earlier = [await (await place().open(spread)).run(bowl, { budget: 20 })];
  const { params } = await (await place().open({ space, earlier })).ask();
  assert.ok(bowl(params) < 0.01 && (await minimize(bowl, { space, earlier, budget: 1 })).value < 0.01);
});

any.run();
