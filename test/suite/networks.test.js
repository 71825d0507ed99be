import fc from 'fast-check';
import { activations, attention, averagePool, batchNorm, conv2d, layerNorm, losses, maxPool } from 'matheron/nn';
import { compile, tensor, vjp } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close, flat } from '../support/assert.js';
import { conform } from '../support/conformance.js';
import { dot, each, shapeOf, sum } from '../support/dense.js';
import * as plain from '../support/layers.js';
import { generator } from '../support/random.js';

const { normals, uniforms } = generator(5);
const entry = (name, inputs, traced, reference, rest) => ({ name, inputs, traced, reference, ...rest });
const logistic = (x) => 1 / (1 + Math.exp(-x));
const rowMeans = (f) => (A, B) => each(f, A, B).map((row) => sum(row) / row.length);
const ACTIVATIONS = {
  leakyRelu: (x) => Math.max(x, 0.1 * x),
  elu: (x) => (x < 0 ? Math.expm1(x) : x),
  silu: (x) => x * logistic(x),
};
const [labels, mask] = [
  [0, 3, 1],
  [1, 1, 0, 1],
];

conform(test, [
  ...[
    [3, {}],
    [3, { stride: 2 }],
    [2, { padding: 0 }],
    [1, { stride: 2 }],
  ].map(([size, options]) =>
    entry(
      `conv2d of size ${size}, ${JSON.stringify(options)}`,
      [normals(2, 5, 4, 3), normals(size, size, 3, 2)],
      (x, w) => conv2d(x, w, options),
      (x, w) => plain.conv2d(x, w, options),
    ),
  ),
  entry('maxPool', [normals(2, 5, 4, 17)], (x) => maxPool(x), plain.maxPool),
  entry(
    'overlapping maxPool',
    [normals(1, 5, 6, 3)],
    (x) => maxPool(x, 3, 2),
    (x) => plain.maxPool(x, 3, 2),
  ),
  entry(
    'averagePool',
    [normals(2, 5, 4, 3)],
    (x) => averagePool(x),
    (x) => plain.averagePool(x, 2),
  ),
  entry('batchNorm', [normals(3, 2, 2, 4), normals(4), normals(4)], batchNorm, plain.batchNorm),
  entry('layerNorm', [normals(3, 5), normals(5), normals(5)], layerNorm, plain.layerNorm),
  entry(
    'masked attention',
    [normals(2, 3, 4), normals(2, 4, 4), normals(2, 4, 6)],
    (q, k, v) => attention(q, k, v, { heads: 2, mask: tensor([[mask], [[1, 1, 1, 1]]]) }),
    (q, k, v) => q.map((_, i) => plain.attention(q[i], k[i], v[i], 2, (j) => i === 1 || mask[j])),
  ),
  ...Object.entries(ACTIVATIONS).map(([name, f]) => entry(name, [normals(9)], activations[name], (x) => x.map(f))),
  entry(
    'masked cross-entropy',
    [normals(3, 4)],
    (logits) => losses.crossEntropy(logits, tensor(labels, 'int32'), tensor(mask)),
    (logits) => logits.map((row, i) => Math.log(dot(row.map(Math.exp), mask)) - row[labels[i]]),
  ),
  entry(
    'binary cross-entropy',
    [normals(3, 2), uniforms([3, 2])],
    losses.binaryCrossEntropy,
    rowMeans((x, y) => -y * Math.log(logistic(x)) - (1 - y) * Math.log(logistic(-x))),
  ),
  entry(
    'Huber loss',
    [normals(5, 2), normals(5, 2)],
    losses.huber,
    rowMeans((x, y) => (Math.abs(x - y) < 1 ? (x - y) ** 2 / 2 : Math.abs(x - y) - 0.5)),
  ),
]);

/** The value matches, and ⟨G, X ⋆ W⟩ = ⟨∂X, X⟩ = ⟨∂W, W⟩, since the product is linear in each. */
async function checkConvolution(images, filters, options) {
  const [x, w] = [normals(...images), normals(...filters)];
  const expected = plain.conv2d(x, w, options);
  const g = normals(...shapeOf(expected));
  const [value, dx, dw] = await compile((a, b, seed) => {
    const { value, pullback } = vjp(([p, q]) => conv2d(p, q, options), [a, b]);
    return [value, ...pullback(seed)];
  })(x, w, g);
  close(value, expected, 1e-13);
  const total = dot(flat(g), flat(expected));
  close([dot(flat(dx), flat(x)), dot(flat(dw), flat(w))], [total, total], 1e-12, { scale: value.data.length });
}

test('convolutions of any geometry match, and so do their adjoints', () => {
  const upTo = (max) => fc.integer({ min: 1, max });
  const geometry = fc.tuple(upTo(3), upTo(5), upTo(5), upTo(19), upTo(4), upTo(3), upTo(4), upTo(3));
  return fc.assert(
    fc.asyncProperty(geometry, ([batch, height, width, channels, size, stride, border, filters]) => {
      const padding = border % size;
      const images = [batch, ...[height, width].map((extent) => Math.max(extent, size - 2 * padding)), channels];
      return checkConvolution(images, [size, size, channels, filters], { stride, padding });
    }),
    { seed: 1, numRuns: 25 },
  );
});

test('a convolution of several strips and tasks', () => checkConvolution([5, 12, 12, 20], [3, 3, 20, 2]));

test("3 × 3 filters on many channels, which take Winograd's algorithm", async () => {
  await checkConvolution([3, 9, 10, 16], [3, 3, 16, 32], { padding: 0 });
  await checkConvolution([6, 7, 8, 32], [3, 3, 32, 16], { padding: 1 });
  await checkConvolution([3, 4, 5, 16], [3, 3, 16, 16], { padding: 2 });
});

test('pooling passes NaN on, and gives a tie to the first', async () => {
  const [value, gradient] = await compile((x) => {
    const { value, pullback } = vjp((at) => maxPool(at), x);
    return [value, pullback(tensor([1, 1, 1]).reshape(value.shape))];
  })({ data: [1, 2, -Infinity, NaN, 2, -Infinity, 5, 2, -Infinity, 0, 2, -Infinity], shape: [1, 2, 2, 3] });
  assert.equal([...value.data], [NaN, 2, -Infinity]);
  assert.equal([...gradient.data], [0, 1, 1, 1, 0, 0, 0, 0, 0, 0, 0, 0]);
});

test.run();
