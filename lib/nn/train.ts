// Plain supervised training by minibatches. It runs natively, a block of steps at a time.

import type { ArrayInput } from '../data/arrays.js';
import type { Precision } from '../data/dtype.js';
import { filterNamed, mapNamed, type Named } from '../data/named.js';
import * as check from '../data/options.js';
import { Random } from '../data/random.js';
import { valueAndGrad } from '../tensor/autodiff.js';
import { compile, keep } from '../tensor/compile.js';
import { checkDevice, type DeviceOptions, placed } from '../tensor/device.js';
import { DeviceArray } from '../tensor/device-array.js';
import { tensor } from '../tensor/primitives/constants.js';
import { concat } from '../tensor/primitives/layout.js';
import { map, scan } from '../tensor/primitives/loops.js';
import { checkPrecision } from '../tensor/primitives/random.js';
import type { Tensor } from '../tensor/tensor.js';
import { type Objective, readExamples } from './examples.js';
import { checkLoss, type Loss, meanLoss } from './losses.js';
import { Packing, readNamed } from './named.js';
import { checkNetwork, type Network } from './network.js';
import {
  checkDecay,
  checkOptimizer,
  clipped,
  type Decay,
  decayAt,
  MOMENT_COUNTS,
  type Optimizer,
  propose,
} from './optimizers.js';
import { divergence, TrainedNetwork, TrainingError } from './trained-network.js';

/** The options of `train`. */
export interface TrainOptions extends DeviceOptions {
  network: Network;
  X: ArrayInput;
  y: ArrayInput;
  /** `mse` by default. */
  loss?: Loss;
  /** Passes over the rows. By default 10, or as many as make 2,000 steps. */
  epochs?: number;
  /** Rows in a step; 64 by default. */
  batch?: number;
  /** 0.003 by default. */
  rate?: number;
  /** `adam` by default. */
  optimizer?: Optimizer;
  /** `cosine` by default. */
  decay?: Decay;
  /** Each step also shrinks the weights by this times the rate. */
  weightDecay?: number;
  /** The greatest norm of a gradient. */
  clip?: number;
  /** Weights to start from, in place of random ones. */
  weights?: Named<ArrayInput>;
  seed?: number;
  /** `float32` by default. */
  precision?: Precision;
  signal?: AbortSignal;
  /** Called every few steps, with their mean loss. */
  onProgress?: (progress: { step: number; steps: number; loss: number }) => void;
}

const present = (value: unknown): unknown => value;
const checkOptions = check.options({
  network: checkNetwork,
  X: present,
  y: present,
  loss: checkLoss,
  epochs: check.integer(1),
  batch: check.integer(1),
  rate: check.positive,
  optimizer: checkOptimizer,
  decay: checkDecay,
  weightDecay: check.nonNegative,
  clip: check.positive,
  weights: check.expect<Named<unknown>>('an object of arrays by name', check.isRecord),
  seed: check.seed,
  precision: checkPrecision,
  device: checkDevice,
  signal: check.signal,
  onProgress: check.callback<NonNullable<TrainOptions['onProgress']>>(),
});

/** Steps in one native call. */
const BLOCK = 16;
/** The batches over which the moments of batch normalisation are averaged. */
const CALIBRATION_BATCHES = 32;

/** Deals batches of row numbers, [count, batch], from one shuffle after another. */
function dealer(rows: number, batch: number, random: Random) {
  let deck: number[] = [];
  const next = (): number => {
    if (deck.length === 0) deck = random.choose(rows);
    return deck.pop() as number;
  };
  return (count: number) => ({ data: Int32Array.from({ length: count * batch }, next), shape: [count, batch] });
}

/** The weights followed by their moments of batch normalisation, which a running average would lag behind. */
function calibrated({ network }: Objective, vector: Tensor, X: Tensor, batches: Tensor): Tensor {
  const moments = new Packing(network.definition.statistics);
  if (moments.size === 0) return vector;
  const weights = new Packing(network.definition.rules).unpack(vector);
  const each = map((rows: Tensor) => network.pass(weights, X.take(rows)).statistics, batches);
  return concat([vector, moments.pack(mapNamed(each, (values) => values.mean(0)))]);
}

/** Trains a network on rows and their targets. If the loss diverges, it rejects with a `TrainingError`. */
export async function train(options: TrainOptions): Promise<TrainedNetwork> {
  return placed(options, () => descend(options));
}

async function descend(options: TrainOptions): Promise<TrainedNetwork> {
  const given = checkOptions(options, 'options');
  const { loss = 'mse', precision = 'float32', seed = 0, signal, onProgress } = given;
  const { rate = 3e-3, optimizer = 'adam', decay = 'cosine', weightDecay = 0, clip } = given;
  const network = checkNetwork(given.network, 'options.network');
  const objective = { network, loss, precision };
  const examples = readExamples(given, '', objective);
  const rows = examples.X.shape[0];
  const batch = Math.min(given.batch ?? 64, rows);
  const steps = Math.ceil(given.epochs ? (given.epochs * rows) / batch : Math.max(2000, (10 * rows) / batch));
  const { rules, statistics } = network.definition;
  const learned = given.weights && filterNamed(given.weights, (name) => !Object.hasOwn(statistics, name));
  const start = learned ? readNamed(learned, rules, 'options.weights') : network.initialWeights(seed);

  const packing = new Packing(rules);
  const [X, y] = [examples.X, examples.y].map((array) => DeviceArray.from(array, precision));
  const lossAt = (vector: Tensor, chosen: Tensor): Tensor =>
    meanLoss(loss, network.apply(packing.unpack(vector), tensor(X).take(chosen)), tensor(y).take(chosen));
  const update = ([vector, ...before]: Tensor[], [chosen, step, speed]: Tensor[]) => {
    const { value, gradient } = valueAndGrad(lossAt)(vector, chosen);
    const { move, moments } = propose(optimizer, clipped(gradient, clip), before, step);
    const next = vector.add(move.sub(vector.mul(weightDecay)).mul(speed.cast(precision)));
    return { state: [next, ...moments], output: value };
  };
  const advance = compile((batches, numbers, rates, ...before) => {
    const { state, outputs } = scan(update, before, [batches, numbers, rates]);
    return { after: state.map(keep), value: outputs.mean().add(state[0].mul(0).sum()) };
  });
  const deal = dealer(rows, batch, new Random(seed, 1));
  const finish = async (vector: DeviceArray): Promise<TrainedNetwork> => {
    const batches = deal(Math.min(CALIBRATION_BATCHES, Math.ceil(rows / batch)));
    const calibrate = compile((weights, chosen) => keep(calibrated(objective, weights, tensor(X), chosen)));
    return new TrainedNetwork(objective, await calibrate.run([vector, batches], { signal }));
  };

  const zeros = (): DeviceArray => DeviceArray.from(new Float32Array(packing.size), precision);
  let state = [packing.upload(start, precision), ...Array.from({ length: MOMENT_COUNTS[optimizer] }, zeros)];
  // The start of the last block whose losses were all finite.
  let proven = state;
  const release = (arrays: DeviceArray[]): void => {
    for (const array of arrays) array.dispose();
  };
  try {
    for (let done = 0; done < steps; done += BLOCK) {
      const numbers = Int32Array.from({ length: Math.min(BLOCK, steps - done) }, (_, i) => done + i);
      const rates = Float64Array.from(numbers, (step) => rate * decayAt(decay, step, steps));
      const { after, value } = await advance.run([deal(numbers.length), numbers, rates, ...state], { signal });
      const step = done + numbers.length;
      if (!Number.isFinite(value.data[0])) {
        release(after);
        throw new TrainingError(divergence(step, 'Lower the rate, or rescale the data.'), await finish(proven[0]));
      }
      if (proven !== state) release(proven);
      [proven, state] = [state, after];
      onProgress?.({ step, steps, loss: value.data[0] });
    }
    return await finish(state[0]);
  } finally {
    release([X, y, ...proven, ...state]);
  }
}
