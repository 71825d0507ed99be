// Few-shot and continual learning on a pretrained encoder's embeddings, beside the nearest class mean.
// bench/embeddings/embed.js makes them.
import { existsSync, readFileSync } from 'node:fs';
import { ContinualLearner, methods, metrics, streams } from 'matheron/continual';
import { episodes, learners, metaTrain, prototypes, Random } from 'matheron/meta';
import { linear, mlp, train } from 'matheron/nn';
import { atLeast, overSeeds } from './report.js';

const FILE = new URL('../../.cache/wordnet-minilm.json', import.meta.url);
const [LENGTH, CLASSES, ROWS] = [384, 120, 40];

/** A function that gives some rows of some classes, numbered from 0. */
function load() {
  if (!existsSync(FILE)) throw new Error('The embeddings have not been made. See bench/embeddings/embed.js.');
  const { X } = JSON.parse(readFileSync(FILE, 'utf8'));
  return (classes, rows) => ({
    X: classes.flatMap((own) => rows.map((row) => X[own * ROWS + row])),
    y: classes.flatMap((_, label) => rows.map(() => label)),
  });
}

const percent = (x) => (100 * x).toFixed(1);
const accuracyOf = ({ labels }, { y }) => y.filter((label, i) => label === labels[i]).length / y.length;

async function fewShot() {
  const pick = load();
  for (const shots of [1, 5]) {
    console.log(`5 ways, ${shots} shots and 5 queries of each, from 40 unseen classes: accuracy in %`);
    const found = await overSeeds(3, percent, async (seed) => {
      const random = new Random(seed);
      const [order, rows] = [random.choose(CLASSES), random.choose(ROWS)];
      const [seen, unseen] = [order.slice(40), order.slice(0, 40)].map((classes) => {
        const { X, y } = pick(classes, rows);
        return episodes.fromClasses(X, y, { ways: 5, shots, queries: 5 });
      });
      const learned = async (network, learner) => {
        const model = await metaTrain({
          network,
          learner,
          loss: 'crossEntropy',
          tasks: seen,
          steps: 500,
          batch: 8,
          seed,
        });
        return (await model.evaluate(unseen, { count: 300 })).accuracy.mean;
      };
      const { accuracy, nearestMean } = await prototypes.evaluate(unseen, { count: 300 });
      return {
        'nearest mean': nearestMean.mean,
        MAML: await learned(mlp([LENGTH, 64, 5]), learners.maml()),
        prototypical: await learned(linear(LENGTH, 5), learners.prototypical()),
        'prototypes.classify': accuracy.mean,
      };
    });
    atLeast('prototypical', found.prototypical, found['nearest mean'], percent);
  }
}

function nearestMean(seen, { X }) {
  const means = [];
  for (const [i, label] of seen.y.entries())
    means[label] = seen.X[i].map((value, j) => value + (means[label]?.[j] ?? 0));
  const each = seen.y.length / means.length;
  const distances = X.map((x) => means.map((sum) => Math.hypot(...x.map((value, j) => value - sum[j] / each))));
  return { labels: distances.map((row) => row.indexOf(Math.min(...row))) };
}

async function continual() {
  const pick = load();
  console.log('50 classes of 15 rows, in 10 tasks: accuracy at the end, in %');
  const found = await overSeeds(3, percent, async (seed) => {
    const random = new Random(seed);
    const [classes, rows] = [random.choose(CLASSES, 50), random.choose(ROWS)];
    const data = { train: pick(classes, rows.slice(0, 15)), test: pick(classes, rows.slice(15)) };
    const tasks = streams.splitClasses(data, { tasks: 10, seed });
    const retained = async (learner) => (await metrics.overTasks(learner, tasks, { anytime: false })).retainedAccuracy;
    const network = mlp([LENGTH, 100, 50]);
    const by = (method) => retained(new ContinualLearner({ network, method, seed }));
    const offline = await train({ network, ...data.train, loss: 'crossEntropy', seed });
    return {
      'nearest mean': accuracyOf(nearestMean(data.train, data.test), data.test),
      classMeans: await retained(ContinualLearner.ofEmbeddings(LENGTH)),
      vrMcl: await by(methods.vrMcl()),
      "vrMcl, the paper's preset": await by(methods.vrMcl({ preset: 'paper' })),
      replay: await by(methods.replay()),
      'train, on all at once': accuracyOf(await offline.predict(data.test.X), data.test),
    };
  });
  atLeast('classMeans', found.classMeans, found['nearest mean'], percent);
}

/** Run only by name, since they need the embeddings. */
export const slowStudies = { 'embeddings-few-shot': fewShot, 'embeddings-continual': continual };
