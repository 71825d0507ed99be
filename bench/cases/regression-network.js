// How RegressionNetwork's memory and time grow with its outputs.
import { RegressionNetwork } from 'matheron';
import { range } from '../../test/support/dense.js';
import { generator } from '../../test/support/random.js';
import { formatSeconds, peakBytes } from '../measure.js';

/** A noisy bump whose centre and height follow the inputs, in a box of any three sides. */
function bumps(X, shape) {
  const { uniform } = generator(2);
  const data = new Float64Array(X.length * shape[0] * shape[1] * shape[2]);
  let at = 0;
  for (const x of X) {
    const [us, vs, ws] = shape.map((size, k) => range(size).map((i) => Math.exp(-4 * (i / size - x[k]) ** 2)));
    for (const u of us)
      for (const v of vs) for (const w of ws) data[at++] = (1 + x[3]) * u * v * w + uniform(-0.1, 0.1);
  }
  return { data, shape: [X.length, ...shape] };
}

const large = (shape) => ({
  name: `network-${shape.reduce((a, b) => a * b)}`,
  title: `Regression network fit with no options and prediction at 8 points, float64, 64 × ${shape.join(' × ')}`,
  peers: {},
  problem: () => ({ X: generator(1).uniforms([64, 4]), Xs: generator(3).uniforms([8, 4]) }),
  async ours({ X, Xs }) {
    const Y = bumps(X, shape);
    const [before, start] = [peakBytes(), performance.now()];
    const times = [];
    const network = await RegressionNetwork.fit(X, Y, { onProgress: () => times.push(performance.now()) });
    await network.predict(Xs);
    const [seconds, bytes] = [(performance.now() - start) / 1000, peakBytes() - before];
    const sweeps = `${network.report.training.iterations} sweeps in ${formatSeconds((times.at(-1) - times[0]) / 1000)}`;
    return { seconds, bytes, note: `${(bytes / Y.data.byteLength).toFixed(1)} times the data (at most 6); ${sweeps}` };
  },
});

export const cases = [large([40, 50, 50]), large([100, 100, 100])];
