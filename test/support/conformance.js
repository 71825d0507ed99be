// The checks that every primitive, kernel and operator gets, in each precision. A case is:
//
//   name       what it is
//   inputs     nested arrays
//   traced     (...tensors) => Tensor, the code under test
//   reference  (...arrays) => nested arrays, in plain float64 JavaScript
//   order      how far it can be differentiated: 0, 1 (after which it must throw) or 2, the default
//   condition  how much it amplifies round-off; 1 by default
import { compile, grad, tensor } from 'matheron/tensor';
import * as assert from 'uvu/assert';
import { close, fails, flat } from './assert.js';
import { dot, each, shapeOf, sum } from './dense.js';
import { generator } from './random.js';

// In float64, the derivatives' tolerances are those of the finite differences.
const TOLERANCES = {
  float64: { value: 1e-13, first: 1e-7, second: 2e-5 },
  float32: { value: 2e-6, first: 2e-5, second: 1e-4 },
};

const norm = (values) => Math.sqrt(dot(flat(values), flat(values)));
const moved = (inputs, direction, step) => inputs.map((input, i) => each((x, d) => x + step * d, input, direction[i]));

/** The inputs, a loss of them in both forms, and what finite differences say of it. Shared by both precisions. */
function prepare({ inputs: given, traced, reference, order = 2 }) {
  const random = generator(7);
  const inputs = given.map((input) => each(Math.fround, input));
  const expected = reference(...inputs);
  const weights = random.normals(...shapeOf(expected));
  const curvature = 1 / (1 + norm(expected) / Math.sqrt(flat(expected).length));
  // The square gives even a linear operation a second derivative to get wrong.
  const flatWeights = flat(weights);
  const terms = (point) =>
    flat(reference(...point)).map((value, i) => value * (flatWeights[i] + (curvature * value) / 2));
  const tracedLoss = (tensors) => {
    const value = traced(...tensors);
    return value.mul(tensor(weights, value.dtype).add(value.mul(curvature / 2))).sum();
  };
  const draw = () => inputs.map((input) => random.normals(...shapeOf(input)));
  const [u, v] = [draw(), draw()];
  // Subtracting before summing keeps the round-off of a large sum out of the difference.
  const slope = (point, direction, h) => {
    const behind = terms(moved(point, direction, -h));
    return sum(terms(moved(point, direction, h)).map((term, i) => term - behind[i])) / (2 * h);
  };
  const only = (i) => u.map((direction, k) => (k === i ? direction : 0));
  const slopes = order > 0 ? inputs.map((_, i) => slope(inputs, only(i), 2e-6)) : [];
  const h = 5e-5;
  const bend = order > 1 ? (slope(moved(inputs, v, h), u, h) - slope(moved(inputs, v, -h), u, h)) / (2 * h) : 0;
  return { inputs, expected, tracedLoss, u, v, slopes, bend };
}

async function check(
  { traced, order = 2, condition = 1 },
  { inputs, expected, tracedLoss, u, v, slopes, bend },
  dtype,
) {
  const tolerance = TOLERANCES[dtype];
  const run = (f) => compile((...given) => f(given.map((input) => input.cast(dtype))))(...inputs);

  const value = await run((tensors) => traced(...tensors));
  assert.equal(value.shape, shapeOf(expected));
  close(value, expected, tolerance.value * condition);
  if (order === 0) return;

  const amplified = dtype === 'float32' ? condition : Math.max(1, condition / 100);
  const gradients = await run(grad(tracedLoss));
  for (const [i, gradient] of gradients.entries()) {
    assert.equal(gradient.shape, shapeOf(inputs[i]));
    const scale = norm(gradient) + norm(gradients) / 100;
    close(dot(flat(gradient), flat(u[i])), slopes[i], tolerance.first * amplified, { scale, label: `gradient ${i}` });
  }

  const alongU = (tensors) =>
    grad(tracedLoss)(tensors)
      .map((gradient, i) => gradient.mul(tensor(u[i], dtype)).sum())
      .reduce((a, b) => a.add(b));
  if (order === 1) return fails(() => run(grad(alongU)), 'NOT_DIFFERENTIABLE');
  const products = await run(grad(alongU));
  const found = sum(products.map((product, i) => dot(flat(product), flat(v[i]))));
  close(found, bend, tolerance.second * amplified, { scale: norm(products), label: 'second derivative' });
}

/** Adds a test for each case in each precision. */
export function conform(test, cases) {
  for (const entry of cases) {
    let prepared;
    for (const dtype of ['float64', 'float32']) {
      test(`${entry.name}, ${dtype}`, () => {
        prepared ??= prepare(entry);
        return check(entry, prepared, dtype);
      });
    }
  }
}
