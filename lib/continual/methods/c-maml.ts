// Caccia et al., "Online Fast Adaptation and Knowledge Accumulation", and the sparse forms of von Oswald et al.,
// "Learning Where to Learn". Fast weights φ predict and follow the current task; slow weights θ learn to be a good
// start for the next. Nobody says when tasks change: a switch is declared when
//
//   L(φ; batch) - L(θ adapted to the batch; batch) ≥ τ.
//
// Then θ and the rates take an outer step on the ended task's rows, weighted by 1 - exp(-λL), and φ starts again.

import type { Shaped } from '../../data/arrays.js';
import { mapNamed } from '../../data/named.js';
import * as check from '../../data/options.js';
import type { Random } from '../../data/random.js';
import type { Shape } from '../../data/shape.js';
import { invalidOption } from '../../errors.js';
import { atRates, descent, gates } from '../../meta/descent.js';
import { Adaptation, metaGradient } from '../../meta/engine.js';
import { binaryMask } from '../../meta/learners/sparse-maml.js';
import { tabulate, type Weights } from '../../nn/named.js';
import { valueAndGrad, vjp } from '../../tensor/autodiff.js';
import type { Tensor } from '../../tensor/tensor.js';
import { sample } from '../buffer.js';
import { checkRows, checkShare, Method } from '../method.js';
import { lossOn, padded, type Row, type Rows } from '../rows.js';
import { type Groups, type State, transition } from '../state.js';
import { descended } from '../vectors.js';
import { adamMoments, adamStep } from './adam.js';

interface SharedOptions {
  /** The most rows in one update; 32 by default. A longer batch is cut into even parts. */
  batch?: number;
  /** The most rows kept of the current task; 100 by default. When they are reached, θ learns from them. */
  buffer?: number;
  /** Adam's rate for θ; 0.001 by default. */
  rate?: number;
  /** α; 0.1 by default, and 0.3 with a binary mask. */
  innerRate?: number;
  /** Adam's rate for the inner rates or the mask; 0.001 by default, and 0.003 in the sparse forms. */
  maskRate?: number;
  /** The inner steps that adapt θ to a task; 16 by default. */
  steps?: number;
  /** `first`, the default, treats inner gradients as constants. */
  order?: 'first' | 'second';
  /** τ; 1.5 by default. */
  threshold?: number;
  /** λ; 1 by default. The larger, the less a task that is already easy is discounted. */
  modulation?: number;
}

/** The settings of C-MAML. */
export interface CMamlOptions extends SharedOptions {
  /** Whether each array of weights has a `learned` inner rate, as by default, or α is `fixed`. */
  rates?: 'learned' | 'fixed';
}

/** The settings of sparse-C-MAML. */
export interface SparseCMamlOptions extends SharedOptions {
  /** Each weight's inner rate: `binary`, α·1[m ≥ 0], by default; or `relu`, max(m, 0). */
  form?: 'binary' | 'relu';
  /** The share of each binary mask that starts off; 0.5 by default. */
  sparsity?: number;
}

const CHECKS = {
  batch: checkRows,
  buffer: check.integer(2, 8192),
  rate: check.nonNegative,
  innerRate: check.positive,
  maskRate: check.nonNegative,
  steps: check.integer(1, 1000),
  order: check.oneOf('first', 'second'),
  threshold: check.finite,
  modulation: check.positive,
};
const DEFAULTS: Required<SharedOptions> = {
  batch: 32,
  buffer: 100,
  rate: 0.001,
  innerRate: 0.1,
  maskRate: 0.001,
  steps: 16,
  order: 'first',
  threshold: 1.5,
  modulation: 1,
};

/** How the inner rates come from a mask m. */
interface Rates {
  start(shape: Shape, random: Random): Shaped;
  gate(m: Tensor): Tensor;
}

const rule = descent(atRates(({ parameters }, name) => parameters.rates[name]));

/** Rows padded to a power of two, so that few programs serve tasks of any length. */
function rounded(rows: readonly Row[]): (Row | undefined)[] {
  return padded(rows, 2 ** Math.ceil(Math.log2(rows.length)));
}

function continualMaml(type: string, settings: Required<SharedOptions>, { start, gate }: Rates): Method {
  const { batch, buffer, rate, maskRate, steps, order, threshold, modulation } = settings;
  const ratesOf = (mask: Weights): Weights => mapNamed(mask, gate);

  return new Method({ type, ...settings }, (objective) => {
    const lossOf = (rows: Weights) => (phi: Weights) => lossOn(objective, phi, rows as Rows);
    const loopOn = (rows: Weights) => ({ rule, given: {}, steps, order, innerLoss: lossOf(rows) });
    const adapted = ({ weights, mask, incoming }: Groups): Weights => {
      const adaptation = new Adaptation({ ...loopOn(incoming), order: 'none' }, { weights, rates: ratesOf(mask) });
      return adaptation.weightsAt(adaptation.run().state);
    };

    const follow = transition((groups) => {
      const { fast, mask, incoming } = groups;
      const { value: loss, gradient } = valueAndGrad(lossOf(incoming))(fast);
      const gain = loss.sub(lossOf(incoming)(adapted(groups)));
      return { next: { fast: descended(fast, ratesOf(mask), gradient) }, told: { loss, gain } };
    });
    const restart = transition((groups) => ({ next: { fast: adapted(groups) }, told: {} }));
    const outerStep = transition((groups) => {
      const { weights, mask, support, query, clock } = groups;
      const { value: rates, pullback } = vjp(ratesOf, mask);
      const { loss, gradient } = metaGradient(loopOn(support), { weights, rates }, lossOf(query));
      const novelty = loss.mul(-modulation).expm1().neg();
      const modulated = (group: Weights): Weights => mapNamed(group, (g) => g.mul(novelty));
      const next = {
        ...adamStep(groups, 'weights', modulated(gradient.weights), clock.steps, rate),
        ...adamStep(groups, 'mask', modulated(pullback(gradient.rates)), clock.steps, maskRate),
        clock: { steps: clock.steps.add(1) },
      };
      return { next, told: {} };
    });

    const consolidate = async (state: State, random: Random): Promise<void> => {
      const rows = sample(state.buffer.rows, random);
      const half = rows.length >> 1;
      state.buffer = state.buffer.emptied();
      if (half === 0) return;
      const [support, query] = [rows.slice(0, half), rows.slice(half)].map((part) => state.stack(rounded(part)));
      await state.advance(outerStep, { support, query });
    };

    return {
      batch,
      buffer,
      predictsWith: 'fast',
      moments: 'local',
      rates: ({ mask }) => ratesOf(mask),
      initial(weights, random) {
        const mask = mapNamed(weights, ({ shape }) => start(shape, random));
        const moments = { ...adamMoments('weights', weights), ...adamMoments('mask', mask) };
        return { fast: weights, mask, ...moments, clock: { steps: tabulate([], () => 0) } };
      },
      async update(state, { rows, remember, random }) {
        const incoming = state.stack(rows);
        const { loss, gain } = await state.advance(follow, { incoming });
        const switched = gain.data[0] >= threshold;
        if (switched) {
          await consolidate(state, random);
          await state.advance(restart, { incoming });
        }
        for (const row of remember ? rows : []) state.buffer.offer(row, random);
        if (state.buffer.rows.length === buffer) await consolidate(state, random);
        return { loss: loss.data[0], switched };
      },
    };
  });
}

/** Follows a stream whose tasks change unannounced, and learns to adapt to each faster. */
export function cMaml(options?: CMamlOptions): Method {
  const given = check.options({ ...CHECKS, rates: check.oneOf('learned', 'fixed') })(options, 'cMaml');
  const settings = { ...DEFAULTS, ...given, ...(given.rates === 'fixed' && { maskRate: 0 }) };
  return continualMaml('cMaml', settings, { start: () => tabulate([], () => settings.innerRate), gate: (m) => m });
}

/** C-MAML that also learns which weights adapt. */
export function sparseCMaml(options?: SparseCMamlOptions): Method {
  const checks = { ...CHECKS, form: check.oneOf('binary', 'relu'), sparsity: checkShare };
  const given = check.options(checks)(options, 'sparseCMaml');
  if (given.form !== 'relu') {
    const settings = { ...DEFAULTS, innerRate: 0.3, maskRate: 0.003, sparsity: 0.5, ...given };
    return continualMaml('sparseCMaml', settings, {
      start: (shape, random) => binaryMask(shape, settings.sparsity, random),
      gate: (m) => gates.binary(m, settings.innerRate),
    });
  }
  if (given.sparsity !== undefined) {
    throw invalidOption("sparseCMaml.sparsity is for binary masks. The 'relu' form starts with every rate positive.");
  }
  const settings = { ...DEFAULTS, maskRate: 0.003, ...given };
  return continualMaml('sparseCMaml', settings, {
    start: (shape, random) => tabulate(shape, () => random.uniform(settings.innerRate / 2, settings.innerRate)),
    gate: gates.relu,
  });
}
