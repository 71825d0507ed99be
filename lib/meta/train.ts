import { isDeepStrictEqual } from 'node:util';
import type { ArrayInput } from '../data/arrays.js';
import type { Precision } from '../data/dtype.js';
import { joinGroups, type Named, splitGroups } from '../data/named.js';
import * as check from '../data/options.js';
import { Random } from '../data/random.js';
import { invalidOption, MatheronError } from '../errors.js';
import { describeObjective } from '../nn/files.js';
import { checkLoss, type Loss } from '../nn/losses.js';
import { checkNetwork, type Network } from '../nn/network.js';
import { decayAt } from '../nn/optimizers.js';
import { divergence, TrainingError } from '../nn/trained-network.js';
import { checkDevice, type DeviceOptions, placed } from '../tensor/device.js';
import { DeviceArray } from '../tensor/device-array.js';
import { checkPrecision } from '../tensor/primitives/random.js';
import { calibrated } from './calibration.js';
import { drawBatch, type Tasks } from './episodes.js';
import { checkNormalization, FewShot, type Normalization } from './few-shot.js';
import { checkLearner, type Learner } from './learner.js';
import { learners } from './learners/index.js';
import { type Checkpoint, checkModel, MetaModel, memberOf, startOf } from './model.js';
import { compileStep } from './outer-step.js';
import { OUTER_CHECKS, OUTER_DEFAULTS, type OuterOptions } from './settings.js';

/** What `onProgress` is told after each outer step. */
export interface Progress {
  /** The steps done, and wanted. */
  readonly step: number;
  readonly steps: number;
  /** Means over this step's tasks, before its update. */
  readonly loss: number;
  readonly accuracy?: number;
  /** The tasks that were left out because their inner loops overflowed. */
  readonly dropped: number;
  /** A copy of the model as it stands. Ask for it before `onProgress` ends. */
  model(): Promise<MetaModel>;
}

/** The options of `metaTrain`. */
export interface MetaTrainOptions extends OuterOptions, DeviceOptions {
  tasks: Tasks;
  /** Needed unless there is a model to `resume`. */
  network?: Network;
  /** `mse` by default. */
  loss?: Loss;
  /** `learners.maml()` by default. */
  learner?: Learner;
  /** `support` by default. */
  normalization?: Normalization;
  /** `float32` by default. */
  precision?: Precision;
  /** Weights to start from, in place of random ones. */
  weights?: Named<ArrayInput>;
  /** A model to go on from. Options that are left out are the ones that it was trained with. */
  resume?: MetaModel;
  /** Saves the model `every` so many steps (500 by default), and when training ends for any reason. */
  checkpoint?: { path: string | URL; every?: number };
  signal?: AbortSignal;
  /** Training waits for what it returns. */
  onProgress?: (progress: Progress) => unknown;
}

const checkPath = check.expect<string | URL>(
  'a path',
  (path) => path instanceof URL || (typeof path === 'string' && path !== ''),
);
const checkOptions = check.options({
  ...OUTER_CHECKS,
  tasks: check.callback<Tasks>(),
  network: checkNetwork,
  loss: checkLoss,
  learner: checkLearner,
  normalization: checkNormalization,
  precision: checkPrecision,
  weights: check.expect<Named<unknown>>('an object of arrays by name', check.isRecord),
  resume: checkModel,
  checkpoint: check.options({ path: checkPath, every: check.integer(1) }),
  device: checkDevice,
  signal: check.signal,
  onProgress: check.callback<(progress: Progress) => unknown>(),
});

type Given = Omit<ReturnType<typeof checkOptions>, 'tasks' | 'checkpoint' | 'device' | 'signal' | 'onProgress'>;

/** Where training starts: afresh, or from a model that the options agree with. */
function originOf({ network, loss, learner, normalization, precision, weights, resume, ...outer }: Given): Checkpoint {
  const saved = resume?.checkpoint;
  const before = saved?.fewShot;
  const objective = {
    network: checkNetwork(network ?? before?.objective.network, 'options.network'),
    loss: loss ?? before?.objective.loss ?? 'mse',
    precision: precision ?? before?.objective.precision ?? 'float32',
  };
  const method = learner ?? before?.learner ?? learners.maml();
  const fewShot = new FewShot(objective, method, normalization ?? before?.normalization ?? 'support');
  const { optimizer = OUTER_DEFAULTS.optimizer } = fewShot.definition;
  const settings = { ...OUTER_DEFAULTS, optimizer, ...saved?.settings, ...outer };
  if (!saved) return startOf(fewShot, settings, weights);

  const resumed = { ...saved, fewShot, settings };
  const [was, is] = [saved, resumed].map(({ fewShot: own, settings: { optimizer: used } }) => {
    const { learner, normalization } = own;
    return { ...describeObjective(own.objective), learner: learner.toJSON(), normalization, optimizer: used };
  });
  const changed = weights
    ? 'weights'
    : (Object.keys(was) as (keyof typeof was)[]).find((key) => !isDeepStrictEqual(was[key], is[key]));
  if (!changed) return resumed;
  throw invalidOption(
    `options.${changed} cannot change on resuming. Leave it out, or start afresh from the model's parameters.weights.`,
  );
}

/** Meta-training in native memory. A step replaces the state and never changes it, so a failure loses nothing. */
class Trainer {
  readonly #origin: Checkpoint;
  readonly #layout;
  readonly #advance;
  /** The model's arrays, then the optimiser's moments. */
  #now: { step: number; arrays: readonly DeviceArray[] };
  /** The state before, whose loss is known to be finite. */
  #proven: { step: number; arrays: readonly DeviceArray[] } | undefined;

  constructor(origin: Checkpoint) {
    const { layout, state } = memberOf(origin);
    const moments = Object.values(splitGroups(origin.arrays).moments ?? {}).map((array) => DeviceArray.from(array));
    this.#origin = origin;
    this.#layout = layout;
    this.#advance = compileStep(origin.fewShot, layout, origin.settings);
    this.#now = { step: origin.step, arrays: [...state, ...moments] };
  }

  get step(): number {
    return this.#now.step;
  }

  async advance(tasks: Tasks, signal?: AbortSignal): Promise<Pick<Progress, 'loss' | 'accuracy' | 'dropped'>> {
    const { fewShot, settings } = this.#origin;
    const { step, arrays } = this.#now;
    const draw = (stream: number) => {
      const randoms = Array.from({ length: settings.batch }, (_, i) => new Random(settings.seed, stream, step, i));
      return drawBatch(tasks, randoms, fewShot.objective);
    };
    const batches = [...(await draw(1)), ...(fewShot.definition.adaptiveRates ? await draw(2) : [])];
    const inputs = [Int32Array.of(step), decayAt(settings.decay, step, settings.steps), ...batches, ...arrays];
    const { after, loss, accuracy, dropped, fault } = await this.#advance.run(inputs, { signal });
    if (fault.data[0] !== 0) {
      for (const array of after) array.dispose();
      this.#now = this.#proven ?? this.#now;
      throw divergence(step + 1, "Lower the learner's rate or the outer rate, or rescale the data.");
    }
    for (const array of this.#proven?.arrays ?? []) array.dispose();
    [this.#proven, this.#now] = [this.#now, { step: step + 1, arrays: after }];
    return { loss: loss.data[0], dropped: dropped.data[0], ...(accuracy && { accuracy: accuracy.data[0] }) };
  }

  async snapshot(): Promise<MetaModel> {
    const {
      step,
      arrays: [vector, ...rest],
    } = this.#now;
    const { packing, others } = this.#layout;
    const [parameters, ...values] = await Promise.all([packing.download(vector), ...rest.map((array) => array.read())]);
    const named = values.map((array, i) => [others[i] ?? `moments/${i - others.length}`, array]);
    return new MetaModel({
      ...this.#origin,
      step,
      arrays: { ...joinGroups({ parameters }), ...Object.fromEntries(named) },
    });
  }

  dispose(): void {
    for (const array of [...this.#now.arrays, ...(this.#proven?.arrays ?? [])]) array.dispose();
  }
}

/**
 * Meta-learns from a stream of tasks. A diverging loss or a bad episode rejects with a
 * `TrainingError`, which holds the last good model.
 */
export async function metaTrain(options: MetaTrainOptions): Promise<MetaModel> {
  return placed(options, () => learn(options));
}

async function learn(options: MetaTrainOptions): Promise<MetaModel> {
  const { tasks, checkpoint, device: _device, signal, onProgress, ...given } = checkOptions(options, 'options');
  const sampler = check.callback<Tasks>()(tasks, 'options.tasks');
  const path = checkpoint && checkPath(checkpoint.path, 'options.checkpoint.path');
  const origin = given.resume ? originOf(given) : await calibrated(originOf(given), sampler, signal);
  const { steps } = origin.settings;
  const trainer = new Trainer(origin);
  const model = (): Promise<MetaModel> => trainer.snapshot();
  try {
    signal?.throwIfAborted();
    while (trainer.step < steps) {
      const scores = await trainer.advance(sampler, signal);
      const { step } = trainer;
      if (path && (step % (checkpoint.every ?? 500) === 0 || step === steps)) await (await model()).save(path);
      await onProgress?.({ step, steps, ...scores, model });
    }
    return await model();
  } catch (error) {
    const last = await model();
    // The first failure is the one to report.
    if (path && last.step > origin.step) await last.save(path).catch(() => {});
    throw error instanceof MatheronError && error !== signal?.reason ? new TrainingError(error, last) : error;
  } finally {
    trainer.dispose();
  }
}
