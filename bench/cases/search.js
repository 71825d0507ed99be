// Benchmarks of Bayesian optimisation and transfer.
import { BayesianOptimizer, TransferGP } from 'matheron';
import { range } from '../../test/support/dense.js';
import { generator } from '../../test/support/random.js';
import { formatSeconds, medianSeconds } from '../measure.js';
import { braninTask, c2dtlz2, hartmann6 } from '../objectives.js';
import { randomParams } from '../searches.js';

const EFFORT = { restarts: 10, rawSamples: 512 };
const SAMPLES = 128;

/** Ours is the mean over every step of a run in a new process. The peer repeats the steps at `sizes` of those trials. */
const steps = ({ name, title, target, space, f, options, q, initial, budget, sizes }) => ({
  name,
  title,
  script: 'search.py',
  peers: { botorch: target },
  problem: () => ({ ...EFFORT, ...options, acquisition: options.acquisition ?? 'auto', samples: SAMPLES, q, sizes }),
  async ours() {
    const { normal } = generator(1);
    const acquisition = options.acquisition && { type: options.acquisition, samples: SAMPLES };
    const search = new BayesianOptimizer({ space, initial, ...EFFORT, ...options, acquisition });
    for (const params of await search.ask(initial)) search.tell(params, f(params, normal));
    const start = performance.now();
    for (let told = initial; told < budget; told += q) {
      for (const params of await search.ask(q)) search.tell(params, f(params, normal));
    }
    const seconds = (performance.now() - start) / 1000 / ((budget - initial) / q);
    const X = search.trials.map(({ params }) => Object.values(params));
    return { seconds, share: { X, Y: search.trials.map(({ value, values }) => values ?? [value]) } };
  },
});

const transfer = {
  name: 'transfer',
  title: 'TransferGP fit and 1,000 predictions, 80 earlier tasks of 32 rows',
  peers: {},
  problem: () => ({}),
  async ours() {
    const random = generator(1);
    const task = (rows) => {
      const problem = braninTask(random);
      const points = range(rows).map(() => randomParams(problem, random));
      return { X: points.map(Object.values), y: points.map((params) => problem.f(params) + random.normal()) };
    };
    const [sources, { X, y }, queries] = [range(80).map(() => task(32)), task(20), task(1000).X];
    const times = [];
    for (const count of [8, 24, 80]) {
      const work = async () => (await TransferGP.fit(X, y, { sources: sources.slice(0, count) })).predict(queries);
      times.push([count, (await medianSeconds(work, 0)).seconds]);
    }
    const note = times.map(([count, seconds]) => `${formatSeconds(seconds / count)} a task for ${count}`).join(', ');
    return { seconds: times.at(-1)[1], note };
  },
};

export const cases = [
  steps({
    name: 'suggest-ei',
    title: 'Refit and suggest, Hartmann-6, mean from 12 to 60 trials',
    target: 10,
    space: hartmann6.space,
    f: hartmann6.f,
    options: {},
    q: 1,
    initial: 12,
    budget: 60,
    sizes: [15, 21, 27, 33, 39, 45, 51, 57],
  }),
  steps({
    name: 'suggest-batch',
    title: 'Refit and suggest 4 by noisy EI, Hartmann-6 with noise 0.1, mean from 12 to 60 trials',
    target: 4,
    space: hartmann6.space,
    f: (params, normal) => hartmann6.f(params) + 0.1 * normal(),
    options: { acquisition: 'noisyEI' },
    q: 4,
    initial: 12,
    budget: 60,
    sizes: [20, 36, 52],
  }),
  steps({
    name: 'suggest-ehvi',
    title: 'Refit and suggest 2 by EHVI, DTLZ2 in 12 dimensions, mean from 26 to 58 trials',
    target: 4,
    space: c2dtlz2.space,
    f: (params) => c2dtlz2.f(params).values,
    options: { acquisition: 'ehvi', direction: ['minimize', 'minimize'], reference: c2dtlz2.reference },
    q: 2,
    initial: 26,
    budget: 58,
    sizes: [32, 50],
  }),
  transfer,
];
