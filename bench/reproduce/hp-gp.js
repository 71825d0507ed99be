// HP-GP on one channel of an EEG, beside a plain network and two naive forecasts.
import { episodes, learners, Random } from 'matheron/meta';
import { mlp } from 'matheron/nn';
import { average, loadRows } from '../data.js';
import { timed } from '../few-shot.js';

const [AF4, SPIKES, LAGS] = [13, [898, 10386, 11509, 13179], 4];

async function eeg() {
  const values = loadRows('eeg-eye-state').flatMap((row, i) => (SPIKES.includes(i) ? [] : row[AF4]));
  const split = Math.floor(0.7 * values.length);
  const centre = average(values.slice(0, split));
  const scale = Math.sqrt(average(values.slice(0, split).map((value) => (value - centre) ** 2)));
  const [tasks, test] = [values.slice(0, split), values.slice(split)].map((part) =>
    episodes.fromSeries(
      part.map((value) => (value - centre) / scale),
      { lags: LAGS },
    ),
  );
  const held = Array.from({ length: 300 }, (_, i) => test(new Random(1, i)));
  const report = (name, squares, rest = '') =>
    console.log(`  ${name.padEnd(28)}RMSE ${Math.sqrt(squares).toFixed(3)}${rest}`);
  const naive = (guess) =>
    average(held.flatMap((episode) => [...episode.query.y.data].map((y, i) => (y - guess(episode, i)) ** 2)));

  console.log('EEG channel AF4, standardised: the last 30%, after 3,000 steps of one episode from the first 70%');
  report(
    'support mean',
    naive(({ support }) => average(support.y.data)),
  );
  report(
    'last value',
    naive(({ query }, i) => query.X.data[(i + 1) * LAGS - 1]),
  );
  const contenders = {
    'plain MLP': learners.maml({ steps: 0 }),
    'HP-GP': learners.hpGp(),
    'HP-GP, linear kernel': learners.hpGp({ kernel: 'linear' }),
    'HP-GP, no flow': learners.hpGp({ flows: 0 }),
    'HP-GP, per input, no flow': learners.hpGp({ flows: 0, pooling: 'input' }),
  };
  for (const [name, learner] of Object.entries(contenders)) {
    const network = mlp([LAGS, 64, 64, 1]);
    const { model, time } = await timed({ network, learner, tasks, steps: 3000, batch: 1, decay: 'cosine' });
    const queue = held.values();
    const { loss, coverage } = await model.evaluate(() => queue.next().value, { count: held.length });
    report(name, loss.mean, `${coverage ? `, 95% intervals cover ${(100 * coverage.mean).toFixed(1)}%` : ''}, ${time}`);
  }
}

export const slowStudies = { 'eeg-hp-gp': eeg };
