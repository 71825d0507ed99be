// Fused densities of rows given their neighbours. native/math/vecchia.h has the formulas.

import { sizeOf } from '../../data/shape.js';
import { apply, type Node, notDifferentiable, type Primitive } from '../graph.js';
import type { Tensor } from '../tensor.js';
import { encodeForm, type FusedKernel, type KernelForm } from './kernel.js';
import { unpack } from './layout.js';
import type { Sets } from './neighbours.js';

export const MAX_NEIGHBOURS = 2048;

const shapesOf = ([{ shape }, weights, shapes]: readonly Tensor[]) => [
  [shape[0], shape[1] + 3],
  weights.shape,
  shapes.shape,
];

function slopesOf({ inputs, outputs }: Pick<Node, 'inputs' | 'outputs'>) {
  const [rows, weights, shapes] = unpack(outputs[1], shapesOf(inputs));
  const [noise, y, precisions] = [-3, -2, -1].map((k) => rows.slice(k, k + 1 || undefined, 1).reshape([-1]));
  return { byInputs: [rows.slice(0, inputs[0].shape[1], 1), weights, shapes, noise, y], y, precisions };
}

const conditionals: Primitive<KernelForm> = {
  name: 'vecchia',
  kind: 'native',
  optionalOutput: 1,
  encode: ({ inputs, attributes: form }) => [
    ...encodeForm(form, inputs[0].shape[1]),
    inputs[0].shape[0],
    ...inputs[6].shape,
  ],
  vjp(node, [g, ...others]) {
    if (others.some(Boolean)) throw notDifferentiable('vecchia');
    return slopesOf(node).byInputs.map((slope) => slope.mul(g as Tensor));
  },
};

/** A Gaussian log-density of y [n] with covariance A. */
export interface Density {
  /** With a fused first derivative. */
  readonly value: Tensor;
  /** A⁻¹y. */
  readonly weights: Tensor;
  /** The diagonal of A⁻¹. */
  readonly precisions: Tensor;
}

/**
 * Σ log p(y_i | y at i's neighbours), under a float64 kernel of features [n, width] plus noise [n]. For each set it also
 * gives the error of that conditional's mean, and its variance.
 */
export function vecchiaLogDensity(
  kernel: FusedKernel,
  features: Tensor,
  noise: Tensor,
  y: Tensor,
  sets: Sets,
): Density & { errors: Tensor; variances: Tensor } {
  const inputs = [features, kernel.weights, kernel.shapes, noise, y, sets.rows, sets.neighbours];
  const size = shapesOf(inputs).reduce((sum, shape) => sum + sizeOf(shape), 0);
  const types = [[], [size], [sets.rows.size, 2]].map((shape) => ({ dtype: 'float64' as const, shape }));
  const outputs = apply(conditionals, inputs, kernel.form, types);
  const slopes = slopesOf({ inputs, outputs });
  const [root, z] = [0, 1].map((k) => outputs[2].slice(k, k + 1, 1).reshape([-1]));
  return {
    value: outputs[0],
    weights: slopes.y.neg(),
    precisions: slopes.precisions,
    errors: z.div(root),
    variances: root.square().reciprocal(),
  };
}
