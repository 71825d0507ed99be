// Fused Kalman filtering and smoothing, in float64. native/core/linear_time_primitives.h defines the operands.

import { type Shape, sizeOf } from '../../data/shape.js';
import { apply, notDifferentiable, type Primitive, type TensorType } from '../graph.js';
import type { Tensor } from '../tensor.js';
import { arange, full } from './elementwise.js';
import { concat, unpack } from './layout.js';

export const MAX_STATES = 1024;
/** The rows from one mark to the next. */
const STRETCH = 256;
const KINDS = ['density', 'solve', 'predict', 'joint'] as const;

/** k(t, t′) = Σ over chains and their features of φ(t)·φ(t′)·e^-x·Σ_k coefficient_k·x^k/k!, with x = rate·|t - t′|. */
export interface FusedChains {
  readonly form: readonly { readonly order: number; readonly width: number }[];
  /** One for each chain. */
  readonly rates: Tensor;
  /** For each chain, [order, width], flattened. */
  readonly coefficients: Tensor;
}

/** Times [n] and their features [n, features]. */
export type Instants<T = Tensor> = { readonly times: T; readonly features: T };
/** Observations in ascending time, with noise and y [n]. A row whose noise is infinite is not observed. */
export type Series<T = Tensor> = Instants<T> & { readonly noise: T; readonly y: T };
/** What the rows before a series, and those in it, say of the state. */
export type Marks<T = Tensor> = { readonly start: T; readonly marks: T };

interface Attributes {
  readonly kind: (typeof KINDS)[number];
  readonly form: FusedChains['form'];
}

const real = (shape: Shape): TensorType => ({ dtype: 'float64', shape });

const inference: Primitive<Attributes> = {
  name: 'stateSpace',
  kind: 'native',
  encode: ({ inputs, attributes: { kind, form } }) => [
    KINDS.indexOf(kind),
    form.length,
    ...form.flatMap(({ order, width }) => [order, width]),
    inputs[2].size,
    inputs[8]?.size ?? 0,
  ],
};

const slopeShapes = ([rates, coefficients, times, features]: readonly Tensor[]): Shape[] =>
  [times, times, features, coefficients, rates].map(({ shape }) => shape);

function densityOf(inputs: readonly Tensor[], attributes: Attributes): Tensor[] {
  const size = slopeShapes(inputs).reduce((sum, shape) => sum + sizeOf(shape), 0);
  return apply(density, inputs, attributes, [real([]), real([size])]);
}

const density: Primitive<Attributes> = {
  ...inference,
  optionalOutput: 1,
  vjp({ inputs, outputs, attributes }, [g, other], wanted) {
    if (other || wanted[2]) throw notDifferentiable('stateSpace');
    const [rates, coefficients, times, ...rows] = inputs;
    const [weights, precisions, throughLater, byCoefficients, byRates] = unpack(outputs[1], slopeShapes(inputs));
    // The kernel is the same with time reversed, which gives the features' derivative through earlier rows.
    const reversed = (x: Tensor) =>
      x.take(
        arange(times.size)
          .neg()
          .add(times.size - 1),
      );
    const backwards = densityOf([rates, coefficients, reversed(times).neg(), ...rows.map(reversed)], attributes);
    const byFeatures = throughLater.add(reversed(unpack(backwards[1], slopeShapes(inputs))[2]));
    const slopes = [
      byRates,
      byCoefficients,
      undefined,
      byFeatures,
      weights.square().sub(precisions).div(2),
      weights.neg(),
    ];
    return slopes.map((slope) => slope?.mul(g as Tensor));
  },
};

function operands({ rates, coefficients }: FusedChains, { times, features, noise, y }: Series): Tensor[] {
  return [rates, coefficients, times, features, noise, y];
}

/** log N(y; 0, K + noise), with a fused first derivative in all but the times. */
export function stateSpaceLogDensity(chains: FusedChains, series: Series): Tensor {
  return densityOf(operands(chains, series), { kind: 'density', form: chains.form })[0];
}

/** Filters and smooths a series, which may carry on from the `end` of an earlier one. */
export function smoothSeries(chains: FusedChains, series: Series, from?: Tensor) {
  const [n, states] = [series.times.size, chains.coefficients.size];
  const half = states * (1 + states);
  const start = from ?? concat([full([1], -Infinity), full([half], 0)]);
  const types = [real([]), real([4 * n]), real([Math.ceil(n / STRETCH) + 1, 2 * half])];
  const inputs = [...operands(chains, series), start];
  const [value, rows, marks] = apply(inference, inputs, { kind: 'solve', form: chains.form }, types);
  const [weights, precisions, errors, variances] = unpack(rows, [[n], [n], [n], [n]]);
  return {
    /** The log-density, given any earlier series. */
    value,
    /** A⁻¹y and the diagonal of A⁻¹, or for a row that is not observed its posterior mean and variance. */
    weights,
    precisions,
    /** Given the earlier rows alone: the error of each row's mean, and its variance without the noise. */
    errors,
    variances,
    start,
    marks,
    end: concat([series.times.slice(-1), marks.slice(-1).reshape([-1]).slice(0, half)]),
  };
}

/** The posterior at any times, each for the cost of one stretch of rows at most. */
export function predictSeries(chains: FusedChains, series: Series, { start, marks }: Marks, at: Instants) {
  const m = at.times.size;
  const inputs = [...operands(chains, series), start, marks, at.times, at.features];
  const [moments] = apply(inference, inputs, { kind: 'predict', form: chains.form }, [real([2 * m])]);
  return { mean: moments.slice(0, m), variance: moments.slice(m) };
}

/**
 * The joint posterior at some times, as a chain in their ascending `order`. The covariance of points a < b is
 * entries[a]·transfers[a + 1]·…·transfers[b]·exits[b], and a variance is entries[a]·exits[a].
 */
export function linkSeries(chains: FusedChains, series: Series, { start, marks }: Marks, at: Instants) {
  const [m, states] = [at.times.size, chains.coefficients.size];
  const inputs = [...operands(chains, series), start, marks, at.times, at.features];
  const types = [real([2 * m]), { dtype: 'int32', shape: [m] } as const, real([m, 2 + states, states])];
  const [, order, links] = apply(inference, inputs, { kind: 'joint', form: chains.form }, types);
  return {
    order,
    entries: links.slice(0, 1, 1),
    exits: links.slice(1, 2, 1).transpose(),
    transfers: links.slice(2, undefined, 1),
  };
}
