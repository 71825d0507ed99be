// Kingma et al., "Improved Variational Inference with Inverse Autoregressive Flow": θₖ = ωₖ·exp(Aₖ) + Bₖ,
// where a conditioner makes Aₖ and Bₖ from ω₁, …, ωₖ₋₁ in one pass. Each starts as the identity.

import { activations, attention } from '../../nn/functional.js';
import type { Scope } from '../../nn/scope.js';
import { arange, full } from '../../tensor/primitives/elementwise.js';
import { concat } from '../../tensor/primitives/layout.js';
import type { Tensor } from '../../tensor/tensor.js';
import { silentLinear } from '../parts.js';
import type { Settings } from './options.js';

const { relu, silu } = activations;

/** Splines are cubic, on this many intervals of [-1, 1]. */
const INTERVALS = 5;
/** |A| stays below this. */
const BOUND = 2;
/** The channels of the convolutional and attention conditioners, and the former's reach. */
const [CHANNELS, REACH] = [8, 3];

/** [...] → [..., INTERVALS + 3]: uniform cubic B-splines, which sum to 1 on [-1, 1]. */
export function splineBasis(v: Tensor): Tensor {
  const knots = arange(INTERVALS + 3, v.dtype).sub(1);
  const t = v
    .add(1)
    .mul(INTERVALS / 2)
    .expand(-1)
    .sub(knots)
    .abs();
  const cubed = (reach: number): Tensor => {
    const rest = t.neg().add(reach).maximum(0);
    return rest.square().mul(rest);
  };
  return cubed(2).sub(cubed(1).mul(4)).div(6);
}

/** A layer whose edges are kept by a mask [inputs, outputs]. The `last` starts at zero. */
type Masked = (scope: Scope, v: Tensor, mask: Tensor, last: boolean) => Tensor;

function edges(scope: Scope, mask: Tensor, last: boolean): Tensor {
  return scope.weight('weight', mask.shape, last ? { constant: 0 } : { limit: 1 / Math.sqrt(mask.shape[0]) }).mul(mask);
}

/** Liu et al., "KAN: Kolmogorov-Arnold Networks": each edge is w·(silu(v) + spline(v)). */
const splineLayer: Masked = (scope, v, mask, last) => {
  const [inputs, outputs] = mask.shape;
  const w = edges(scope, mask, last);
  const coefficients = scope.weight('spline', [inputs, INTERVALS + 3, outputs], { limit: 0.1 }).mul(w.expand(1));
  const splines = splineBasis(v)
    .reshape([v.shape[0], -1])
    .matmul(coefficients.reshape([-1, outputs]));
  return silu(v).matmul(w).add(splines);
};

const denseLayer: Masked = (scope, v, mask, last) => {
  const sums = v.matmul(edges(scope, mask, last)).add(scope.weight('bias', [mask.shape[1]], { constant: 0 }));
  return last ? sums : relu(sums);
};

/** Rows ω [rows, D] → A and B, [rows, 2, D]. `hidden` is the width of a masked layer. */
type Conditioner = (scope: Scope, omega: Tensor, hidden: number) => Tensor;

/** Germain et al., "MADE": a hidden unit of degree j sees ω₀, …, ωⱼ, and only later outputs see it. */
function made(layer: Masked): Conditioner {
  return (scope, omega, hidden) => {
    const [rows, size] = omega.shape;
    const places = arange(size, omega.dtype);
    const degrees = arange(hidden, 'float64')
      .mul((size - 1) / hidden)
      .floor()
      .cast(omega.dtype);
    const units = layer(scope.within(0), omega, places.expand(1).lessEqual(degrees), false);
    return layer(scope.within(1), units, degrees.expand(1).less(concat([places, places])), true).reshape([
      rows,
      2,
      size,
    ]);
  };
}

/** [rows, D, ...] moved along by some places, with zeros before it. */
function delayed(x: Tensor, by: number): Tensor {
  return concat([full(x.shape.with(1, by), 0, x.dtype), x], 1).slice(0, x.shape[1], 1);
}

const conditioners: Record<Settings['conditioner'], Conditioner> = {
  kan: made(splineLayer),
  mlp: made(denseLayer),
  convolution(scope, omega) {
    const windows = (x: Tensor): Tensor =>
      concat(
        Array.from({ length: REACH }, (_, by) => delayed(x, by)),
        2,
      );
    const units = relu(scope.within(0).linear(windows(delayed(omega.expand(2), 1)), CHANNELS));
    return silentLinear(scope.within(1), windows(units), 2).transpose();
  },
  attention(scope, omega) {
    const places = arange(omega.shape[1], omega.dtype);
    const positions = scope.weight('positions', [places.size, CHANNELS], { limit: 0.1 });
    const tokens = scope
      .within('embedding')
      .linear(delayed(omega.expand(2), 1), CHANNELS)
      .add(positions);
    const [q, k, v] = ['query', 'key', 'value'].map((name) => scope.within(name).linear(tokens, CHANNELS));
    const mixed = tokens.add(attention(q, k, v, { mask: places.lessEqual(places.expand(1)) }));
    return silentLinear(scope.within('output'), mixed, 2).transpose();
  },
};

/** One layer's A and B for rows ω [rows, D]. */
export function condition(scope: Scope, omega: Tensor, { conditioner, hidden }: Settings): [Tensor, Tensor] {
  const both = conditioners[conditioner](scope, omega, Math.ceil(hidden * omega.shape[1]));
  const [A, B] = [0, 1].map((i) => both.slice(i, i + 1, 1).reshape(omega.shape));
  return [A.div(BOUND).tanh().mul(BOUND), B];
}

/** Transforms each row of ω [rows, D] alike. The order is reversed from one layer to the next. */
export function flow(scope: Scope, omega: Tensor, settings: Settings): Tensor {
  const size = omega.shape[1];
  if (settings.transform === 'mlp') {
    const units = relu(scope.within(0).linear(omega, Math.ceil(settings.hidden * size)));
    return omega.add(silentLinear(scope.within(1), units, size));
  }
  let theta = omega;
  for (let i = 0; i < settings.flows; i++) {
    const inOrder = (x: Tensor): Tensor =>
      i % 2 === 0
        ? x
        : x.take(
            arange(size)
              .neg()
              .add(size - 1),
            1,
          );
    const [A, B] = condition(scope.within(i), inOrder(theta), settings);
    theta = inOrder(inOrder(theta).mul(A.exp()).add(B));
  }
  return theta;
}
