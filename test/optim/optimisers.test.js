import fc from 'fast-check';
import { tensor, where } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { adam } from '../../dist/optim/adam.js';
import { lbfgsb } from '../../dist/optim/lbfgsb.js';
import { close } from '../support/assert.js';
import * as dense from '../support/dense.js';
import { generator } from '../support/random.js';

const vector = (values) => Float64Array.from(values);
const within = (lower, upper) => ({ lower: vector(lower), upper: vector(upper), maxIterations: 500, tolerance: 1e-14 });
const free = (n) => within(new Array(n).fill(-Infinity), new Array(n).fill(Infinity));
const objective = (f, g) => async (x) => ({ value: f([...x]), gradient: vector(g([...x])) });

const rosenbrock = objective(
  ([x, y]) => 100 * (y - x * x) ** 2 + (1 - x) ** 2,
  ([x, y]) => [-400 * x * (y - x * x) - 2 * (1 - x), 200 * (y - x * x)],
);

test("L-BFGS-B solves Rosenbrock's function, free and against a bound", async () => {
  const found = await lbfgsb(rosenbrock, vector([-1.2, 1]), free(2));
  close(found.x, [1, 1], 1e-6);
  assert.ok(found.converged && found.iterations < 50);
  close((await lbfgsb(rosenbrock, vector([-1.2, 1]), within([-2, -2], [0.5, 2]))).x, [0.5, 0.25], 1e-6);
});

test('on any convex quadratic in a box it stays inside and meets the optimality conditions', async () => {
  const property = fc.asyncProperty(fc.integer({ min: 1, max: 30 }), fc.nat(), async (n, seed) => {
    const random = generator(seed);
    const A = dense.add(dense.gram(dense.dot, random.normals(n, n)), dense.times(dense.identity(n), 0.1));
    const b = dense.times(random.normals(n), 5);
    const box = within(random.uniforms([n], -1, 0), random.uniforms([n], 0, 1));
    const slope = (x) => A.map((row, i) => dense.dot(row, x) - b[i]);
    const value = (x) => {
      assert.ok(x.every((entry, i) => entry >= box.lower[i] && entry <= box.upper[i]));
      return dense.dot(x, dense.subtract(slope(x), b)) / 2;
    };
    const { x } = await lbfgsb(objective(value, slope), vector(random.normals(n)), box);
    const projected = slope([...x]).map((g, i) => Math.min(Math.max(x[i] - g, box.lower[i]), box.upper[i]));
    close(projected, x, 1e-5, { scale: 1 });
  });
  await fc.assert(property, { seed: 1, numRuns: 100 });
});

test('it backs away from points that are not finite, and reports a start that is not', async () => {
  const barrier = objective(
    ([x]) => 50 * x - Math.log(x),
    ([x]) => [50 - 1 / x],
  );
  close((await lbfgsb(barrier, vector([0.5]), free(1))).x, 0.02, 1e-5);
  assert.is((await lbfgsb(barrier, vector([-1]), free(1))).value, Infinity);
});

test('it follows the gradients when the values are uncertain', async () => {
  const { uniform } = generator(1);
  const noisy = async ([x, y]) => ({
    value: x * x + 10 * y * y + uniform(-1, 1),
    gradient: vector([2 * x, 20 * y]),
    uncertainty: 3,
  });
  close((await lbfgsb(noisy, vector([3, 2]), { ...free(2), tolerance: 1e-10 })).x, [0, 0], 1e-4, { scale: 1 });
});

test('Adam takes the steps of its paper, within bounds, skipping one whose gradient is not finite', async () => {
  const target = [3, -2];
  const loss = (x, step) =>
    x
      .sub(tensor(target))
      .square()
      .sum()
      .mul(where(step.equal(4), tensor(Number.NaN), 1));
  const found = await adam(loss, vector([0, 0]), { ...within([-9, -1], [9, 9]), steps: 23, rate: 0.1 });
  const expected = target.map((goal, i) => {
    let [x, m, v] = [0, 0, 0];
    for (const t of dense.range(23).filter((step) => step !== 4)) {
      const g = 2 * (x - goal);
      [m, v] = [0.9 * m + 0.1 * g, 0.999 * v + 0.001 * g * g];
      x = Math.max([-9, -1][i], x - (0.1 * m) / (1 - 0.9 ** (t + 1)) / (Math.sqrt(v / (1 - 0.999 ** (t + 1))) + 1e-8));
    }
    return x;
  });
  close(found.x, expected, 1e-12);
});

test.run();
