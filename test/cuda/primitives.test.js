// The paths that only a GPU has, and that the shared suite's sizes do not reach.
import { conv2d, maxPool } from 'matheron/nn';
import {
  arange,
  cholesky,
  eigh,
  evaluate,
  eye,
  full,
  grad,
  lanczos,
  pcg,
  pivotedCholesky,
  random,
  smallest,
  solveTriangular,
  tensor,
  where,
} from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { denseLogDensity } from '../../dist/tensor/primitives/cholesky.js';
import { fft } from '../../dist/tensor/primitives/fourier.js';
import { modeGram } from '../../dist/tensor/primitives/kronecker.js';
import { logQuadrature } from '../../dist/tensor/primitives/krylov.js';
import { nearest, neighbourTree } from '../../dist/tensor/primitives/neighbours.js';
import { orthonormalise } from '../../dist/tensor/primitives/orthogonal.js';
import { fails } from '../support/assert.js';
import { range } from '../support/dense.js';
import { generator } from '../support/random.js';
import { matchesCpu } from './compare.js';

const { normals, uniforms } = generator(6);
const same = (...entry) => matchesCpu(test, ...entry);
const gram = (a) => a.matmul(a.transpose());
const definite = (a) =>
  gram(a)
    .div(a.shape.at(-1))
    .add(eye(a.shape.at(-2), a.dtype));

// A thread a line, a block a line, lines side by side, and lines in parts.
for (const shape of [
  [3, 31, 5],
  [3, 301, 1],
  [2, 77, 37],
  [1, 5003, 1],
  [2, 1111, 3],
]) {
  same(`reductions of ${shape}`, [normals(...shape)], (x) => {
    const tied = x.mul(2).floor();
    return [x.sum(1), x.max(1), tied.argmax(1), where(x.less(2), tied, Number.NaN).argmax(1)];
  });
}

for (const count of [7, 290]) {
  same(`the ${count} smallest, with ties and NaN`, [normals(11, 301)], (x) => {
    return smallest(where(x.less(1.5), x.mul(8).floor(), Number.NaN), count).indices;
  });
}

for (const count of [3, 2100]) {
  same(`the ${count} smallest of long rows`, [normals(2, 4099)], (x) => smallest(x.mul(99).floor(), count).indices);
}

same('neighbours, of which some queries have too few', [normals(333, 3), normals(70, 3)], (x, queries) =>
  nearest(neighbourTree(x.cast('float64')), queries.cast('float64'), 9, arange(70).mul(5)),
);

same('an expression that holds many values at once', [normals(301)], (x) => {
  const waves = range(14).map((i) => x.add(i).sin());
  return waves.reduce((sum, wave) => sum.add(wave)).mul(waves.reduce((most, wave) => most.maximum(wave)));
});

same(
  'an expression of many operands',
  range(9).map(() => normals(3, 87)),
  (...all) => all.reduce((sum, x, i) => sum.mul(0.5).add(i % 2 ? x : x.sum(0))),
);

test('more elements than the largest grid has threads', async () => {
  const n = 2 ** 24 + 3;
  const { data } = await evaluate(() => arange(n));
  assert.ok(data.length === n && data.every((value, i) => value === i));
});

same(
  'random numbers',
  [],
  () => [random.uniform(random.key(1), [259]), random.normal(random.key(2), [259], 'float32')],
  1e6,
);

same(
  'a batch in which each matrix needs its own jitter, or is past help',
  [normals(9, 4), normals(9, 12)],
  (thin, wide) => {
    const scales = tensor([0, 1, -1, Number.NaN], thin.dtype).reshape([4, 1, 1]);
    const { factor, jitter, failed } = cholesky(gram(thin).add(gram(wide).mul(scales)), { jitter: true });
    return [gram(factor), jitter, failed];
  },
);

for (const [batch, n] of [
  [3, 37],
  [2, 259],
  [1, 517],
]) {
  same(
    `${batch} densities and solves of order ${n}`,
    [normals(batch, n, 5), normals(batch, n, 2)],
    (a, y) => {
      const density = (k) => denseLogDensity(k, full([n], 0.1, a.dtype), y).value;
      const { factor } = cholesky(definite(a));
      return [
        density(definite(a)),
        grad((k) => density(k).sum())(definite(a)),
        solveTriangular(factor, y, { transpose: true }),
        solveTriangular(factor, definite(a).slice(0, 35, 2)),
      ];
    },
    100,
  );
}

same('eigenvalues, one matrix of which is not finite', [normals(2, 33, 33)], (a) => {
  return eigh(definite(a).mul(tensor([1, Infinity], a.dtype).reshape([2, 1, 1]))).values;
});

test("a matrix past the eigensolver's limit is refused with the code that sends `auto` to the CPU", async () => {
  await fails(() => evaluate(() => eigh(eye(23_001, 'float32')).values), 'OUT_OF_MEMORY', /at most 23000.*'auto'/);
});

same(
  'orthonormal columns, of which some are zero, tiny or huge',
  [normals(2, 301, 5), normals(4, 4)],
  (tall, square) => {
    const extreme = tall.dtype === 'float64' ? 1e200 : 1e30;
    return [orthonormalise(tall.mul(tensor([1, 0, 1 / extreme, extreme, 1], tall.dtype))), orthonormalise(square)];
  },
  10,
);

same('transforms along each axis', [normals(4, 1, 64), normals(4, 1, 64)], (a, b) =>
  range(3).flatMap((axis) => fft([a, b], axis, axis === 2)),
);

same('a product of unfoldings', [normals(5, 7, 9), normals(5, 7, 9), normals(5), normals(9)], (x, y, u, v) =>
  modeGram(x, y, 1, u, v),
);

same('windows that overlap and overhang', [normals(2, 9, 7, 3), normals(3, 3, 3, 5)], (...given) =>
  grad(([x, w]) =>
    maxPool(conv2d(x, w, { stride: 2, padding: 2 }), 3, 2)
      .square()
      .sum(),
  )(given),
);

same(
  'quadrature against spectra that span 12 orders',
  [uniforms([3, 40], -14, 14), uniforms([3, 40], 0.01, 0.9)],
  (logs, betas) => {
    const steps = tensor([40, 1, 0], 'int32');
    return logQuadrature({ alphas: logs.cast('float64').exp(), betas: betas.cast('float64'), steps });
  },
  100,
);

same(
  'loops that end between two readbacks',
  [normals(45, 3), normals(45, 2)],
  (a, b) => {
    const product = (v) => definite(a).matmul(v);
    const { solution, iterations, steps } = pcg(product, b, { tolerance: 1e-3 });
    const low = lanczos(
      (v) =>
        tensor(
          range(45).map((i) => [i % 2]),
          a.dtype,
        ).mul(v),
      b.slice(0, 1, 1),
      12,
    );
    return [solution, iterations, steps, low.basis, low.diagonal, low.steps];
  },
  1000,
);

same(
  'random pivots',
  [normals(131, 40)],
  (a) => {
    const k = definite(a);
    const { factor, pivots } = pivotedCholesky(k.diagonal(), (rows) => k.take(rows), 21, { key: random.key(3) });
    return [factor, pivots];
  },
  10,
);

test('an index outside its axis fails that run alone', async () => {
  const take = (index) => evaluate(() => arange(300).take(tensor([1, index], 'int32')));
  const [, good] = await Promise.all([fails(() => take(300), 'INVALID_INPUT', /index 300 .* length 300/), take(299)]);
  assert.equal([...good.data], [1, 299]);
});

test.run();
