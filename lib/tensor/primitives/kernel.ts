// Fused kernel matrices and products. native/math/kernel_form.h defines the family of kernels.

import { dtypeCode } from '../../data/dtype.js';
import { broadcastShapes, sizeOf } from '../../data/shape.js';
import { apply, type Node, type Primitive } from '../graph.js';
import type { Tensor } from '../tensor.js';
import { scalarFactorOf } from './elementwise.js';
import { concat } from './layout.js';
import { batchOf, withBatch } from './matmul.js';

/** In the order of `Profile` in native/math/kernel_form.h. */
const PROFILES = ['rbf', 'matern12', 'matern32', 'matern52', 'rationalQuadratic', 'power'] as const;
export type Profile = (typeof PROFILES)[number];

export const MAX_FACTORS = 32;
export const MAX_TERMS = 64;

/** A profile of the squared distance, or a power of the dot product, over features [begin, end). */
export interface FusedFactor {
  readonly profile: Profile;
  readonly begin: number;
  readonly end: number;
  readonly degree: number;
}

export interface KernelForm {
  readonly factors: readonly FusedFactor[];
  /** The factors of each term, by position. */
  readonly terms: readonly (readonly number[])[];
}

/** k(u, v) = Σ_t weights[t] Π_{f in term t} factor_f(u, v; shapes[f]). */
export interface FusedKernel {
  readonly form: KernelForm;
  readonly weights: Tensor;
  readonly shapes: Tensor;
}

/** The first inputs are U, V, the weights and the shapes. If symmetric, V is U. */
interface Pairs {
  readonly form: KernelForm;
  readonly symmetric: boolean;
}

/** For points of this many features. */
export function encodeForm({ factors, terms }: KernelForm, width: number): number[] {
  return [
    width,
    factors.length,
    ...factors.flatMap(({ profile, begin, end, degree }) => [PROFILES.indexOf(profile), begin, end, degree]),
    terms.length,
    ...terms.map((term) => term.reduce((bits, factor) => bits + 2 ** factor, 0)),
  ];
}

function encodePairs({ inputs: [u, v], attributes: { form, symmetric } }: Node<Pairs>): number[] {
  return [
    dtypeCode(u.dtype),
    ...encodeForm(form, u.shape[u.rank - 1]),
    sizeOf(batchOf(u)),
    u.shape[u.rank - 2],
    v.shape[v.rank - 2],
    Number(symmetric),
  ];
}

/** The last inputs are the matrix's cotangent, whole or as two thin factors. */
const gradient: Primitive<Pairs> = {
  name: 'kernelGradient',
  kind: 'native',
  encode(node) {
    const factor: Tensor | undefined = node.inputs[5];
    return [...encodePairs(node), Number(factor !== undefined), factor?.shape.at(-1) ?? 0];
  },
};

function pullBackPairs({ inputs, attributes }: Node<Pairs>, cotangent: readonly Tensor[]): Tensor[] {
  const pairs = inputs.slice(0, 4);
  return apply(gradient, [...pairs, ...cotangent], attributes, pairs);
}

const matrix: Primitive<Pairs> = {
  name: 'kernelMatrix',
  kind: 'native',
  encode: encodePairs,
  // A number that multiplies the whole cotangent is applied afterwards, which saves a pass over a matrix.
  vjp(node, [g]) {
    const [unscaled, scale] = scalarFactorOf(g as Tensor);
    return pullBackPairs(node, [unscaled]).map((pulled) => (scale ? pulled.mul(scale) : pulled));
  },
};

const product: Primitive<Pairs> = {
  name: 'kernelProduct',
  kind: 'native',
  encode: (node) => [...encodePairs(node), node.inputs[4].shape[node.inputs[4].rank - 1]],
  // K's cotangent is GXᵀ. A symmetric pair stands for its mirror image too, hence GXᵀ + XGᵀ.
  vjp(node, cotangents) {
    const g = cotangents[0] as Tensor;
    const [u, v, weights, shapes, x] = node.inputs;
    const factors = node.attributes.symmetric ? [concat([g, x], -1), concat([x, g], -1)] : [g, x];
    return [...pullBackPairs(node, factors), ...apply(product, [v, u, weights, shapes, g], node.attributes, [x])];
  },
};

function flattenRows(x: Tensor): Tensor {
  return x.reshape([sizeOf(x.shape.slice(0, -1)), x.shape[x.rank - 1]]);
}

/** k(U, V) [..., n, m] for features U [..., n, width] and V [..., m, width]. */
export function kernelMatrix(kernel: FusedKernel, u: Tensor, v: Tensor): Tensor {
  const batch = broadcastShapes('kernel', batchOf(u), batchOf(v));
  const shape = [...batch, u.shape[u.rank - 2], v.shape[v.rank - 2]];
  if (u.rank > 2 && v.rank === 2) return kernelMatrix(kernel, flattenRows(u), v).reshape(shape);
  if (u.rank === 2 && v.rank > 2) return kernelMatrix(kernel, v, u).transpose();
  const inputs = [withBatch(u, batch), withBatch(v, batch), kernel.weights, kernel.shapes];
  return apply(matrix, inputs, { form: kernel.form, symmetric: false }, [{ dtype: u.dtype, shape }])[0];
}

/** The upper triangle of k(U, U), with zeros below it, for half the work. */
export function kernelTriangle({ form, weights, shapes }: FusedKernel, u: Tensor): Tensor {
  const shape = [...u.shape.slice(0, -1), u.shape[u.rank - 2]];
  return apply(matrix, [u, u, weights, shapes], { form, symmetric: true }, [{ dtype: u.dtype, shape }])[0];
}

/** k(U, V)·X without storing the matrix. Passing the same tensor as U and V halves the work. */
export function kernelProduct(kernel: FusedKernel, u: Tensor, v: Tensor, x: Tensor): Tensor {
  const batch = broadcastShapes('kernel', batchOf(u), batchOf(v), batchOf(x));
  const shape = [...batch, u.shape[u.rank - 2], x.shape[x.rank - 1]];
  if (u.rank > 2 && v.rank === 2 && x.rank === 2) return kernelProduct(kernel, flattenRows(u), v, x).reshape(shape);
  const inputs = [withBatch(u, batch), withBatch(v, batch), kernel.weights, kernel.shapes, withBatch(x, batch)];
  return apply(product, inputs, { form: kernel.form, symmetric: u === v }, [{ dtype: u.dtype, shape }])[0];
}
