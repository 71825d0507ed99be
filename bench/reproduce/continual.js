// Continual learning on MNIST and Omniglot. MATHERON_SEEDS changes the number of runs behind each figure.
import { ContinualLearner, methods, metrics, streams } from 'matheron/continual';
import { Random } from 'matheron/meta';
import { conv4, mlp, pcCnn } from 'matheron/nn';
import { readNpy } from '../npy.js';
import { IMAGE, loadOmniglot } from '../omniglot.js';
import { atMost, seeds } from './report.js';

const PIXELS = 784;
const PERCEPTRON = mlp([PIXELS, 100, 100, 10]);

function withInterval(values, scale = 100, digits = 1) {
  const { mean, interval } = metrics.interval(values);
  return `${(scale * mean).toFixed(digits)} ± ${(scale * interval).toFixed(digits)}`;
}

const column = (runs, name, ...format) =>
  withInterval(
    runs.map((run) => run[name]),
    ...format,
  ).padStart(15);

/** Each method's scores, and then its gains over a baseline, paired by seed. */
function showBeside(runs, baseline, names) {
  for (const [method, scores] of Object.entries(runs)) {
    const gains = names.map((name) => withInterval(scores.map((run, i) => run[name] - runs[baseline][i][name])));
    const cells = names.map((name) => column(scores, name)).join('');
    console.log(`  ${method.padEnd(22)}${cells}${method === baseline ? '' : `   gains ${gains.join(', ')}`}`);
  }
}

/** A function that draws some images of one part of MNIST, with ink from 0 to 1. */
function digits(part) {
  const [images, labels] = ['images', 'labels'].map((name) => readNpy('mnist', `${part}_${name}.npy`).data);
  return (count, seed) => {
    const rows = new Random(seed).choose(labels.length, count);
    const data = new Float32Array(count * PIXELS);
    for (const [i, row] of rows.entries()) data.set(images.subarray(row * PIXELS, (row + 1) * PIXELS), i * PIXELS);
    for (let i = 0; i < data.length; i++) data[i] /= 255;
    return { X: { data, shape: [count, PIXELS] }, y: rows.map((row) => labels[row]) };
  };
}

/** For a seed, 20,000 training images from which tasks draw theirs, and 2,000 test images. */
function mnist() {
  const [train, test] = [digits('train'), digits('test')];
  return (seed) => ({ train: train(20_000, seed), test: test(2000, seed) });
}

/** Normal weights of variance 2/inputs and zero biases, as La-MAML's authors start from. */
function kaiming(network, seed) {
  const random = new Random(seed);
  const drawn = ({ data, shape }) => data.map(() => (shape.length > 1 ? Math.sqrt(2 / shape[0]) * random.normal() : 0));
  return Object.fromEntries(
    Object.entries(network.initialWeights()).map(([name, array]) => [name, { ...array, data: drawn(array) }]),
  );
}

/** One method on one stream of 20 tasks, against its published retained accuracy. */
const retained = (stream, method, published) => async () => {
  console.log(`MNIST ${stream}, ${method.toJSON().type}: retained accuracy, backward transfer and sparsity, in %`);
  const [data, runs] = [mnist(), []];
  for (const seed of seeds(3)) {
    const tasks = streams[stream](data(seed), { seed, ...(stream === 'rotations' && { image: IMAGE }) });
    const learner = new ContinualLearner({ network: PERCEPTRON, method, weights: kaiming(PERCEPTRON, seed), seed });
    const scores = await metrics.overTasks(learner, tasks, { anytime: false });
    runs.push({ ...scores, sparsity: (await learner.sparsity()).total });
    console.log(`  seed ${seed}: ${(100 * scores.retainedAccuracy).toFixed(2)}`);
  }
  console.log(['retainedAccuracy', 'backwardTransfer', 'sparsity'].map((name) => column(runs, name)).join(''));
  const { mean } = metrics.interval(runs.map((run) => 100 * run.retainedAccuracy));
  atMost(`distance from ${published}`, Math.abs(mean - published), 2);
};

/** One glance at each batch, which also selects the papers' buffer and unscaled inputs. */
const ONCE = { glances: 1 };
const SPLIT_METHODS = {
  SGD: methods.sgd(ONCE),
  'online EWC': methods.onlineEwc(ONCE),
  'A-GEM': methods.aGem(ONCE),
  replay: methods.replay(ONCE),
  'DER++': methods.derPlusPlus(ONCE),
  'La-MAML': methods.laMaml({ glances: 1 }),
  'Meta-CL, no mask': methods.metaCl({ ...ONCE, mask: 'none' }),
  'Meta-CL, Mask-LM': methods.metaCl({ ...ONCE, mask: 'lm' }),
  'Meta-CL': methods.metaCl(ONCE),
  'Meta-CL, replay 20': methods.metaCl({ ...ONCE, replay: 20 }),
  'ordinary momentum': methods.vrMcl({ ...ONCE, correction: false }),
  'VR-MCL, no mask': methods.vrMcl({ ...ONCE, mask: 'none' }),
  'VR-MCL, Mask-LM': methods.vrMcl({ ...ONCE, mask: 'lm' }),
  'VR-MCL': methods.vrMcl(ONCE),
  "VR-MCL, authors' code": methods.vrMcl({ preset: 'code' }),
};

/** The relative variance of the update, halfway through each task after the first. */
async function variances(method, tasks, seed) {
  const learner = new ContinualLearner({ network: PERCEPTRON, method, seed });
  const found = [];
  for (const [task, { classes, train }] of tasks.entries()) {
    const { X, y } = train();
    const half = (i) => [
      { data: X.data.subarray(i * 500 * PIXELS, (i + 1) * 500 * PIXELS), shape: [500, PIXELS] },
      y.data.subarray(i * 500, (i + 1) * 500),
    ];
    await learner.observe(...half(0), { task, classes });
    if (task > 0) found.push(await learner.gradientVariance(...half(1), { task, classes, seed }));
    await learner.observe(...half(1), { task, classes });
  }
  return found;
}

async function splitMnist() {
  console.log('Split-MNIST, 5 tasks of 1,000 rows, buffer 200: anytime and retained accuracy, and backward transfer');
  const data = mnist();
  const runs = Object.fromEntries(Object.keys(SPLIT_METHODS).map((name) => [name, []]));
  const logVariances = { 'Meta-CL': [], 'VR-MCL': [] };
  for (const seed of seeds(5)) {
    const tasks = streams.splitClasses(data(seed), { examples: 1000, seed });
    for (const [name, method] of Object.entries(SPLIT_METHODS)) {
      const learner = new ContinualLearner({ network: PERCEPTRON, method, seed });
      runs[name].push(await metrics.overTasks(learner, tasks));
      logVariances[name]?.push(metrics.interval((await variances(method, tasks, seed)).map(Math.log)).mean);
    }
  }
  showBeside(runs, 'Meta-CL', ['anytimeAccuracy', 'retainedAccuracy', 'backwardTransfer']);
  for (const [name, logs] of Object.entries(logVariances)) {
    console.log(`  relative variance of ${name}: ${withInterval(logs.map(Math.exp), 1, 2)}`);
  }
  const ratios = logVariances['VR-MCL'].map((log, i) => Math.exp(log - logVariances['Meta-CL'][i]));
  console.log(`  their ratio: ${withInterval(ratios, 1, 2)}`);
  atMost("VR-MCL's variance over Meta-CL's", metrics.interval(ratios).mean, 1);
}

/** The paper's small convolutional network, narrowed, on classes that shrink to a fifth. */
async function imbalancedMnist() {
  console.log('Imbalanced Split-MNIST, PcCNN with 16 filters, buffer 200: anytime and retained accuracy');
  const [train, test] = [digits('train'), digits('test')];
  const network = pcCnn({ image: IMAGE, outputs: 10, filters: 16 });
  const runs = { 'Meta-CL': [], 'ordinary momentum': [], 'VR-MCL': [] };
  for (const seed of seeds(8)) {
    const data = { train: streams.imbalanced(train(8000, seed), { ratio: 5, seed }), test: test(2000, seed) };
    const tasks = streams.splitClasses(data, { seed });
    for (const [name, scores] of Object.entries(runs)) {
      scores.push(await metrics.overTasks(new ContinualLearner({ network, method: SPLIT_METHODS[name], seed }), tasks));
    }
  }
  showBeside(runs, 'Meta-CL', ['anytimeAccuracy', 'retainedAccuracy']);
}

const ADAPTING = { steps: 4 };
const SWITCH_METHODS = {
  'online Adam': methods.adam({ ...ONCE, batch: 20 }),
  'C-MAML': methods.cMaml(ADAPTING),
  'C-MAML, fixed rate': methods.cMaml({ ...ADAPTING, rates: 'fixed' }),
  'sparse-C-MAML': methods.sparseCMaml(ADAPTING),
  'sparse-ReLU-C-MAML': methods.sparseCMaml({ ...ADAPTING, form: 'relu' }),
};

async function hiddenSwitches() {
  const steps = 400;
  console.log(`Omniglot and MNIST, ${steps} batches of 10 ways and 2 shots, staying with probability 0.9:`);
  console.log('online accuracy over all and over the last quarter, and the precision and recall of detection');
  const { X, labels } = loadOmniglot('train');
  const [network, train] = [conv4({ image: IMAGE, outputs: 10, filters: 16 }), digits('train')];
  const runs = Object.fromEntries(Object.keys(SWITCH_METHODS).map((name) => [name, []]));
  for (const seed of seeds(3)) {
    const stream = streams.hiddenSwitches([{ X, y: labels }, train(5000, seed)], { steps, stay: 0.9, shots: 2, seed });
    for (const [name, method] of Object.entries(SWITCH_METHODS)) {
      const learner = new ContinualLearner({ network, method, seed });
      const { accuracy, byBatch, detection } = await metrics.online(learner, stream);
      runs[name].push({ accuracy, late: metrics.interval(byBatch.slice(-steps / 4)).mean, ...detection });
      console.log(`  seed ${seed}, ${name}: ${(100 * accuracy).toFixed(1)}`);
    }
  }
  showBeside(runs, 'C-MAML', ['accuracy', 'late']);
  const { 'online Adam': _, ...detecting } = runs;
  showBeside(detecting, 'C-MAML', ['precision', 'recall']);
}

/** The published γ of 1.7 goes with a straight-through slope that is half of ours. */
const SPARSE_ON_PERMUTATIONS = { innerRate: 0.1, maskRate: 0.85, glances: 10 };

export const studies = {
  'la-maml-permutations': retained('permutations', methods.laMaml(), 74.34),
  'la-maml-rotations': retained('rotations', methods.laMaml(), 77.42),
  'sparse-la-maml-permutations': retained('permutations', methods.sparseLaMaml(SPARSE_ON_PERMUTATIONS), 76.88),
  'la-maml-permutations-10': retained('permutations', methods.laMaml({ glances: 10 }), 74.34),
  'sparse-la-maml-rotations': retained('rotations', methods.sparseLaMaml(), 77.77),
  'split-mnist': splitMnist,
  'imbalanced-mnist': imbalancedMnist,
  'hidden-switches': hiddenSwitches,
};
