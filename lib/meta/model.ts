import type { ArrayInput, HostArray } from '../data/arrays.js';
import { dtypeOf } from '../data/dtype.js';
import { mapNamed, type Named, splitGroups } from '../data/named.js';
import * as check from '../data/options.js';
import { sizeOf } from '../data/shape.js';
import { disposed, invalidInput } from '../errors.js';
import { writeAtomically } from '../io/files.js';
import { encodeModel, type ModelRecord } from '../io/model-file.js';
import {
  CUSTOM_CHECKS,
  type CustomParts,
  describeObjective,
  type ObjectiveDescription,
  openModel,
  restoreObjective,
  type Source,
  supplied,
} from '../nn/files.js';
import { readNamed } from '../nn/named.js';
import type { Network } from '../nn/network.js';
import { MOMENT_COUNTS } from '../nn/optimizers.js';
import { weightsFor } from '../nn/pytorch.js';
import type { Device } from '../tensor/addon.js';
import { compile } from '../tensor/compile.js';
import {
  checkDevice,
  currentChoice,
  currentDevice,
  type DeviceOptions,
  keepsDevice,
  takesDevice,
} from '../tensor/device.js';
import { DeviceArray } from '../tensor/device-array.js';
import { full } from '../tensor/primitives/elementwise.js';
import { random } from '../tensor/primitives/random.js';
import type { Tasks } from './episodes.js';
import { type EvaluateOptions, type Evaluation, evaluateOn, type Member } from './evaluation.js';
import { checkNormalization, FewShot, type Normalization, StateLayout } from './few-shot.js';
import { checkLearner, type Learner, type LearnerDescription } from './learner.js';
import { learnerFrom } from './learners/index.js';
import { type Adapted, type AdaptOptions, Server } from './serving.js';
import { OUTER_CHECKS, OUTER_DEFAULTS, type OuterSettings } from './settings.js';

/** Meta-training after some steps: all that is needed to serve tasks, or to go on. */
export interface Checkpoint {
  readonly fewShot: FewShot;
  readonly settings: OuterSettings;
  readonly step: number;
  /** Those of `FewShot.initialArrays`, and the optimiser's `moments/0`, …. */
  readonly arrays: Named<HostArray>;
}

interface Description extends ObjectiveDescription {
  readonly learner: LearnerDescription;
  readonly normalization: Normalization;
  readonly settings: OuterSettings;
  readonly step: number;
}

/** What a file cannot hold, because it is code. */
export interface MetaLoadOptions extends CustomParts, DeviceOptions {
  /** The learner, if it was your own or held a function. */
  learner?: Learner;
}

/** The share of weights that do not adapt. */
export interface Sparsity {
  readonly total: number;
  readonly byName: Named<number>;
}

const checkLoad = check.options({ ...CUSTOM_CHECKS, learner: checkLearner, device: checkDevice });

/** The state before the first step. */
export function startOf(fewShot: FewShot, settings: OuterSettings, weights?: Named<unknown>): Checkpoint {
  const { network, precision } = fewShot.objective;
  const { seed, optimizer } = settings;
  const start = weights
    ? readNamed(weightsFor(network, weights), network.definition.rules, 'options.weights')
    : network.initialWeights(seed);
  const arrays = fewShot.initialArrays(start, seed);
  const { size } = new StateLayout(arrays).packing;
  for (let i = 0; i < MOMENT_COUNTS[optimizer]; i++) {
    arrays[`moments/${i}`] = {
      data: precision === 'float32' ? new Float32Array(size) : new Float64Array(size),
      shape: [size],
    };
  }
  return { fewShot, settings, step: 0, arrays };
}

/** Copies to native memory what `StateLayout.unpack` reads. */
export function memberOf({ fewShot, arrays }: Checkpoint): Member {
  const layout = new StateLayout(arrays);
  const vector = layout.packing.upload(splitGroups(arrays).parameters, fewShot.objective.precision);
  return { fewShot, layout, state: [vector, ...layout.others.map((name) => DeviceArray.from(arrays[name]))] };
}

function restore(record: ModelRecord<Description>, custom: MetaLoadOptions): Checkpoint {
  const { description, arrays } = record;
  const { learner: saved, normalization } = description;
  const learner = saved.type === 'custom' ? supplied(custom.learner, 'learner') : learnerFrom(saved);
  const objective = restoreObjective(record, custom);
  const fewShot = new FewShot(objective, learner, checkNormalization(normalization, 'normalization'));
  const settings = { ...OUTER_DEFAULTS, ...check.options(OUTER_CHECKS)(description.settings, 'settings') };
  const expected = startOf(fewShot, settings).arrays;
  const signature = (array?: HostArray): string => `${array && dtypeOf(array.data)}[${array?.shape}]`;
  for (const name of Object.keys({ ...expected, ...arrays })) {
    if (signature(arrays[name]) !== signature(expected[name])) throw invalidInput(`'${name}' does not fit the learner`);
  }
  const step = check.integer(0)(description.step, 'step');
  return { fewShot, settings, step, arrays: mapNamed(expected, (_, name) => arrays[name]) };
}

/** What meta-training has learned. It is immutable, safe to call concurrently, and a checkpoint to resume from. */
@keepsDevice
export class MetaModel {
  readonly network: Network;
  /** Where it computes. */
  readonly device: Device = currentDevice();
  /** @internal */
  readonly deviceChoice = currentChoice();
  readonly learner: Learner;
  /** The outer steps that it has had. */
  readonly step: number;
  #checkpoint: Checkpoint | undefined;
  #member: Member | undefined;
  #server: Server | undefined;

  /** @internal */
  constructor(checkpoint: Checkpoint) {
    this.network = checkpoint.fewShot.objective.network;
    this.learner = checkpoint.fewShot.learner;
    this.step = checkpoint.step;
    this.#checkpoint = checkpoint;
  }

  /** Opens the file that `save` wrote, or the bytes of `toBytes`. No code in a file is ever run. */
  @takesDevice
  static async load(source: Source, options?: MetaLoadOptions): Promise<MetaModel> {
    const custom = checkLoad(options, 'options');
    return openModel(source, 'MetaModel', (record: ModelRecord<Description>) => new MetaModel(restore(record, custom)));
  }

  /** @internal */
  get checkpoint(): Checkpoint {
    if (this.#checkpoint) return this.#checkpoint;
    throw disposed('model');
  }

  /** @internal */
  get member(): Member {
    this.#member ??= memberOf(this.checkpoint);
    return this.#member;
  }

  /** Adapts to the rows of a new task. */
  async adapt(X: ArrayInput, y: ArrayInput, options?: AdaptOptions): Promise<Adapted> {
    this.#server ??= new Server(this.member);
    return this.#server.adapt(X, y, options);
  }

  /** Adapts to fresh episodes, and scores their query rows with 95% intervals. */
  async evaluate(tasks: Tasks, options?: EvaluateOptions): Promise<Evaluation> {
    return evaluateOn([this.member], tasks, options);
  }

  /** Copies of the meta-learned parameters by group: `weights`, and the learner's own. */
  get parameters(): Record<string, Record<string, HostArray>> {
    return structuredClone(splitGroups(splitGroups(this.checkpoint.arrays).parameters));
  }

  /** The share of weights whose inner rate is zero. A stochastic mask is drawn from `seed`. */
  async sparsity(options?: { seed?: number }): Promise<Sparsity> {
    const { seed = 0 } = check.options({ seed: check.seed })(options, 'options');
    const { fewShot, layout, state } = this.member;
    const { rules } = this.network.definition;
    const shares = await compile((...arrays) => {
      const { rates } = fewShot.derive(layout.unpack(arrays).parameters, random.fold(random.key(seed), 0));
      return mapNamed(
        rules,
        (_, name) => rates?.[name]?.equal(0).mean() ?? full([], Number(!fewShot.adapted.has(name))),
      );
    })(...state);
    const byName = mapNamed(shares, ({ data }) => data[0]);
    const count = (share: (name: string) => number): number =>
      Object.entries(rules).reduce((sum, [name, { shape }]) => sum + share(name) * sizeOf(shape), 0);
    return { total: count((name) => byName[name]) / count(() => 1), byName };
  }

  /** The bytes of a model file. */
  async toBytes(): Promise<Uint8Array> {
    const { fewShot, settings, step, arrays } = this.checkpoint;
    const { objective, normalization } = fewShot;
    const description = {
      ...describeObjective(objective),
      learner: this.learner.toJSON(),
      normalization,
      settings,
      step,
    };
    return Buffer.concat(encodeModel({ type: 'MetaModel', description, arrays }));
  }

  /** Writes a model file. The path holds the old file or the new one, whole. */
  async save(path: string | URL): Promise<void> {
    await writeAtomically(path, this.toBytes());
  }

  /** Frees the parameters without waiting for garbage collection. */
  dispose(): void {
    for (const array of this.#member?.state ?? []) array.dispose();
    this.#checkpoint = this.#member = this.#server = undefined;
  }
}

export const checkModel = check.expect<MetaModel>('a MetaModel', (value) => value instanceof MetaModel);
