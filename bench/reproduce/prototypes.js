// Laplacian K-prototypes: few-shot inference on Omniglot, and the clustering of MNIST and Shuttle.
import { episodes, prototypes, Random } from 'matheron/meta';
import { conv4, train } from 'matheron/nn';
import { compile } from 'matheron/tensor';
import { readTable } from '../data.js';
import { paired, withInterval, withTime } from '../few-shot.js';
import { readNpy } from '../npy.js';
import { IMAGE, loadOmniglot } from '../omniglot.js';
import { atMost } from './report.js';

async function omniglot() {
  const base = loadOmniglot('train');
  const classes = [...new Set(base.labels)];
  const [encoder, time] = await withTime(() =>
    train({
      network: conv4({ image: IMAGE, outputs: classes.length }),
      loss: 'crossEntropy',
      X: base.X,
      y: base.labels.map((label) => classes.indexOf(label)),
      epochs: 2,
    }),
  );
  console.log(`Omniglot, 5-way with 15 queries, over a Conv-4 trained for 2 epochs in ${time}`);
  const center = await compile((features) => features.mean(0))(await encoder.features(base.X));
  const [validation, test] = await Promise.all(
    ['val', 'test'].map(loadOmniglot).map(async ({ X, labels }) => [await encoder.features(X), labels]),
  );
  for (const shots of [1, 5]) {
    const [held, tasks] = [validation, test].map((part) => episodes.fromClasses(...part, { shots }));
    for (const kind of ['means', 'modes']) {
      const options = { center, prototypes: kind, biasCorrection: true };
      const { lambda, neighbors } = await prototypes.tune(held, { ...options, count: 100 });
      for (const choice of [{ lambda: 0 }, {}, { lambda, neighbors }]) {
        const { accuracy, nearestMean } = await prototypes.evaluate(tasks, { ...options, ...choice });
        const gain = `${withInterval(paired(accuracy, nearestMean), 100, 1)} over ${withInterval(nearestMean, 100, 1)}`;
        console.log(
          `  ${shots}-shot ${kind} ${JSON.stringify(choice).padEnd(30)}${withInterval(accuracy, 100, 1)}%, ${gain}`,
        );
      }
    }
  }
}

/** As in the paper, the labels of a tenth of the rows choose among the runs. Returns each method's NMI. */
async function clustering(X, truth, clusters, methods) {
  const random = new Random(0);
  const labels = Array.from(truth, (label) => (random.uniform() < 0.1 ? label : null));
  const scores = {};
  for (const [name, options] of Object.entries(methods)) {
    const [found, time] = await withTime(() =>
      prototypes.cluster(X, clusters, { normalize: true, precision: 'float32', labels, ...options }),
    );
    scores[name] = prototypes.normalizedMutualInformation(truth, found.labels);
    const accuracy = prototypes.matchedAccuracy(truth, found.labels);
    console.log(
      `  ${name.padEnd(22)}NMI ${scores[name].toFixed(3)}, accuracy ${accuracy.toFixed(3)} at λ = ${found.lambda}, ${time}`,
    );
  }
  return scores;
}

async function mnist() {
  const joined = (kind) => Buffer.concat(['train', 'test'].map((part) => readNpy('mnist', `${part}_${kind}.npy`).data));
  console.log('MNIST, 70,000 raw images (published NMI: SLK-Means 0.78, SLK-MS 0.80, K-means 0.53)');
  const scores = await clustering({ data: joined('images'), shape: [70_000, 784] }, joined('labels'), 10, {
    'SLK-Means': { prototypes: 'means', starts: 5 },
    'SLK-MS': {},
    'K-means': { prototypes: 'means', lambda: 0, starts: 1, trees: 1 },
  });
  atMost("1 - SLK-Means's NMI", 1 - scores['SLK-Means'], 0.25);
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
