// Real things to tune, from the folder of data sets. `curve` yields a trial's value after each epoch, and the last counts.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { mlp, train } from 'matheron/nn';
import { folder } from './data.js';
import { readNpy } from './npy.js';

const MNIST = { train: 1000, held: 1000, epochs: 9, side: 12 };

/** The first digits of a part, without their blank margin, at half size. */
function digits(part, count) {
  const { side } = MNIST;
  const pixels = readNpy('mnist', `${part}_images.npy`).data;
  const data = Float32Array.from({ length: count * side * side }, (_, k) => {
    const at = 784 * Math.floor(k / side ** 2) + 56 * (1 + (Math.floor(k / side) % side)) + 2 * (1 + (k % side));
    return (pixels[at] + pixels[at + 1] + pixels[at + 28] + pixels[at + 29]) / 1020;
  });
  return {
    X: { data, shape: [count, side * side] },
    y: [...readNpy('mnist', `${part}_labels.npy`).data.subarray(0, count)],
  };
}

/** The percentage of held-out digits that a network gets wrong. One that diverges gets 90% wrong. */
function mnist() {
  const [seen, held] = [digits('train', MNIST.train), digits('test', MNIST.held)];
  const width = { min: 8, max: 96, integer: true, log: true };
  return {
    direction: 'minimize',
    space: {
      layers: { choices: [1, 2] },
      first: width,
      second: { ...width, when: { layers: [2] } },
      activation: { choices: ['relu', 'tanh', 'sigmoid'] },
      optimizer: { choices: ['adam', 'sgd', 'nesterov'] },
      rate: { min: 1e-4, max: 3, log: true },
      clip: { min: 0.1, max: 10, log: true, when: { optimizer: ['sgd', 'nesterov'] } },
      weightDecay: { min: 1e-5, max: 0.3, log: true },
      batch: { min: 32, max: 256, step: 32 },
    },
    async *curve({ layers, first, second, activation, rate, ...rest }) {
      const network = mlp([MNIST.side ** 2, first, ...(layers === 2 ? [second] : []), 10], { activation });
      let weights;
      for (let epoch = 0; epoch < MNIST.epochs; epoch++) {
        const schedule = { epochs: 1, decay: 'none', rate: rate * (1 - epoch / MNIST.epochs), seed: epoch };
        const model = await train({ network, ...seen, loss: 'crossEntropy', weights, ...schedule, ...rest }).catch(
          (error) => {
            if (error.code !== 'NUMERICAL_FAILURE') throw error;
          },
        );
        if (!model) return yield 90;
        weights = await model.weights();
        const { labels } = await model.predict(held.X);
        model.dispose();
        yield (100 * held.y.filter((digit, i) => labels[i] !== digit).length) / MNIST.held;
      }
    },
  };
}

/** The measured yields of Shields et al., "Bayesian reaction optimization as a tool for chemical synthesis". */
function arylation() {
  const lines = readFileSync(join(folder, 'arylation/data.csv'), 'utf8').trim().split(/\r?\n/);
  const rows = lines.slice(1).map((line) => line.split(','));
  const names = ['base', 'ligand', 'solvent', 'concentration', 'temperature'];
  const yields = new Map(rows.map((row) => [row.slice(0, -1).join(), Number(row.at(-1))]));
  const axis = (j) => {
    const choices = [...new Set(rows.map((row) => row[j]))];
    return j < 3 ? { choices } : { choices: choices.sort((a, b) => a - b), ordered: true };
  };
  return {
    direction: 'maximize',
    space: Object.fromEntries(names.map((name, j) => [name, axis(j)])),
    async *curve(params) {
      yield yields.get(names.map((name) => params[name]).join());
    },
  };
}

export const tasks = { mnist, arylation };
