// Online elastic weight consolidation, from Schwarz et al., "Progress & Compress". The loss gains
// λ/2·ΣF(θ - θ*)², and when a task ends F ← γF + its diagonal Fisher information, and θ* ← θ.

import { mapNamed } from '../../data/named.js';
import * as check from '../../data/options.js';
import type { Objective } from '../../nn/examples.js';
import type { Weights } from '../../nn/named.js';
import { grad, valueAndGrad, zerosLike } from '../../tensor/autodiff.js';
import { arange } from '../../tensor/primitives/elementwise.js';
import { scan } from '../../tensor/primitives/loops.js';
import type { Tensor } from '../../tensor/tensor.js';
import { checkRows, checkShare, Method } from '../method.js';
import { rehearsal, STEP_CHECKS, STEP_DEFAULTS, settle } from '../rehearsal.js';
import { chunkOf, lossOn, padded, type Rows, rowLosses } from '../rows.js';
import { type Groups, transition } from '../state.js';
import { filled } from '../vectors.js';
import type { OnlineOptions } from './baselines.js';

/** The settings of online EWC. */
export interface EwcOptions extends OnlineOptions {
  /** λ; 10 by default. */
  strength?: number;
  /** γ, the share of the older information that is kept when a task ends; 0.9 by default. */
  decay?: number;
  /** The rows of a task that are kept to estimate its information; 200 by default. */
  buffer?: number;
  /** Where no task is named, one is taken to end after this many rows; 1,000 by default. */
  period?: number;
}

const checkOptions = check.options({
  ...STEP_CHECKS,
  rate: check.positive,
  strength: check.nonNegative,
  decay: checkShare,
  buffer: checkRows,
  period: check.integer(1),
});
const DEFAULTS = { ...STEP_DEFAULTS, rate: 0.1, strength: 10, decay: 0.9, buffer: 200, period: 1000 };

/** The empirical Fisher information: the mean of each row's squared gradient. */
function information(objective: Objective, { weights, statistics }: Groups, rows: Rows): Weights {
  const add = (sums: Weights, i: Tensor) => {
    const row = chunkOf(rows, 1, i);
    const loss = (at: Weights): Tensor => rowLosses(objective, objective.network.apply(at, row.X, { statistics }), row);
    const share = row.present.sum().div(rows.present.sum());
    return { state: mapNamed(grad(loss)(weights), (g, name) => sums[name].add(g.square().mul(share))) };
  };
  return scan(add, mapNamed(weights, zerosLike), arange(rows.X.shape[0])).state;
}

/** Descent that holds each weight near where the last task left it, as firmly as earlier tasks depend on it. */
export function onlineEwc(options?: EwcOptions): Method {
  const settings = settle(DEFAULTS, { standardize: true }, checkOptions(options, 'onlineEwc'));
  const { rate, strength, decay, buffer, period } = settings;

  return new Method({ type: 'onlineEwc', ...settings }, (objective) => {
    const online = rehearsal(settings, ({ weights, anchor, fisher }, { incoming }) => {
      const { value, gradient } = valueAndGrad((at: Weights) => lossOn(objective, at, incoming))(weights);
      // The penalty's step is implicit, so that no strength makes it unstable.
      const moved = mapNamed(weights, (theta, name) => {
        const pull = fisher[name].mul(rate * strength);
        return theta.sub(gradient[name].mul(rate)).add(pull.mul(anchor[name])).div(pull.add(1));
      });
      return { next: { weights: moved }, loss: value };
    });
    const consolidate = transition((groups) => {
      const latest = information(objective, groups, groups.task as Rows);
      const fisher = mapNamed(groups.fisher, (older, name) => older.mul(decay).add(latest[name]));
      return { next: { fisher, anchor: groups.weights }, told: {} };
    });
    return {
      ...online,
      initial: (weights) => ({ fisher: filled(weights, 0), anchor: weights }),
      async update(state, lesson) {
        const { rows, tally } = state.buffer;
        const ended = lesson.switched || (state.history.task === undefined && tally.offered >= period);
        if (ended && rows.length > 0) {
          await state.advance(consolidate, { task: state.stack(padded(rows, buffer)) });
          state.buffer = state.buffer.emptied();
        }
        return online.update(state, lesson);
      },
    };
  });
}
