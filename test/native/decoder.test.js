// The addon checks every program itself, whatever the TypeScript layer would have sent.
import { kernels } from 'matheron';
import { gaussianLogDensity, operators } from 'matheron/linalg';
import { arange, concat, lanczos, map, scan, valueAndGrad } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { runNative, withAddon } from '../../dist/tensor/addon.js';
import { encode } from '../../dist/tensor/compiler/encode.js';
import { placeholders } from '../../dist/tensor/subgraph.js';
import { fails } from '../support/assert.js';
import { generator } from '../support/random.js';

const [x, key] = placeholders([
  { dtype: 'float64', shape: [6, 2] },
  { dtype: 'int32', shape: [2] },
]);
const inputs = [Float64Array.from(generator(1).normals(12)), Int32Array.of(1, 2)];

/** A program with nearly every operation. */
function everything(points) {
  const parameters = { lengthscale: points.max().abs(), variance: points.square().mean() };
  const A = operators.sum(
    kernels.matern32().operator(points, { parameters }),
    operators.diagonal(points.square().sum(1).add(1)),
  );
  const densities = ['cholesky', 'cg'].map((method) => gaussianLogDensity(A, points, { method, key, probes: 2 }).value);
  const looped = scan(
    (state, row) => ({ state: state.add(row).sin() }),
    points.mean(0),
    map((row) => row.exp(), points),
  ).state;
  return concat([looped, points.take(arange(2)).sum(1)])
    .sum()
    .add(densities[0])
    .add(densities[1]);
}
const { value, gradient } = valueAndGrad(everything)(x);
const words = encode(
  [[x], [key]],
  [value, gradient, lanczos((v) => x.matmul(x.transpose().matmul(v)), x.slice(0, 1, 1), 2).basis],
);
const compile = (program) => withAddon((addon) => addon.compile(program));

test('a program with one word changed is refused, or runs within its memory', async () => {
  const { uniform } = generator(2);
  const pick = (items) => items[Math.floor(uniform(0, items.length))];
  const counts = { refused: 0, ran: 0 };
  for (let trial = 0; trial < 4000; trial++) {
    const at = Math.floor(uniform(0, words.length));
    const changed = words.with(
      at,
      pick([0, 1, 2, -1, 0.5, words[at] + 1, words[at] - 1, 2 * words[at], 2 ** 31, 2 ** 44, Number.NaN]),
    );
    try {
      await runNative(compile(changed).handle, inputs, []);
      counts.ran++;
    } catch (error) {
      assert.match(error.code, /^(INVALID_PROGRAM|INVALID_INPUT|OUT_OF_MEMORY)$/, error.message);
      counts.refused++;
    }
  }
  assert.ok(counts.refused > 1000 && counts.ran > 100, JSON.stringify(counts));
});

test('a truncated program is refused', async () => {
  for (let length = 0; length < words.length; length += 7)
    await fails(() => compile(words.slice(0, length)), 'INVALID_PROGRAM');
});

test('operands of the wrong size, number or kind are refused', async () => {
  const { handle } = compile(words);
  await fails(() => runNative(handle, [new Float64Array(11), inputs[1]], []), 'INVALID_PROGRAM', /sizes/);
  await fails(() => runNative(handle, inputs.slice(1), []), 'INVALID_PROGRAM', /each of/);
  await fails(() => runNative(handle, [handle, inputs[1]], []), 'INVALID_INPUT', /handle/);
  await fails(() => runNative({}, inputs, []), 'INVALID_INPUT', /handle/);
  await fails(() => compile([1, 2]), 'INVALID_PROGRAM', /Float64Array/);
});

test.run();
