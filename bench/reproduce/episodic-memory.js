// EMO beside MAML, with the same inner steps and training.
import { learners, metaTrain } from 'matheron/meta';
import { conv4, mlp } from 'matheron/nn';
import { stack } from 'matheron/tensor';
import { IMAGE, omniglotEpisodes } from '../omniglot.js';
import { atLeast, atMost, overSeeds } from './report.js';

/** Trains MAML and each form of EMO alike, and scores them on the same episodes. */
function compare({ seeds, inner, forms, test, count, score, format, ...options }) {
  return overSeeds(seeds, format, async (seed) => {
    const found = {};
    for (const [name, form] of Object.entries({ MAML: undefined, ...forms })) {
      const learner = form ? learners.emo({ ...inner, ...form }) : learners.maml(inner);
      const model = await metaTrain({ ...options, learner, seed });
      found[name] = (await model.evaluate(test, { count }))[score].mean;
    }
    return found;
  });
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

/** The key of a caller who knows the families: 1 for the one that fits the support rows best. */
function familyOf({ X, y }) {
  const errors = stack(
    FAMILIES.map(([A, frequency, phase]) => X.mul(frequency).sub(phase).sin().mul(A).sub(y).square().sum()),
  );
  return errors.equal(errors.min());
}

async function sinusoids() {
  console.log('Clustered sinusoids, 10 shots, 1,500 steps of 8 tasks: test MSE');
  const found = await compare({
    seeds: 5,
    network: mlp([1, 40, 40, 1]),
    inner: { steps: 5, rate: 0.01 },
    forms: {
      EMO: {},
      "EMO, a caller's key": { key: familyOf },
      "EMO, the paper's": { preset: 'paper', layers: 1 },
    },
    tasks: clusteredSinusoids(10),
    test: clusteredSinusoids(50),
    steps: 1500,
    batch: 8,
    count: 600,
    score: 'loss',
    format: (x) => x.toFixed(2),
  });
  atMost("EMO's over MAML's", found.EMO / found.MAML, 1.1);
  atMost("with a caller's key", found["EMO, a caller's key"] / found.MAML, 0.9);
}

/** MATHERON_STEPS changes the budget. */
async function omniglot() {
  const steps = Number(process.env.MATHERON_STEPS ?? 400);
  console.log(`Omniglot, 5-way 1-shot, ${steps} steps of 4 tasks: accuracy`);
  const found = await compare({
    seeds: 3,
    network: conv4({ image: IMAGE, outputs: 5, filters: 32 }),
    loss: 'crossEntropy',
    normalization: 'transductive',
    inner: { steps: 1, testSteps: 3, rate: 0.4 },
    forms: { EMO: {} },
    tasks: omniglotEpisodes('train', 3),
    test: omniglotEpisodes('test', 3),
    steps,
    batch: 4,
    rate: 3e-3,
    decay: 'cosine',
    count: 300,
    score: 'accuracy',
    format: (x) => x.toFixed(3),
  });
  atLeast('EMO', found.EMO, found.MAML - 0.03);
}

export const slowStudies = { 'sinusoids-emo': sinusoids, 'omniglot-emo': omniglot };
