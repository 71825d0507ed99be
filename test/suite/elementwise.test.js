import { arange, compile, full, where } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { conform } from '../support/conformance.js';
import { each, range, sum } from '../support/dense.js';
import { generator } from '../support/random.js';

const random = generator(1);
const signed = (...shape) => random.uniforms(shape, -2, 2);
const positive = (...shape) => random.uniforms(shape, 0.5, 3);

/** By Simpson's rule. */
function erfc(x) {
  const weight = (i) => (i === 0 || i === 4000 ? 1 : 2 + 2 * (i % 2));
  return (
    1 -
    ((2 / Math.sqrt(Math.PI)) * sum(range(4001).map((i) => weight(i) * Math.exp(-(((x * i) / 4000) ** 2)))) * x) / 12000
  );
}

const unary = { neg: (x) => -x, square: (x) => x * x, erfc };
for (const name of ['abs', 'exp', 'expm1', 'sin', 'cos', 'tanh', 'sign', 'floor']) unary[name] = Math[name];
const onPositives = { sqrt: Math.sqrt, log: Math.log, log1p: Math.log1p, reciprocal: (x) => 1 / x };
const binary = {
  add: (a, b) => a + b,
  sub: (a, b) => a - b,
  mul: (a, b) => a * b,
  div: (a, b) => a / b,
  pow: (a, b) => a ** b,
  maximum: Math.max,
  minimum: Math.min,
  less: (a, b) => Number(a < b),
  lessEqual: (a, b) => Number(a <= b),
  greater: (a, b) => Number(a > b),
  greaterEqual: (a, b) => Number(a >= b),
  equal: (a, b) => Number(a === b),
};
const stepped = /^(sign|floor|less|greater|equal)/;

const method = (name, f, inputs) => ({
  name,
  inputs,
  traced: (x, ...rest) => x[name](...rest),
  reference: (...arrays) => each(f, ...arrays),
  order: stepped.test(name) ? 0 : 2,
});

conform(test, [
  ...Object.entries(unary).map(([name, f]) => method(name, f, [signed(37)])),
  ...Object.entries(onPositives).map(([name, f]) => method(name, f, [positive(37)])),
  ...Object.entries(binary).map(([name, f]) =>
    method(
      name,
      f,
      stepped.test(name)
        ? [
            [1, 2, 3],
            [[2], [3]],
          ]
        : [positive(3, 1, 7), positive(5, 1)],
    ),
  ),
  {
    name: 'where',
    inputs: [signed(4, 5), signed(5), signed(4, 1)],
    traced: (a, b, c) => where(a.greater(0), b, c.mul(a)),
    reference: (...arrays) => each((a, b, c) => (a > 0 ? b : c * a), ...arrays),
  },
  {
    name: 'a fused chain over many tiles and tasks',
    inputs: [signed(151, 133), signed(133), 0.7],
    traced: (a, b, c) => a.mul(b).tanh().add(a.square().neg().exp()).mul(c).sub(a.div(3)),
    reference: (...arrays) => each((a, b, c) => (Math.tanh(a * b) + Math.exp(-a * a)) * c - a / 3, ...arrays),
  },
  {
    name: 'a chain too long for one set of registers',
    inputs: [signed(9)],
    traced: (x) => range(60).reduce((y, i) => y.mul(0.5).add(x.mul(i / 60).sin()), x),
    reference: (xs) => xs.map((x) => range(60).reduce((y, i) => y * 0.5 + Math.sin((x * i) / 60), x)),
  },
  {
    name: 'integers, constants and casts',
    inputs: [signed(6)],
    traced: (x) =>
      x
        .mul(3)
        .cast('int32')
        .mul(arange(6))
        .add(full([6], 2, 'int32'))
        .cast(x.dtype),
    reference: (xs) => xs.map((x, i) => Math.trunc(3 * x) * i + 2),
    order: 0,
  },
]);

for (const [Type, epsilon, tiny] of [
  [Float64Array, 2 ** -52, 2 ** -1022],
  [Float32Array, 2 ** -23, 2 ** -126],
]) {
  const sizes = range(4000).map(() => 10 ** random.uniform(-30, 3));
  const wide = range(2000).map(() => random.uniform(-1.05, 1.05) * Math.log(tiny));
  const special = [0, 1, -1, 0.5, 2 ** 23 + 1, 2 ** 52 + 1, 1e30, -1e30, Infinity, -Infinity, Number.NaN];
  const x = Type.from([...sizes, ...sizes.map((size) => -size), ...wide, ...special]);

  for (const name of ['exp', 'expm1', 'log', 'log1p', 'tanh', 'sqrt', 'floor']) {
    test(`${name} is within 8 units in the last place over its whole range, ${Type.name}`, async () => {
      const { data } = await compile((input) => input[name]())(x);
      const expected = x.map(Math[name]);
      const wrong = data.findIndex(
        (value, i) =>
          !(
            Object.is(value, expected[i]) || Math.abs(value - expected[i]) <= 8 * epsilon * Math.abs(expected[i]) + tiny
          ),
      );
      assert.is(wrong, -1, `${name}(${x[wrong]}) gave ${data[wrong]}, not ${expected[wrong]}`);
    });
  }

  test(`maximum and minimum keep NaN, ${Type.name}`, async () => {
    const both = await compile((a, b) => [a.maximum(b), a.minimum(b)])(Type.of(Number.NaN, 1), Type.of(1, Number.NaN));
    assert.ok(both.every(({ data }) => data.every(Number.isNaN)));
  });
}

test.run();
