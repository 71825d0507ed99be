// Methods without an inner loop: plain online learning, and three uses of a buffer.

import * as check from '../../data/options.js';
import type { Objective } from '../../nn/examples.js';
import { losses } from '../../nn/losses.js';
import type { Weights } from '../../nn/named.js';
import { grad, valueAndGrad } from '../../tensor/autodiff.js';
import { where } from '../../tensor/primitives/elementwise.js';
import type { Tensor } from '../../tensor/tensor.js';
import { Method } from '../method.js';
import {
  BUFFER_CHECKS,
  BUFFER_DEFAULTS,
  type BufferOptions,
  FOR_ANY_STREAM,
  rehearsal,
  STEP_CHECKS,
  STEP_DEFAULTS,
  type StepOptions,
  settle,
  WITH_REPLAY,
} from '../rehearsal.js';
import { joined, lossOn, meanOver, outputsOn, type Rows } from '../rows.js';
import { descended, dot, squaredNorm } from '../vectors.js';
import { adamMoments, adamStep } from './adam.js';

/** The settings of plain descent and Adam. */
export interface OnlineOptions extends StepOptions {
  /** 0.1 by default, and 0.001 for Adam. */
  rate?: number;
}

/** The settings of experience replay and A-GEM. */
export interface ReplayOptions extends BufferOptions, OnlineOptions {}

/** The settings of DER++. */
export interface DerOptions extends ReplayOptions {
  /** α, the weight of the squared error from the recorded outputs; 0.5 by default. */
  outputWeight?: number;
  /** β, the weight of the loss on replayed targets; 0.5 by default. With 0 the method is DER. */
  replayWeight?: number;
}

const checkOnline = check.options({ ...STEP_CHECKS, rate: check.positive });
const REPLAY_CHECKS = { ...BUFFER_CHECKS, rate: check.positive };
const REPLAY_DEFAULTS = { ...BUFFER_DEFAULTS, rate: 0.1 };

function lossAndGradient(objective: Objective, weights: Weights, rows: Rows) {
  return valueAndGrad((at: Weights) => lossOn(objective, at, rows))(weights);
}

/** Gradient descent on each batch as it comes. */
export function sgd(options?: OnlineOptions): Method {
  const settings = settle({ ...STEP_DEFAULTS, rate: 0.1 }, FOR_ANY_STREAM, checkOnline(options, 'sgd'));
  return new Method({ type: 'sgd', ...settings }, (objective) =>
    rehearsal(settings, ({ weights }, { incoming }) => {
      const { value, gradient } = lossAndGradient(objective, weights, incoming);
      return { next: { weights: descended(weights, settings.rate, gradient) }, loss: value };
    }),
  );
}

/** Adam on each batch as it comes. */
export function adam(options?: OnlineOptions): Method {
  const settings = settle({ ...STEP_DEFAULTS, rate: 0.001 }, FOR_ANY_STREAM, checkOnline(options, 'adam'));
  return new Method({ type: 'adam', ...settings }, (objective) => ({
    ...rehearsal(settings, (groups, { incoming, step }) => {
      const { value, gradient } = lossAndGradient(objective, groups.weights, incoming);
      return { next: adamStep(groups, 'weights', gradient, step, settings.rate), loss: value };
    }),
    initial: (weights) => adamMoments('weights', weights),
  }));
}

/** Experience replay: descent on each batch joined with a draw from the buffer. */
export function replay(options?: ReplayOptions): Method {
  const settings = settle(REPLAY_DEFAULTS, WITH_REPLAY, check.options(REPLAY_CHECKS)(options, 'replay'));
  return new Method({ type: 'replay', ...settings }, (objective) =>
    rehearsal(settings, ({ weights }, { incoming, replayed }) => {
      const { value, gradient } = lossAndGradient(objective, weights, joined(incoming, replayed[0]));
      return { next: { weights: descended(weights, settings.rate, gradient) }, loss: value };
    }),
  );
}

/** Chaudhry et al., "Efficient Lifelong Learning with A-GEM": a step loses any part that opposes the buffer's. */
export function aGem(options?: ReplayOptions): Method {
  const settings = settle(REPLAY_DEFAULTS, WITH_REPLAY, check.options(REPLAY_CHECKS)(options, 'aGem'));
  return new Method({ type: 'aGem', ...settings }, (objective) =>
    rehearsal(settings, ({ weights }, { incoming, replayed }) => {
      const { value, gradient } = lossAndGradient(objective, weights, incoming);
      const reference = grad((at: Weights) => lossOn(objective, at, replayed[0]))(weights);
      const [overlap, length] = [dot(gradient, reference), squaredNorm(reference)];
      const conflict = where(length.greater(0), overlap.minimum(0).div(length), 0);
      const projected = descended(gradient, conflict, reference);
      return { next: { weights: descended(weights, settings.rate, projected) }, loss: value };
    }),
  );
}

/** DER++, of Buzzega et al., "Dark Experience for General Continual Learning": replays outputs as well as targets. */
export function derPlusPlus(options?: DerOptions): Method {
  const checks = { ...REPLAY_CHECKS, outputWeight: check.nonNegative, replayWeight: check.nonNegative };
  const given = check.options(checks)(options, 'derPlusPlus');
  const settings = settle({ ...REPLAY_DEFAULTS, outputWeight: 0.5, replayWeight: 0.5 }, WITH_REPLAY, given);
  return new Method({ type: 'derPlusPlus', ...settings }, (objective) =>
    rehearsal({ ...settings, draws: 2 }, ({ weights }, { incoming, replayed: [first, second] }) => {
      const drift = (at: Weights): Tensor =>
        meanOver(first, losses.mse(outputsOn(objective, at, first), first.outputs));
      const { value, gradient } = valueAndGrad((at: Weights) =>
        lossOn(objective, at, incoming)
          .add(drift(at).mul(settings.outputWeight))
          .add(lossOn(objective, at, second).mul(settings.replayWeight)),
      )(weights);
      const outputs = outputsOn(objective, weights, incoming);
      return { next: { weights: descended(weights, settings.rate, gradient) }, loss: value, outputs };
    }),
  );
}
