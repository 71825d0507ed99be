// A GPU takes a map's items at once, and the CPU one by one. Each operand may be an item's own, or shared by all.
import { conv2d, maxPool } from 'matheron/nn';
import {
  arange,
  cholesky,
  concat,
  eigh,
  eye,
  full,
  grad,
  map,
  pcg,
  random,
  scan,
  smallest,
  solveTriangular,
  whileLoop,
} from 'matheron/tensor';
import { test } from 'uvu';
import { denseLogDensity } from '../../dist/tensor/primitives/cholesky.js';
import { fft } from '../../dist/tensor/primitives/fourier.js';
import { kernelMatrix, kernelProduct } from '../../dist/tensor/primitives/kernel.js';
import { nearest, neighbourTree } from '../../dist/tensor/primitives/neighbours.js';
import { generator } from '../support/random.js';
import { matchesCpu } from './compare.js';

const ITEMS = 3;
const { normals } = generator(8);

/** Tests f(a, b) in a map over a, over b, and over both. */
function mapped(name, [first, second], f, condition = 20) {
  matchesCpu(
    test,
    name,
    [normals(ITEMS, ...first), normals(ITEMS, ...second)],
    (as, bs) =>
      [map((a) => f(a, bs.mean(0)), as), map((b) => f(as.mean(0), b), bs), map(([a, b]) => f(a, b), [as, bs])].flat(),
    condition,
  );
}

/** f's value, and the derivatives of a function of it by both operands. */
const withSlopes = (f) => (a, b) => [
  f(a, b),
  ...grad((both) =>
    f(...both)
      .sin()
      .sum(),
  )([a, b]),
];

const definite = (a) =>
  a
    .matmul(a.transpose())
    .div(a.shape.at(-1))
    .add(eye(a.shape.at(-2), a.dtype));

const matern = (scale) => ({
  form: { factors: [{ profile: 'rationalQuadratic', begin: 0, end: 2, degree: 1 }], terms: [[0], []] },
  weights: scale.exp(),
  shapes: scale.slice(0, 1).exp(),
});

const CASES = {
  'an expression with views and its own index': [
    [[4, 5], [4]],
    withSlopes((a, b) => a.transpose().slice(1).mul(b).add(arange(4).cast(a.dtype))),
  ],
  'joins and reductions': [
    [[2, 37], [37]],
    withSlopes((a, b) =>
      concat([a, b.expand(0)])
        .max(0)
        .add(a.sum()),
    ),
  ],
  'gathers and scatters': [[[6, 2], [9]], withSlopes((a, b) => a.take(smallest(b, 4).indices.minimum(5)))],
  products: [
    [
      [3, 4],
      [5, 4],
    ],
    withSlopes((a, b) => a.matmul(b.transpose())),
  ],
  'products, of which one side is a batch': [
    [
      [2, 3, 4],
      [4, 5],
    ],
    withSlopes((a, b) => a.matmul(b)),
  ],
  'products of batches': [
    [
      [2, 3, 4],
      [2, 4, 5],
    ],
    withSlopes((a, b) => a.matmul(b)),
  ],
  'factors and solves': [
    [
      [2, 5, 7],
      [2, 5, 3],
    ],
    withSlopes((a, b) => solveTriangular(cholesky(definite(a)).factor, b)),
  ],
  densities: [
    [
      [5, 7],
      [5, 2],
    ],
    withSlopes((a, y) => denseLogDensity(definite(a), full([5], 0.1, a.dtype), y).value),
  ],
  'eigenvalues and transforms': [
    [
      [4, 8],
      [4, 8],
    ],
    (a, b) => [eigh(definite(a)).values, ...fft([a, b], 1, false)],
  ],
  'convolution and pooling': [
    [
      [2, 6, 5, 2],
      [3, 3, 2, 3],
    ],
    withSlopes((x, w) => maxPool(conv2d(x, w), 2, 1)),
  ],
  'kernel matrices': [[[5, 2], [2]], withSlopes((u, scale) => kernelMatrix(matern(scale), u, u.slice(1).sin()))],
  'symmetric kernel products': [[[66, 2], [2]], withSlopes((u, scale) => kernelProduct(matern(scale), u, u, u.div(9)))],
  neighbours: [
    [
      [60, 2],
      [5, 2],
    ],
    (x, at) => nearest(neighbourTree(x.cast('float64')), at.cast('float64'), 4),
  ],
  'a scan': [
    [[3], [4, 3]],
    withSlopes((start, rows) => {
      const step = (state, row) => ({ state: state.mul(row).add(start).sin(), output: state.sum() });
      const { state, outputs } = scan(step, start, rows, { reverse: true });
      return concat([state, outputs]);
    }),
  ],
  'another map': [
    [
      [4, 3],
      [3, 2],
    ],
    withSlopes((rows, b) => map((row) => row.expand(0).matmul(b), rows)),
  ],
  'loops that each item ends for itself': [
    [
      [5, 7],
      [5, 2],
    ],
    (a, b) => [
      pcg((v) => definite(a).matmul(v), b, { tolerance: 1e-6 }).solution,
      whileLoop(
        (x) => x.abs().sum().less(100),
        (x) => x.mul(2),
        b,
      ),
    ],
  ],
};
for (const [name, [shapes, f]] of Object.entries(CASES)) mapped(name, shapes, f);

matchesCpu(test, "each item's random numbers", [], () =>
  map((i) => [random.uniform(random.fold(random.key(1), i), [7]), random.uniform(random.key(2), [3])], arange(ITEMS)),
);

matchesCpu(test, 'more items than are taken at once, in uneven turns', [normals(2)], (x) =>
  map((i) => x.mul(i.cast(x.dtype)).sum(), arange(2 ** 16 + 1)),
);

test.run();
