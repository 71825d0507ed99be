// Modes differ in size, since square shapes hide mistakes of order.
import { compile, eigh, grad } from 'matheron/tensor';
import { test } from 'uvu';
import { kroneckerLogDensity } from '../../dist/linalg/kronecker.js';
import { modeGram, modeProducts } from '../../dist/tensor/primitives/kronecker.js';
import { close, flat } from '../support/assert.js';
import { conform } from '../support/conformance.js';
import * as dense from '../support/dense.js';
import { folded, kronecker } from '../support/kronecker.js';
import { generator } from '../support/random.js';

const { add, column, identity, matmul, range, sum, times, transpose } = dense;
const { normals, uniforms } = generator(11);

const square = (root) => matmul(root, transpose(root));
const tracedSquare = (root) => root.matmul(root.transpose());

/** Inputs: Y, the shift, a root of each signal factor, and one of the noise factor of each mode in `noisy`. */
function system(shape, noisy, rank = (t) => t) {
  const modes = shape.length;
  const factors = (roots, squared) => ({
    signal: roots.slice(0, modes).map(squared),
    noise: shape.map((_, k) => (noisy.includes(k) ? squared(roots[modes + noisy.indexOf(k)]) : undefined)),
  });
  return {
    inputs: [
      normals(...shape),
      [0.7],
      ...shape.map((t) => times(normals(t, rank(t)), 1 / Math.sqrt(t))),
      ...noisy.map((k) => add(identity(shape[k]), times(normals(shape[k], shape[k]), 0.1))),
    ],
    traced: (shift, roots) => ({ ...factors(roots, tracedSquare), shift: shift.reshape([]) }),
    matrix([shift], roots) {
      const { signal, noise } = factors(roots, square);
      return add(kronecker(...signal), times(kronecker(...shape.map((t, k) => noise[k] ?? identity(t))), shift));
    },
  };
}

const systems = [
  ['one factor', [6], []],
  ['scalar noise', [5, 3, 4], []],
  ['noise on one mode', [9, 2], [1]],
  ['noise on every mode', [2, 7, 3], [0, 1, 2]],
  ['four factors, one of size 1', [3, 1, 2, 4], [2]],
  ['factors of rank 1', [5, 3, 4], [0], () => 1],
];

conform(test, [
  ...systems.flatMap(([name, shape, noisy, rank]) => {
    const { inputs, traced, matrix } = system(shape, noisy, rank);
    return [
      {
        name: `Kronecker log-density, ${name}`,
        inputs,
        traced: (y, shift, ...roots) => kroneckerLogDensity(traced(shift, roots), y).value,
        reference: (y, shift, ...roots) => dense.logDensity(matrix(shift, roots), column(flat(y))),
        order: 1,
        condition: 10,
      },
    ];
  }),
  {
    name: 'mode products of a batch',
    inputs: [normals(2, 3, 4, 5), normals(2, 3), normals(6, 5)],
    traced: (x, a, b) => modeProducts(x, [a, undefined, b]),
    reference: (x, a, b) =>
      folded(flat(matmul(kronecker(identity(2), a, identity(4), b), column(flat(x)))), [2, 2, 4, 6]),
  },
  // Sizes lie on both sides of a slab, a band and a split into parts.
  ...[
    [3, 4, 5],
    [600, 3, 1],
    [2, 260, 3],
    [3, 260, 1],
    [30, 5, 520],
  ].map(([outer, length, inner]) => ({
    name: `mode Gram matrix of ${outer} × ${length} × ${inner}`,
    inputs: [normals(outer, length, inner), normals(outer, length, inner), normals(outer), normals(inner)],
    traced: (x, y, u, v) => modeGram(x, y, 1, u, v),
    reference: (x, y, u, v) =>
      u
        .map((weight, o) => {
          const weighted = x[o].map((row) => row.map((value, i) => value * weight * v[i]));
          return matmul(weighted, transpose(y[o]));
        })
        .reduce(add),
    order: 0,
    condition: 4,
  })),
]);

for (const [dtype, scale, tolerance] of [
  ['float64', 1, 1e-13],
  ['float64', 1e200, 1e-13],
  ['float32', 1e-25, 2e-5],
]) {
  test(`an eigendecomposition in stages, ${dtype} of size ${scale}`, async () => {
    const matrices = [dense.symmetric(normals(130, 130)), square(normals(130, 2))];
    const [rebuilt, overlaps] = await compile((a) => {
      const { values, vectors } = eigh(a.mul(scale).cast(dtype));
      const scaled = vectors.mul(values.div(scale).expand(-2));
      return [scaled.matmul(vectors.transpose()), vectors.transpose().matmul(vectors)];
    })(matrices);
    close(rebuilt, matrices, tolerance);
    close(overlaps, [identity(130), identity(130)], tolerance);
  });
}

test('repeated eigenvalues leave the derivatives finite and right', async () => {
  const y = normals(4, 3);
  const ones = range(3).map(() => [1, 1, 1]);
  const slopes = compile((a, b, shift, at) =>
    grad((signal) => kroneckerLogDensity({ signal, shift }, at).value)([a, b]),
  );
  const [found] = await slopes(identity(4), ones, 0.5, y);
  const inverse = dense.solve(add(ones, times(identity(3), 0.5)), identity(3));
  const alpha = matmul(y, inverse);
  const trace = sum(flat(inverse));
  close(
    found,
    times(dense.subtract(matmul(matmul(alpha, ones), transpose(alpha)), times(identity(4), trace)), 0.5),
    1e-12,
  );
});

test('a spectrum that is summed in several parts', async () => {
  const shape = [40, 30, 35];
  const [y, values] = [normals(...shape), shape.map((t) => uniforms([t], 0.1, 2))];
  const found = await compile((at, ...signal) => {
    const density = (factors) => kroneckerLogDensity({ signal: factors, shift: at.sum().mul(0).add(0.3) }, at).value;
    return [density(signal), grad(density)(signal)[2].diagonal()];
  })(y, ...values.map(dense.diag));
  let value = 0;
  const slope = new Array(35).fill(0);
  for (const [p, target] of flat(y).entries()) {
    const [weight, k] = [values[0][Math.floor(p / 1050)] * values[1][Math.floor(p / 35) % 30], p % 35];
    const a = weight * values[2][k] + 0.3;
    value -= (Math.log(2 * Math.PI * a) + target ** 2 / a) / 2;
    slope[k] += (weight * ((target / a) ** 2 - 1 / a)) / 2;
  }
  close(found[0], value, 1e-12);
  close(found[1], slope, 1e-12);
});

test.run();
