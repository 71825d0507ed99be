import type { ArrayInput, HostArray, Shaped } from '../data/arrays.js';
import type { Precision } from '../data/dtype.js';
import type { Named } from '../data/named.js';
import * as check from '../data/options.js';
import { disposed, MatheronError } from '../errors.js';
import { writeAtomically } from '../io/files.js';
import { encodeModel, type ModelRecord } from '../io/model-file.js';
import type { Device } from '../tensor/addon.js';
import { compile, type RunOptions } from '../tensor/compile.js';
import {
  checkDevice,
  currentChoice,
  currentDevice,
  type DeviceOptions,
  keepsDevice,
  takesDevice,
} from '../tensor/device.js';
import type { DeviceArray } from '../tensor/device-array.js';
import { concat } from '../tensor/primitives/layout.js';
import { map } from '../tensor/primitives/loops.js';
import { checkPrecision } from '../tensor/primitives/random.js';
import type { Tensor } from '../tensor/tensor.js';
import { interpret, type Objective, type Prediction, readInputs, toPrediction } from './examples.js';
import {
  CUSTOM_CHECKS,
  type CustomParts,
  describeObjective,
  type ObjectiveDescription,
  openModel,
  restoreObjective,
  type Source,
} from './files.js';
import { checkLoss, type Loss } from './losses.js';
import { Packing, readNamed } from './named.js';
import { checkNetwork, type Network } from './network.js';
import { weightsFor } from './pytorch.js';

/** The numbers in the inputs of one block of rows. */
const BLOCK_SIZE = 2 ** 15;

/** Applies a function of independent rows to a block at a time, which bounds its memory and spreads it over threads. */
export function inBlocks(f: (rows: Tensor) => Tensor, x: Tensor): Tensor {
  const [rows, inputs] = x.shape;
  const height = Math.min(1024, Math.ceil(BLOCK_SIZE / inputs));
  const whole = rows - (rows % height);
  if (rows <= 2 * height) return f(x);
  const blocks = map(f, x.slice(0, whole).reshape([-1, height, inputs])).reshape([whole, -1]);
  return whole === rows ? blocks : concat([blocks, f(x.slice(whole))]);
}

/** @internal The layout of a network's weights followed by its moments. */
export function packingOf({ definition }: Network): Packing {
  return new Packing({ ...definition.rules, ...definition.statistics });
}

const checkFrom = check.options({ loss: checkLoss, precision: checkPrecision });
const checkLoad = check.options({ ...CUSTOM_CHECKS, device: checkDevice });

/** A network with weights. It is immutable, and a row's prediction does not depend on the other rows. */
@keepsDevice
export class TrainedNetwork {
  readonly network: Network;
  /** Where it computes. */
  readonly device: Device = currentDevice();
  /** @internal */
  readonly deviceChoice = currentChoice();
  readonly #objective: Objective;
  #held: DeviceArray | undefined;
  readonly #predict = compile((vector, x) => interpret(this.#trace('output', vector, x), this.#objective.loss));
  readonly #features = compile((vector, x) => this.#trace('features', vector, x));

  /** @internal */
  constructor(objective: Objective, vector: DeviceArray) {
    this.network = objective.network;
    this.#objective = objective;
    this.#held = vector;
  }

  /** From weights by name, with `running_mean` and `running_var` for each batch normalisation. */
  static from(
    network: Network,
    weights: Named<ArrayInput>,
    options?: { loss?: Loss; precision?: Precision },
  ): TrainedNetwork {
    const { loss = 'mse', precision = 'float32' } = checkFrom(options, 'options');
    const packing = packingOf(checkNetwork(network, 'network'));
    const vector = packing.upload(readNamed(weightsFor(network, weights), packing.parts, 'weights'), precision);
    return new TrainedNetwork({ network, loss, precision }, vector);
  }

  /** Opens the file that `save` wrote, or the bytes of `toBytes`. */
  @takesDevice
  static async load(source: Source, options?: CustomParts & DeviceOptions): Promise<TrainedNetwork> {
    const custom = checkLoad(options, 'options');
    return openModel(source, 'TrainedNetwork', (record: ModelRecord<ObjectiveDescription>) => {
      const { network, ...settings } = restoreObjective(record, custom);
      return TrainedNetwork.from(network, record.arrays, settings);
    });
  }

  /** The outputs for each row, with labels and probabilities if they are logits. */
  async predict(X: ArrayInput, options?: RunOptions): Promise<Prediction> {
    return toPrediction(await this.#predict.run([this.#vector, this.#read(X)], options));
  }

  /** What the head is given for each row: [rows, features]. */
  async features(X: ArrayInput, options?: RunOptions): Promise<HostArray> {
    return this.#features.run([this.#vector, this.#read(X)], options);
  }

  /** Copies of the weights, and of the moments of batch normalisation. */
  async weights(): Promise<Record<string, HostArray>> {
    return packingOf(this.network).download(this.#vector);
  }

  /** The bytes of a model file. */
  async toBytes(): Promise<Uint8Array> {
    const description = describeObjective(this.#objective);
    return Buffer.concat(encodeModel({ type: 'TrainedNetwork', description, arrays: await this.weights() }));
  }

  /** Writes a model file. The path holds the old file or the new one, whole. */
  async save(path: string | URL): Promise<void> {
    await writeAtomically(path, this.toBytes());
  }

  /** Frees the weights without waiting for garbage collection. */
  dispose(): void {
    this.#held?.dispose();
    this.#held = undefined;
  }

  get #vector(): DeviceArray {
    if (this.#held) return this.#held;
    throw disposed('model');
  }

  #read(X: ArrayInput): Shaped {
    return readInputs(X, 'X', this.#objective);
  }

  #trace(result: 'output' | 'features', vector: Tensor, x: Tensor): Tensor {
    const all = packingOf(this.network).unpack(vector);
    return inBlocks((rows) => this.network.pass(all, rows.cast(vector.dtype), { statistics: all })[result], x);
  }
}

/** A failure part of the way through training. */
export class TrainingError<Model = unknown> extends MatheronError {
  /** The last state that was known to be good. */
  declare readonly model: Model;

  /** @internal */
  constructor(error: MatheronError, model: Model) {
    super(error.code, `${error.message} The last good state is this error's model.`, { cause: error.cause });
    Object.defineProperty(this, 'model', { value: model });
  }
}

export function divergence(step: number, remedy: string): MatheronError {
  return new MatheronError(
    'NUMERICAL_FAILURE',
    `Training diverged at step ${step}: its numbers are not finite. ${remedy}`,
  );
}
