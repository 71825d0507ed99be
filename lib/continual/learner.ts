import type { ArrayInput, HostArray } from '../data/arrays.js';
import type { Precision } from '../data/dtype.js';
import { type Label, type LabelInput, listLabels } from '../data/labels.js';
import { filterNamed, type Named } from '../data/named.js';
import * as check from '../data/options.js';
import { isList } from '../data/options.js';
import { disposed, invalidInput, MatheronError } from '../errors.js';
import { writeAtomically } from '../io/files.js';
import { encodeModel, type ModelRecord } from '../io/model-file.js';
import type { Sparsity } from '../meta/model.js';
import { linear } from '../nn/dense.js';
import { type Examples, type Prediction, readInputs, readTargets } from '../nn/examples.js';
import { describeObjective, type ObjectiveDescription, openModel, restoreObjective, type Source } from '../nn/files.js';
import { losses } from '../nn/losses.js';
import { readNamed } from '../nn/named.js';
import { checkNetwork, type Network } from '../nn/network.js';
import { weightsFor } from '../nn/pytorch.js';
import { MAX_WIDTH } from '../nn/scope.js';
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
import { grow, placed, widened } from './growth.js';
import { itemsOf } from './iteration.js';
import { checkMethod, type Method, type MethodDescription, type Observation } from './method.js';
import { methodFrom, methods } from './methods/index.js';
import { type Row, splitRows, type TaskName } from './rows.js';
import { InputScaling, isScalable } from './scaling.js';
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
  /** Whether a number beyond the network's outputs is a new class, and not a mistake. Any new string or boolean is. */
  grow?: boolean;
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

/** One item of a stream whose labels may be strings or booleans. */
export interface LabelledBatch extends Omit<Batch, 'y' | 'classes'> {
  y: LabelInput;
  classes?: ArrayLike<Label>;
}

/** What a learner makes of some rows, in the user's own labels. */
export interface Classification {
  /** The likeliest class of each row. */
  readonly labels: Label[];
  /** The classes met so far: numbers in order, and others as they came. */
  readonly classes: Label[];
  /** Row-major [rows, classes]. */
  readonly probabilities: Float64Array;
}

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

interface Pending {
  readonly rows: readonly Row[];
  readonly labels: readonly Label[];
  readonly classes: readonly Label[];
  readonly remember: boolean;
}

interface Description extends ObjectiveDescription, Progress {
  readonly method: MethodDescription;
  readonly seed: number;
  readonly growth?: typeof GROWTH;
}

/** How a file says that its learner grows. */
const GROWTH = { format: 2 } as const;

const checkOptions = check.options({
  network: checkNetwork,
  method: checkMethod,
  loss: check.oneOf(...(Object.keys(losses) as (keyof typeof losses)[])),
  weights: check.expect<Named<ArrayInput>>('an object of arrays by name', check.isRecord),
  grow: check.boolean,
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
  /** Its head widens as new classes come. */
  readonly network: Network;
  /** Where it computes. */
  readonly device: Device;
  /** @internal */
  readonly deviceChoice: DeviceChoice;
  readonly method: Method;
  readonly #seed: number;
  readonly #grows: boolean;
  #teacher: Teacher;
  #state: State | undefined;
  /** Settles when all that has been asked so far is done. */
  #queue: Promise<unknown> = Promise.resolve();

  constructor(options: ContinualOptions) {
    const given = checkOptions(options, 'options');
    const { method = methods.vrMcl(), loss = 'crossEntropy', precision = 'float32', seed = 0 } = given;
    const network = checkNetwork(given.network, 'options.network');
    const weights = weightsFor(network, given.weights);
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
    this.#grows = given.grow ?? false;
    const { definition } = this.#teacher;
    const scaled = definition.standardize && !weights && isScalable(network);
    const scaling = scaled ? InputScaling.empty(network.inputs) : undefined;
    this.#state = initialState(objective, definition, { weights: start, statistics: moments, scaling }, seed);
  }

  /** A learner of vectors of this length, such as an encoder's, by their class means. It takes classes as they come. */
  static ofEmbeddings(
    length: number,
    options?: Pick<ContinualOptions, 'method' | 'seed' | 'precision' | 'device'>,
  ): ContinualLearner {
    return new ContinualLearner({ method: methods.classMeans(), ...options, network: linear(length, 2), grow: true });
  }

  /** Resumes from the file that `save` wrote, or the bytes of `toBytes`. A custom network must be passed again. */
  @takesDevice
  static async load(source: Source, options?: { network?: Network } & DeviceOptions): Promise<ContinualLearner> {
    const custom = checkLoad(options, 'options');
    return openModel(source, 'ContinualLearner', (record: ModelRecord<Description>) => {
      const { description, arrays } = record;
      const { method, seed, growth } = description;
      const objective = restoreObjective(record, custom) as Omit<ContinualOptions, 'method'>;
      const learner = new ContinualLearner({
        ...objective,
        method: methodFrom(method),
        seed,
        grow: growth !== undefined,
      });
      restore(learner.#current(), { progress: description, arrays });
      return learner;
    });
  }

  /** The number of rows that it has learned from. */
  get observed(): number {
    return this.#current().history.rows;
  }

  /** Learns from rows and their labels or targets. */
  observe(X: ArrayInput, y: ArrayInput, options?: BatchOptions & RunOptions): Promise<Observation>;
  observe(X: ArrayInput, y: LabelInput, options?: Omit<LabelledBatch, 'X' | 'y'> & RunOptions): Promise<Observation>;
  async observe(X: ArrayInput, y: unknown, options?: unknown): Promise<Observation> {
    const { signal, ...said } = checkObserve(options, 'options');
    const batch = this.#read({ X, y, ...said } as Batch);
    return this.#inTurn(async (state) => {
      const { fork, teacher, material } = await this.#prepare(state, batch, signal);
      try {
        const observation = await teacher.teach(fork, material, this.#seed, signal);
        this.#current();
        [this.#state, this.#teacher] = [fork.commit(), teacher];
        Object.assign(this, { network: teacher.objective.network });
        return observation;
      } catch (error) {
        fork.dispose();
        throw error;
      }
    });
  }

  /** Learns from each batch of a stream, and asks for the next only then. */
  consume(stream: Iterable<Batch> | AsyncIterable<Batch>, options?: ConsumeOptions): Promise<void>;
  consume(stream: Iterable<LabelledBatch> | AsyncIterable<LabelledBatch>, options?: ConsumeOptions): Promise<void>;
  async consume(stream: Iterable<unknown> | AsyncIterable<unknown>, options?: ConsumeOptions): Promise<void> {
    const { signal, onProgress, onError } = checkConsume(options, 'options');
    this.#current();
    const refused = (error: unknown, batch: Batch): unknown => {
      if (!onError || !(error instanceof MatheronError) || error.code === 'DISPOSED') throw error;
      return onError(error, batch);
    };
    for await (const batch of itemsOf(stream as Iterable<Batch>, signal)) {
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

  /** The likeliest class of each row, with the probabilities of all those met so far. */
  async classify(X: ArrayInput, options?: RunOptions): Promise<Classification> {
    const { lastSeen, names } = this.#current().history;
    const met = [...lastSeen.keys()].filter((place) => lastSeen[place] > 0);
    if (met.length === 0) throw invalidInput('The learner has met no classes. Observe some labelled rows first.');
    const { labels = [], probabilities = [] } = await this.predict(X, options);
    const labelAt = (place: number): Label => names?.labels[place] ?? place;
    const entry = (_: number, i: number) =>
      probabilities[Math.floor(i / met.length) * lastSeen.length + met[i % met.length]];
    return {
      labels: Array.from(labels, labelAt),
      classes: met.map(labelAt),
      probabilities: new Float64Array(labels.length * met.length).map(entry),
    };
  }

  /** Copies of the weights that predict, and of the moments of batch normalisation. */
  async weights(): Promise<Record<string, HostArray>> {
    const state = this.#current();
    const weights = await download(this.#teacher.served(state));
    return state.scaling?.folded(weights) ?? weights;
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
    const batch = this.#read({ X, y, ...said });
    return this.#inTurn(async (state) => {
      const { fork, teacher, material } = await this.#prepare(state, batch);
      return teacher.relativeVariance(fork, material, samples, seed).finally(() => fork.dispose());
    });
  }

  /** A checkpoint, after every batch given so far. A learner loaded from it goes on to the same bits. */
  async toBytes(): Promise<Uint8Array> {
    const { objective, progress, arrays } = await this.#inTurn(async (state) => ({
      ...state,
      ...(await checkpointOf(state)),
    }));
    const settings = { ...describeObjective(objective), method: this.method.toJSON(), seed: this.#seed };
    const description: Description = { ...settings, ...progress, ...(this.#grows && { growth: GROWTH }) };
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

  /** Checks and copies a batch at once. Labels that may be new get their places when its turn comes. */
  #read({ task, classes = [], remember = true, X, y }: Batch): Pending {
    const { objective } = this.#current();
    const { network, loss, precision } = objective;
    const first = isList(y) ? y[0] : undefined;
    const named = loss === 'crossEntropy' && (typeof first === 'string' || typeof first === 'boolean');
    const outputs = this.#grows && loss === 'crossEntropy' ? MAX_WIDTH : network.outputs;
    const inputs = readInputs(X, 'X', objective);
    const labels = named ? listLabels(y, inputs.shape[0]) : undefined;
    const targets = readTargets(labels?.map(() => 0) ?? y, 'y', inputs.shape[0], objective, outputs);
    const checkLabel = check.integer(0, outputs - 1);
    return {
      rows: splitRows({ X: inputs, y: targets }, precision, task),
      labels: labels ?? (loss === 'crossEntropy' ? [...targets.data] : []),
      classes: named
        ? Array.from(classes)
        : Array.from(classes, (label, i) => checkLabel(label, `options.classes[${i}]`)),
      remember,
    };
  }

  /** A fork of the state with a place for each of the batch's classes, and the teacher of its network. */
  async #prepare(state: State, { rows, labels, classes, remember }: Pending, signal?: AbortSignal) {
    const { history, places } = placed(state.history, [...labels, ...classes]);
    const needed = places.reduce((most, place) => Math.max(most, place + 1), 0);
    const { objective } = state;
    const wider = needed > objective.network.outputs && { ...objective, network: widened(objective.network, needed) };
    const teacher = wider ? new Teacher(wider, this.method.define(wider)) : this.#teacher;
    const fork = Object.assign(state.fork(signal), { history });
    if (wider) await grow(fork, teacher, this.#seed);
    for (const i of labels.keys()) rows[i].y[0] = places[i];
    const material: Material = { rows, classes: places.slice(labels.length), remember };
    return { fork, teacher, material };
  }
}
