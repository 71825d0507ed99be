import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { lbfgsb } from '../../dist/optim/lbfgsb.js';
import { lbfgsbInStep } from '../../dist/optim/multi-start.js';
import { searchDirection } from '../../dist/optim/quasi-newton.js';
import { compute, recipe, withFunction, withSlopes } from '../../dist/optim/recipe.js';
import { close } from '../support/assert.js';
import { range, toRows } from '../support/dense.js';
import { generator } from '../support/random.js';

const filled = (n, value) => new Float64Array(n).fill(value);

function rosenbrock([x, y]) {
  const gradient = Float64Array.of(-400 * x * (y - x * x) - 2 * (1 - x), 200 * (y - x * x));
  return { value: 100 * (y - x * x) ** 2 + (1 - x) ** 2, gradient };
}

test('starts in step end just where each would alone, and share a failure', async () => {
  const options = { maxIterations: 100, tolerance: 1e-12 };
  const starts = [
    [-1.2, 1],
    [0.5, 0.25],
    [1, 1],
  ].map((x, i) => ({ x: Float64Array.from(x), lower: filled(2, -2), upper: filled(2, 0.6 + i) }));
  const together = async (rows) => {
    const found = toRows(rows, 2).map(rosenbrock);
    return [found.map(({ value }) => value), Float64Array.from(found.flatMap(({ gradient }) => [...gradient]))];
  };
  const alone = starts.map(({ x, ...box }) => lbfgsb(async (at) => rosenbrock(at), x, { ...options, ...box }));
  assert.equal(await lbfgsbInStep(together, starts, options), await Promise.all(alone));
  assert.is(await lbfgsbInStep(() => Promise.reject('stop'), starts, options).catch((reason) => reason), 'stop');
});

test('the dense model of the Hessian, and the recursion without bounds, give the step of the compact model', () => {
  for (const seed of range(20)) {
    const { normals, uniforms } = generator(seed);
    const [x, gradient, curvatures, steps] = [uniforms([5]), normals(5), uniforms([5], 0.5, 9), normals(4, 5)];
    // Variables on which nothing depends make the problem large enough for the compact form.
    const direction = (n, lower = 0, upper = 1) => {
      const padded = (values) => filled(n, 0).map((_, i) => values[i] ?? 0);
      const pairs = steps.map((s) => ({ s: padded(s), y: padded(s.map((step, i) => step * curvatures[i])) }));
      return searchDirection(pairs, padded(x), padded(gradient), { lower: filled(n, lower), upper: filled(n, upper) });
    };
    close(direction(5), direction(40).subarray(0, 5), 1e-10);
    close(direction(40, -Infinity, Infinity), direction(40, -1e9, 1e9), 1e-10);
  }
});

test('a recipe is traced once for each shape, and always runs on its own arrays', async () => {
  let traces = 0;
  const distance = ({ centre }) => {
    traces++;
    return (x) => x.sub(centre.exp().sum()).square();
  };
  for (const centre of [[0, 0], [1, 2], [3]]) {
    const f = recipe(distance, { centre: Float64Array.from(centre) });
    const gap = 5 - centre.reduce((sum, c) => sum + Math.exp(c), 0);
    close(
      await withFunction(recipe(withSlopes, { f }), [1], undefined, (at) => at(filled(1, 5))),
      [gap ** 2, 2 * gap],
      1e-12,
    );
  }
  assert.is(traces, 2);
  const [negated, squared] = [({ x }) => x.neg(), ({ x }) => x.square()];
  close([await compute(recipe(negated, { x: 3 })), await compute(recipe(squared, { x: 3 }))], [-3, 9], 0);
});

test.run();
