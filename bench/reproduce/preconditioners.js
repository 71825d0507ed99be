// Cutajar, Osborne, Cunningham and Filippone, "Preconditioning Kernel Matrices". The published figures are
// those of the result files in the authors' repository.
import { GaussianProcess, GPClassifier, kernels, SparseGP } from 'matheron';
import { operators, preconditioners, solve } from 'matheron/linalg';
import { compile, full, tensor } from 'matheron/tensor';
import { average, loadSplit, readTable, score } from '../data.js';
import { formatSeconds } from '../measure.js';
import { atMost, compared, fixed, overSeeds } from './report.js';

/** Lengthscale, noise, and the steps of CG and of CG with Nyström's preconditioner. */
const PUBLISHED_STEPS = [
  [1, 1e-2, 246, 177],
  [10, 1e-2, 54, 9],
  [10, 1e-4, 291, 48],
];
/** log₁₀ of the work over plain CG's, at lengthscale 10 and noise 0.01. */
const PUBLISHED_RATIOS = {
  partialSvd: -0.88,
  nystrom: -0.78,
  fitc: -0.59,
  pitc: -0.45,
  spectral: -0.27,
  regularised: 0.57,
  ski: 0.66,
  blockJacobi: 1.01,
};
const RANK = 32;
const DRAWS = 9;

const percent = (x) => `${(100 * x).toFixed(0)}%`;

async function timed(work) {
  const start = performance.now();
  return [await work(), formatSeconds((performance.now() - start) / 1000)];
}

function standardised(rows) {
  const means = rows[0].map((_, j) => average(rows.map((row) => row[j])));
  const spreads = means.map((mean, j) => Math.sqrt(average(rows.map((row) => (row[j] - mean) ** 2))));
  return rows.map((row) => row.map((value, j) => (value - means[j]) / spreads[j]));
}

/** Solves to |r|² < n·1e-10, and returns the median run over the draws of a random preconditioner. */
async function work(rows, name, lengthscale, noise, { maxIterations = 15_000, repeats = DRAWS } = {}) {
  const run = compile((key) => {
    const table = tensor(rows);
    const K = kernels.rbf({ lengthscale, variance: 1 }).operator(table.slice(0, -1, 1));
    const A = operators.sum(K, operators.diagonal(full([rows.length], noise)));
    const options = { none: {}, ski: {}, regularised: {}, blockJacobi: { blockSize: RANK } }[name] ?? {
      rank: RANK,
      key,
    };
    const stop = { absolute: rows.length, tolerance: 1e-10, maxIterations };
    const preconditioner = preconditioners[name](A, options);
    const { iterations, products } = solve(A, table.slice(-1, undefined, 1), { method: 'cg', preconditioner, ...stop });
    return [iterations, products];
  });
  const runs = [];
  const draws = ['none', 'ski', 'regularised', 'blockJacobi'].includes(name) ? 1 : repeats;
  for (let seed = 0; seed < draws; seed++) runs.push((await run(Int32Array.of(seed, 0))).map(({ data }) => data[0]));
  const [steps, products] = runs.sort(([a], [b]) => a - b)[Math.floor(draws / 2)];
  return { steps, products };
}

async function concreteIterations() {
  const rows = standardised(readTable('concrete', 'data.csv'));
  console.log(`concrete, RBF, rank ${RANK}: steps, and how far they are from those published`);
  for (const [lengthscale, noise, ...published] of PUBLISHED_STEPS) {
    for (const [i, name] of ['none', 'nystrom'].entries()) {
      const { steps } = await work(rows, name, lengthscale, noise);
      atMost(
        `l ${lengthscale}, λ ${noise}, ${name}: ${steps}/${published[i]}`,
        Math.abs(steps / published[i] - 1),
        0.25,
        percent,
      );
    }
  }
  console.log("log₁₀ of the products with K over plain CG's, at l 10 and λ 0.01");
  const plain = await work(rows, 'none', 10, 1e-2);
  for (const [name, published] of Object.entries(PUBLISHED_RATIOS)) {
    const ratio = Math.log10((await work(rows, name, 10, 1e-2)).products / plain.products);
    console.log(`  ${name.padEnd(34)}${ratio.toFixed(2).padStart(8)}   published ${published.toFixed(2)}`);
  }
}

/** The paper's first figure, reduced, and without the two preconditioners whose inner solves take millions of products. */
async function concreteGrid() {
  const rows = standardised(readTable('concrete', 'data.csv'));
  const names = ['none', 'partialSvd', 'nystrom', 'fitc', 'pitc', 'spectral', 'blockJacobi'];
  const effort = { maxIterations: 3000, repeats: 3 };
  const line = (cells) => console.log(cells.map((cell) => String(cell).padStart(12)).join(''));
  console.log(`concrete: steps, up to ${effort.maxIterations}`);
  line(['lengthscale', 'noise', ...names]);
  for (const lengthscale of [0.1, 1, 10, 100]) {
    for (const noise of [1e-2, 1e-4, 1e-6]) {
      const counts = [];
      for (const name of names) counts.push((await work(rows, name, lengthscale, noise, effort)).steps);
      line([lengthscale, noise, ...counts]);
    }
  }
}

/** Test error against training time. */
async function concreteTraining() {
  console.log('concrete, three folds, RBF with a lengthscale a column; sparse models have n^(2/3) inducing points');
  const solver = { method: 'cg', preconditioner: 'nystrom', probes: 4 };
  const models = {
    Cholesky: [GaussianProcess, { solver: 'cholesky' }],
    ...Object.fromEntries(['fitc', 'pitc', 'sgpr'].map((method) => [method, [SparseGP, { method, inducing: 95 }]])),
    'PCG and AdaGrad': [GaussianProcess, { solver, optimize: { method: 'adagrad', iterations: 100 } }],
  };
  const found = await overSeeds(3, fixed(3), (fold) => {
    const split = loadSplit('concrete', fold);
    return compared(models, async ([Model, options]) => {
      const model = await Model.fit(split.train.X, split.train.y, { kernel: kernels.rbf(), ...options });
      return { RMSE: score(await model.predict(split.test.X, { variance: false }), split).rmse };
    });
  });
  atMost("AdaGrad's RMSE over Cholesky's", found['PCG and AdaGrad, RMSE'] / found['Cholesky, RMSE'], 1.05);
}

/** scikit-learn's error and log loss on this split, from bench/peers/spambase.py. */
const SCIKIT_LEARN = { error: 0.04886, logLoss: 0.15509 };

/**
 * Tests on every fifth row, with the heavy-tailed inputs taken as log(x + 0.1). CG
 * reuses the kernel that Cholesky learned.
 */
async function spambase() {
  const rows = readTable('spambase', 'data.csv');
  const [train, test] = [false, true].map((tested) => {
    const chosen = rows.filter((_, i) => (i % 5 === 0) === tested);
    return {
      X: chosen.map((row) => row.slice(0, -1).map((x) => Math.log(x + 0.1))),
      y: chosen.map((row) => row.at(-1)),
    };
  });
  const precise = (x) => x.toFixed(4);
  for (const approximation of ['ep', 'laplace']) {
    const found = {};
    let options = { approximation };
    for (const solver of ['cholesky', 'cg']) {
      const [model, time] = await timed(() => GPClassifier.fit(train.X, train.y, { ...options, solver }));
      options = { ...model.hyperparameters, optimize: false };
      const { labels, probabilities } = await model.predict(test.X);
      found[solver] = test.y.map((y, i) => probabilities[2 * i + y]);
      console.log(
        `spambase, ${approximation} by ${solver}: ${train.y.length} rows in ${time}; the limits are scikit-learn's`,
      );
      atMost('error', average(test.y.map((y, i) => Number(labels[i] !== y))), SCIKIT_LEARN.error, precise);
      atMost('log loss', -average(found[solver].map(Math.log)), SCIKIT_LEARN.logLoss, precise);
      model.dispose();
    }
    const gap = average(found.cg.map((p, i) => Math.abs(p - found.cholesky[i])));
    // Only Laplace's approximation is the same by both solvers.
    if (approximation === 'laplace')
      atMost('mean gap between their probabilities', gap, 1e-4, (x) => x.toExponential(1));
    else console.log(`  mean gap between their probabilities ${gap.toExponential(1)}`);
  }
}

export const studies = {
  'concrete-iterations': concreteIterations,
  'concrete-training': concreteTraining,
  spambase,
};

export const slowStudies = { 'concrete-grid': concreteGrid };
