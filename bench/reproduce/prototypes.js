// Laplacian K-prototypes: few-shot inference on Omniglot, and the clustering of MNIST and Shuttle.
import { episodes, prototypes, Random } from 'matheron/meta';
import { conv4, train } from 'matheron/nn';
import { compile } from 'matheron/tensor';
import { readTable } from '../data.js';
import { readNpy } from '../npy.js';
import { IMAGE, loadOmniglot } from '../omniglot.js';
import { atLeast, compared, fixed, overSeeds } from './report.js';

/** Accuracies over an encoder that this seed trains. */
async function fewShot(seed) {
  const base = loadOmniglot('train');
  const classes = [...new Set(base.labels)];
  const encoder = await train({
    network: conv4({ image: IMAGE, outputs: classes.length }),
    loss: 'crossEntropy',
    X: base.X,
    y: base.labels.map((label) => classes.indexOf(label)),
    epochs: 2,
    seed,
  });
  const center = await compile((features) => features.mean(0))(await encoder.features(base.X));
  const [validation, test] = await Promise.all(
    ['val', 'test'].map(loadOmniglot).map(async ({ X, labels }) => [await encoder.features(X), labels]),
  );
  const figures = {};
  for (const shots of [1, 5]) {
    const [held, tasks] = [validation, test].map((part) => episodes.fromClasses(...part, { shots }));
    for (const kind of ['means', 'modes']) {
      const options = { center, prototypes: kind, biasCorrection: true, seed };
      const { lambda, neighbors } = await prototypes.tune(held, { ...options, count: 100 });
      const choices = { 'λ = 0': { lambda: 0 }, default: {}, tuned: { lambda, neighbors } };
      for (const [name, choice] of Object.entries(choices)) {
        const { accuracy, nearestMean } = await prototypes.evaluate(tasks, { ...options, ...choice });
        figures[`${shots}-shot, nearest mean`] = 100 * nearestMean.mean;
        figures[`${shots}-shot ${kind}, ${name}`] = 100 * accuracy.mean;
      }
    }
  }
  return figures;
}

async function omniglot() {
  console.log('Omniglot, 5-way with 15 queries, over a Conv-4 trained for 2 epochs: accuracy in %');
  const found = await overSeeds(3, fixed(1), fewShot);
  atLeast('1-shot modes', found['1-shot modes, default'], found['1-shot, nearest mean'], fixed(1));
}

/** As in the paper, the labels of a tenth of the rows choose among the runs. */
function clustering(X, truth, clusters, methods) {
  return overSeeds(3, fixed(2), (seed) => {
    const random = new Random(seed);
    const labels = Array.from(truth, (label) => (random.uniform() < 0.1 ? label : null));
    // Each start takes the next seed.
    const shared = { normalize: true, precision: 'float32', labels, seed: 100 * seed };
    return compared(methods, async (options) => {
      const found = await prototypes.cluster(X, clusters, { ...shared, ...options });
      return {
        NMI: prototypes.normalizedMutualInformation(truth, found.labels),
        accuracy: prototypes.matchedAccuracy(truth, found.labels),
      };
    });
  });
}

async function mnist() {
  const joined = (kind) => Buffer.concat(['train', 'test'].map((part) => readNpy('mnist', `${part}_${kind}.npy`).data));
  console.log('MNIST, 70,000 raw images (published NMI: SLK-Means 0.78, SLK-MS 0.80, K-means 0.53)');
  const scores = await clustering({ data: joined('images'), shape: [70_000, 784] }, joined('labels'), 10, {
    'SLK-Means': { prototypes: 'means' },
    'SLK-MS': {},
    'K-means': { prototypes: 'means', lambda: 0, trees: 1 },
  });
  atLeast("SLK-Means's NMI", scores['SLK-Means, NMI'], 0.75);
}

/** The authors' protocol. Each method has 40 runs to choose from: 10 starts at 4 weights, or 40 starts. */
async function shuttle(files) {
  const rows = files.flatMap((file) => readTable('shuttle', file));
  console.log(`Shuttle, ${rows.length} rows (published NMI on 58,000: SLK-Means 0.31, SLK-MS 0.45, K-means 0.22)`);
  const protocol = { neighbors: 10, starts: 10, lambda: [1, 2, 3, 4] };
  await clustering(
    rows.map((row) => row.slice(0, -1)),
    rows.map((row) => row.at(-1)),
    7,
    {
      'SLK-Means': { ...protocol, prototypes: 'means' },
      'SLK-MS': protocol,
      'K-means': { prototypes: 'means', lambda: 0, starts: 40, trees: 1 },
    },
  );
}

export const slowStudies = {
  'omniglot-prototypes': omniglot,
  'mnist-prototypes': mnist,
  'shuttle-prototypes': () => shuttle(['test.csv']),
  'shuttle-prototypes-long': () => shuttle(['train.csv', 'test.csv']),
};
