// The loop that most methods share: for each glance, shuffle the batch, draw from the buffer and take a
// traced step; then offer the batch to the buffer.

import * as check from '../data/options.js';
import type { Weights } from '../nn/named.js';
import { arange } from '../tensor/primitives/elementwise.js';
import { scan } from '../tensor/primitives/loops.js';
import type { Tensor } from '../tensor/tensor.js';
import { type Sampling, sample } from './buffer.js';
import { seenClasses } from './history.js';
import { checkCapacity, checkRows, type Definition } from './method.js';
import { chunkOf, padded, type Rows, stacked } from './rows.js';
import { type Groups, transition } from './state.js';

/** What every method takes. */
export interface StepOptions {
  /** The most rows in one update; 10 by default. A longer batch is cut into even parts. */
  batch?: number;
  /** The updates made from each batch; 1 by default, and 5 for La-MAML. */
  glances?: number;
}

/** What every method with replay takes. */
export interface BufferOptions extends StepOptions {
  /** The most rows kept; 200 by default. */
  buffer?: number;
  /** Which rows are kept; `reservoir` by default. */
  sampling?: Sampling;
  /** The rows drawn from the buffer for each update; 10 by default. */
  replay?: number;
}

export const STEP_CHECKS = { batch: checkRows, glances: check.integer(1, 100) };
export const STEP_DEFAULTS = { batch: 10, glances: 1 };
export const BUFFER_CHECKS = {
  ...STEP_CHECKS,
  buffer: checkCapacity,
  sampling: check.oneOf('reservoir', 'balanced'),
  replay: checkRows,
};
export const BUFFER_DEFAULTS = { ...STEP_DEFAULTS, buffer: 200, sampling: 'reservoir' as Sampling, replay: 10 };

/** What one step sees, besides the state. */
export interface Glance {
  readonly incoming: Rows;
  /** Independent draws from the buffer, padded while it is short. */
  readonly replayed: readonly Rows[];
  /** [outputs]: 1 for the classes met so far. */
  readonly seen: Tensor;
  /** The number of earlier steps, as a float64 scalar. */
  readonly step: Tensor;
}

/** A traced step. Any `outputs` that it gives for the incoming rows are kept with them. */
export type Step = (groups: Groups, glance: Glance) => { next: Groups; loss: Tensor; outputs?: Tensor };

export interface Rehearsal extends Required<StepOptions>, Omit<BufferOptions, keyof StepOptions> {
  /** How many draws a step wants; by default one, if there is replay. */
  readonly draws?: number;
  /** The incoming rows are padded to a multiple of this. */
  readonly chunk?: number;
  /** Whether to draw from the buffer as it was when the task last changed. */
  readonly earlierOnly?: boolean;
}

export function rehearsal(settings: Rehearsal, step: Step): Definition {
  const { batch, glances, buffer = 0, sampling, replay = 0, draws = Math.sign(replay), chunk = 1 } = settings;

  // `incoming` has the rows of each glance in turn, and `drawn` those of each of its draws.
  const run = transition(({ incoming, drawn, context, statistics: _, ...groups }) => {
    const glance = (before: Groups, number: Tensor) => {
      const drawOf = (i: number): Rows => chunkOf(drawn as Rows, replay, number.mul(draws).add(i));
      const { next, ...output } = step(before, {
        incoming: chunkOf(incoming as Rows, incoming.X.shape[0] / glances, number),
        replayed: Array.from({ length: draws }, (_, i) => drawOf(i)),
        seen: context.seen,
        step: context.batches.mul(glances).add(number.cast('float64')),
      });
      return { state: { ...before, ...next }, output };
    };
    const { state, outputs } = scan(glance, groups, arange(glances));
    return { next: state, told: outputs as Weights };
  });

  const update: Definition['update'] = async (state, { rows, switched, remember, random }) => {
    const { network, precision } = state.objective;
    const { history } = state;
    if (switched && settings.earlierOnly) state.earlier = [...state.buffer.rows];
    const source = settings.earlierOnly && history.task !== undefined ? state.earlier : state.buffer.rows;
    const plans = Array.from({ length: glances }, () => ({
      order: sample(rows, random),
      drawn: Array.from({ length: draws }, () => padded(sample(source, random, replay), replay)),
    }));

    const { loss, outputs } = await state.advance(run, {
      incoming: state.stack(plans.flatMap(({ order }) => padded(order, chunk * Math.ceil(rows.length / chunk)))),
      ...(draws > 0 && { drawn: state.stack(plans.flatMap(({ drawn }) => drawn.flat())) }),
      context: {
        seen: { ...stacked([seenClasses(history)], network.outputs, precision), shape: [network.outputs] },
        batches: { data: Float64Array.of(history.batches - 1), shape: [] },
      },
    });
    for (const [i, row] of remember ? plans[0].order.entries() : []) {
      const recorded = outputs?.data.slice(i * network.outputs, (i + 1) * network.outputs);
      state.buffer.offer({ ...row, outputs: recorded }, random);
    }
    return { loss: loss.data[0], switched };
  };
  return { batch, buffer, sampling, update };
}
