// The rows of a stream: as a learner holds them, and as a traced update sees them.

import type { HostArray, Shaped } from '../data/arrays.js';
import { ARRAY_TYPES, type Precision, type TypedArray } from '../data/dtype.js';
import { mapNamed } from '../data/named.js';
import type { Examples, Objective } from '../nn/examples.js';
import { type LossFunction, losses } from '../nn/losses.js';
import type { Weights } from '../nn/named.js';
import { concat } from '../tensor/primitives/layout.js';
import type { Tensor } from '../tensor/tensor.js';

/** The name of a task. */
export type TaskName = number | string;

/** One example. It owns its numbers, so that keeping it does not keep its batch. */
export interface Row {
  readonly X: TypedArray;
  readonly y: TypedArray;
  readonly task?: TaskName;
  /** What the network gave for it when it was new, if the method wants that. */
  readonly outputs?: TypedArray;
}

/** Rows stacked along the first axis. */
export type Rows<T = Tensor> = {
  readonly X: T;
  readonly y: T;
  /** [rows]: 1, or 0 for padding. */
  readonly present: T;
  /** [rows, outputs]: 1 for the classes of each row's task. */
  readonly classes: T;
  /** [rows, outputs]: as recorded, or zeros. */
  readonly outputs: T;
};

export function rowOf({ data, shape }: HostArray, i: number): TypedArray {
  return data.subarray(i * shape[1], (i + 1) * shape[1]);
}

export function splitRows({ X, y }: Examples<Shaped>, precision: Precision, task?: TaskName): Row[] {
  const copy = (array: Shaped, i: number): TypedArray => new ARRAY_TYPES[precision](rowOf(array, i));
  return Array.from({ length: X.shape[0] }, (_, i) => ({ X: copy(X, i), y: copy(y, i), task }));
}

/** The rows, and then gaps up to `count`. */
export function padded(rows: readonly Row[], count: number): (Row | undefined)[] {
  return Array.from({ length: count }, (_, i) => rows[i]);
}

/** Vectors as the rows of a matrix, in which a missing one is zeros. */
export function stacked(vectors: readonly (ArrayLike<number> | undefined)[], width: number, precision: Precision) {
  const data = new ARRAY_TYPES[precision](vectors.length * width);
  for (const [i, vector] of vectors.entries()) if (vector) data.set(vector, i * width);
  return { data, shape: [vectors.length, width] };
}

export function joined(first: Rows, second: Rows): Rows {
  return mapNamed(first, (part, name) => concat([part, second[name as keyof Rows]])) as Rows;
}

/** Part `index` of the rows, when each part has `size` of them. */
export function chunkOf(rows: Rows, size: number, index: Tensor): Rows {
  return mapNamed(rows, (part) => part.reshape([-1, size, ...part.shape.slice(1)]).take(index)) as Rows;
}

/** The network's outputs. Padding takes no part in batch normalisation. */
export function outputsOn({ network }: Objective, weights: Weights, { X, present }: Rows): Tensor {
  // If all is padding, any moments will do.
  return network.apply(weights, X, { rows: present.add(present.sum().equal(0)) });
}

/** The mean of a value for each row over those that are present; 0 if there are none. */
export function meanOver({ present }: Rows, values: Tensor): Tensor {
  return values.mul(present).sum().div(present.sum().maximum(1));
}

/** The loss of each row. A classifier's softmax is over the logits that `mask` selects. */
export function rowLosses({ loss }: Objective, outputs: Tensor, { y }: Pick<Rows, 'y'>, mask?: Tensor): Tensor {
  if (loss === 'crossEntropy') return losses.crossEntropy(outputs, y, mask);
  return (losses[loss as keyof typeof losses] as LossFunction)(outputs, y);
}

/** The mean loss of the network at these weights. */
export function lossOn(objective: Objective, weights: Weights, rows: Rows, mask?: Tensor): Tensor {
  return meanOver(rows, rowLosses(objective, outputsOn(objective, weights, rows), rows, mask));
}
