// Whole searches, on problems whose answers are known.
import {
  BayesianOptimizer,
  GaussianProcess,
  kernels,
  likelihoods,
  MultiTaskGP,
  minimize,
  VariationalGP,
} from 'matheron';
import { tensor } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { branin, braninTask, goldsteinPrice, hartmann3, hartmann6, pollutant } from '../../bench/objectives.js';
import { randomParams } from '../../bench/searches.js';
import { close, fails } from '../support/assert.js';
import { range, sum } from '../support/dense.js';
import { generator } from '../support/random.js';

const line = { x: { min: 0, max: 1 } };
const square = { x: { min: -1, max: 1 }, y: { min: -1, max: 1 } };
const bowl = ({ x, y }) => (x - 0.3) ** 2 + (y + 0.2) ** 2;
const below = (value, limit) => assert.ok(value < limit, `${value} is not below ${limit}`);

test('the test problems have their published values', () => {
  close(
    [branin.minimum, hartmann3.minimum, hartmann6.minimum, pollutant.target[0][0]],
    [0.397887, -3.86278, -3.32237, 2.752963],
    1e-5,
    { scale: 1 },
  );
});

test('units, heavy tails and a cliff do not hinder the defaults', async () => {
  for (const [offset, unit] of [
    [1e9, 1e3],
    [0, 1e-200],
  ]) {
    const space = { x: { min: 1.7e9 - 60, max: 1.7e9 + 60 }, y: { min: -1e-6, max: 1e-6 } };
    const { value } = await minimize(({ x, y }) => offset + unit * bowl({ x: (x - 1.7e9) / 60, y: y * 1e6 }), {
      space,
      budget: 16,
    });
    below((value - offset) / unit, 1e-3);
  }
  below((await minimize(goldsteinPrice.f, { space: goldsteinPrice.space, budget: 40 })).value, 4);
  below((await minimize((at) => (at.x + at.y > 0.7 ? 1e300 : bowl(at)), { space: square, budget: 25 })).value, 1e-2);
});

test("a search that starts at Hartmann-6's second-best minimum, -3.203, leaves it for a better one", async () => {
  const search = new BayesianOptimizer({ space: hartmann6.space, restarts: 4 });
  const trap = { x0: 0.405, x1: 0.882, x2: 0.846, x3: 0.574, x4: 0.139, x5: 0.038 };
  search.tell(trap, hartmann6.f(trap));
  below((await search.run(hartmann6.f, { budget: 100 })).best.value, -3.21);
});

test('with noise, known or not, the recommendation is good and its value is not the luckiest', async () => {
  for (const noise of [undefined, 0.01]) {
    const { normal } = generator(1);
    const { search, value: luckiest } = await minimize((at) => bowl(at) + 0.1 * normal(), {
      space: square,
      budget: 30,
      noise,
    });
    const { params, value } = await search.recommend();
    below(bowl(params), 0.05);
    below(Math.abs(value - bowl(params)), Math.abs(luckiest - bowl(params)));
  }
});

const constrained = (at) => ({ value: bowl(at), constraints: [0.6 - at.x, 1e6 * (at.y - 0.9)] });

test('a constrained optimum is found on its boundary, and an impossible constraint is reported', async () => {
  const { value, feasible } = await minimize(constrained, { space: square, budget: 18 });
  assert.is(feasible, true);
  close(value, 0.09, 0.05);
  const none = await minimize((at) => ({ value: at.x, constraints: [1 + bowl(at)] }), { space: square, budget: 12 });
  assert.is(none.feasible, false);
  below(bowl(none.params), 0.1);
});

// Sixteen random points come within 0.02 of the bowl's minimum about one time in five.
for (const acquisition of [
  'ei',
  'noisyEI',
  'ucb',
  'thompson',
  'gibbon',
  { type: 'lookAheadThompson', paths: 3, depth: 2 },
  { type: 'knowledgeGradient', samples: 8 },
]) {
  test(`${acquisition.type ?? acquisition} finds a minimum in batches`, async () => {
    const search = new BayesianOptimizer({ space: square, acquisition, initial: 8, rawSamples: 256, restarts: 4 });
    for (const _ of range(8)) for (const at of await search.ask(2)) search.tell(at, bowl(at));
    below(search.best.value, 0.02);
  });
}

test('every acquisition copes with mixed parameters, tables, constraints, failures and pending trials', async () => {
  const mixed = { x: { min: -1, max: 1 }, y: { min: -1, max: 1, integer: true }, kind: { choices: ['a', 'b'] } };
  const table = range(30).map((i) => ({ x: i / 15 - 1, y: (i % 3) - 1, kind: 'ab'[i % 2] }));
  const types = [
    'ucb',
    'lookAheadThompson',
    'gibbon',
    'integratedVariance',
    { type: 'hotspotEntropy', threshold: 1 },
    { type: 'knowledgeGradient', samples: 4 },
  ];
  for (const space of [mixed, table]) {
    for (const acquisition of types) {
      const search = new BayesianOptimizer({ space, acquisition, rawSamples: 32, restarts: 2 });
      for (const [i, at] of (await search.ask(7)).slice(1).entries()) search.tell(at, i === 0 ? null : constrained(at));
      for (const at of await search.ask(2)) search.tell(at, constrained(at));
      assert.is(new Set(search.trials.map(({ params }) => JSON.stringify(params))).size, 8);
    }
  }
});

test('a sparse GP, or any model of the user, can be the surrogate', async () => {
  const sizes = [];
  const own = (X, y) => {
    sizes.push([...X.shape, ...y.shape]);
    return GaussianProcess.fit(X, y, { kernel: kernels.rbf(), optimize: { restarts: 0 } });
  };
  for (const surrogate of ['sparse', own]) {
    const { value, search } = await minimize((at) => 5 + 100 * bowl(at), {
      space: square,
      budget: 14,
      initial: 10,
      surrogate,
    });
    below(value, 6);
    close((await search.recommend()).value, value, 0.1);
    if (surrogate === own)
      await fails(() => BayesianOptimizer.fromJSON(search.toJSON()), 'INVALID_OPTION', /surrogate.*again/);
  }
  assert.equal(sizes[0], [10, 2, 10]);
  await fails(() => minimize(bowl, { space: square, surrogate: async () => ({}) }), 'INVALID_OPTION', /fitted model/);
});

test('active learning fills the gaps, and looks for the edge of a hotspot in counts', async () => {
  const gaps = new BayesianOptimizer({ space: line, acquisition: 'integratedVariance' });
  for (const x of [0, 0.1, 0.2, 0.3, 0.4, 0.9, 1]) gaps.tell({ x }, Math.sin(9 * x));
  close((await gaps.ask())[0].x, 0.65, 0.2);

  const surrogate = (X, y) =>
    VariationalGP.fit(X, y, {
      likelihood: likelihoods.binomial({ trials: 50 }),
      kernel: kernels.rbf({ lengthscale: 0.3, variance: 4 }),
      optimize: false,
    });
  const edge = new BayesianOptimizer({ space: line, surrogate, acquisition: { type: 'hotspotEntropy', threshold: 0 } });
  for (const x of [0, 0.2, 0.4, 0.6, 0.8, 1]) edge.tell({ x }, Math.round(50 / (1 + Math.exp(8 * (0.7 - x)))));
  close((await edge.ask())[0].x, 0.7, 0.1);
});

test('a trust region doubles, halves and restarts by the rules, and confines its trials', async () => {
  const search = new BayesianOptimizer({
    space: square,
    initial: 3,
    rawSamples: 32,
    trustRegion: { length: 0.2, minLength: 0.08, successes: 2, failures: 3 },
  });
  const lengths = [];
  for (const value of [5, 6, 7, 4, 3, 9, 9, 9, 9, 9, 9, 9, 9, 9]) {
    const [{ length }, centre, [at]] = [search.trustRegion, search.best?.params, await search.ask()];
    // The box's area is length², of a square of side 2.
    if (lengths.length >= 3) below(Math.abs((at.x - centre.x) * (at.y - centre.y)), length ** 2);
    search.tell(at, value);
    lengths.push(search.trustRegion.length);
  }
  assert.equal(lengths, [0.2, 0.2, 0.2, 0.2, 0.4, 0.4, 0.4, 0.2, 0.2, 0.2, 0.1, 0.1, 0.1, 0.2]);
  assert.is(search.trustRegion.restarts, 1);
});

test('SCBO reaches a constrained optimum', async () => {
  const { value, feasible } = await minimize(constrained, {
    space: square,
    budget: 30,
    trustRegion: true,
    transform: 'copula',
    rawSamples: 200,
  });
  assert.is(feasible, true);
  below(value, 0.11);
});

for (const acquisition of ['ehvi', 'parego']) {
  test(`${acquisition} traces a constrained front`, async () => {
    // The front is f₂ = 1 - f₁² for f₁ from 0.2 to 1, which dominates (1 - 0.2³)/3 + 0.17 of the reference's box.
    const f = ({ x, y }) => ({ values: [x, -(1 - x * x + y * y)], constraints: [0.2 - x] });
    const options = {
      space: { ...square, ...line },
      direction: ['minimize', 'maximize'],
      reference: [1.1, -1.1],
      acquisition,
      rawSamples: 128,
      restarts: 4,
    };
    const search = await new BayesianOptimizer(options).run(f, { budget: 20 });
    const best = (1 - 0.2 ** 3) / 3 + 0.19;
    assert.ok(
      search.hypervolume() > (acquisition === 'ehvi' ? 0.88 : 0.7) * best && search.hypervolume() < best,
      `${search.hypervolume()}`,
    );
    assert.ok(search.paretoSet.every(({ params }) => params.x >= 0.2));
    assert.is(search.best, undefined);
  });
}

const field = ({ x, y }) => [
  [x + y, Math.sin(2 * x), x * y],
  [Math.cos(y + x), y, x * x],
];
const misfit = {
  objective: (outputs) =>
    outputs
      .sub(tensor(field({ x: 0.3, y: -0.2 })))
      .square()
      .sum([1, 2]),
};

for (const surrogate of ['pca', 'independent', 'multiTask', 'highOrder']) {
  test(`a composite objective is solved in a few trials by ${surrogate}`, async () => {
    const { params, value } = await minimize(field, {
      space: square,
      budget: 13,
      initial: 8,
      composite: misfit,
      surrogate,
      rawSamples: 128,
      restarts: 4,
    });
    close([params.x, params.y], [0.3, -0.2], 0.05, { scale: 1 });
    close(
      value,
      sum(
        field(params)
          .flat()
          .map((output, j) => (output - field({ x: 0.3, y: -0.2 }).flat()[j]) ** 2),
      ),
      1e-9,
    );
  });
}

test('a composite search goes on polishing, as expected improvement does', async () => {
  const options = { space: square, budget: 16, initial: 8, composite: misfit, rawSamples: 128, restarts: 4 };
  const [usual, plain] = [await minimize(field, options), await minimize(field, { ...options, acquisition: 'ei' })];
  assert.equal(usual.params, plain.params);
});

test('a composite may have several objectives and constraints, and resumes with its functions', async () => {
  const composite = {
    objective: (outputs) => outputs.slice(0, 2, 1).square(),
    constraints: (outputs) => outputs.slice(2, 3, 1),
  };
  const options = {
    space: square,
    direction: ['minimize', 'minimize'],
    composite,
    surrogate: 'multiTask',
    rawSamples: 64,
    restarts: 2,
  };
  const search = await new BayesianOptimizer(options).run(({ x, y }) => [x - 0.5, x + 0.5 + y, y - 0.2], { budget: 7 });
  const resumed = BayesianOptimizer.fromJSON(JSON.parse(JSON.stringify(search)), { composite });
  assert.equal(await resumed.ask(2), await search.ask(2));
  assert.equal(await search.measure([2, 3, 1]), {
    values: [4, 9],
    constraints: [1],
    outputs: { data: Float64Array.of(2, 3, 1), shape: [3] },
  });
  await fails(() => search.tell({ x: 0, y: 0 }, [1, 2, 3]), 'INVALID_INPUT', /measure/);
  await fails(
    () => minimize(field, { space: square, composite: { objective: (outputs) => outputs.sum() } }),
    'INVALID_OPTION',
    /first axis/,
  );
});

test('the average of tasks is optimised from one task a trial', async () => {
  let calls = 0;
  const oneTask = ({ x }) => range(3).map((j) => (j === calls % 3 ? (x - 0.5 - 0.1 * j) ** 2 : null));
  const surrogate = (X, Y) =>
    MultiTaskGP.fit(X, Y, { taskCovariance: { form: 'embedding' }, optimize: { restarts: 0, iterations: 40 } });
  const options = {
    space: line,
    budget: 15,
    initial: 12,
    composite: { objective: (outputs) => outputs.mean(1) },
    surrogate,
    onTrial: () => calls++,
  };
  close((await minimize(oneTask, { ...options, rawSamples: 32, restarts: 2 })).params.x, 0.6, 0.2);
});

test('a given context is kept, and each gets its own recommendation', async () => {
  const search = new BayesianOptimizer({ space: { ...line, load: { min: 0, max: 10 } }, rawSamples: 128, restarts: 4 });
  for (const i of range(20)) {
    const [at] = await search.ask(1, { given: { load: (3.7 * i) % 10 } });
    assert.is(at.load, (3.7 * i) % 10);
    search.tell(at, (at.x - at.load / 10) ** 2 + at.load / 20);
  }
  for (const load of [2, 8])
    close((await search.recommend({ given: { load } })).params.x, load / 10, 0.1, { scale: 1 });
});

test('earlier runs guide the very first suggestion, and are saved with the search', async () => {
  const random = generator(1);
  const earlier = range(4).map(() => {
    const task = braninTask(random);
    return range(32)
      .map(() => randomParams(task, random))
      .map((params) => ({ params, value: task.f(params) }));
  });
  const { value, trials, search } = await minimize(branin.f, { space: branin.space, budget: 8, earlier });
  // A tenth of Branin's domain is below 6, and half is above 35.
  below(trials[0].value, 12);
  below(value, branin.minimum + 0.5);
  assert.equal(await BayesianOptimizer.fromJSON(search.toJSON()).ask(2), await search.ask(2));
});

test('misleading earlier runs are outgrown', async () => {
  const earlier = [await minimize((at) => -bowl(at), { space: square, budget: 12 })];
  below((await minimize((at) => 40 + 30 * bowl(at), { space: square, budget: 22, earlier })).value, 40.3);
});

test.run();
