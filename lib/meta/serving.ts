// Adapting to one task and predicting for it. Nothing is kept for a derivative.

import type { ArrayInput, HostArray, Shaped } from '../data/arrays.js';
import * as check from '../data/options.js';
import { MatheronError } from '../errors.js';
import { interpret, type Prediction, readExamples, readInputs, toPrediction } from '../nn/examples.js';
import { type Loss, meanLoss } from '../nn/losses.js';
import { Packing, type Weights } from '../nn/named.js';
import { inBlocks, packingOf } from '../nn/trained-network.js';
import { zerosLike } from '../tensor/autodiff.js';
import { type Argument, type Compiled, compile, keep, type RunOptions } from '../tensor/compile.js';
import { currentChoice, under } from '../tensor/device.js';
import type { DeviceArray } from '../tensor/device-array.js';
import { keyData, random } from '../tensor/primitives/random.js';
import type { Kept } from '../tensor/program.js';
import type { Tensor } from '../tensor/tensor.js';
import { Adaptation } from './engine.js';
import type { Member } from './evaluation.js';
import { checkSteps } from './learner.js';

/** The options of `adapt`. */
export interface AdaptOptions extends RunOptions {
  /** Inner steps, in place of the learner's `testSteps`. */
  steps?: number;
  /** For a learner that draws random numbers. */
  seed?: number;
}

/** A model adapted to one task. It is immutable. */
export interface Adapted {
  /** The outputs for each row, with labels and probabilities if they are logits. `hpGp` adds their `variance`. */
  predict(
    X: ArrayInput,
    options?: RunOptions,
  ): Promise<Prediction & { readonly variance?: Float32Array | Float64Array }>;
  /** Copies of the adapted weights, and of the moments of batch normalisation unless it is transductive. */
  weights(): Promise<Record<string, HostArray>>;
  /** Frees the weights without waiting for garbage collection. */
  dispose(): void;
}

const checkOptions = check.options({ steps: checkSteps, seed: check.seed, signal: check.signal });

/** The numbers of steps for which programs are kept. */
const CACHE_SIZE = 8;

/** The shares of the inner loss to descend, each tried if the steps before it ran away. */
const DAMPINGS = [1, 1 / 4, 1 / 16];
/** How many times the loss of outputs of 0 is too much: if adaptation also raised it as many times, or in any case. */
const RUNAWAY = { rising: 10, always: 1e4 };

/** 1 if adaptation has left the support rows' loss out of all proportion. */
function hasRunAway(loss: Loss, before: Tensor, after: Tensor, y: Tensor): Tensor {
  const [start, end, idle] = [before, after, zerosLike(after)].map((outputs) => meanLoss(loss, outputs, y));
  const limit = start.maximum(idle).mul(RUNAWAY.rising).minimum(idle.add(1).mul(RUNAWAY.always));
  return end.lessEqual(limit).equal(0);
}

/** A model's programs for single tasks. */
export class Server {
  readonly #member: Member;
  readonly #packing: Packing;
  readonly #adapters = new Map<number, Compiled<{ vector: Kept; fault: Tensor }>>();
  /** From the adapted vector, the rows and, if the learner predicts for itself, the task again. */
  readonly #predict = compile((vector, x, ...task): ReturnType<typeof interpret> & { variance?: Tensor } => {
    const { objective, normalization } = this.#member.fewShot;
    const all = this.#packing.unpack(vector);
    const rows = x.cast(vector.dtype);
    if (task.length > 0) {
      const { loop, adaptation } = this.#pose(task, 0);
      const { outputs, variance } = loop.forecast(all, adaptation.context, rows);
      return { ...interpret(outputs, objective.loss), variance };
    }
    const { network, loss } = objective;
    if (normalization === 'transductive') return interpret(network.apply(all, rows), loss);
    return interpret(
      inBlocks((block) => network.apply(all, block, { statistics: all }), rows),
      loss,
    );
  });

  constructor(member: Member) {
    const { objective, normalization } = member.fewShot;
    const { network } = objective;
    this.#member = member;
    this.#packing = normalization === 'transductive' ? new Packing(network.definition.rules) : packingOf(network);
  }

  async adapt(X: ArrayInput, y: ArrayInput, options?: AdaptOptions): Promise<Adapted> {
    const { fewShot, state } = this.#member;
    const { steps = fewShot.testSteps, seed = 0, signal } = checkOptions(options, 'options');
    const support = readExamples({ X, y }, '', fewShot.objective);
    const task = [support.X, support.y, keyData(seed), ...state];
    for (const damping of DAMPINGS) {
      const { vector, fault } = await this.#adapter(steps).run([damping, ...task], { signal });
      if (fault.data[0] === 0) return this.#adapted(vector, fewShot.definition.predict ? task : []);
      vector.dispose();
    }
    throw new MatheronError(
      'NUMERICAL_FAILURE',
      "Adaptation diverged: it fits these rows far worse than a guess of 0. Give X and y the scale of meta-training's tasks, or take fewer steps.",
    );
  }

  #adapted(vector: DeviceArray, task: readonly Argument[]): Adapted {
    const read = (X: ArrayInput): Shaped => readInputs(X, 'X', this.#member.fewShot.objective);
    const choice = currentChoice();
    return {
      predict: async (X, options) => {
        const { variance, ...found } = await under(choice, () =>
          this.#predict.run([vector, read(X), ...task], options),
        );
        return { ...toPrediction(found), ...(variance && { variance: variance.data as Float32Array | Float64Array }) };
      },
      weights: () => this.#packing.download(vector),
      dispose: () => vector.dispose(),
    };
  }

  #pose([X, y, key, ...state]: readonly Tensor[], steps: number, damping?: Tensor) {
    const { fewShot, layout } = this.#member;
    const known = layout.unpack(state);
    const parameters = fewShot.derive(known.parameters, random.fold(key, 0));
    const support = { X: X.cast(state[0].dtype), y: y.cast(state[0].dtype) };
    const loop = fewShot.pose({ ...known, parameters }, support, random.fold(key, 1), steps);
    const innerLoss: typeof loop.innerLoss = (...args) =>
      loop.innerLoss(...args).mul(damping?.cast(state[0].dtype) ?? 1);
    return { loop, adaptation: new Adaptation({ ...loop, innerLoss }, parameters) };
  }

  #adapter(steps: number) {
    const adapter =
      this.#adapters.get(steps) ??
      compile((damping, ...task) => {
        const { loop, adaptation } = this.#pose(task, steps, damping);
        const weights = adaptation.weightsAt(adaptation.run().state);
        const vector = this.#packing.pack({ ...weights, ...loop.statisticsAt(weights) });
        const { loss } = this.#member.fewShot.objective;
        const { X, y } = loop.given.support;
        const outputsAt = (at: Weights): Tensor => loop.outputs(at, adaptation.context, X);
        const ranAway =
          steps > 0 && typeof loss === 'string'
            ? hasRunAway(loss, outputsAt(adaptation.weightsAt(adaptation.initial)), outputsAt(weights), y)
            : 0;
        return { vector: keep(vector), fault: vector.mul(0).sum().add(ranAway) };
      });
    this.#adapters.set(steps, adapter);
    if (this.#adapters.size > CACHE_SIZE) this.#adapters.delete(this.#adapters.keys().next().value as number);
    return adapter;
  }
}
