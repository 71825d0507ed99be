// Benchmarks of second-order MAML. Both sides start from the same weights and must find the same loss.
import { episodes, learners, metaTrain, Random } from 'matheron/meta';
import { conv4, mlp } from 'matheron/nn';
import { generator } from '../../test/support/random.js';
import { medianSeconds } from '../measure.js';

const STEPS = 5;
const plain = ({ data, shape }) => ({ data: [...data], shape });
const mapValues = (object, f) => Object.fromEntries(Object.entries(object).map(([name, value]) => [name, f(value)]));
const mapArrays = (episode, f) => mapValues(episode, (examples) => mapValues(examples, f));
const typed = ({ data, shape }) => ({ data: Float64Array.from(data), shape });

const SETTINGS = {
  sinusoid: { network: mlp([1, 40, 40, 1]), loss: 'mse' },
  conv4: { network: conv4({ image: [28, 28, 1], outputs: 5 }), loss: 'crossEntropy', normalization: 'transductive' },
};

function problemOf(kind, count, draw) {
  const tasks = Array.from({ length: count }, (_, i) => mapArrays(draw(new Random(1, i)), plain));
  return { kind, steps: STEPS, rate: 0.01, tasks, weights: mapValues(SETTINGS[kind].network.initialWeights(), plain) };
}

/** Random 5-way 1-shot episodes with 15 queries of each class. */
function images() {
  const labels = Array.from({ length: 160 }, (_, i) => i % 10);
  return episodes.fromClasses(generator(1).uniforms([160, 784]), labels);
}

function optionsFor({ kind, steps, rate, tasks }) {
  const list = tasks.map((episode) => mapArrays(episode, typed));
  let next = 0;
  return {
    ...SETTINGS[kind],
    learner: learners.maml({ steps, rate }),
    tasks: () => list[next++ % list.length],
    batch: list.length,
  };
}

/** The median time between steps, with the checking of episodes and Adam's update, and the first loss. */
async function outerStep(problem, steps) {
  const [ends, losses] = [[], []];
  const onProgress = ({ loss }) => {
    ends.push(performance.now() / 1000);
    losses.push(loss);
  };
  await metaTrain({ ...optionsFor(problem), steps, onProgress });
  const times = ends.slice(1).map((end, i) => end - ends[i]);
  return { seconds: times.sort((a, b) => a - b)[times.length >> 1], value: losses[0] };
}

/** A gradient takes three passes of a network's multiply-adds, and a gradient through one takes nine. */
const stepWork = (tasks, pass, support, query) => ({ float32: 2 * pass * tasks * (9 * STEPS * support + 3 * query) });

const shared = { script: 'maml.py', agreement: 1e-3 };

export const cases = [
  {
    ...shared,
    name: 'maml-sinusoid',
    title: 'Second-order MAML step, MLP 1-40-40-1, 25 sinusoids, 5 inner steps',
    peers: { torch: 12, jax: 1 },
    work: stepWork(25, 40 + 40 * 40 + 40, 10, 10),
    problem: () => problemOf('sinusoid', 25, episodes.sinusoids()),
    ours: (problem) => outerStep(problem, 800),
  },
  {
    ...shared,
    name: 'maml-conv4',
    title: 'Second-order MAML step, Conv-4, 4 tasks of 5 ways, 1 shot and 15 queries, 5 inner steps',
    peers: { torch: 3.5, jax: 1 },
    work: stepWork(4, 9 * 64 * (28 ** 2 + 64 * (14 ** 2 + 7 ** 2 + 3 ** 2)), 5, 75),
    problem: () => problemOf('conv4', 4, images()),
    ours: (problem) => outerStep(problem, 9),
  },
  {
    ...shared,
    name: 'maml-adapt',
    title: 'Adapting to one sinusoid in 5 steps, and predicting',
    peers: { torch: 10, jax: 1 },
    work: { float32: 2 * (40 + 40 * 40 + 40) * (3 * STEPS * 10 + 10) },
    problem: () => ({ ...problemOf('sinusoid', 1, episodes.sinusoids()), serve: true }),
    async ours(problem) {
      const options = optionsFor(problem);
      const model = await metaTrain({ ...options, steps: 0 });
      const { support, query } = options.tasks();
      const { seconds, result } = await medianSeconds(async () =>
        (await model.adapt(support.X, support.y)).predict(query.X),
      );
      return { seconds, value: Math.hypot(...result.data) };
    },
  },
];
