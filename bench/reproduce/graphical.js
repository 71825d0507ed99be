// Dai, Yan and Yin, "Graphical Multioutput Gaussian Process with Attention".
import { CollaborativeGP, GraphicalGP, kernels, MultiTaskGP, metrics } from 'matheron';
import { expectation } from '../../test/support/densities.js';
import { generator } from '../../test/support/random.js';
import { average } from '../data.js';
import { atMost, compared, fixed, overSeeds } from './report.js';

const NOISE = 0.2;

/** The five outputs at a point, each as a function of its own noise. */
function outputsAt([a, b]) {
  const [f1, f2, f3, f4] = [2 * Math.cos(a + b), (a + b) ** 2, Math.exp(Math.abs(a * b) + 1), Math.log(a + 3)];
  return [
    (noise) => f1 + noise,
    (noise) => f1 + f2 + noise,
    (noise) => Math.sinh(2 * Math.asinh(f1 + f2) + noise),
    (noise) => 3 * Math.tanh(f3 * f4 + f1 + noise),
    (noise) => 5 * f3 * f4 + noise,
  ];
}

/** Each model's RMSE over that of the true conditional mean, and its NLPD, on some draws of the problem. */
function scored({ rows, draws }, models) {
  console.log(`The synthetic problem, ${rows} rows of five outputs: RMSE over the least possible, and NLPD`);
  return overSeeds(draws, fixed(3), (seed) => {
    const random = generator(seed + 1);
    const [train, test] = [rows, 600].map((n) => {
      const X = random.uniforms([n, 2], -1, 1);
      return { X, Y: X.map((x) => outputsAt(x).map((y) => y(NOISE * random.normal()))) };
    });
    const rmse = (prediction) => average([0, 1, 2, 3, 4].map((output) => metrics.rmse(test.Y, prediction, { output })));
    const floor = rmse(test.X.map((x) => outputsAt(x).map((y) => expectation(y, 0, NOISE ** 2))));
    return compared(models, async ([Model, options]) => {
      const gp = await Model.fit(train.X, train.Y, { kernel: kernels.rbf(), seed, ...options });
      const RMSE = rmse(await gp.predict(test.X)) / floor;
      const NLPD = -average((await gp.logPredictiveDensity(test.X, test.Y)).data);
      gp.dispose();
      return { RMSE, NLPD };
    });
  });
}

const OURS = { exact: [GraphicalGP], 'with flows': [GraphicalGP, { flow: true }] };

async function synthetic() {
  const found = await scored({ rows: 1800, draws: 1 }, OURS);
  for (const name of Object.keys(OURS)) atMost(name, found[`${name}, RMSE`], 1.06);
}

/** On the paper's 1,800 rows every model is near the floor, so these have fewer. */
const baselines = () =>
  scored(
    { rows: 300, draws: 3 },
    {
      ...OURS,
      independent: [GraphicalGP, { parents: [[], [], [], [], []] }],
      'linear coregional': [CollaborativeGP, { shared: 5, individual: false, inducing: 64 }],
      'multi-task': [MultiTaskGP],
    },
  );

export const studies = { 'gmogp-synthetic': synthetic };
export const slowStudies = { 'gmogp-baselines': baselines };
