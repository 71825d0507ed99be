// Du et al., "EMO: Episodic Memory Optimization for Few-Shot Meta-Learning". A task's key recalls the
// gradients V that similar tasks started with, and each inner step is φ ← φ - α·Aggregate(g, V).

import type { Shaped } from '../../data/arrays.js';
import { requireMemory } from '../../data/memory.js';
import { filterNamed, mapNamed, type Named } from '../../data/named.js';
import * as check from '../../data/options.js';
import { invalidOption } from '../../errors.js';
import type { Examples, Objective } from '../../nn/examples.js';
import { Packing, type Weights } from '../../nn/named.js';
import type { Scope } from '../../nn/scope.js';
import { summarise } from '../../nn/transformer.js';
import { grad } from '../../tensor/autodiff.js';
import { stopGradient } from '../../tensor/primitives/aliases.js';
import { full, where } from '../../tensor/primitives/elementwise.js';
import type { Tensor } from '../../tensor/tensor.js';
import type { InnerRule } from '../engine.js';
import { Learner, type LearnerDefinition, type Task } from '../learner.js';
import { blankTask, supportTokens, using, weightsFor } from '../parts.js';
import { aggregators, encoderOf, type Recalled, totals, WIDTH } from './aggregators.js';
import { type ArmlOptions, HOST_CHECKS, type Hosted, hostedDescent, hosts } from './hosts.js';
import { paddedKey, sketchOf } from './keys.js';
import { byLikeness, controllers, emptyMemory, recall, write } from './memory.js';

/** The options of `learners.emo`. */
export interface EmoOptions extends ArmlOptions {
  /**
   * The other defaults. With `paper` the memory rules every step, which leaves adaptation with little feedback. With
   * `guided`, the default, it only steadies the first.
   */
  preset?: 'guided' | 'paper';
  /** Whether the memory takes part in the `first` step, as by default, or in `every` one, as in the paper. */
  recallAt?: 'first' | 'every';
  /**
   * What tells tasks apart: a sketch of the support's `gradient` by default, the paper's `transformer`, or your own
   * traced function of the support rows, which gives up to 64 numbers.
   */
  key?: 'gradient' | 'transformer' | ((support: Examples<Tensor>) => Tensor);
  /** The learner that is given a memory; `maml` by default. In the `paper` preset it sets the next two defaults. */
  host?: 'maml' | 'anil' | 'metaSgd' | 'arml';
  /** What a slot holds: the sum of a task's steps along its `path`, by default, or its first `gradient`, as in the paper. */
  stores?: 'gradient' | 'path';
  /** Whether recalled gradients are weighted by their likeness to the live one: by default, if that is the key. */
  weighted?: boolean;
  /** `mean` by default; in the paper, `transformer` for `anil` and `metaSgd`. */
  aggregator?: 'mean' | 'sum' | 'transformer';
  /** Which slot a full memory overwrites: `fifo` by default; in the paper, `clock` for `metaSgd` and otherwise `lru`. */
  controller?: 'fifo' | 'lru' | 'clock';
  /** Slots; 100 by default. */
  capacity?: number;
  /** Slots that a task recalls; 5 by default and 20 in the paper, or all if there are fewer. */
  recall?: number;
  /** Of each Transformer; 6 by default. */
  layers?: number;
  /** Whether the key's Transformer is meta-learned, as by default, or stays as it was drawn. */
  keys?: 'learned' | 'frozen';
  /** Whether the head's gradients are remembered: by default, unless the targets are labels, which episodes shuffle. */
  rememberHead?: boolean;
  /** Whether to begin with a step along the mean recalled gradient, which is then all of "step 0". */
  memoryStep?: boolean;
  /** For `metaSgd`: slots also hold a gradient by the rates, and a task's rates go this far against its recalled mean. */
  rateStep?: number;
}

const checkOptions = check.options({
  ...HOST_CHECKS,
  preset: check.oneOf('guided', 'paper'),
  recallAt: check.oneOf('first', 'every'),
  key: (value, name) =>
    typeof value === 'function' ? (value as EmoOptions['key']) : check.oneOf('gradient', 'transformer')(value, name),
  weighted: check.boolean,
  stores: check.oneOf('gradient', 'path'),
  host: check.oneOf('maml', 'anil', 'metaSgd', 'arml'),
  aggregator: check.oneOf('mean', 'sum', 'transformer'),
  controller: check.oneOf('fifo', 'lru', 'clock'),
  capacity: check.integer(1, 2 ** 20),
  recall: check.integer(0),
  layers: check.integer(1, 64),
  keys: check.oneOf('learned', 'frozen'),
  rememberHead: check.boolean,
  memoryStep: check.boolean,
  rateStep: check.positive,
});

/** The paper's best settings for each host. */
const PAIRINGS = {
  maml: { aggregator: 'mean', controller: 'lru' },
  anil: { aggregator: 'transformer', controller: 'lru', adapt: 'head' },
  metaSgd: { aggregator: 'transformer', controller: 'clock', steps: 3 },
  arml: { aggregator: 'mean', controller: 'lru' },
} as const;

const PAPER = {
  capacity: 100,
  recall: 20,
  layers: 6,
  keys: 'learned',
  rememberHead: true,
  recallAt: 'every',
  key: 'transformer',
  weighted: false,
  stores: 'gradient',
} as const;

function settingsOf(options: EmoOptions, { loss }: Objective) {
  const { host = 'maml', preset, key = 'gradient' } = options;
  const guided = {
    recall: 5,
    recallAt: 'first',
    stores: 'path',
    // Recalling a slot must not keep it, or the same few would go stale.
    controller: 'fifo',
    aggregator: 'mean',
    key,
    weighted: key === 'gradient',
    rememberHead: loss !== 'crossEntropy' || host === 'anil',
  } as const;
  return { ...PAPER, ...PAIRINGS[host], ...(preset !== 'paper' && guided), ...options };
}

interface Context extends Hosted {
  readonly address: Tensor;
  readonly read: Tensor;
  readonly recalled: Recalled;
}

function define(options: EmoOptions, objective: Objective): LearnerDefinition<Context> {
  const { host: hostName = 'maml' } = options;
  const settings = settingsOf(options, objective);
  const { capacity, layers, rateStep } = settings;
  const host = hosts[hostName](settings, objective);
  const descent = hostedDescent<Context>(settings.prior);
  const aggregate = aggregators[settings.aggregator];

  const remembered = <T>(named: Named<T>): Named<T> =>
    filterNamed(named, (name) => settings.rememberHead || !objective.network.definition.head.includes(name));
  const packingOf = (start: Named<Shaped | Tensor>): Packing => new Packing(remembered(start));

  /** The support rows are a set, so they have no positions. */
  const keyOf = (scope: Scope, task: Pick<Task, 'parameters' | 'support'>): Tensor =>
    summarise(scope, scope.within('embedding').linear(supportTokens(task, objective), WIDTH), encoderOf(layers));

  const rule: InnerRule<Task, Context> = {
    prepare(task) {
      const hosted = host.prepare(task);
      const live = () => stopGradient(packingOf(task.start).pack(grad(task.supportLoss)(hosted.start)));
      const key =
        settings.key === 'transformer'
          ? using(task.parameters.key, (scope) => keyOf(scope, task))
          : settings.key === 'gradient'
            ? sketchOf(live())
            : paddedKey(settings.key(task.support), task.support.X);
      const address = settings.keys === 'frozen' ? stopGradient(key) : key;
      const { slots, read, ...found } = recall(task.memory, address, Math.min(settings.recall, capacity));
      const { weights, ...counts } = settings.weighted
        ? byLikeness(found, task.memory.gradients.take(slots), live())
        : found;
      const from = (table: Tensor): Recalled => {
        const rows = table.take(slots).mul(weights.expand(1));
        const gradients = mapNamed(packingOf(task.start).parts, ({ begin, end }) => rows.slice(begin, end, 1));
        return { ...counts, gradients };
      };
      const shifts = rateStep ? meanOf(remembered(task.start), from(task.memory.rates)) : {};
      const rates = mapNamed(hosted.rates, (rate, name) =>
        shifts[name] ? rate.sub(shifts[name].mul(rateStep ?? 0)) : rate,
      );
      return { ...hosted, rates, address, read, recalled: from(task.memory.gradients) };
    },
    initial: (context) => ({
      ...descent.initial(context),
      ...(settings.memoryStep && meanOf(remembered(context.start), context.recalled)),
    }),
    readOut: descent.readOut,
    step(context, sums, { gradient, ...rest }) {
      const { parameters, recalled } = context;
      const mixed = using(parameters.aggregator ?? {}, (scope) =>
        aggregate(remembered(gradient), recalled, scope, layers),
      );
      // The memory does not depend on the weights, so the plain derivative would be blind to most of the step.
      const recalledShare = settings.aggregator === 'sum' ? 0 : recalled.count.div(recalled.count.add(1));
      const atFirst = (value: Tensor, name: string): Tensor =>
        where(
          rest.index.equal(0),
          value.add(gradient[name].sub(stopGradient(gradient[name])).mul(recalledShare)),
          gradient[name],
        );
      const used = settings.recallAt === 'first' ? mapNamed(mixed, atFirst) : mixed;
      return descent.step(context, sums, { ...rest, gradient: { ...gradient, ...used } });
    },
    emit(context, sums) {
      const { address, read, start, supportLoss } = context;
      const packing = packingOf(start);
      const gradientAt = (weights: Weights): Tensor => packing.pack(grad(supportLoss)(weights));
      const row = {
        read,
        keys: address,
        gradients: settings.stores === 'path' ? packing.pack(sums) : gradientAt(start),
      };
      // With the sum S of the steps held still, ∂L/∂α = -g∘S.
      return rateStep
        ? { ...row, rates: gradientAt(descent.readOut(context, sums)).mul(packing.pack(sums)).neg() }
        : row;
    },
    penalty: descent.penalty,
  };

  return {
    ...(settings as Pick<EmoOptions, 'steps' | 'testSteps' | 'order' | 'outer' | 'adapt'>),
    rule,
    parameters(start, random) {
      const [g, one] = [{ any: full([1], 0) }, full([], 1)];
      const blank = { gradients: { any: full([1, 1], 0) }, present: one.expand(0), count: one };
      return {
        ...host.parameters(start, random),
        key: settings.key === 'transformer' ? weightsFor((scope) => keyOf(scope, blankTask(objective)), random) : {},
        aggregator: weightsFor((scope) => aggregate(g, blank, scope, layers), random),
      };
    },
    memory: {
      initial(start) {
        const { size } = packingOf(start);
        if (size === 0)
          throw invalidOption('emo.rememberHead is false, but only the head adapts. Nothing is left to remember.');
        requireMemory(32 * capacity * (size + WIDTH), 'The episodic memory', 'Lower the capacity.');
        return emptyMemory(capacity, { keys: WIDTH, gradients: size, ...(rateStep && { rates: size }) });
      },
      write: (memory, emitted) => write(controllers[settings.controller], memory, emitted),
    },
  };
}

/** ΣV / k, in the shapes of some weights. */
function meanOf(like: Weights, recalled: Recalled): Weights {
  return mapNamed(totals(like, recalled), (total) => total.div(recalled.count.maximum(1)));
}

/** A host whose inner steps also follow the gradients of similar, earlier tasks. Its groups are `key` and `aggregator`. */
export function emo(options?: EmoOptions): Learner {
  const given = checkOptions(options, 'emo');
  if (given.rateStep && given.host !== 'metaSgd') throw invalidOption("emo.rateStep needs the host 'metaSgd'.");
  if (given.vertices && given.host !== 'arml') throw invalidOption("emo.vertices needs the host 'arml'.");
  // A file that names no preset is of the first release, which had only the paper's.
  const { preset = 'guided', ...rest } = given;
  const isOld = preset === 'paper' && !['recallAt', 'key', 'weighted', 'stores'].some((name) => name in rest);
  const description = { type: 'emo', ...rest, ...(!isOld && { preset, format: 2 }) };
  return new Learner(typeof given.key === 'function' ? { type: 'custom' } : description, (objective) =>
    define(given, objective),
  );
}
