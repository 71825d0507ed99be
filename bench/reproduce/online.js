// Maddox, Stanton and Wilson, "Conditioning Sparse Variational Gaussian Processes for Online Decision-making".
import { metrics, VariationalGP } from 'matheron';
import { loadSplit } from '../data.js';
import { cpuSeconds } from '../measure.js';
import { atMost, overSeeds } from './report.js';

const [FIRST, ADDED, ROUNDS, INDUCING] = [100, 20, 8, 32];

/** Each round labels the rows of the pool whose variance is greatest. */
async function activeLearning() {
  console.log(
    `concrete: ${FIRST} rows, then ${ROUNDS} rounds of ${ADDED} chosen by variance, with ${INDUCING} inducing points`,
  );
  const found = await overSeeds(
    3,
    (x) => x.toPrecision(3),
    async (fold) => {
      const { train, test } = loadSplit('concrete', fold);
      const rowsOf = (chosen) => [chosen.map((i) => train.X[i]), chosen.map((i) => train.y[i])];
      const fit = (chosen, options) => VariationalGP.fit(...rowsOf(chosen), { inducing: INDUCING, ...options });
      const first = Array.from({ length: FIRST }, (_, i) => Math.floor((i * train.y.length) / FIRST));
      const start = await fit(first);
      const updates = {
        conditioning: (gp, added) => gp.condition(...rowsOf(added)),
        'keeping the points': (gp, added) => gp.condition(...rowsOf(added), { inducing: 'keep' }),
        refitting: (_, __, all) => fit(all),
      };
      const figures = {};
      for (const [name, update] of Object.entries(updates)) {
        const [labelled, began] = [[...first], cpuSeconds()];
        let gp = start;
        for (let round = 0; round < ROUNDS; round++) {
          const { variance } = await gp.predict(train.X);
          const pool = [...variance.keys()].filter((i) => !labelled.includes(i));
          const added = pool.sort((a, b) => variance[b] - variance[a]).slice(0, ADDED);
          labelled.push(...added);
          gp = await update(gp, added, labelled);
        }
        figures[`${name}, CPU seconds`] = cpuSeconds() - began;
        figures[`${name}, RMSE`] = metrics.rmse(test.y, await gp.predict(test.X));
      }
      return figures;
    },
  );
  atMost("conditioning's RMSE", found['conditioning, RMSE'], found['keeping the points, RMSE']);
}

export const studies = { 'online-active-learning': activeLearning };
