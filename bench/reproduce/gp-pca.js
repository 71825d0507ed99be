// Ishibashi and Akaho, "Principal Component Analysis for Gaussian Process Posteriors".
import { GPPCA, kernels, MultiTaskGP } from 'matheron';
import { range, rmse } from '../../test/support/dense.js';
import { generator } from '../../test/support/random.js';
import { average } from '../data.js';
import { formatSeconds } from '../measure.js';
import { median } from '../searches.js';
import { atMost } from './report.js';

const TAU = 2 * Math.PI;
/** Each has a function of x and of the task's z, and the start of its unit interval of inputs. */
const FAMILIES = {
  main: { f: (x, z) => z * Math.sin(2 * TAU * x) + 3 * (1 - z) * (1 - (x - 1) ** 2) },
  offset: { f: (x, z) => Math.sin(TAU * x) + 3 * z },
  phase: { f: (x, z) => Math.sin(TAU * (x + z)) },
  moving: { f: (x, z) => Math.sin(TAU * (x - z)) + 3 * z, from: (z) => z },
};

function tasksOf({ f, from = () => 0 }, count, rows, { uniform, normal }) {
  return range(count).map(() => {
    const z = uniform();
    const draw = (n) => {
      const X = range(n).map(() => from(z) + uniform());
      return { X, y: X.map((x) => f(x, z) + 0.2 * normal()) };
    };
    return { ...draw(rows), test: draw(100) };
  });
}

/** The mean over the tasks of the RMSE on noisy targets. */
async function errorOf(tasks, predict) {
  const errors = [];
  for (const [i, task] of tasks.entries()) errors.push(rmse(await predict(task, i), task.test.y));
  return average(errors);
}

const adapted =
  (pca, options) =>
  async ({ X, y, test }) =>
    (await (await pca.adapt(X, y, options)).predict(test.X, { variance: false })).mean;

/** A unit RBF of lengthscale 0.15 on a grid of 20 points, with the true noise to start from. */
const FIXED = {
  kernel: kernels.rbf({ lengthscale: 0.15, variance: 1 }),
  noise: 0.04,
  mean: 0,
  optimize: false,
  inducing: range(20).map((i) => i / 19),
};

async function mainFamily() {
  for (const rows of [5, 10]) {
    const errors = {};
    for (const seed of range(8)) {
      const random = generator(seed);
      const [train, fresh] = [50, 100].map((count) => tasksOf(FAMILIES.main, count, rows, random));
      const [plain, learned] = [
        await GPPCA.fit(train, { ...FIXED, rank: 1, em: false }),
        await GPPCA.fit(train, { ...FIXED, rank: 1 }),
      ];
      const methods = {
        'single GP': adapted(plain, { project: false }),
        'ePCA without EM': adapted(plain),
        'hierarchical Bayes': adapted(learned, { project: false }),
        'EM, then ePCA': adapted(learned),
        'EM, then mPCA': adapted(await GPPCA.fit(train, { ...FIXED, rank: 1, form: 'm' })),
        'rank 1, no other option': adapted(await GPPCA.fit(train, { rank: 1 })),
        'no options': adapted(await GPPCA.fit(train)),
      };
      for (const [name, predict] of Object.entries(methods))
        errors[name] = [...(errors[name] ?? []), await errorOf(fresh, predict)];
    }
    console.log(`GP-PCA's main family, ${rows} points a task: RMSE on new tasks, median of 8 seeds`);
    for (const [name, each] of Object.entries(errors)) {
      if (rows === 5 && /ePCA$|rank 1/.test(name)) atMost(name, median(each), 0.26);
      else console.log(`  ${name.padEnd(34)}${median(each).toFixed(3).padStart(8)}`);
    }
  }
}

async function rankStudy() {
  console.log('RMSE on new tasks at ranks 0 to 4, from 50 tasks of 5 points');
  for (const name of ['offset', 'phase', 'moving']) {
    const random = generator(1);
    const [train, fresh] = [50, 50].map((count) => tasksOf(FAMILIES[name], count, 5, random));
    const errors = [];
    for (const rank of range(5)) errors.push(await errorOf(fresh, adapted(await GPPCA.fit(train, { rank }))));
    console.log(`  ${name.padEnd(10)}${errors.map((error) => error.toFixed(3)).join('  ')}`);
  }

  const tasks = tasksOf(FAMILIES.main, 50, 5, generator(1));
  const [pca, icm] = [
    await GPPCA.fit(tasks, { rank: 1 }),
    await MultiTaskGP.fit(
      tasks.map(({ X, y }) => ({ X, y })),
      { kernel: kernels.rbf(), taskCovariance: { rank: 2 }, optimize: { restarts: 0 } },
    ),
  ];
  const ours = await errorOf(tasks, async ({ test }, i) => (await (await pca.task(i)).predict(test.X)).mean);
  const theirs = await errorOf(tasks, async ({ test }, i) =>
    (await icm.predict(test.X, { variance: false })).mean.filter((_, k) => k % tasks.length === i),
  );
  console.log(
    `RMSE on the main family's 50 training tasks: ePCA ${ours.toFixed(3)}, coregionalisation ${theirs.toFixed(3)}`,
  );

  console.log('Time to fit tasks of 10 points, with 20 inducing points and no EM');
  for (const count of [25, 100, 400]) {
    const many = tasksOf(FAMILIES.main, count, 10, generator(1));
    const start = performance.now();
    await GPPCA.fit(many, { ...FIXED, rank: 1, em: false });
    console.log(`  ${count} tasks: ${formatSeconds((performance.now() - start) / 1000)}`);
  }
}

export const studies = { 'gp-pca': mainFamily, 'gp-pca-ranks': rankStudy };
