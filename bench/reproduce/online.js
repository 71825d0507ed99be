// Maddox, Stanton and Wilson, "Conditioning Sparse Variational Gaussian Processes for Online Decision-making".
import { BayesianOptimizer, metrics, VariationalGP } from 'matheron';
import { sum } from '../../test/support/dense.js';
import { generator } from '../../test/support/random.js';
import { loadSplit } from '../data.js';
import { cpuSeconds } from '../measure.js';
import { hartmann6 } from '../objectives.js';
import { atMost, compared, overSeeds, significant } from './report.js';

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

const sparse = (X, y, { noise, seed }) =>
  VariationalGP.fit(X, y, { noise, seed, inducing: 25, optimize: { iterations: 100 } });
const KNOWLEDGE_GRADIENT = { type: 'knowledgeGradient', samples: 16 };

/** The paper's table. An exact GP's fantasy is the posterior that refitting to all the trials would give. */
async function lookAhead(seeds, batches) {
  console.log(
    `Hartmann-6 with Σx ≤ 3 and noise 0.1, 10 points and ${batches} batches of 3: best noiseless value (optimum 3.32)`,
  );
  const contenders = {
    'sparse, looking ahead': { surrogate: sparse, acquisition: KNOWLEDGE_GRADIENT },
    'exact, looking ahead': { surrogate: 'exact', acquisition: KNOWLEDGE_GRADIENT },
    'sparse, noisy EI': { surrogate: sparse, acquisition: 'noisyEI' },
  };
  const { space, f } = hartmann6;
  await overSeeds(seeds, significant(3), (seed) =>
    compared(contenders, async (options) => {
      const { normal } = generator(seed);
      const effort = { initial: 10, rawSamples: 256, restarts: 4 };
      const search = new BayesianOptimizer({ space, seed, noise: 0.01, ...effort, ...options });
      for (const count of [10, ...new Array(batches).fill(3)]) {
        for (const params of await search.ask(count)) {
          search.tell(params, { value: f(params) + 0.1 * normal(), constraints: [sum(Object.values(params)) - 3] });
        }
      }
      return { value: Math.max(...search.trials.filter(({ feasible }) => feasible).map(({ params }) => -f(params))) };
    }),
  );
}

export const studies = {
  'online-active-learning': activeLearning,
  'search-knowledge-gradient': () => lookAhead(5, 15),
};
export const slowStudies = { 'search-knowledge-gradient-long': () => lookAhead(3, 47) };
