// One tiny model of every class and method, for the checks that all of them must pass.
//
//   name, type        what it is, and the name of the class that `fit` gives
//   fixture           a file of the same kind in test/fixtures/format-1
//   fit(options)      trains it for a few steps on seeded data; `signal`, `device` and so on are passed through
//   predict(model)    its predictions as flat numbers
//   load(path)        opens what the model's `save` wrote
//   precision         that of its arithmetic by default
import {
  BayesianOptimizer,
  CollaborativeGP,
  Forecaster,
  GaussianProcess,
  GPClassifier,
  GPPCA,
  GraphicalGP,
  GridGP,
  GroupedGP,
  HighOrderGP,
  KrylovGP,
  kernels,
  LatentGP,
  likelihoods,
  loadModel,
  MultiTaskGP,
  RegressionNetwork,
  SparseGP,
  TableModel,
  TensorGP,
  TransferGP,
  VariationalGP,
} from 'matheron';
import { ContinualLearner, methods } from 'matheron/continual';
import { episodes, learners, metaTrain, prototypes } from 'matheron/meta';
import { conv4, mlp, train, transformer } from 'matheron/nn';
import { flat } from './assert.js';
import { range } from './dense.js';
import { generator, regressionData } from './random.js';

const { X, y, Xs } = regressionData({ n: 20, m: 3 });
const labels = X.map(([a, b]) => Math.floor(1.5 * (a + b)));
const counts = y.map((value) => Math.round(Math.exp(value)));
const table = X.map(([a], i) => [y[i], a - y[i]]);
const gappy = table.map(([first, second], i) => [first, i % 2 === 0 ? second : null]);
const fields = X.map(([a], i) => range(3).map((j) => range(2).map((k) => Math.sin(3 * a + j) + k * y[i])));
const tasks = range(3).map((t) => {
  const rows = range(8).map((i) => 5 * t + i);
  return { X: rows.map((i) => X[i]), y: rows.map((i) => y[i] + t * X[i][0]) };
});
const images = generator(2).uniforms([4, 256]);

const fileOf = (name) => `${name}.safetensors`;

function gp(name, Class, fixture, data, settings, points = Xs) {
  return {
    points,
    name: name ? `${Class.name}, ${name}` : Class.name,
    type: Class.name,
    fixture: fileOf(fixture),
    precision: 'float64',
    fit: (options) => Class.fit(...data, { optimize: { iterations: 2 }, ...settings, ...options }),
    async predict(model) {
      const { mean, variance } = await model.predict(points);
      return flat([mean, variance, model.logMarginalLikelihood]);
    },
    load: loadModel,
  };
}

const once = { iterations: 2, restarts: 0 };

const processes = [
  gp('by Cholesky', GaussianProcess, 'gaussian-process-cholesky', [X, y], { solver: 'cholesky', optimize: once }),
  gp('by CG', GaussianProcess, 'gaussian-process-cg', [X, y], {
    solver: { method: 'cg', probes: 4, preconditioner: { rank: 8 } },
    optimize: once,
  }),
  gp('by Vecchia', GaussianProcess, '../format-2/vecchia', [X, y], {
    solver: { method: 'vecchia', neighbors: 4, predictionNeighbors: 6 },
    kernel: kernels.rotated(),
    optimize: once,
  }),
  gp(
    'by state space',
    GaussianProcess,
    '../format-2/state-space',
    [X.map(([a]) => a), y],
    {
      solver: 'state-space',
      kernel: kernels.matern32().plus(kernels.periodic({ period: { value: 0.4, fixed: true }, lengthscale: 3 })),
      optimize: once,
    },
    Xs.map(([a]) => a),
  ),
  gp('CGLB', SparseGP, 'sparse-gp', [X, y], { inducing: 5, optimize: once }),
  gp('PITC', SparseGP, 'sparse-gp-pitc', [X, y], { inducing: 5, method: 'pitc', optimize: once }),
  gp('', GridGP, 'grid-gp', [X, y], { grid: 8, solver: { probes: 4 }, optimize: once }),
  gp('', KrylovGP, 'krylov-gp', [X, y], { steps: 5, optimize: once }),
  gp('Gaussian', VariationalGP, 'variational-gp', [X, y], { inducing: 5 }),
  gp('Poisson', VariationalGP, 'variational-gp-poisson', [X, counts], {
    inducing: 5,
    likelihood: likelihoods.poisson(),
  }),
  gp('', GPClassifier, 'gp-classifier', [X, labels], { optimize: once }),
  gp('by Laplace', GPClassifier, 'gp-classifier', [X, labels], { optimize: once, approximation: 'laplace' }),
  gp('by Vecchia', GPClassifier, '../format-2/local-classifier', [X, labels], {
    solver: { method: 'vecchia', neighbors: 4, predictionNeighbors: 6 },
    optimize: false,
  }),
  gp('Poisson', LatentGP, '../format-2/latent-gp', [X, counts], {
    likelihood: likelihoods.poisson(),
    solver: { neighbors: 4, predictionNeighbors: 6 },
    optimize: { iterations: 1 },
  }),
  gp('complete', MultiTaskGP, 'multi-task-gp', [X, table]),
  gp('with gaps', MultiTaskGP, 'multi-task-gp-gaps', [X, gappy]),
  gp('', CollaborativeGP, 'collaborative-gp', [X, gappy], { shared: 1, inducing: 4 }),
  gp('', GroupedGP, 'grouped-gp', [X, table], { inducing: 4 }),
  gp('exact', GraphicalGP, 'graphical-gp', [X, table]),
  gp('with flows', GraphicalGP, 'graphical-gp-flow', [X, table], { flow: true, inducing: 4 }),
  gp('', HighOrderGP, 'high-order-gp', [X, fields]),
  gp('', RegressionNetwork, 'regression-network', [X, fields], { latents: 2 }),
  gp('', TensorGP, 'tensor-gp', [X, fields]),
  gp('', TransferGP, 'transfer-gp', [tasks[0].X, tasks[0].y], {
    sources: tasks.slice(1).map((task) => ({ ...task, optimize: once })),
    optimize: once,
  }),
  gp('', GPPCA, 'gp-pca', [tasks], { rank: 1, inducing: 4, optimize: false, em: { steps: 2 }, iterations: 2 }),
];

const search = {
  name: 'BayesianOptimizer',
  type: 'BayesianOptimizer',
  fixture: 'search.json',
  precision: 'float64',
  fit: ({ signal, ...options } = {}) =>
    new BayesianOptimizer({ space: { x: { min: 0, max: 1 } }, initial: 4, seed: 1, ...options }).run(
      ({ x }) => Math.sin(5 * x),
      { budget: 5, signal },
    ),
  async predict(model) {
    const { params, value } = await model.recommend();
    return [params.x, value];
  },
  load: (path, options) => BayesianOptimizer.load(path, options),
};

const forecaster = {
  name: 'Forecaster',
  type: 'Forecaster',
  fixture: '../format-2/forecaster.safetensors',
  precision: 'float64',
  fit(options) {
    const rows = X.map(([price], t) => ({
      date: `${2020 + (t >> 2)}-Q${(t % 4) + 1}`,
      price,
      sales: 9 + (t % 4) + y[t],
    }));
    return Forecaster.fit(rows, { target: 'sales', inputs: ['price'], ...options });
  },
  async predict(model) {
    const forecast = await model.forecast({ future: { price: [0.2, 0.7] } });
    return forecast.flatMap(({ median, sd }) => [median, sd]);
  },
  load: (source, options) => Forecaster.load(source, options),
};

const tableModel = {
  name: 'TableModel',
  type: 'TableModel',
  fixture: '../format-2/small-table.safetensors',
  precision: 'float64',
  fit(options) {
    const rows = X.map(([dose], i) => ({ dose, soil: ['clay', 'sand'][i % 2], crop: y[i] }));
    return TableModel.fit(rows, { target: 'crop', ...options });
  },
  async predict(model) {
    return (await model.predict([{ dose: 0.3, soil: 'sand' }])).flatMap(({ mean, upper }) => [mean, upper]);
  },
  load: (source, options) => TableModel.load(source, options),
};

const NETWORK = { precision: 'float32', load: loadModel };

function trained(name, fixture, network, rows, targets) {
  return {
    ...NETWORK,
    name: `TrainedNetwork, ${name}`,
    type: 'TrainedNetwork',
    fixture: fileOf(fixture),
    fit: (options) => train({ network, X: rows, y: targets, loss: 'crossEntropy', epochs: 2, ...options }),
    predict: async (model) => flat(await model.predict(rows.slice(0, 2))),
  };
}

const networks = [
  trained('perceptron', 'trained-network', mlp([2, 4, 3]), X, labels),
  trained('convolutional', 'conv4', conv4({ image: [16, 16, 1], filters: 2, outputs: 2 }), images, [0, 1, 0, 1]),
  trained(
    'transformer',
    'transformer',
    transformer({ sequence: [2, 1], outputs: 3, width: 4, layers: 1, heads: 2, hidden: 4 }),
    X,
    labels,
  ),
];

function meta(method, fixture, settings) {
  return {
    ...NETWORK,
    name: `MetaModel, ${method}`,
    type: 'MetaModel',
    fixture: fileOf(fixture),
    fit: (options) =>
      metaTrain({
        network: mlp([2, 4, 1]),
        learner: learners[method](settings),
        tasks: episodes.fromTasks(tasks, { shots: 4, queries: 4 }),
        steps: 2,
        batch: 2,
        ...options,
      }),
    predict: async (model) => flat(await (await model.adapt(tasks[0].X, tasks[0].y)).predict(Xs)),
  };
}

const metaLearners = [
  meta('maml', 'meta-model', { steps: 2 }),
  meta('sparseMaml', 'sparse-maml', { steps: 2 }),
  meta('metaMida', 'meta-mida', { steps: 2 }),
  meta('emo', 'emo', { steps: 1, capacity: 4, recall: 2, layers: 1 }),
  meta('hpGp', 'hp-gp', { inducing: 4, flows: 1, samples: 4 }),
];

/** These give plain data, which is neither saved nor disposed of. */
const plain = [
  {
    name: 'prototypes.cluster',
    precision: 'float64',
    fit: (options) => prototypes.cluster(X, 3, { starts: 1, neighbors: 3, maxIterations: 2, ...options }),
    predict: async ({ assignments }) => flat(assignments),
  },
  {
    name: 'prototypes.classify',
    precision: 'float64',
    fit: (options) => prototypes.classify({ X, y: labels }, Xs, { neighbors: 2, maxIterations: 2, ...options }),
    predict: async ({ assignments }) => flat(assignments),
  },
];

function continual(method, fixture, settings) {
  return {
    ...NETWORK,
    name: `ContinualLearner, ${method}`,
    type: 'ContinualLearner',
    fixture: fileOf(fixture),
    async fit({ signal, ...options } = {}) {
      const learner = new ContinualLearner({ network: mlp([2, 4, 3]), method: methods[method](settings), ...options });
      for (const task of [0, 1]) {
        const [from, to] = [4 * task, 4 * task + 4];
        await learner.observe(X.slice(from, to), labels.slice(from, to), { task, signal });
      }
      return learner;
    },
    predict: async (model) => flat(await model.predict(Xs)),
  };
}

const continualLearners = [
  continual('vrMcl', 'continual-learner', { buffer: 8 }),
  continual('laMaml', 'la-maml', { buffer: 8, glances: 1 }),
  continual('cMaml', 'c-maml', { steps: 2 }),
  continual('derPlusPlus', 'der-plus-plus', { buffer: 8 }),
  continual('onlineEwc', 'online-ewc', { buffer: 8 }),
];

export const families = [
  ...processes,
  forecaster,
  tableModel,

  search,
  ...networks,
  ...metaLearners,
  ...plain,
  ...continualLearners,
];
