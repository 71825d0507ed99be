// Ask and tell, the loop, and saved state.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { BayesianOptimizer, maximize, minimize } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { fails } from '../support/assert.js';
import { runScript, scratchFolder } from '../support/child.js';
import { range } from '../support/dense.js';

const square = { x: { min: -1, max: 1 }, y: { min: -1, max: 1 } };
const bowl = ({ x, y }) => (x - 0.3) ** 2 + (y + 0.2) ** 2;
const mixed = {
  rate: { min: 1e-4, max: 1, log: true },
  depth: { min: 1, max: 8, integer: true },
  kind: { choices: ['a', 'b', [1, 2]] },
};
const loss = ({ rate, depth, kind }) => (Math.log10(rate) + 2.7) ** 2 + (depth - 3) ** 2 / 8 + (kind === 'b' ? 0 : 1);
const distinct = (list) => new Set(list.map((item) => JSON.stringify(item))).size;

test('any space gives suggestions that lie in it and can be told back', async () => {
  const ordered = (bound) => fc.tuple(bound, bound).map((pair) => pair.sort((a, b) => a - b));
  const axis = fc.oneof(
    ordered(fc.double({ noNaN: true, noDefaultInfinity: true })).map(([min, max]) => ({ min, max })),
    ordered(fc.double({ min: 1e-300, max: 1e300, noNaN: true })).map(([min, max]) => ({ min, max, log: true })),
    ordered(fc.integer()).map(([min, max]) => ({ min, max, integer: true, log: min > 0 })),
    fc
      .uniqueArray(fc.oneof(fc.string(), fc.boolean(), fc.constant(null)), { minLength: 1 })
      .map((choices) => ({ choices })),
  );
  const property = fc.asyncProperty(axis, fc.nat(), async (a, seed) => {
    const search = new BayesianOptimizer({ space: { a, b: { min: 0, max: 1 } }, seed, initial: 3 });
    for (const i of range(5)) {
      const [params] = await search.ask();
      assert.ok(a.choices ? a.choices.includes(params.a) : params.a >= a.min && params.a <= a.max);
      assert.ok(!a.integer || Number.isInteger(params.a));
      search.tell(params, Math.sin(i));
    }
    assert.equal(search.pending, []);
  });
  await fc.assert(property, { seed: 1, numRuns: 15 });
});

test('minimize solves a mixed problem, and maximize mirrors it', async () => {
  const { params, value, trials, search } = await minimize(loss, { space: mixed, budget: 28 });
  assert.equal([params.depth, params.kind, trials.length, search.best], [3, 'b', 28, { params, value }]);
  assert.ok(value < 0.01, `${value}`);
  const mirrored = await maximize((at) => -loss(at), { space: mixed, budget: 9, initial: 5 });
  assert.equal(
    mirrored.trials.map((trial) => trial.params),
    trials.slice(0, 9).map((trial) => trial.params),
  );
});

test('a constant objective still gets new points', async () => {
  const { trials, value, search } = await minimize(() => 7, { space: square, budget: 10 });
  assert.equal([value, distinct(trials), (await search.recommend()).value], [7, 10, 7]);
});

for (const [name, options, f] of [
  ['one objective', {}, bowl],
  ['two objectives', { direction: ['minimize', 'maximize'] }, (at) => [bowl(at), at.x]],
]) {
  test(`ten told, four pending and five asked for are all apart, for ${name}`, async () => {
    const search = await new BayesianOptimizer({ space: square, ...options }).run(f, { budget: 10 });
    const points = (await Promise.all([search.ask(4), search.ask(5)])).flat();
    assert.equal(search.pending, points);
    for (const [i, a] of points.entries()) {
      assert.ok(Math.abs(a.x) <= 1 && Math.abs(a.y) <= 1);
      for (const b of points.slice(0, i)) assert.ok(Math.hypot(a.x - b.x, a.y - b.y) > 1e-3);
    }
  });
}

test('pending trials are reserved, released, and matched after rounding', async () => {
  const search = new BayesianOptimizer({ space: square });
  const [first, second] = await search.ask(2);
  search.reserve({ x: 0, y: 0 });
  search.tell({ x: Number(first.x.toFixed(4)), y: Number(first.y.toFixed(4)) }, 1);
  search.release(second);
  assert.equal(search.pending, [{ x: 0, y: 0 }]);
  await fails(() => search.release(second), 'INVALID_INPUT', /not pending/);
});

test('a discrete space or a table is used up without repeats, and then says so', async () => {
  const table = range(7).map((i) => ({ size: 10 ** i, kind: i % 2 ? 'odd' : 'even' }));
  for (const [space, size] of [
    [{ size: { min: 1, max: 4, integer: true }, kind: { choices: ['odd', 'even'] } }, 8],
    [table, 7],
  ]) {
    const { trials, search } = await minimize((at) => Math.log(at.size), { space, budget: 20, concurrency: 3 });
    assert.equal([trials.length, distinct(trials.map(({ params }) => params))], [size, size]);
    await fails(() => search.ask(), 'SPACE_EXHAUSTED', /exhausted/);
    const fresh = new BayesianOptimizer({ space });
    await fails(() => fresh.ask(size + 1), 'SPACE_EXHAUSTED');
    assert.equal(fresh.pending, []);
  }
  await fails(
    () => new BayesianOptimizer({ space: table }).tell({ size: 10, kind: 'even' }, 1),
    'INVALID_INPUT',
    /no row/,
  );
  const large = new BayesianOptimizer({
    space: { a: { min: 1, max: 900, integer: true }, b: { min: 1, max: 3, integer: true } },
  });
  assert.equal((await large.ask(3, { given: { a: 7 } })).map(({ b }) => b).sort(), [1, 2, 3]);
  await fails(() => large.ask(1, { given: { a: 7 } }), 'SPACE_EXHAUSTED', /given/);
});

test('failures are recorded, their region is learned, and the search goes on', async () => {
  const fragile = (at) => {
    if (at.x > 0.5) throw new Error('diverged');
    return at.y > 0.4 ? Number.NaN : bowl(at);
  };
  const { value, trials } = await minimize(fragile, { space: square, budget: 25 });
  assert.ok(value < 1e-3, `${value}`);
  assert.equal([...new Set(trials.map(({ error }) => error))].sort(), ['The outcome held NaN.', 'diverged', undefined]);
  assert.ok(trials.slice(10).filter(({ status }) => status === 'failed').length <= 5);
  await fails(
    () => minimize(() => Promise.reject(new Error('no GPU')), { space: square, budget: 7 }),
    'ALL_TRIALS_FAILED',
    /7 trials.*no GPU/,
  );
});

test('evaluations overlap up to the limit, and an abort keeps what was learned', async () => {
  let [running, most, calls] = [0, 0, 0];
  const slow = async (at) => {
    most = Math.max(most, ++running);
    await sleep(1 + 3 * (calls++ % 3));
    running--;
    return bowl(at);
  };
  await minimize(slow, { space: square, budget: 8, concurrency: 3 });
  assert.equal([most, calls], [3, 8]);

  const [search, controller] = [new BayesianOptimizer({ space: square }), new AbortController()];
  const interrupted = (at, { signal }) => {
    if (search.trials.length === 3) controller.abort('enough');
    signal.throwIfAborted();
    return bowl(at);
  };
  assert.is(
    await search.run(interrupted, { budget: 9, signal: controller.signal }).catch((reason) => reason),
    'enough',
  );
  const [unfinished] = search.pending;
  await search.run(bowl, { budget: 5 });
  assert.equal([search.trials.length, search.trials[3].params, search.pending], [5, unfinished, []]);
});

test('a saved search resumes in another process to the same suggestions', async () => {
  const outcome = (at) => (at.depth === 8 ? null : { value: loss(at), constraints: [at.depth - 6] });
  const search = await new BayesianOptimizer({ space: mixed, seed: 5 }).run(outcome, { budget: 10 });
  await search.ask(2);
  const path = join(scratchFolder(), 'search.json');
  await search.save(path);
  const { stdout, stderr } = await runScript(`import { BayesianOptimizer } from 'matheron';
    console.log(JSON.stringify(await (await BayesianOptimizer.load(${JSON.stringify(path)})).ask(2)));`);
  assert.is(stderr, '');
  assert.equal(BayesianOptimizer.fromJSON(search.toJSON()).trials, search.trials);
  await search.recommend();
  assert.equal(JSON.parse(stdout), await search.ask(2));

  await fails(
    () => BayesianOptimizer.fromJSON({ ...search.toJSON(), trials: [{ params: {}, value: 1 }] }),
    'BAD_MODEL_FILE',
    /rate is missing/,
  );
  await fails(() => BayesianOptimizer.fromJSON({ ...search.toJSON(), version: 3 }), 'BAD_MODEL_FILE', /Upgrade/);
  writeFileSync(path, '{"format": "matheron-sea');
  await fails(() => BayesianOptimizer.load(path), 'BAD_MODEL_FILE');
});

test('checkpoints that overlap keep every trial, and a changed digit is noticed', async () => {
  const path = join(scratchFolder(), 'search.json');
  const search = new BayesianOptimizer({ space: square, initial: 16 });
  await search.run(bowl, { budget: 16, concurrency: 16, onTrial: () => search.save(path) });
  assert.equal((await BayesianOptimizer.load(path)).trials, search.trials);

  const text = readFileSync(path, 'utf8');
  assert.is(JSON.parse(text).version, 1);
  writeFileSync(path, JSON.stringify(JSON.parse(text), null, 2));
  await BayesianOptimizer.load(path);
  writeFileSync(
    path,
    text.replace(/(?<="value":\d\.)\d/, (digit) => (Number(digit) + 1) % 10),
  );
  await fails(() => BayesianOptimizer.load(path), 'BAD_MODEL_FILE', /checksum/);
  writeFileSync(path, text.replace('checksum', 'chacksum'));
  await fails(() => BayesianOptimizer.load(path), 'BAD_MODEL_FILE', /unknown key/);
});

test('whatever stops minimize, its error carries the trials', async () => {
  const stopped = (objective, options) =>
    minimize(objective, { space: square, initial: 30, ...options }).catch((error) => error);
  const controller = new AbortController();
  let calls = 0;
  const options = { signal: controller.signal, onTrial: () => ++calls === 4 && controller.abort() };
  const [first, second] = await Promise.all([stopped(bowl, options), stopped(bowl, options)]);
  assert.ok([first, second].includes(controller.signal.reason) && first.search !== second.search);
  assert.equal(
    [first.name, second.name, first.trials.length + second.trials.length],
    ['AbortError', 'AbortError', calls],
  );

  const full = await stopped(bowl, { onTrial: () => Promise.reject(new Error('disk full')) });
  assert.equal([full.message, full.search.best.value], ['disk full', full.trials[0].value]);
  calls = 0;
  const forgetful = await stopped((at) => (++calls > 3 ? undefined : bowl(at)));
  assert.equal([forgetful.code, forgetful.trials.length], ['INVALID_INPUT', 3]);
});

test('a broken objective is given up on early, and one that only fails often is not', async () => {
  for (const [objective, count] of [
    [(at) => at.z.length, 8],
    [(at) => at.z ** 2, 25],
    [(at) => Promise.reject(new Error(`cannot open run-${at.x}`)), 25],
  ]) {
    const error = await minimize(objective, { space: square, budget: 200 }).catch((caught) => caught);
    assert.equal([error.code, error.trials.length], ['ALL_TRIALS_FAILED', count]);
  }
  let calls = 0;
  const { trials } = await minimize((at) => (++calls === 20 ? bowl(at) : null), { space: square, budget: 50 });
  assert.is(trials.length, 50);
  const patient = await new BayesianOptimizer({ space: square }).run((at) => at.z.length, { budget: 30 });
  assert.is(patient.trials.length, 30);
});

test('after its timeout a search starts nothing, and keeps what was under way', async () => {
  const { trials } = await minimize((at) => sleep(1000, bowl(at)), { space: square, timeout: 900, concurrency: 2 });
  assert.equal(
    trials.map(({ status }) => status),
    ['complete', 'complete'],
  );
});

test("the first release's saved search still resumes", async () => {
  const search = await BayesianOptimizer.load(new URL('../fixtures/format-1/search.json', import.meta.url));
  assert.equal([search.trials.length, search.pending.length, (await search.ask()).length], [10, 2, 1]);
  assert.is(search.best.value, Math.min(...search.trials.filter(({ feasible }) => feasible).map(({ value }) => value)));
});

test('bad options are named', async () => {
  for (const [options, pattern] of [
    [undefined, /options.space must name/],
    [{ space: { x: { min: 2, max: 1 } } }, /space.x has its min, 2, above its max, 1/],
    [{ space: { x: { min: 0, max: 1, log: true } } }, /log scale/],
    [{ space: { x: { min: 0.5, max: 3, integer: true } } }, /whole numbers/],
    [{ space: { x: { min: 0, max: Infinity } } }, /x.max must be a finite number/],
    [{ space: { x: [0, 1] } }, /\{ min, max \} or \{ choices \}/],
    [{ space: { x: { choices: [] } } }, /at least one/],
    [{ space: { x: { choices: [1, 1] } } }, /repeats/],
    [{ space: [{ a: 1 }, { b: 1 }] }, /space\[1\].a/],
    [{ space: square, acquisition: 'ehvi' }, /does not suit 1 objective/],
    [{ space: square, acquisition: { type: 'ucb', samples: 3 } }, /samples is not an option/],
    [{ space: square, surrogate: 'multiTask' }, /needs options.composite/],
    [{ space: square, earlier: [[{ params: { x: 0 }, value: 1 }]] }, /earlier\[0\]\[0\]/],
  ]) {
    await fails(() => new BayesianOptimizer(options), 'INVALID_OPTION', pattern);
  }
  await fails(() => minimize(bowl, { space: square, budget: 0 }), 'INVALID_OPTION', /budget/);
  await fails(() => minimize(() => {}, { space: square }), 'INVALID_INPUT', /outcome is undefined/);
});

test('a bad tell is named, and changes nothing', async () => {
  const search = new BayesianOptimizer({ space: mixed });
  const [told, at] = await search.ask(2);
  search.tell(told, { value: 1, constraints: [0] });
  const before = search.toJSON();
  for (const [params, outcome, pattern] of [
    [{ ...at, rate: 2 }, 1, /params.rate is 2, outside the space/],
    [{ ...at, depth: 2.5 }, 1, /integers from 1 to 8/],
    [{ ...at, kind: 'c' }, 1, /Use one of "a", "b"/],
    [{ ...at, extra: 1 }, 1, /extra is not in the space/],
    [at, '3', /outcome is "3"/],
    [at, [1, 2], /direction/],
    [at, 1, /0 constraints, but earlier ones had 1/],
    [at, { value: 1, constraints: [0], noise: -1 }, /noise/],
  ]) {
    await fails(() => search.tell(params, outcome), 'INVALID_INPUT', pattern);
  }
  search.best.params.depth = 99;
  assert.equal(search.toJSON(), before);
});

test.run();
