// Each row's nearest other rows, traced. Neither search stores N × N numbers.

import { cholesky, solveTriangular } from '../../tensor/primitives/cholesky.js';
import { arange, full, where } from '../../tensor/primitives/elementwise.js';
import { concat } from '../../tensor/primitives/layout.js';
import { map, scan } from '../../tensor/primitives/loops.js';
import { random } from '../../tensor/primitives/random.js';
import { type Selection, smallest, takeAlong } from '../../tensor/primitives/select.js';
import type { Tensor } from '../../tensor/tensor.js';

/** Squared distances as `values`, and rows as `indices`: both [N, count], nearest first. */
export type Neighbors = Pick<Selection, 'values' | 'indices'>;

/** The most rows, and numbers, in a block of work. */
const [BLOCK_ROWS, BLOCK_SIZE] = [256, 2 ** 24];
/** A tree's leaves hold from this many rows to twice as many, unless more neighbours are wanted. */
const LEAF_ROWS = 256;
/** The dimensions in which trees are grown. */
const SKETCH = 32;

/** |aᵢ - bⱼ|², by one matrix product. That cancels, so both must be centred. */
export function squaredDistances(a: Tensor, b: Tensor): Tensor {
  const norms = (x: Tensor): Tensor => x.square().sum(1);
  return norms(a).expand(1).add(norms(b)).sub(a.matmul(b.transpose()).mul(2)).maximum(0);
}

/** Applies f to blocks of the row numbers below n, in parallel. Each row takes `width` numbers of memory. */
function overRows(n: number, width: number, f: (rows: Tensor) => Tensor): Tensor {
  const blocks = Math.ceil(n / Math.min(BLOCK_ROWS, Math.ceil(BLOCK_SIZE / width)));
  if (blocks === 1) return f(arange(n));
  const height = Math.ceil(n / blocks);
  const rows = arange(blocks * height).minimum(n - 1);
  return map(f, rows.reshape([blocks, height]))
    .reshape([rows.size, -1])
    .slice(0, n);
}

/** The nearest `count` of each row's candidates. */
function best({ values, indices }: Neighbors, count: number): Neighbors {
  const chosen = smallest(values, count);
  return { values: chosen.values, indices: takeAlong(indices, chosen.indices) };
}

/** Measures the chosen pairs again by their differences, which do not cancel. */
function measured(x: Tensor, indices: Tensor): Neighbors {
  const [n, count] = indices.shape;
  const gaps = (rows: Tensor): Tensor => x.take(indices.take(rows)).sub(x.take(rows).expand(1));
  return best({ indices, values: overRows(n, count * x.shape[1], (rows) => gaps(rows).square().sum(2)) }, count);
}

/** Compares every pair of the centred rows x [N, d]. */
export function exactNeighbors(x: Tensor, count: number): Neighbors {
  const n = x.shape[0];
  const nearest = (rows: Tensor): Tensor => {
    const others = where(rows.expand(1).equal(arange(n)), Infinity, squaredDistances(x.take(rows), x));
    return smallest(others, count).indices;
  };
  return measured(x, overRows(n, n, nearest));
}

/** The rows in a basis of nearly their leading principal directions, from one power step. */
function sketchOf(x: Tensor, key: Tensor): Tensor {
  const d = x.shape[1];
  if (d <= SKETCH) return x;
  const probes = random.normal(key, [d, SKETCH]).cast(x.dtype);
  const span = x.matmul(probes).transpose().matmul(x).cast('float64');
  const basis = solveTriangular(cholesky(span.matmul(span.transpose()), { jitter: true }).factor, span);
  return x.matmul(basis.transpose().cast(x.dtype));
}

/** The inverse of a permutation; of random numbers, a random one. */
function ranking(values: Tensor): Tensor {
  return smallest(values, values.shape[values.rank - 1]).indices;
}

/**
 * Deals rows into [2^depth, size] leaves. Each node is halved at the median along the line through
 * two of its rows: Dasgupta and Freund, "Random Projection Trees and Low Dimensional Manifolds".
 */
function leavesOf(sketch: Tensor, depth: number, key: Tensor): Tensor {
  let nodes = ranking(random.uniform(key, [1, sketch.shape[0]]));
  for (let level = 0; level < depth; level++) {
    const [count, size] = nodes.shape;
    const places = random.uniform(random.fold(key, level), [count, 2]).mul(size).cast('int32');
    const ends = sketch.take(takeAlong(nodes, places));
    const line = ends.slice(0, 1, 1).sub(ends.slice(1, 2, 1));
    nodes = takeAlong(nodes, ranking(sketch.take(nodes).mul(line).sum(2))).reshape([2 * count, size / 2]);
  }
  return nodes;
}

/** Compares only the rows that share a leaf in one of some random trees. */
export function approximateNeighbors(x: Tensor, count: number, trees: number, key: Tensor): Neighbors {
  const n = x.shape[0];
  const depth = Math.floor(Math.log2(n / Math.max(LEAF_ROWS, 4 * count)));
  if (depth < 1) return exactNeighbors(x, count);
  // Slots beyond the last row level the leaves. They stand where the first rows do, and are never chosen.
  const slots = arange(Math.ceil(n / 2 ** depth) * 2 ** depth);
  const rowAt = where(slots.less(n), slots, slots.sub(n));
  const sketch = sketchOf(x, key).take(rowAt);

  const searchLeaf = (known: Neighbors, members: Tensor): Neighbors => {
    const points = x.take(rowAt.take(members));
    const centred = points.sub(points.mean(0));
    const barred = members.expand(1).equal(members).add(members.greaterEqual(n));
    const found = smallest(where(barred, Infinity, squaredDistances(centred, centred)), count);
    const [old, fresh] = [known.indices.take(members), members.take(found.indices)];
    const repeated = fresh.expand(2).equal(old.expand(1)).max(2);
    const values = concat([known.values.take(members), where(repeated, Infinity, found.values)], 1);
    return best({ values, indices: concat([old, fresh], 1) }, count);
  };
  const searchTree = (known: Neighbors, tree: Tensor) => {
    const leaves = leavesOf(sketch, depth, random.fold(key, tree));
    const { values, indices } = map((members: Tensor) => searchLeaf(known, members), leaves);
    const inOrder = (byLeaf: Tensor): Tensor => byLeaf.reshape([-1, count]).take(ranking(leaves.reshape([-1])));
    return { state: { values: inOrder(values), indices: inOrder(indices) } };
  };
  const shape = [slots.size, count];
  const none = { values: full(shape, Infinity, x.dtype), indices: full(shape, -1, 'int32') };
  return measured(x, scan(searchTree, none, arange(trees)).state.indices.slice(0, n));
}
