import { dtypeCode } from '../../data/dtype.js';
import { broadcastShapes, formatShape, type Shape, sizeOf } from '../../data/shape.js';
import { invalidInput } from '../../errors.js';
import { apply, type Primitive } from '../graph.js';
import type { Tensor } from '../tensor.js';
import { realType } from './elementwise.js';
import { transposeSource } from './layout.js';
import { sumTo } from './reduce.js';

/** The axes before a tensor's matrices. */
export function batchOf(x: Tensor): Shape {
  return x.shape.slice(0, -2);
}

/** Matrices stretched to a batch shape. */
export function withBatch(x: Tensor, batch: Shape): Tensor {
  return x.broadcastTo([...batch, ...x.shape.slice(-2)]);
}

/** The attributes say which operands are stored transposed. Each is one matrix or a whole batch. */
const product: Primitive<readonly boolean[]> = {
  name: 'matmul',
  kind: 'native',
  encode: ({ inputs, outputs: [c], attributes: transposed }) => [
    dtypeCode(c.dtype),
    sizeOf(batchOf(c)),
    ...c.shape.slice(-2),
    inputs[0].shape[inputs[0].rank - (transposed[0] ? 2 : 1)],
    ...inputs.flatMap((x, i) => [Number(sizeOf(batchOf(x)) !== 1), Number(transposed[i])]),
  ],
  vjp({ inputs, attributes: transposed }, cotangents, wanted) {
    const g = cotangents[0] as Tensor;
    const [a, b] = inputs.map((x, i) => (transposed[i] ? x.transpose() : x));
    const rules = [
      () => (transposed[0] ? b.matmul(g.transpose()) : g.matmul(b.transpose())),
      () => (transposed[1] ? g.transpose().matmul(a) : a.transpose().matmul(g)),
    ];
    return inputs.map((x, i) => (wanted[i] ? sumTo(rules[i](), x.shape) : undefined));
  },
};

/** What to hand to BLAS for `x`, which reads transposes in place. */
function stored(x: Tensor, batch: Shape): { matrix: Tensor; transposed: boolean } {
  const source = transposeSource(x);
  if (!source) return { matrix: sizeOf(batchOf(x)) === 1 ? x : withBatch(x, batch), transposed: false };
  const { matrix, transposed } = stored(source, batch);
  return { matrix, transposed: !transposed };
}

export function matmul(a: Tensor, b: Tensor): Tensor {
  const dtype = realType('matmul', [a, b]);
  if (a.rank < 2 || b.rank < 2 || a.shape.at(-1) !== b.shape.at(-2)) {
    throw invalidInput(
      `matmul: cannot multiply ${formatShape(a.shape)} by ${formatShape(b.shape)}. ` +
        'Pass [..., m, k] and [..., k, n]; expand(1) makes a vector a column.',
    );
  }
  const batch = broadcastShapes('matmul', batchOf(a), batchOf(b));
  const shape = [...batch, a.shape[a.rank - 2], b.shape[b.rank - 1]];
  // An outer product has no sum, so it can be fused with whatever reads it.
  if (a.shape.at(-1) === 1) return a.mul(b);
  // A batch against one matrix is one tall product.
  if (a.rank > 2 && b.rank === 2 && !transposeSource(a)) {
    return matmul(a.reshape([sizeOf(a.shape.slice(0, -1)), b.shape[0]]), b).reshape(shape);
  }
  const operands = [stored(a, batch), stored(b, batch)];
  const transposed = operands.map((operand) => operand.transposed);
  return apply(
    product,
    operands.map(({ matrix }) => matrix),
    transposed,
    [{ dtype, shape }],
  )[0];
}

/**
 * Applies a map of columns, [n, c] → [r, c], to a batch [..., n, m] by setting its matrices side by
 * side.
 */
export function overColumns(x: Tensor, f: (columns: Tensor) => Tensor): Tensor {
  if (x.rank === 2) return f(x);
  const axes = batchOf(x).map((_, axis) => axis);
  const [n, m] = x.shape.slice(-2);
  const result = f(x.transpose([-2, ...axes, -1]).reshape([n, sizeOf(batchOf(x)) * m]));
  return result.reshape([result.shape[0], ...batchOf(x), m]).transpose([...axes.map((axis) => axis + 1), 0, -1]);
}
