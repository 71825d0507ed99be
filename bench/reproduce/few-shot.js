// Few-shot learning on sinusoids and on Omniglot.
import { episodes, learners, metaTrain } from 'matheron/meta';
import { conv4, mlp } from 'matheron/nn';
import { timed, withInterval } from '../few-shot.js';
import { IMAGE, omniglotEpisodes } from '../omniglot.js';
import { runPeer } from '../peer.js';
import { atMost, compared, fixed, overSeeds } from './report.js';

const FIVE = { steps: 5, rate: 0.01 };
const ONE = { steps: 1, rate: 0.01 };
const SINUSOID_LEARNERS = {
  MAML: learners.maml(FIVE),
  'MAML, 1 step': learners.maml(ONE),
  'MetaMiDA, 1 step': learners.metaMida(ONE),
  'Meta-SGD, 1 step': learners.metaSgd(ONE),
  'first-order MAML': learners.firstOrderMaml(FIVE),
  ANIL: learners.anil(FIVE),
  BOIL: learners.boil(FIVE),
  'Meta-SGD': learners.metaSgd(FIVE),
  'Meta-Curvature': learners.metaCurvature(FIVE),
  'sparse-MAML': learners.sparseMaml(FIVE),
  'sparse-ReLU-MAML': learners.sparseMaml({ ...FIVE, form: 'relu' }),
  'exp-MAML': learners.sparseMaml({ ...FIVE, form: 'exp' }),
  'sparse-MAML+': learners.sparseMaml({ ...FIVE, form: 'stochastic' }),
  MetaMiDA: learners.metaMida(FIVE),
  'MAML with momentum': learners.momentum(FIVE),
  'MAML with Adam': learners.adam(FIVE),
  ARML: learners.arml(FIVE),
  "EMO, the paper's": learners.emo({ ...FIVE, preset: 'paper' }),
};

async function sinusoids() {
  console.log('Sinusoids, 10 shots: test MSE on 1,000 tasks after 3,000 Adam steps of 25 tasks at 0.001');
  const errors = {};
  for (const [name, learner] of Object.entries(SINUSOID_LEARNERS)) {
    try {
      const { model, time } = await timed({
        network: mlp([1, 40, 40, 1]),
        learner,
        tasks: episodes.sinusoids(),
        steps: 3000,
        batch: 25,
      });
      const { loss } = await model.evaluate(episodes.sinusoids({ queries: 100 }), { count: 1000 });
      errors[name] = loss.mean;
      console.log(`  ${name.padEnd(20)}${withInterval(loss)}   ${time}`);
    } catch (error) {
      if (error.code !== 'NUMERICAL_FAILURE') throw error;
      console.log(`  ${name.padEnd(20)}diverged after step ${error.model.step}`);
    }
  }
  atMost("MAML's error", errors.MAML ?? Infinity, 0.35);
  atMost("one-step MetaMiDA's over MAML's", errors['MetaMiDA, 1 step'] / errors['MAML, 1 step'], 1);
}

/** The test MSE on 1,000 sinusoids, which is infinite if training diverges. */
async function sinusoidError(options, testSeed = 0) {
  try {
    const model = await metaTrain({ network: mlp([1, 40, 40, 1]), tasks: episodes.sinusoids(), ...options });
    return (await model.evaluate(episodes.sinusoids({ queries: 100 }), { count: 1000, seed: testSeed })).loss.mean;
  } catch (error) {
    if (error.code !== 'NUMERICAL_FAILURE') throw error;
    return Infinity;
  }
}

async function firstOrder() {
  console.log('Sinusoids, 10 shots: test MSE of first-order MAML after 3,000 Adam steps of 25 tasks');
  const outer = { steps: 3000, batch: 25, rate: 0.001 };
  const errors = await overSeeds(5, fixed(3), async (seed) => ({
    ours: await sinusoidError({ ...outer, learner: learners.firstOrderMaml(FIVE), seed }),
    PyTorch: runPeer('first_order.py', 'torch', { ...outer, inner: FIVE, seed }).value,
  }));
  atMost("ours over PyTorch's", errors.ours / errors.PyTorch, 1.2);
}

/** The paper's claim is for few inner steps. Each learner takes its best outer rate, on another seed and other tasks. */
async function mirrorDescent() {
  console.log('Sinusoids, 10 shots and one inner step: test MSE after 3,000 Adam steps of 8 tasks, with cosine decay');
  const contenders = { MAML: learners.maml, 'Meta-Curvature': learners.metaCurvature, MetaMiDA: learners.metaMida };
  const tuned = {};
  for (const [name, learner] of Object.entries(contenders)) {
    const trials = [];
    for (const rate of [0.001, 0.003, 0.01, 0.03]) {
      const options = { learner: learner(ONE), batch: 8, decay: 'cosine', rate };
      trials.push({ options, error: await sinusoidError({ ...options, seed: 1000 }, 1000) });
    }
    console.log(
      `  ${name}: ${trials.map(({ options, error }) => `${error.toFixed(3)} at ${options.rate}`).join(', ')}`,
    );
    tuned[name] = trials.reduce((best, trial) => (trial.error < best.error ? trial : best)).options;
  }
  const errors = await overSeeds(5, fixed(3), (seed) =>
    compared(tuned, async (options) => ({ MSE: await sinusoidError({ ...options, seed }) })),
  );
  atMost("MetaMiDA's error", errors['MetaMiDA, MSE'], errors['Meta-Curvature, MSE']);
}

/** The first learner should be no worse than the others. MATHERON_STEPS changes the budget. */
async function omniglot(contenders) {
  const steps = Number(process.env.MATHERON_STEPS ?? 1000);
  console.log(`Omniglot, 5-way 1-shot: error in % on 600 episodes, after ${steps} steps of 4 tasks`);
  const [tasks, test] = ['train', 'test'].map((part) => omniglotEpisodes(part, 3));
  const found = await overSeeds(3, fixed(1), (seed) =>
    compared(contenders, async (learner) => {
      const network = conv4({ image: IMAGE, outputs: 5, filters: 32 });
      const outer = { steps, batch: 4, rate: 3e-3, decay: 'cosine', seed };
      const model = await metaTrain({
        network,
        loss: 'crossEntropy',
        normalization: 'transductive',
        learner,
        tasks,
        ...outer,
      });
      const [{ accuracy }, { total }] = [await model.evaluate(test, { count: 600 }), await model.sparsity()];
      return { error: 100 * (1 - accuracy.mean), 'frozen %': 100 * total };
    }),
  );
  const [ours, ...others] = Object.keys(contenders).map((name) => found[`${name}, error`]);
  atMost(`${Object.keys(contenders)[0]}'s error`, ours, Math.min(...others), fixed(1));
}

const SHORT = { steps: 1, testSteps: 3, rate: 0.4 };
const LONGER = { steps: 3, testSteps: 5, rate: 0.2 };

export const studies = { sinusoids };

export const slowStudies = {
  'sinusoids-first-order': firstOrder,
  'sinusoids-mirror-descent': mirrorDescent,
  'omniglot-sparse-maml': () =>
    omniglot({
      'sparse-MAML': learners.sparseMaml(LONGER),
      'first-order MAML': learners.firstOrderMaml(LONGER),
      MAML: learners.maml(LONGER),
    }),
  'omniglot-meta-mida': () =>
    omniglot({
      MetaMiDA: learners.metaMida(SHORT),
      'Meta-Curvature': learners.metaCurvature(SHORT),
      MAML: learners.maml(SHORT),
    }),
};
