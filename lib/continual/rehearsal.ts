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
  /**
   * Batch b's glances are repeated warmup / b times, up to ten, so that a short stream is enough. By default 400, and
   * 0 for La-MAML and EWC, or if a rate, `glances` or a `preset` is given.
   */
  warmup?: number;
  /**
   * Whether a `linear` or `mlp` network with no given `weights` sees its inputs centred and scaled by the rows so far.
   * By default it does unless a rate, `glances` or a `preset` is given.
   */
  standardize?: boolean;
}

/** What every method with replay takes. */
export interface BufferOptions extends StepOptions {
  /** The most rows kept: by default 1,000, and 200 for La-MAML or if a rate, `glances` or a `preset` is given. */
  buffer?: number;
  /** Which rows are kept; `reservoir` by default. */
  sampling?: Sampling;
  /** The rows drawn from the buffer for each update: by default 50, or 10 likewise. */
  replay?: number;
}

export const STEP_CHECKS = {
  batch: checkRows,
  glances: check.integer(1, 100),
  warmup: check.integer(0),
  standardize: check.boolean,
};
export const STEP_DEFAULTS = { batch: 10, glances: 1 };
export const BUFFER_CHECKS = {
  ...STEP_CHECKS,
  buffer: checkCapacity,
  sampling: check.oneOf('reservoir', 'balanced'),
  replay: checkRows,
};
export const BUFFER_DEFAULTS = { ...STEP_DEFAULTS, buffer: 200, sampling: 'reservoir' as Sampling, replay: 10 };

/** What the papers' defaults lack on a user's own stream, which may be short and in any units. */
export const FOR_ANY_STREAM = { standardize: true, warmup: 400 };
export const WITH_REPLAY = { ...FOR_ANY_STREAM, buffer: 1000, replay: 50 };
const MOST_REPEATS = 10;

/** The settings of a method, which has the `untuned` ones unless the user has set about tuning it. */
export function settle<Defaults extends object, Given extends StepOptions>(
  defaults: Defaults,
  untuned: StepOptions,
  given: Given,
) {
  const tuned = ['rate', 'innerRate', 'glances', 'preset'].some((name) => name in given);
  const settings = { ...defaults, ...(tuned ? {} : untuned), ...given };
  // The first release had neither.
  return 'warmup' in settings || 'standardize' in settings ? { ...settings, format: 2 } : settings;
}

export type Settled<Options> = Required<Omit<Options, 'warmup' | 'standardize'>> &
  Pick<StepOptions, 'warmup' | 'standardize'>;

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

export interface Rehearsal extends Settled<StepOptions>, Omit<BufferOptions, keyof StepOptions> {
  /** How many draws a step wants; by default one, if there is replay. */
  readonly draws?: number;
  /** The incoming rows are padded to a multiple of this. */
  readonly chunk?: number;
  /** Whether to draw from the buffer as it was when the task last changed. */
  readonly earlierOnly?: boolean;
}

export function rehearsal(settings: Rehearsal, step: Step): Definition {
  const {
    batch,
    glances,
    buffer = 0,
    sampling,
    replay = 0,
    draws = Math.sign(replay),
    chunk = 1,
    warmup = 0,
    standardize,
  } = settings;
  const repeatsAt = (number: number): number => Math.max(1, Math.min(MOST_REPEATS, Math.floor(warmup / number)));

  // `incoming` has the rows of each glance in turn, and `drawn` those of each of its draws.
  const run = transition(({ incoming, drawn, context, statistics: _, ...groups }) => {
    const count = context.numbers.size;
    const glance = (before: Groups, number: Tensor) => {
      const drawOf = (i: number): Rows => chunkOf(drawn as Rows, replay, number.mul(draws).add(i));
      const { next, ...output } = step(before, {
        incoming: chunkOf(incoming as Rows, incoming.X.shape[0] / count, number),
        replayed: Array.from({ length: draws }, (_, i) => drawOf(i)),
        seen: context.seen,
        step: context.numbers.take(number),
      });
      return { state: { ...before, ...next }, output };
    };
    const { state, outputs } = scan(glance, groups, arange(count));
    return { next: state, told: outputs as Weights };
  });

  const update: Definition['update'] = async (state, { rows, switched, remember, random }) => {
    const { network, precision } = state.objective;
    const { history } = state;
    if (switched && settings.earlierOnly) state.earlier = [...state.buffer.rows];
    const source = settings.earlierOnly && history.task !== undefined ? state.earlier : state.buffer.rows;
    const count = glances * repeatsAt(history.batches);
    let earlierSteps = glances * (history.batches - 1);
    for (let b = 1; b < history.batches && repeatsAt(b) > 1; b++) earlierSteps += glances * (repeatsAt(b) - 1);
    const plans = Array.from({ length: count }, () => ({
      order: sample(rows, random),
      drawn: Array.from({ length: draws }, () => padded(sample(source, random, replay), replay)),
    }));

    const { loss, outputs } = await state.advance(run, {
      incoming: state.stack(plans.flatMap(({ order }) => padded(order, chunk * Math.ceil(rows.length / chunk)))),
      ...(draws > 0 && { drawn: state.stack(plans.flatMap(({ drawn }) => drawn.flat())) }),
      context: {
        seen: { ...stacked([seenClasses(history)], network.outputs, precision), shape: [network.outputs] },
        numbers: { data: Float64Array.from(plans, (_, i) => earlierSteps + i), shape: [count] },
      },
    });
    for (const [i, row] of remember ? plans[0].order.entries() : []) {
      const recorded = outputs?.data.slice(i * network.outputs, (i + 1) * network.outputs);
      state.buffer.offer({ ...row, outputs: recorded }, random);
    }
    return { loss: loss.data[0], switched };
  };
  return { batch, buffer, sampling, standardize, update };
}
