// HP-GP on one channel of an EEG, beside a plain network and two naive forecasts.
import { episodes, learners, metaTrain, Random } from 'matheron/meta';
import { mlp } from 'matheron/nn';
import { average, loadRows } from '../data.js';
import { atMost, overSeeds } from './report.js';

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
  const report = (name, squares) => console.log(`  ${name.padEnd(28)}RMSE ${Math.sqrt(squares).toFixed(3)}`);
  const naive = (guess) =>
    average(held.flatMap((episode) => [...episode.query.y.data].map((y, i) => (y - guess(episode, i)) ** 2)));

  console.log('EEG channel AF4, standardised: the last 30%, after 9,000 steps of one episode from the first 70%');
  report(
    'support mean',
    naive(({ support }) => average(support.y.data)),
  );
  report(
    'last value',
    naive(({ query }, i) => query.X.data[(i + 1) * LAGS - 1]),
  );
  const found = await overSeeds(
    3,
    (x) => x.toFixed(3),
    async (seed) => {
      const scoresOf = async (learner) => {
        const network = mlp([LAGS, 64, 64, 1]);
        const model = await metaTrain({ network, learner, tasks, steps: 9000, batch: 1, decay: 'cosine', seed });
        const queue = held.values();
        return model.evaluate(() => queue.next().value, { count: held.length });
      };
      const rmseOf = ({ loss }) => Math.sqrt(loss.mean);
      const ours = await scoresOf(learners.hpGp());
      return {
        'plain MLP': rmseOf(await scoresOf(learners.maml({ steps: 0 }))),
        MAML: rmseOf(await scoresOf(learners.maml())),
        'HP-GP': rmseOf(ours),
        'inside its 95% intervals': ours.coverage.mean,
      };
    },
  );
  atMost('RMSE', found['HP-GP'], Math.min(0.13, found.MAML));
  atMost('distance of the coverage from 0.96', Math.abs(found['inside its 95% intervals'] - 0.96), 0.02);
}

export const slowStudies = { 'eeg-hp-gp': eeg };
