// EMO beside MAML at its inner rate α, and at the α/(k + 1) that the mean leaves for the live gradient.
import { learners } from 'matheron/meta';
import { conv4, mlp } from 'matheron/nn';
import { paired, timed, withInterval } from '../few-shot.js';
import { IMAGE, omniglotEpisodes } from '../omniglot.js';

const RECALL = 20;

/** Trains each learner alike, and scores it on the same episodes. */
async function compare({ inner, test, count, score, scale, digits, variants = {}, ...options }) {
  const contenders = {
    'SGD at α': learners.maml(inner),
    'SGD at α/(k + 1)': learners.maml({ ...inner, rate: inner.rate / (RECALL + 1) }),
    EMO: learners.emo({ ...inner, recall: RECALL }),
  };
  for (const [name, variant] of Object.entries(variants)) contenders[name] = learners.emo({ ...inner, ...variant });
  const baselines = [];
  for (const [name, learner] of Object.entries(contenders)) {
    const { model, time } = await timed({ ...options, learner });
    const { byStep, ...scores } = await model.evaluate(test, { count, byStep: true });
    const gaps = name.startsWith('SGD') ? [] : baselines.map((baseline) => paired(scores[score], baseline));
    if (name.startsWith('SGD')) baselines.push(scores[score]);
    const shown = [scores[score], ...gaps].map((value) => withInterval(value, scale, digits));
    const steps = byStep.map((step) => (scale * step[score].mean).toFixed(digits));
    console.log(`  ${name.padEnd(26)}${shown.join('   ')}   by step ${steps.join(', ')}   ${time}`);
  }
}

/** Five families of A·sin(ωx - phase), each a narrow cluster. */
const FAMILIES = [
  [1, 0.8, 0],
  [2, 1.2, 2.5],
  [3, 0.6, 5],
  [4, 1, 1.25],
  [2.5, 1.4, 3.75],
];

const clusteredSinusoids = (queries) => (random) => {
  const [amplitude, frequency, phase] = FAMILIES[random.integer(FAMILIES.length)];
  const [A, shift] = [amplitude * random.uniform(0.9, 1.1), phase + random.uniform(-0.15, 0.15)];
  const examples = (rows) => {
    const X = Array.from({ length: rows }, () => random.uniform(-5, 5));
    return { X, y: X.map((x) => A * Math.sin(frequency * x - shift)) };
  };
  return { support: examples(10), query: examples(queries) };
};

function sinusoids() {
  console.log('Clustered sinusoids, 10 shots, 1,500 steps of 8 tasks: test MSE, and its excess over each baseline');
  return compare({
    network: mlp([1, 40, 40, 1]),
    inner: { steps: 5, rate: 0.01 },
    tasks: clusteredSinusoids(10),
    test: clusteredSinusoids(50),
    steps: 1500,
    batch: 8,
    count: 600,
    score: 'loss',
    scale: 1,
    digits: 2,
    variants: {
      'EMO, sum': { aggregator: 'sum' },
      'EMO, k = 2': { recall: 2 },
      'EMO, 25 slots': { capacity: 25 },
    },
  });
}

/** MATHERON_STEPS changes the budget. */
function omniglot() {
  const steps = Number(process.env.MATHERON_STEPS ?? 400);
  console.log(`Omniglot, 5-way 1-shot, ${steps} steps of 4 tasks: accuracy, and its gain over each baseline`);
  return compare({
    network: conv4({ image: IMAGE, outputs: 5, filters: 32 }),
    loss: 'crossEntropy',
    normalization: 'transductive',
    inner: { steps: 1, testSteps: 3, rate: 0.4 },
    tasks: omniglotEpisodes('train', 3),
    test: omniglotEpisodes('test', 3),
    steps,
    batch: 4,
    rate: 3e-3,
    decay: 'cosine',
    count: 300,
    score: 'accuracy',
    scale: 100,
    digits: 1,
    variants: { 'EMO, sum, head left out': { aggregator: 'sum', rememberHead: false } },
  });
}

export const slowStudies = { 'sinusoids-emo': sinusoids, 'omniglot-emo': omniglot };
