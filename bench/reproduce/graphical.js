// Dai, Yan and Yin, "Graphical Multioutput Gaussian Process with Attention".
import { CollaborativeGP, GraphicalGP, kernels, MultiTaskGP, metrics } from 'matheron';
import { expectation } from '../../test/support/densities.js';
import { generator } from '../../test/support/random.js';
import { average } from '../data.js';
import { formatSeconds, timed } from '../measure.js';
import { atMost } from './report.js';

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

function syntheticProblem() {
  const random = generator(1);
  const [train, test] = [1800, 600].map((n) => {
    const X = random.uniforms([n, 2], -1, 1);
    return { X, Y: X.map((x) => outputsAt(x).map((y) => y(NOISE * random.normal()))) };
  });
  const rmse = (prediction) => average([0, 1, 2, 3, 4].map((output) => metrics.rmse(test.Y, prediction, { output })));
  const floor = rmse(test.X.map((x) => outputsAt(x).map((y) => expectation(y, 0, NOISE ** 2))));
  console.log(
    `The synthetic problem, 1,800 rows of five outputs: the true conditional mean has RMSE ${floor.toFixed(4)}`,
  );

  /** Prints a model's scores, and returns its RMSE over the floor. */
  return async (label, Model, options) => {
    const { seconds, result: gp } = await timed(() =>
      Model.fit(train.X, train.Y, { kernel: kernels.rbf(), ...options }),
    );
    const prediction = await gp.predict(test.X, { noise: true });
    const nlpd = gp.logPredictiveDensity
      ? -average((await gp.logPredictiveDensity(test.X, test.Y)).data)
      : metrics.nlpd(test.Y, prediction);
    console.log(
      `  ${label.padEnd(34)}RMSE ${rmse(prediction).toFixed(4)}, NLPD ${nlpd.toFixed(3)}, ${formatSeconds(seconds)}`,
    );
    gp.dispose();
    return rmse(prediction) / floor;
  };
}

async function synthetic() {
  const study = syntheticProblem();
  atMost('RMSE over the floor', await study('with flows', GraphicalGP, { flow: true }), 1.06);
  atMost('RMSE over the floor', await study('exact', GraphicalGP), 1.06);
}

async function baselines() {
  const study = syntheticProblem();
  await study('independent', GraphicalGP, { parents: [[], [], [], [], []] });
  await study('linear coregional, 5 processes', CollaborativeGP, { shared: 5, individual: false, inducing: 64 });
  await study('multi-task', MultiTaskGP);
}

export const studies = { 'gmogp-synthetic': synthetic };
export const slowStudies = { 'gmogp-baselines': baselines };
