// The default search where its model is wrong, and where it has hundreds of trials.
import { BayesianOptimizer, minimize } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { awkward } from '../../bench/awkward.js';
import { close } from '../support/assert.js';
import { range, sum } from '../support/dense.js';

const unit = { min: 0, max: 1 };
const search = (name, options) => {
  const { f, space, budget } = awkward[name];
  return minimize(f, { space, budget, ...options });
};

test('while every trial ties, trials go on being spread evenly', async () => {
  const { trials } = await minimize(() => 1, { space: { x: unit, y: unit }, budget: 32 });
  const cells = new Set(trials.map(({ params: { x, y } }) => `${Math.floor(4 * x)} ${Math.floor(4 * y)}`));
  assert.is(cells.size, 16);
});

test('a model that is sure of the wrong place does not keep the search there', async () => {
  assert.ok((await search('misleading slope')).value < -0.8);
  assert.is((await search('flattering branch')).params.model, 'fussy');
});

test('a solved problem is not solved again and again', async () => {
  const { trials, value } = await minimize(({ x, y }) => x + (y - 0.4) ** 2, {
    space: { x: unit, y: unit },
    budget: 40,
  });
  const points = trials.map(({ params }) => params);
  const repeats = points.filter((a, i) => points.slice(0, i).some((b) => Math.hypot(a.x - b.x, a.y - b.y) < 0.01));
  assert.ok(value < 1e-4 && repeats.length <= 6, `${value}, ${repeats.length}`);
});

test('with more trials than its core, the model has the exact mean', async () => {
  const space = Object.fromEntries(range(6).map((j) => [`x${j}`, unit]));
  const f = (params) => sum(Object.values(params).map((x, j) => Math.sin(3 * x + j)));
  const [quick, exact] = ['auto', 'exact'].map(
    (surrogate) => new BayesianOptimizer({ space, surrogate, initial: 400, transform: 'none' }),
  );
  for (const params of await quick.ask(400)) for (const each of [quick, exact]) each.tell(params, f(params));
  const given = { x0: 0.123, x1: 0.9 };
  const [ours, theirs] = await Promise.all([quick, exact].map((each) => each.recommend({ given })));
  close([ours.value, theirs.value], [f(ours.params), f(theirs.params)], 0.01);
  assert.ok(f((await quick.ask())[0]) < quick.best.value);
});

test.run();
