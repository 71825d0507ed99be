import type { ArrayInput, HostArray } from '../data/arrays.js';
import type { Precision } from '../data/dtype.js';
import { filterNamed, type Named } from '../data/named.js';
import * as check from '../data/options.js';
import { isList } from '../data/options.js';
import { disposed, MatheronError } from '../errors.js';
import { writeAtomically } from '../io/files.js';
import { encodeModel, type ModelRecord } from '../io/model-file.js';
import type { Sparsity } from '../meta/model.js';
import { type Examples, type Prediction, readExamples, readInputs } from '../nn/examples.js';
import { describeObjective, type ObjectiveDescription, openModel, restoreObjective, type Source } from '../nn/files.js';
import { losses } from '../nn/losses.js';
import { readNamed } from '../nn/named.js';
import { checkNetwork, type Network } from '../nn/network.js';
import type { Device } from '../tensor/addon.js';
import type { RunOptions } from '../tensor/compile.js';
import {
  checkDevice,
  currentChoice,
  type DeviceChoice,
  type DeviceOptions,
  deviceOf,
  keepsDevice,
  takesDevice,
} from '../tensor/device.js';
import { checkPrecision } from '../tensor/primitives/random.js';
import { checkpointOf, download, initialState, type Progress, restore } from './checkpoint.js';
import { itemsOf } from './iteration.js';
import { checkMethod, type Method, type MethodDescription, type Observation } from './method.js';
import { methodFrom, methods } from './methods/index.js';
import { splitRows, type TaskName } from './rows.js';
import type { State } from './state.js';
import { type Material, Teacher } from './teacher.js';

/** What a learner is made of. */
export interface ContinualOptions extends DeviceOptions {
  network: Network;
  /** `methods.vrMcl()` by default. */
  method?: Method;
  /** `crossEntropy` by default, for labels 0, 1, …. */
  loss?: keyof typeof losses;
  /** Starting weights by name, such as a trained network's. By default they are drawn from the seed. */
  weights?: Named<ArrayInput>;
  seed?: number;
  /** `float32` by default. */
  precision?: Precision;
}

/** What can be said of a batch. */
export interface BatchOptions {
  /** The task that the rows belong to, if it is known. */
  task?: TaskName;
  /** The task's classes. Left out, they are those that its batches have had so far. */
  classes?: ArrayLike<number>;
  /** With `false` the rows are not offered to the buffer, as suits a second pass over them. */
  remember?: boolean;
}

/** One item of a stream. */
export interface Batch extends Examples, BatchOptions {}

/** How a stream is followed. */
export interface ConsumeOptions extends RunOptions {
  /** Called, and awaited, after each batch. */
  onProgress?(observation: Observation, batch: Batch): unknown;
  /** Called for a batch that is refused, after which the stream goes on. Left out, such a batch ends it. */
  onError?(error: MatheronError, batch: Batch): unknown;
}

/** How the variance of an update is estimated. */
export interface VarianceOptions extends Omit<BatchOptions, 'remember'> {
  /** The updates that are tried; 100 by default. */
  samples?: number;
  seed?: number;
}

interface Description extends ObjectiveDescription, Progress {
  readonly method: MethodDescription;
  readonly seed: number;
}

const checkOptions = check.options({
  network: checkNetwork,
  method: checkMethod,
  loss: check.oneOf(...(Object.keys(losses) as (keyof typeof losses)[])),
  weights: check.expect<Named<ArrayInput>>('an object of arrays by name', check.isRecord),
  seed: check.seed,
  precision: checkPrecision,
  device: checkDevice,
});
const TASK_CHECKS = {
  task: check.expect<TaskName>('a string or a number', (value) => typeof value === 'string' || Number.isFinite(value)),
  classes: check.expect<ArrayLike<number>>('a list of labels', isList),
};
const checkObserve = check.options({ ...TASK_CHECKS, remember: check.boolean, signal: check.signal });
const checkVariance = check.options({ ...TASK_CHECKS, samples: check.integer(2), seed: check.seed });
const checkConsume = check.options({
  signal: check.signal,
  onProgress: check.callback<NonNullable<ConsumeOptions['onProgress']>>(),
  onError: check.callback<NonNullable<ConsumeOptions['onError']>>(),
});
const checkLoad = check.options({ network: checkNetwork, device: checkDevice });

/**
 * A network that learns from each batch once, in the order of the calls. A call of `observe` takes effect whole or
 * not at all, and predictions meanwhile come from the model as it was.
 */
@keepsDevice
export class ContinualLearner {
  readonly network: Network;
  /** Where it computes. */
  readonly device: Device;
  /** @internal */
  readonly deviceChoice: DeviceChoice;
  readonly method: Method;
  readonly #seed: number;
  readonly #teacher: Teacher;
  #state: State | undefined;
  /** Settles when all that has been asked so far is done. */
  #queue: Promise<unknown> = Promise.resolve();

  constructor(options: ContinualOptions) {
    const given = checkOptions(options, 'options');
    const { method = methods.vrMcl(), loss = 'crossEntropy', precision = 'float32', seed = 0, weights } = given;
    const network = checkNetwork(given.network, 'options.network');
    const objective = { network, loss, precision };
    const { rules, statistics } = network.definition;
    const pick = (moments: boolean) =>
      filterNamed(weights ?? {}, (name) => Object.hasOwn(statistics, name) === moments);
    const start = weights ? readNamed(pick(false), rules, 'options.weights') : network.initialWeights(seed);
    const moments =
      Object.keys(pick(true)).length > 0 ? readNamed(pick(true), statistics, 'options.weights') : undefined;

    this.network = network;
    this.method = method;
    this.deviceChoice = given.device ?? currentChoice();
    this.device = deviceOf(this.deviceChoice);
    this.#seed = seed;
    this.#teacher = new Teacher(objective, method.define(objective));
    this.#state = initialState(objective, this.#teacher.definition, { weights: start, statistics: moments }, seed);
  }

  /** Resumes from the file that `save` wrote, or the bytes of `toBytes`. A custom network must be passed again. */
  @takesDevice
  static async load(source: Source, options?: { network?: Network } & DeviceOptions): Promise<ContinualLearner> {
    const custom = checkLoad(options, 'options');
    return openModel(source, 'ContinualLearner', (record: ModelRecord<Description>) => {
      const { description, arrays } = record;
      const { method, seed } = description;
      const objective = restoreObjective(record, custom) as Omit<ContinualOptions, 'method'>;
      const learner = new ContinualLearner({ ...objective, method: methodFrom(method), seed });
      restore(learner.#current(), { progress: description, arrays });
      return learner;
    });
  }

  /** The number of rows that it has learned from. */
  get observed(): number {
    return this.#current().history.rows;
  }

  /** Learns from rows and their labels or targets. */
  async observe(X: ArrayInput, y: ArrayInput, options?: BatchOptions & RunOptions): Promise<Observation> {
    const { signal, ...said } = checkObserve(options, 'options');
    const material = this.#read({ X, y, ...said });
    return this.#inTurn(async (state) => {
      const fork = state.fork(signal);
      try {
        const observation = await this.#teacher.teach(fork, material, this.#seed, signal);
        this.#current();
        this.#state = fork.commit();
        return observation;
      } catch (error) {
        fork.dispose();
        throw error;
      }
    });
  }

  /** Learns from each batch of a stream, and asks for the next only then. */
  async consume(stream: Iterable<Batch> | AsyncIterable<Batch>, options?: ConsumeOptions): Promise<void> {
    const { signal, onProgress, onError } = checkConsume(options, 'options');
    this.#current();
    const refused = (error: unknown, batch: Batch): unknown => {
      if (!onError || !(error instanceof MatheronError) || error.code === 'DISPOSED') throw error;
      return onError(error, batch);
    };
    for await (const batch of itemsOf(stream, signal)) {
      const { X, y, task, classes, remember } = batch ?? {};
      await this.observe(X, y, { task, classes, remember, signal }).then(
        (observation) => onProgress?.(observation, batch),
        (error) => refused(error, batch),
      );
    }
  }

  /** The outputs for each row. Labels and probabilities are among the classes met so far. */
  async predict(X: ArrayInput, options?: RunOptions): Promise<Prediction> {
    return this.#teacher.predict(this.#current(), readInputs(X, 'X', this.#teacher.objective), options);
  }

  /** Copies of the weights that predict, and of the moments of batch normalisation. */
  async weights(): Promise<Record<string, HostArray>> {
    return download(this.#teacher.served(this.#current()));
  }

  /** The share of the weights whose learned inner rate is zero. */
  async sparsity(): Promise<Sparsity> {
    return this.#teacher.sparsity(this.#current());
  }

  /**
   * The relative variance E‖u - Eu‖²/‖Eu‖² of the next update u, over batches drawn from these rows and draws from
   * the buffer. It is infinite if the mean is lost in the noise. The learner does not change.
   */
  async gradientVariance(X: ArrayInput, y: ArrayInput, options?: VarianceOptions): Promise<number> {
    const { samples = 100, seed = 0, ...said } = checkVariance(options, 'options');
    const material = this.#read({ X, y, ...said });
    return this.#inTurn((state) => this.#teacher.relativeVariance(state, material, samples, seed));
  }

  /** A checkpoint, after every batch given so far. A learner loaded from it goes on to the same bits. */
  async toBytes(): Promise<Uint8Array> {
    const { progress, arrays } = await this.#inTurn(checkpointOf);
    const settings = { ...describeObjective(this.#teacher.objective), method: this.method.toJSON(), seed: this.#seed };
    const description: Description = { ...settings, ...progress };
    return Buffer.concat(encodeModel({ type: 'ContinualLearner', description, arrays }));
  }

  /** Writes a checkpoint. The path holds the old file or the new one, whole. */
  async save(path: string | URL): Promise<void> {
    await writeAtomically(path, this.toBytes());
  }

  /** Frees the state without waiting for garbage collection. Updates that have not finished are rejected. */
  dispose(): void {
    this.#state?.dispose();
    this.#state = undefined;
  }

  #current(): State {
    if (this.#state) return this.#state;
    throw disposed('learner');
  }

  #inTurn<T>(work: (state: State) => Promise<T>): Promise<T> {
    const result = this.#queue.then(() => work(this.#current()));
    this.#queue = result.catch(() => {});
    return result;
  }

  #read({ task, classes = [], remember = true, ...examples }: Batch): Material {
    const { objective } = this.#current();
    const checkLabel = check.integer(0, this.network.outputs - 1);
    return {
      rows: splitRows(readExamples(examples, '', objective), objective.precision, task),
      classes: Array.from(classes, (label, i) => checkLabel(label, `options.classes[${i}]`)),
      remember,
    };
  }
}
