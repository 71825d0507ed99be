// A whole default fit of each multi-output family, beside the nearest peer trained to the same test error.
import * as matheron from 'matheron';
import { range } from '../../test/support/dense.js';
import { generator } from '../../test/support/random.js';
import { timed } from '../measure.js';

const [NOISE, TEST_ROWS] = [0.1, 100];

/** Outputs that mix three functions of four inputs, with weights that are smooth over a grid of any shape. */
function problemOf(model, rows, shape) {
  const random = generator(1);
  const places = shape.reduce(
    (all, extent) => all.flatMap((at) => range(extent).map((i) => [...at, i / extent])),
    [[]],
  );
  const weights = places.map(([u, v = 0]) => range(3).map((k) => Math.cos((2 + 2 * k) * u + (3 - k) * v + k)));
  const part = (count) => {
    const X = random.uniforms([count, 4]);
    const Y = X.flatMap(([a, b, c, d]) => {
      const f = [Math.sin(5 * a + 2 * b), Math.cos(4 * b * c), 2 * (a - d) ** 2];
      return weights.map((w) => w[0] * f[0] + w[1] * f[1] + w[2] * f[2] + NOISE * random.normal());
    });
    return { X, Y };
  };
  return { ...part(rows), test: part(TEST_ROWS), shape, model };
}

const wholeFit = (Class, peer, model, rows, shape) => ({
  name: `outputs-${Class}`,
  title: `Whole default fit of ${Class}, ${[rows, ...shape].join(' × ')}`,
  script: 'outputs.py',
  peers: { [peer]: 1 },
  problem: () => problemOf(model, rows, shape),
  async ours({ X, Y, test }) {
    const targets = { data: Float64Array.from(Y), shape: [rows, ...shape] };
    const { seconds, result } = await timed(() => matheron[Class].fit(X, targets));
    const rmse = matheron.metrics.rmse(test.Y, (await result.predict(test.X, { variance: false })).mean);
    return { seconds, note: `RMSE ${rmse.toFixed(4)}`, share: { rmse } };
  },
});

export const cases = [
  wholeFit('MultiTaskGP', 'botorch', 'multi-task', 300, [8]),
  wholeFit('GraphicalGP', 'botorch', 'multi-task', 100, [8]),
  wholeFit('CollaborativeGP', 'gpytorch', 'coregional', 2000, [8]),
  wholeFit('GroupedGP', 'gpytorch', 'coregional', 1000, [3]),
  wholeFit('HighOrderGP', 'botorch', 'high-order', 64, [32, 32]),
  wholeFit('RegressionNetwork', 'botorch', 'high-order', 64, [32, 32]),
  wholeFit('TensorGP', 'botorch', 'high-order', 64, [32, 32]),
];
