// Max-min order and nearest neighbours, in about n log n. native/core/linear_time_primitives.h defines them.

import { apply, type Primitive } from '../graph.js';
import type { Tensor } from '../tensor.js';
import { full } from './elementwise.js';
import { scatter } from './indexing.js';

/** The most points in a leaf. */
const LEAF = 24;

/** A k-d tree over some points. Its arrays are in its own order, in which near points are near. */
export type Tree<T = Tensor> = {
  /** [n, width]. */
  readonly points: T;
  /** `int32`: where each was among the given points. */
  readonly rows: T;
  /** `int32`: the point of each rank is the farthest from those before it. */
  readonly ranks: T;
  readonly boxes: T;
};

const depthOf = (n: number): number => Math.max(0, Math.ceil(Math.log2(n / LEAF)));
const encodeTree = ({ shape: [n, width] }: Tensor): number[] => [n, width, depthOf(n)];

const building: Primitive<undefined> = {
  name: 'neighbourTree',
  kind: 'native',
  constant: true,
  encode: ({ inputs: [points] }) => encodeTree(points),
};

const searching: Primitive<undefined> = {
  name: 'nearest',
  kind: 'native',
  constant: true,
  encode: ({ inputs: [points], outputs: [found] }) => [...encodeTree(points), ...found.shape],
};

/** For float64 points [n, width]. */
export function neighbourTree(x: Tensor): Tree {
  const [n, width] = x.shape;
  const each = { dtype: 'int32', shape: [n] } as const;
  const nodes = { dtype: 'float64', shape: [2 ** (depthOf(n) + 1) - 1, 2 * width + 1] } as const;
  const [points, rows, ranks, boxes] = apply(building, [x], undefined, [x, each, each, nodes]);
  return { points, rows, ranks, boxes };
}

/**
 * The `int32` rows [m, count] nearest to each query [m, width], nearest first, among those ranked under its limit.
 * If there are too few, the rest are -1. In many dimensions the search is approximate.
 */
export function nearest({ points, rows, ranks, boxes }: Tree, queries: Tensor, count: number, limits?: Tensor): Tensor {
  const [m] = queries.shape;
  const inputs = [points, rows, ranks, boxes, queries, limits ?? full([m], rows.size, 'int32')];
  return apply(searching, inputs, undefined, [{ dtype: 'int32', shape: [m, count] }])[0];
}

/** Some rows, `int32` [m], and the rows [m, count] that each is conditioned on. A negative row is none. */
export type Sets<T = Tensor> = { readonly rows: T; readonly neighbours: T };

/** The nearest earlier points of those at some positions in the tree; by default, of all. */
export function earlierNeighbours(tree: Tree, count: number, positions?: Tensor): Sets {
  const [points, rows, ranks] = [tree.points, tree.rows, tree.ranks].map((all) =>
    positions ? all.take(positions) : all,
  );
  return { rows, neighbours: count > 0 ? nearest(tree, points, count, ranks) : full([rows.size, 0], 0, 'int32') };
}

/** The nearest earlier neighbours of every point, in the order that the points were given in. */
export function neighboursByRow(x: Tensor, count: number): Tensor {
  const { rows, neighbours } = earlierNeighbours(neighbourTree(x), count);
  return scatter(neighbours.cast('float64'), rows, rows.size).cast('int32');
}
