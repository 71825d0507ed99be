// Steps, order, conditions, linear constraints, repeats, fidelity, and spaces that widen.
import fc from 'fast-check';
import { BayesianOptimizer, maximize, minimize } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { nearestToOrigin } from '../../dist/bayesopt/polytope.js';
import { close, fails } from '../support/assert.js';
import { range, sum } from '../support/dense.js';
import { generator } from '../support/random.js';

const unit = { min: 0, max: 1 };
const parts = ['a', 'b', 'c', 'd', 'e'];
const mixtureOf = (axis) => ({
  space: Object.fromEntries(parts.map((name) => [name, axis])),
  constraints: [{ weights: Object.fromEntries(parts.map((name) => [name, 1])), equals: 1 }],
});
const design = (options, count) => new BayesianOptimizer({ ...options, initial: count }).ask(count);
const below = (value, limit) => assert.ok(value < limit, `${value} is not below ${limit}`);
const tree = {
  momentum: { ...unit, when: { optimizer: ['sgd'] } },
  optimizer: { choices: ['adam', 'sgd'] },
  schedule: { choices: ['flat', 'steps'], when: { optimizer: ['sgd'] } },
  drops: { min: 2, max: 8, step: 2, when: { schedule: ['steps'] } },
  size: { choices: ['small', 'medium', 'large'], ordered: true },
};

test('steps are the numbers that a person would write, and no others are accepted', async () => {
  const space = { x: { min: -0.2, max: 0.35, step: 0.1 } };
  assert.equal(
    (await design({ space }, 6)).map(({ x }) => x).sort((a, b) => a - b),
    [-0.2, -0.1, 0, 0.1, 0.2, 0.3],
  );
  const search = new BayesianOptimizer({ space });
  search.tell({ x: 0.1 + 0.2 }, 1);
  await fails(() => search.tell({ x: 0.25 }, 1), 'INVALID_INPUT', /steps of 0.1 from -0.2 to 0.3/);
});

test('the order of choices is used', async () => {
  const choices = range(60).map((i) => `level ${i}`);
  const { value } = await minimize(({ c }) => (choices.indexOf(c) - 41) ** 2, {
    space: { c: { choices, ordered: true } },
    budget: 10,
  });
  assert.is(value, 0);
});

test('nested conditions hold under every way of choosing, and the search is saved as version 2', async () => {
  const loss = ({ momentum = 2, drops = 9, size }) => (momentum - 0.9) ** 2 + Math.abs(drops - 4) + size.length;
  const constraints = [{ weights: { momentum: 8, drops: -1 }, min: -3 }];
  const quick = { rawSamples: 32, restarts: 2, initial: 7, budget: 10 };
  for (const options of [
    { budget: 20 },
    { ...quick, trustRegion: true },
    { ...quick, acquisition: { type: 'knowledgeGradient', samples: 4 } },
  ]) {
    const { trials, search } = await minimize(loss, { space: tree, constraints, ...options });
    for (const { params } of trials) {
      const sgd = params.optimizer === 'sgd';
      assert.equal(
        ['momentum', 'schedule', 'drops'].map((name) => name in params),
        [sgd, sgd, params.schedule === 'steps'],
      );
      assert.ok(8 * (params.momentum ?? 0) - (params.drops ?? 0) >= -3);
    }
    assert.is(search.toJSON().version, 2);
    assert.equal(await BayesianOptimizer.fromJSON(search.toJSON()).ask(), await search.ask());
  }
  const search = new BayesianOptimizer({ space: tree });
  assert.is((await search.ask(1, { given: { drops: 6 } }))[0].schedule, 'steps');
  await fails(
    () => search.tell({ optimizer: 'adam', size: 'small', momentum: 0 }, 1),
    'INVALID_INPUT',
    /momentum is given/,
  );
  await fails(
    () => search.tell({ optimizer: 'sgd', size: 'small', momentum: 0 }, 1),
    'INVALID_INPUT',
    /schedule is missing/,
  );
  const { momentum: _, ...discrete } = tree;
  assert.is((await minimize(loss, { space: discrete, budget: 99, initial: 99 })).trials.length, (1 + 1 + 4) * 3);
});

test('the nearest point of a polytope is no farther than any other of it', () => {
  const side = fc.tuple(
    fc.array(fc.integer({ min: -2, max: 2 }), { minLength: 3, maxLength: 3 }),
    fc.integer({ min: -3, max: 2 }),
  );
  const grid = range(13 ** 3).map((i) => [i % 13, Math.floor(i / 13) % 13, Math.floor(i / 169)].map((k) => k / 2 - 3));
  const property = fc.property(fc.array(side, { maxLength: 8 }), (given) => {
    const rows = given.filter(([a]) => a.some(Boolean));
    const holds = (x) => rows.every(([a, b]) => sum(a.map((w, j) => w * x[j])) >= b - 1e-9);
    const sides = rows.map(([a, b]) => ({
      normal: Float64Array.from(a, (w) => w / Math.hypot(...a)),
      offset: b / Math.hypot(...a),
      tolerance: 1e-13,
    }));
    const [x, inside] = [nearestToOrigin(sides, 3), grid.filter(holds)];
    // x is the nearest if and only if every point of the polytope lies beyond the plane through it.
    return x ? holds(x) && inside.every((y) => sum(y.map((v, j) => (v - x[j]) * x[j])) >= -1e-9) : inside.length === 0;
  });
  fc.assert(property, { seed: 1, numRuns: 150 });
});

test('no suggestion breaks any constraints that some point meets', async () => {
  const axes = [
    unit,
    { min: 1e-3, max: 10, log: true },
    { min: -5, max: 20, integer: true },
    { min: 0, max: 2, step: 0.05 },
  ];
  const row = fc.tuple(
    fc.array(fc.integer({ min: -3, max: 3 }), { minLength: 4, maxLength: 4 }),
    fc.constantFrom('min', 'max', 'equals'),
  );
  const property = fc.asyncProperty(
    fc.array(fc.constantFrom(...axes), { minLength: 3, maxLength: 3 }),
    fc.array(row, { minLength: 1, maxLength: 2 }),
    fc.nat(),
    async (chosen, rows, seed) => {
      const space = Object.fromEntries([unit, ...chosen].map((axis, j) => [parts[j], axis]));
      const [known] = await design({ space, seed }, 2);
      const total = (weights, params) => sum(Object.entries(weights).map(([name, weight]) => weight * params[name]));
      const constraints = rows.map(([list, kind]) => {
        const weights = Object.fromEntries(list.map((weight, j) => [parts[j], j === 1 ? weight || 1 : weight]));
        return { weights, [kind]: total(weights, known) };
      });
      const { trials } = await minimize((params) => params.a - params.b, {
        space,
        constraints,
        seed,
        budget: 7,
        rawSamples: 32,
        restarts: 2,
      });
      for (const { params } of trials) {
        for (const { weights, equals, min = equals ?? -Infinity, max = equals ?? Infinity } of constraints) {
          assert.ok(total(weights, params) >= min - 1e-9 && total(weights, params) <= max + 1e-9);
        }
      }
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 12 });
});

test("a mixture's design is uniform, and its optimum is found on a face", async () => {
  // A part of a uniform five-part mixture is Beta(1, 4).
  const points = await design(mixtureOf(unit), 600);
  for (const name of parts)
    close(points.filter((point) => point[name] > 0.3).length / 600, 0.7 ** 4, 0.07, { scale: 1 });
  const aim = [0.5, 0, 0.3, 0.2, 0];
  const loss = (params) => sum(parts.map((name, j) => (params[name] - aim[j]) ** 2));
  const { value, trials } = await minimize(loss, { ...mixtureOf(unit), budget: 30 });
  below(value, 1e-3);
  for (const { params } of trials) close(sum(Object.values(params)), 1, 1e-12);
  for (const params of await design(mixtureOf({ ...unit, step: 0.01 }), 30)) {
    assert.is(sum(Object.values(params).map((share) => Math.round(100 * share))), 100);
  }
});

test('an inequality holds to the last bit where the optimum presses on it', async () => {
  const options = { space: { a: unit, b: unit }, constraints: [{ weights: { a: 1, b: 1 }, max: 0.7 }], budget: 14 };
  const { value, trials, search } = await maximize(({ a, b }) => a * b, options);
  close(value, 0.35 ** 2, 0.01);
  assert.ok(trials.every(({ params: { a, b } }) => a + b <= 0.7));
  await fails(() => search.tell({ a: 0.5, b: 0.5 }, 1), 'INVALID_INPUT', /breaks constraints\[0\]/);
  await fails(() => search.ask(1, { given: { a: 0.9 } }), 'SPACE_EXHAUSTED', /given/);
});

test('bad spaces and empty regions are named', async () => {
  const whole = { min: 0, max: 999, integer: true };
  const limited = (space, ...constraints) => ({ space, constraints });
  for (const [options, pattern] of [
    [{ space: { x: { ...unit, step: 0 } } }, /step must be a positive/],
    [{ space: { x: { ...unit, step: 2 } } }, /wider than its range/],
    [{ space: { x: { ...whole, step: 0.5 } } }, /whole number/],
    [{ space: { x: { ...unit, when: { y: [1] } } } }, /when.y is not in the space/],
    [{ space: { x: { ...unit, when: { y: [1] } }, y: unit } }, /real number/],
    [{ space: { ...tree, momentum: { ...unit, when: { optimizer: ['sdg'] } } } }, /"sdg", outside the space/],
    [{ space: { x: { ...whole, when: { y: [1] } }, y: { ...whole, when: { x: [1] } } } }, /circle: x → y → x/],
    [limited(tree, { weights: { size: 1 }, max: 1 }), /size is not a number/],
    [limited({ x: unit }, { weights: { x: 1 } }), /must have min, max/],
    [
      limited({ x: unit, y: unit }, { weights: { x: 1, y: 1 }, min: 1.5 }, { weights: { x: 1, y: 2 }, max: 1.9 }),
      /empty/,
    ],
    [limited({ x: whole, y: whole }, { weights: { x: 2, y: 2 }, equals: 777 }), /empty/],
    [limited([{ x: 1 }, { x: 3 }], { weights: { x: 1 }, equals: 2 }), /empty/],
    [{ space: tree, fidelity: { parameter: 'size' } }, /cost must be positive/],
  ]) {
    await fails(() => new BayesianOptimizer(options), 'INVALID_OPTION', pattern);
  }
});

test('a trial may be infeasible with no value, and the search learns where', async () => {
  const space = { x: unit, y: unit };
  const outside = ({ x, y }) => (x - 0.8) ** 2 + (y - 0.2) ** 2 - 0.005;
  const measured = await minimize((at) => ({ constraints: [outside(at)], ...(outside(at) <= 0 && { value: at.x }) }), {
    space,
    budget: 18,
  });
  assert.is(measured.feasible, true);
  const { trials, params, search } = await minimize(
    ({ x, y }) => (x < 0.5 ? { feasible: false } : (x - 0.7) ** 2 + y),
    { space, budget: 20 },
  );
  close([params.x, params.y], [0.7, 0], 0.1, { scale: 1 });
  below(trials.slice(8).filter(({ feasible }) => feasible === false).length, 4);
  assert.equal(BayesianOptimizer.fromJSON(search.toJSON()).trials, trials);
  await fails(() => minimize(() => ({ feasible: false }), { space }), 'ALL_TRIALS_FAILED', /30 trials.*infeasible/);
});

test('a noisy discrete search repeats the points that are in contention', async () => {
  const space = { arm: { choices: [0, 1, 2, 3] } };
  for (const options of [
    { noise: 0.01 },
    { repeats: true, concurrency: 5 },
    { repeats: true, acquisition: 'thompson' },
  ]) {
    const { normal } = generator(1);
    const { trials, search } = await minimize(({ arm }) => [0.15, 0, 1, 2][arm] + 0.1 * normal(), {
      space,
      budget: 24,
      ...options,
    });
    assert.equal([trials.length, (await search.recommend()).params.arm], [24, 1]);
    if (options.noise) below(trials.filter(({ params }) => params.arm > 1).length, 8);
  }
});

test('cheap fidelities guide a search, and only a full trial is its best', async () => {
  const space = { x: unit, y: unit, epochs: { min: 1, max: 27, integer: true } };
  // Cheap trials look better than they are.
  const loss = ({ x, y, epochs }) => (x - 0.3) ** 2 + (y - 0.6) ** 2 - 1 / epochs;
  const { params, trials } = await minimize(loss, { space, fidelity: { parameter: 'epochs' }, budget: 18 });
  close([params.x, params.y, params.epochs], [0.3, 0.6, 27], 0.05, { scale: 1 });
  below(sum(trials.map((trial) => trial.params.epochs)), 0.7 * 18 * 27);
});

test('a search resumes in a wider space, and in no other', async () => {
  const space = { x: unit, kind: { choices: ['a', 'b'] } };
  const loss = ({ x, kind }) => (x - 1.6) ** 2 + (kind === 'c' ? 0 : 1);
  const { search, trials } = await minimize(loss, { space, budget: 8 });
  const wider = BayesianOptimizer.fromJSON(search.toJSON(), {
    space: { kind: { choices: ['c', 'a', 'b'] }, x: { min: 0, max: 2 } },
  });
  assert.equal(wider.trials, trials);
  below((await wider.run(loss, { budget: 24 })).best.value, 0.1);
  for (const [other, pattern] of [
    [{ ...space, x: { min: 0.5, max: 2 } }, /x cannot be 0/],
    [{ ...space, x: { ...unit, step: 0.5 } }, /fewer values/],
    [{ ...space, kind: { choices: ['a', 'c'] } }, /kind cannot be "b"/],
    [{ ...space, y: unit }, /new parameter, y/],
    [{ ...space, x: { ...unit, when: { kind: ['a'] } } }, /another `when`/],
  ]) {
    await fails(() => BayesianOptimizer.fromJSON(search.toJSON(), { space: other }), 'INVALID_OPTION', pattern);
  }
});

test.run();
