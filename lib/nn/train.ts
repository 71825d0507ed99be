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
import { checkPrecision, random } from '../tensor/primitives/random.js';
import type { Tensor } from '../tensor/tensor.js';
import { BestSoFar, holdOut } from './early-stopping.js';
import { type Examples, type Objective, readExamples } from './examples.js';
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
import { weightsFor } from './pytorch.js';
import type { PassOptions } from './scope.js';
import { divergence, inBlocks, packingOf, TrainedNetwork, TrainingError } from './trained-network.js';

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
  /** The share of each linear layer's inputs that a step hides, but for the first of several layers; 0 by default. */
  dropout?: number;
  /** Rows to score after each epoch, or the share of `X` to hold out for that. The weights that score best are kept. */
  validation?: number | Examples;
  /** The scorings in a row with no gain that end training; 10 by default. */
  patience?: number;
  /** Told each scoring of the `validation` rows. */
  onValidation?: (progress: { step: number; loss: number }) => void;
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
  dropout: check.expect<number>('a number of at least 0 and below 1', (p) => typeof p === 'number' && p >= 0 && p < 1),
  validation: present,
  patience: check.integer(1),
  onValidation: check.callback<NonNullable<TrainOptions['onValidation']>>(),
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

/** Hides a share of the inputs of each linear layer but a first that others follow, and scales up the rest. */
function dropping(share: number, { definition }: Network, key: Tensor): PassOptions {
  const layers = Object.keys(definition.rules).filter((name) => definition.rules[name].shape.length > 1);
  const dropout = (x: Tensor, name: string): Tensor => {
    if (layers.length > 1 && name === layers[0]) return x;
    const kept = random.uniform(random.fold(key, layers.indexOf(name)), x.shape).greaterEqual(share);
    return x.mul(kept.cast(x.dtype)).div(1 - share);
  };
  return share > 0 ? { dropout } : {};
}

/** Trains a network on rows and their targets. If the loss diverges, it rejects with a `TrainingError`. */
export async function train(options: TrainOptions): Promise<TrainedNetwork> {
  return placed(options, () => descend(options));
}

async function descend(options: TrainOptions): Promise<TrainedNetwork> {
  const given = checkOptions(options, 'options');
  const { loss = 'mse', precision = 'float32', seed = 0, signal, onProgress } = given;
  const {
    rate = 3e-3,
    optimizer = 'adam',
    decay = 'cosine',
    weightDecay = 0,
    clip,
    dropout = 0,
    patience = 10,
  } = given;
  const network = checkNetwork(given.network, 'options.network');
  const objective = { network, loss, precision };
  const { training: examples, held } = holdOut(
    readExamples(given, '', objective),
    given.validation,
    objective,
    new Random(seed, 2),
  );
  const rows = examples.X.shape[0];
  const batch = Math.min(given.batch ?? 64, rows);
  const steps = Math.ceil(given.epochs ? (given.epochs * rows) / batch : Math.max(2000, (10 * rows) / batch));
  const { rules, statistics } = network.definition;
  const learned =
    given.weights && filterNamed(weightsFor(network, given.weights), (name) => !Object.hasOwn(statistics, name));
  const start = learned ? readNamed(learned, rules, 'options.weights') : network.initialWeights(seed);

  const packing = new Packing(rules);
  const [X, y] = [examples.X, examples.y].map((array) => DeviceArray.from(array, precision));
  const update = ([vector, ...before]: Tensor[], [chosen, step, speed]: Tensor[]) => {
    const pass = dropping(dropout, network, random.fold(random.key(seed), step));
    const lossAt = (at: Tensor): Tensor =>
      meanLoss(loss, network.apply(packing.unpack(at), tensor(X).take(chosen), pass), tensor(y).take(chosen));
    const { value, gradient } = valueAndGrad(lossAt)(vector);
    const { move, moments } = propose(optimizer, clipped(gradient, clip), before, step);
    const next = vector.add(move.sub(vector.mul(weightDecay)).mul(speed.cast(precision)));
    return { state: [next, ...moments], output: value };
  };
  const advance = compile((batches, numbers, rates, ...before) => {
    const { state, outputs } = scan(update, before, [batches, numbers, rates]);
    return { after: state.map(keep), value: outputs.mean().add(state[0].mul(0).sum()) };
  });
  const deal = dealer(rows, batch, new Random(seed, 1));
  const calibrate = compile((weights, chosen) => keep(calibrated(objective, weights, tensor(X), chosen)));
  const completed = (vector: DeviceArray): Promise<DeviceArray> =>
    calibrate.run([vector, deal(Math.min(CALIBRATION_BATCHES, Math.ceil(rows / batch)))], { signal });
  const score = compile((vector, inputs, targets) => {
    const all = packingOf(network).unpack(vector);
    const outputs = inBlocks((some) => network.apply(all, some.cast(precision), { statistics: all }), inputs);
    return meanLoss(loss, outputs, targets.cast(precision));
  });
  const best = new BestSoFar<DeviceArray>();
  const finish = async (vector: DeviceArray) => new TrainedNetwork(objective, best.take() ?? (await completed(vector)));

  const zeros = (): DeviceArray => DeviceArray.from(new Float32Array(packing.size), precision);
  let state = [packing.upload(start, precision), ...Array.from({ length: MOMENT_COUNTS[optimizer] }, zeros)];
  // The start of the last block whose losses were all finite.
  let proven = state;
  const release = (arrays: DeviceArray[]): void => {
    for (const array of arrays) array.dispose();
  };
  try {
    for (let done = 0; done < steps && best.stale < patience; done += BLOCK) {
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
      const epochAt = (count: number): number => Math.floor((count * batch) / rows);
      if (!held || (epochAt(step) === epochAt(done) && step < steps)) continue;
      const candidate = await completed(state[0]);
      const [scored] = (await score.run([candidate, held.X, held.y], { signal })).data;
      best.offer(candidate, scored);
      given.onValidation?.({ step, loss: scored });
    }
    return await finish(state[0]);
  } finally {
    release([X, y, ...proven, ...state]);
    best.take()?.dispose();
  }
}
