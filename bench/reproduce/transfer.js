// Tighineanu et al., "Scalable Meta-Learning with Gaussian Processes".
import { maximize, minimize } from 'matheron';
import { range, sum } from '../../test/support/dense.js';
import { generator } from '../../test/support/random.js';
import { average, loadRows } from '../data.js';
import { braninTask, hartmannTask } from '../objectives.js';
import { median, overSeeds, randomParams, show } from '../searches.js';
import { atMost } from './report.js';

/** Noisy searches of a new task, with and without 8 earlier ones. Regret is against each task's own noiseless minimum. */
async function family(name, taskOf, { noise, rows, budget, seeds }) {
  const runs = await overSeeds(seeds, async (seed) => {
    const random = generator(seed);
    const noisy =
      ({ f }) =>
      (params) =>
        f(params) + noise * random.normal();
    const earlier = range(8).map(() => {
      const task = taskOf(random);
      return range(rows)
        .map(() => randomParams(task, random))
        .map((params) => ({ params, value: noisy(task)(params) }));
    });
    const task = taskOf(random);
    const regrets = async (options) =>
      (await minimize(noisy(task), { space: task.space, budget, seed, ...options })).trials.map(
        ({ params }) => task.f(params) - task.minimum,
      );
    return { plain: await regrets(), transfer: await regrets({ earlier }) };
  });
  const simple = (method, count) => median(runs.map((run) => Math.min(...run[method].slice(0, count))));
  console.log(`${name} family, 8 earlier tasks of ${rows} trials: median regret of ${seeds} seeds`);
  for (const method of ['plain', 'transfer']) {
    const steps = [1, 5, budget].map((count) => `${simple(method, count).toPrecision(3)} after ${count}`).join(', ');
    console.log(
      `  ${method.padEnd(10)}${steps}; cumulative ${median(runs.map((run) => sum(run[method]))).toPrecision(3)}`,
    );
  }
  return { plain: simple('plain', budget), transfer: simple('transfer', budget) };
}

async function braninFamily() {
  const { plain, transfer } = await family('Branin', braninTask, { noise: 1, rows: 32, budget: 10, seeds: 16 });
  atMost('transfer', transfer, 0.5);
  atMost("as a fraction of plain search's", transfer / plain, 0.25);
}

async function hartmannFamilies() {
  await family('Hartmann-3', (random) => hartmannTask(3, random), { noise: 0.1, rows: 32, budget: 20, seeds: 8 });
  await family('Hartmann-6', (random) => hartmannTask(6, random), { noise: 0.1, rows: 128, budget: 20, seeds: 8 });
}

/** Each task is searched in turn, after 50 random trials of each of 16 others. */
async function table(name, settings) {
  const rows = loadRows(name);
  const space = rows
    .slice(0, settings)
    .map((row) => Object.fromEntries(row.slice(1, -1).map((value, j) => [`x${j}`, value])));
  const positions = new Map(space.map((params, i) => [JSON.stringify(params), i]));
  const accuracies = range(rows.length / settings).map((task) =>
    rows.slice(task * settings, (task + 1) * settings).map((row) => row.at(-1)),
  );
  const runs = await overSeeds(accuracies.length, async (seed) => {
    const { uniform } = generator(seed);
    const some = (items, count) =>
      items
        .map((item) => [uniform(), item])
        .sort(([a], [b]) => a - b)
        .slice(0, count)
        .map(([, item]) => item);
    const own = accuracies[seed];
    const earlier = some(
      accuracies.filter((other) => other !== own),
      16,
    ).map((other) => some(range(settings), 50).map((i) => ({ params: space[i], value: other[i] })));
    const regret = async (options) => {
      const { value } = await maximize((params) => own[positions.get(JSON.stringify(params))], {
        space,
        budget: 10,
        seed,
        ...options,
      });
      return (Math.max(...own) - value) / (Math.max(...own) - Math.min(...own));
    };
    return { plain: await regret(), transfer: await regret({ earlier }) };
  });
  console.log(`${name}, ${runs.length} tasks: regret after 10 trials, as a fraction of the task's range`);
  for (const [label, summary] of [
    ['median', median],
    ['mean', average],
  ]) {
    const [plain, transfer] = ['plain', 'transfer'].map((method) => summary(runs.map((run) => run[method])));
    show(`plain, ${label}`, plain);
    atMost(`transfer, ${label}`, transfer, plain, (x) => x.toFixed(4));
  }
}

export const studies = {
  'transfer-branin': braninFamily,
  'transfer-svm': () => table('hpo-svm', 288),
  'transfer-adaboost': () => table('hpo-adaboost', 108),
};
export const slowStudies = { 'transfer-hartmann': hartmannFamilies };
