// A method joined to a network: what a batch does to a state, and what can be read from one.

import type { Shaped } from '../data/arrays.js';
import { mapNamed, type Named } from '../data/named.js';
import { Random } from '../data/random.js';
import { sizeOf } from '../data/shape.js';
import type { Sparsity } from '../meta/model.js';
import { interpret, type Objective, type Prediction, toPrediction } from '../nn/examples.js';
import { inBlocks } from '../nn/trained-network.js';
import { compile, type RunOptions } from '../tensor/compile.js';
import { DeviceArray } from '../tensor/device-array.js';
import { full, where } from '../tensor/primitives/elementwise.js';
import { sample } from './buffer.js';
import { extended, seenClasses } from './history.js';
import type { Definition, Observation } from './method.js';
import { padded, type Row } from './rows.js';
import { type State, transition } from './state.js';
import { descended, filled, squaredNorm } from './vectors.js';

/** Checked rows, and what was said of them. */
export interface Material {
  readonly rows: readonly Row[];
  readonly classes: readonly number[];
  readonly remember: boolean;
}

/** The least weight of a new batch in the running moments of batch normalisation. */
const MOMENTUM = 0.1;

export class Teacher {
  readonly objective: Objective;
  readonly definition: Definition;
  readonly #served: string;

  constructor(objective: Objective, definition: Definition) {
    this.objective = objective;
    this.definition = definition;
    this.#served = definition.predictsWith ?? 'weights';
  }

  /** The weights that predict, with their moments of batch normalisation. */
  served({ arrays }: State): Named<DeviceArray> {
    return { ...arrays[this.#served], ...arrays.statistics };
  }

  /** Learns from any number of rows, in even parts of at most the method's batch. */
  async teach(state: State, { rows, ...rest }: Material, seed: number, signal?: AbortSignal): Promise<Observation> {
    const parts = Math.ceil(rows.length / this.definition.batch);
    const edge = (i: number): number => Math.ceil((i * rows.length) / parts);
    let [loss, switched] = [0, false];
    for (let i = 0; i < parts; i++) {
      signal?.throwIfAborted();
      const part = rows.slice(edge(i), edge(i + 1));
      const found = await this.#update(state, { ...rest, rows: part }, new Random(seed, 1, state.history.batches));
      loss += (found.loss * part.length) / rows.length;
      switched ||= found.switched;
    }
    signal?.throwIfAborted();
    return { loss, switched };
  }

  async predict(state: State, X: Shaped, options?: RunOptions): Promise<Prediction> {
    const seen = seenClasses(state.history);
    const arrays = this.served(state);
    const inputs = [
      state.scaling?.apply(X) ?? X,
      seen.length > 0 ? seen : 1,
      ...this.#servedNames().map((name) => arrays[name]),
    ];
    return toPrediction(await this.#predict.run(inputs, options));
  }

  /** The share of the weights whose inner rate is zero. */
  async sparsity({ arrays }: State): Promise<Sparsity> {
    const byName = mapNamed((await this.#frozenShares(arrays)).told, ({ data }) => data[0]);
    const count = (share: (name: string) => number): number =>
      Object.entries(arrays.weights).reduce((sum, [name, { shape }]) => sum + share(name) * sizeOf(shape), 0);
    return { total: count((name) => byName[name]) / count(() => 1), byName };
  }

  /** E‖u - Eu‖²/‖Eu‖² for the move u of the weights, over batches drawn from the rows and from the buffer. */
  async relativeVariance(state: State, material: Material, samples: number, seed: number): Promise<number> {
    const { network, precision } = this.objective;
    const zeros = filled(network.definition.rules, 0);
    const tally = state.fork();
    const sum = mapNamed(zeros, (array) => DeviceArray.from(array, precision));
    tally.arrays = { ...tally.arrays, sum };
    let [squares, squaredSum] = [0, 0];
    try {
      for (let i = 0; i < samples; i++) {
        const [trial, random] = [state.fork(), new Random(seed, 2, i)];
        try {
          await this.#update(
            trial,
            { ...material, rows: sample(material.rows, random, this.definition.batch) },
            random,
          );
          const { move, total } = await tally.advance(this.#addMove, { after: trial.arrays[this.#served] });
          [squares, squaredSum] = [squares + move.data[0], total.data[0]];
        } finally {
          trial.dispose();
        }
      }
    } finally {
      tally.dispose();
    }
    const variance = Math.max(0, squares - squaredSum / samples) / (samples - 1);
    // The sample mean's squared norm exceeds ‖Eu‖² by variance/samples.
    return variance === 0 ? 0 : variance / Math.max(0, squaredSum / samples ** 2 - variance / samples);
  }

  async #update(state: State, { rows, classes, remember }: Material, random: Random): Promise<Observation> {
    const before = state.history;
    state.history = extended(before, rows, classes, state.buffer.rows);
    state.scaling = state.scaling?.with(rows);
    const switched = before.batches > 0 && state.history.task !== before.task;
    const found = await this.definition.update(state, { rows, switched, remember, random });
    const moving = Object.keys(state.arrays.statistics).length > 0 && this.definition.moments !== 'fixed';
    if (moving) await this.#renormalise(state, rows, random);
    return found;
  }

  /** The moments advance once for a batch, however many passes its update made, on its rows and as many kept ones. */
  async #renormalise(state: State, rows: readonly Row[], random: Random): Promise<void> {
    const localMoments = this.definition.moments === 'local';
    const kept = localMoments ? [] : sample(state.buffer.rows, random, rows.length);
    const share = localMoments ? 1 : Math.max(MOMENTUM, 1 / state.history.batches);
    await state.advance(this.#averageMoments, {
      rows: state.stack(padded([...rows, ...kept], (localMoments ? 1 : 2) * rows.length)),
      context: { share: { data: Float64Array.of(share), shape: [] } },
    });
  }

  #servedNames(): string[] {
    const { rules, statistics } = this.objective.network.definition;
    return Object.keys({ ...rules, ...statistics });
  }

  readonly #averageMoments = transition((groups) => {
    const { statistics, rows, context } = groups;
    const latest = this.objective.network.pass(groups[this.#served], rows.X, { rows: rows.present }).statistics;
    const share = context.share.cast(this.objective.precision);
    return { next: { statistics: descended(statistics, share, descended(statistics, 1, latest)) }, told: {} };
  });

  readonly #predict = compile((X, seen, ...arrays) => {
    const { network, loss, precision } = this.objective;
    const all = Object.fromEntries(this.#servedNames().map((name, i) => [name, arrays[i]]));
    const outputs = inBlocks((rows) => network.apply(all, rows.cast(precision), { statistics: all }), X);
    // A masked softmax never trains the logits of classes still to come, so they must not compete.
    return { ...interpret(where(seen, outputs, -Infinity), loss), outputs };
  });

  readonly #frozenShares = transition((groups) => {
    const rates = this.definition.rates?.(groups);
    const shareOf = (name: string) => rates?.[name].equal(0).mean() ?? full([], 0, this.objective.precision);
    return { told: mapNamed(groups.weights, (_, name) => shareOf(name)) };
  });

  readonly #addMove = transition((groups) => {
    const move = descended(groups.after, 1, groups[this.#served]);
    const sum = descended(groups.sum, -1, move);
    return { next: { sum }, told: { move: squaredNorm(move), total: squaredNorm(sum) } };
  });
}
