import fc from 'fast-check';
import {
  arange,
  compile,
  concat,
  DeviceArray,
  evaluate,
  full,
  grad,
  keep,
  map,
  random,
  scan,
  solveTriangular,
  stopGradient,
  tensor,
  Variable,
  vjp,
  whileLoop,
} from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { withAddon } from '../../dist/tensor/addon.js';
import { compileHoisting } from '../../dist/tensor/compile.js';
import { encode } from '../../dist/tensor/compiler/encode.js';
import { fuse } from '../../dist/tensor/compiler/fuse.js';
import { lower } from '../../dist/tensor/compiler/lower.js';
import { invariantsOf } from '../../dist/tensor/hoisting.js';
import { identityOf } from '../../dist/tensor/primitives/constants.js';
import { placeholders } from '../../dist/tensor/subgraph.js';
import { close, fails } from '../support/assert.js';
import * as dense from '../support/dense.js';
import { generator } from '../support/random.js';

const [matrix] = placeholders([{ dtype: 'float64', shape: [100, 100] }]);
const instructionsFor = (...results) => fuse(lower([[matrix]], results)).instructions;
const arenaFor = (result) => withAddon((addon) => addon.compile(encode([[matrix]], [result]))).arenaBytes;

test('results keep their nesting, and arguments their types', async () => {
  const f = compile((a, b, c) => ({ pair: [a.add(1), b.add(1)], c, again: c }));
  assert.equal(await f(Float32Array.of(1), Int32Array.of(2), 3), {
    pair: [
      { data: Float32Array.of(2), shape: [1] },
      { data: Int32Array.of(3), shape: [1] },
    ],
    c: { data: Float64Array.of(3), shape: [] },
    again: { data: Float64Array.of(3), shape: [] },
  });
});

test('a function is traced once for each shape, behind a bounded cache', async () => {
  let traces = 0;
  const f = compile((x) => x.sum().add(traces++ * 0));
  for (const length of [1, 2, 1, 2]) await f(new Float64Array(length));
  assert.is(traces, 2);
  for (const length of [...dense.range(40).map((i) => i + 3), 1]) await f(new Float64Array(length));
  assert.is(traces, 43);
});

test('work on equal constants merges, and on others does not', async () => {
  const constants = [
    [1, 2],
    [1, 2],
    [1, 3],
    [[1], [2]],
  ];
  const results = await evaluate(() => constants.map((values) => tensor(values).square()));
  assert.equal(
    results.map(({ data }) => [...data]),
    [
      [1, 4],
      [1, 4],
      [1, 9],
      [1, 4],
    ],
  );
  const kinds = [...constants, Int32Array.of(0), Float32Array.of(0)].map((values) =>
    identityOf(tensor(values).node.attributes),
  );
  assert.equal(
    kinds.map((kind) => kinds.indexOf(kind)),
    [0, 0, 2, 0, 4, 5],
  );
});

test('chains fuse, repeated work merges, dead work goes and invariants leave their loop', () => {
  assert.is(instructionsFor(matrix.transpose().exp().mul(matrix.slice(0, 1)).add(2).tanh()).length, 1);
  assert.is(instructionsFor(matrix.matmul(matrix).add(matrix.matmul(matrix))).length, 2);
  assert.is(
    instructionsFor(grad((x) => x.matmul(x).sum().mul(0).add(x.sum()))(matrix)).filter(
      (i) => i.node?.primitive.name === 'reduce',
    ).length,
    0,
  );
  const loop = instructionsFor(map((row) => row.add(matrix.matmul(matrix)).sum(), matrix));
  assert.equal(
    loop.map(({ node }) => node.primitive.name),
    ['matmul', 'map'],
  );
});

test('the arena reuses dead buffers, and elementwise work, solves and loops overwrite their input', () => {
  const bytes = 8 * matrix.size;
  assert.is(arenaFor(dense.range(20).reduce((x) => x.matmul(matrix), matrix)), 2 * bytes);
  assert.is(arenaFor(matrix.matmul(matrix).exp().matmul(matrix)), bytes);
  assert.is(arenaFor(solveTriangular(matrix, matrix.exp()).matmul(matrix)), bytes);
  const loop = (step) => scan((x) => ({ state: step(x) }), matrix, arange(3)).state;
  assert.ok(arenaFor(loop((x) => x.sin())) < bytes);
  assert.ok(arenaFor(loop((x) => x.transpose().sin())) >= bytes);
});

test('random programs give what plain JavaScript does', async () => {
  const operations = [
    [(a, b) => a.add(b), dense.add],
    [(a, b) => a.mul(b).sin(), (a, b) => dense.each(Math.sin, dense.times(a, b))],
    [(a) => a.transpose(), dense.transpose],
    [(a, b) => a.sub(b.transpose()), (a, b) => dense.subtract(a, dense.transpose(b))],
    [(a, b) => a.matmul(b).tanh(), (a, b) => dense.each(Math.tanh, dense.matmul(a, b))],
    [
      (a, b) => a.add(b.mean(0)),
      (a, b) =>
        dense.add(
          a,
          dense.transpose(b).map((line) => dense.sum(line) / 4),
        ),
    ],
    [(a, b) => concat([a.slice(1), b.slice(0, 1)]), (a, b) => [...a.slice(1), b[0]]],
    [(a) => a.reshape([2, 8]).cos().reshape([4, 4]), (a) => dense.each(Math.cos, a)],
  ];
  const step = fc.tuple(fc.constantFrom(...operations), fc.nat(), fc.nat());
  const start = generator(1).normals(4, 4);
  const property = fc.asyncProperty(
    fc.array(step, { maxLength: 30, size: 'max' }),
    fc.array(fc.nat(), { maxLength: 3 }),
    async (steps, picks) => {
      const run = (inputs, side) => {
        const values = [...inputs];
        for (const [operation, i, j] of steps)
          values.push(operation[side](values.at(-1 - (i % Math.min(3, values.length))), values[j % values.length]));
        return [values.at(-1), ...picks.map((pick) => values[pick % values.length])];
      };
      close(await compile((x) => run([x], 0))(start), run([start], 1), 1e-9, { scale: 10 });
      // As a loop's body, it may overwrite only the state that it has finished reading.
      const looped = compile((x) => {
        const initial = [x, ...picks.map(() => x)];
        return scan((state) => ({ state: run(state, 0) }), initial, arange(3)).state;
      });
      const expected = dense.range(3).reduce((state) => run(state, 1), [start, ...picks.map(() => start)]);
      close(await looped(start), expected, 1e-9, { scale: 10 });
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 400 });
});

test('an argument may be changed as soon as the call returns, even if the run must wait its turn', async () => {
  const total = new Variable([0, 0]);
  const add = compile((x) => {
    total.assign(total.value.add(x));
    return total.value;
  });
  const double = compile((x) => x.mul(2));
  const shared = new Float64Array(new SharedArrayBuffer(16));
  const runs = [new Float64Array(4).subarray(2), shared].flatMap((x) =>
    [1, 10].flatMap((value) => [add(x.fill(value)), double({ data: x, shape: [2] })]),
  );
  shared.fill(Number.NaN);
  assert.equal(
    (await Promise.all(runs)).map(({ data }) => data[1]),
    [1, 2, 11, 20, 12, 2, 22, 20],
  );
  await fails(() => double({ data: new Float32Array(3), shape: [2] }), 'INVALID_INPUT', /needs 2 values/);
  await fails(() => double({ data: new Int32Array(3) }), 'INVALID_INPUT', /shape must list/);
});

test('empty tensors pass through', async () => {
  const [total, product, joined] = await evaluate(() => {
    const none = full([3, 0], 1);
    return [none.sum(1), none.matmul(none.transpose()), concat([none, full([3, 1], 2)], 1)];
  });
  close([total, product, joined], [...new Array(12).fill(0), 2, 2, 2], 0);
});

test('derivatives go to any order, and see only their own argument', async () => {
  const fourth = grad(grad(grad(grad((x) => x.mul(2).sin()))));
  close(await compile(fourth)(0.3), 16 * Math.sin(0.6), 1e-14);
  close(await compile((x) => grad((y) => x.mul(y))(x))(5), 5, 0);
  close(await compile(grad((x) => stopGradient(x).mul(x)))(5), 5, 0);
  close(await compile(grad((x) => x.pow(0).add(x.pow(2))))(0), 0, 0);
  const pulled = await compile((a, b) => vjp(({ a, b }) => [a.mul(b), a], { a, b }).pullback([tensor(10), tensor(1)]))(
    2,
    3,
  );
  close([pulled.a, pulled.b], [31, 20], 0);
});

test('kept results stay native until they are disposed', async () => {
  const kept = await compile((x) => keep(x.mul(2)))([1, 2]);
  assert.instance(kept, DeviceArray);
  const next = compile((x) => x.add(tensor(kept)));
  close([await kept.read(), await next(kept)], [2, 4, 4, 8], 0);
  kept.dispose();
  await fails(() => next([1, 2]), 'DISPOSED');
});

test('variables update in the order of the calls, and not at all in a run that fails', async () => {
  const total = new Variable(0);
  const step = compile((index) => {
    total.assign(total.value.mul(10).add(tensor([1, 2, 3]).take(index).sum()));
    return total.value;
  });
  const results = await Promise.allSettled([0, 1, 7, 2].map((index) => step(Int32Array.of(index))));
  assert.equal(
    results.map(({ value, reason }) => value?.data[0] ?? reason.code),
    [1, 12, 'INVALID_INPUT', 123],
  );
  close(await total.read(), 123, 0);
});

test('random numbers are Philox4x32-10, depend only on their key, and have the right moments', async () => {
  // The first known-answer vector of Salmon et al.'s Random123: a zero counter and a zero key.
  assert.equal(
    [...new Uint32Array((await evaluate(() => random.fold(random.key(0), 0))).data.buffer)],
    [0x6627e8d5, 0xe169c58d],
  );
  const n = 200_000;
  const draws = await evaluate(() => {
    const key = random.key(2 ** 40 + 1);
    const [z, u] = [random.normal(key, [n]), random.uniform(key, [n], 'float32')];
    const other = random.normal(random.fold(key, 1), [n]);
    return {
      moments: [z, z.square(), z.pow(4), u, u.square(), z.mul(other), z.slice(1).mul(z.slice(0, -1))].map((x) =>
        x.mean(),
      ),
      prefix: random.normal(key, [5]).sub(z.slice(0, 5)),
      range: [u.min(), u.max()],
    };
  });
  const deviations = [1, Math.SQRT2, Math.sqrt(96), 0.29, 0.3, 1, 1];
  for (const [i, expected] of [0, 1, 3, 1 / 2, 1 / 3, 0, 0].entries())
    close(draws.moments[i], expected, 4, { scale: deviations[i] / Math.sqrt(n) });
  close(draws.prefix, [0, 0, 0, 0, 0], 0);
  assert.ok(draws.range[0].data[0] > 0 && draws.range[1].data[0] < 1);
});

const x = () => full([2, 3], 1);
const misuses = [
  [() => x().add(full([2], 1)), /\[2, 3\] and \[2\] do not broadcast/],
  [() => x().add(x().cast('float32')), /float64 and float32/],
  [() => x().add([1, 2, 3]), /expected a Tensor/],
  [() => x().matmul(x()), /cannot multiply/],
  [() => x().reshape([4]), /differ in size/],
  [() => x().slice(1, 5), /not within/],
  [() => x().sum(2), /axis 2/],
  [() => x().take(tensor([2], 'int32')), /index 2 is outside an axis of length 2/],
  [() => arange(3).exp(), /floating-point/],
  [() => grad((y) => y)(x()), /scalar/],
  [() => scan((state) => ({ state: state.sum() }), x(), arange(2)), /must be float64\[2, 3\], but is float64\[\]/],
  [() => map(([a]) => a, [x(), arange(3)]), /share a first axis/],
  [() => map((row) => new Variable([1, 2, 3]).assign(row), x()), /outside any loop/],
  [() => matrix, /escaped/],
  [() => 7, /expected a Tensor/],
];
for (const [traced, pattern] of misuses)
  test(`misuse: ${pattern.source}`, () => fails(() => evaluate(traced), 'INVALID_INPUT', pattern));

test('a while loop has no derivative', async () => {
  const doubled = (start) =>
    whileLoop(
      (y) => y.less(9),
      (y) => y.mul(2),
      start,
    );
  await fails(() => compile(grad(doubled))(1), 'NOT_DIFFERENTIABLE', /while/);
});

test('work on constants alone is hoisted and runs once, but not work on a variable or on much data', async () => {
  const [constant, variable] = [DeviceArray.from([1, 2, 3]), new Variable([10, 20, 30])];
  const f = (x) => [x.mul(tensor(constant).square().sum()).add(variable.value.mul(2)), tensor(constant).neg()];
  const sizes = (results) => invariantsOf(results).map(({ size }) => size);
  const [x] = placeholders([{ dtype: 'float64', shape: [3] }]);
  assert.equal(sizes(f(x)).sort(), [1, 3]);
  assert.equal(
    sizes([
      x.mul(
        arange(2 ** 18)
          .cast('float64')
          .sin()
          .expand(1),
      ),
    ]),
    [],
  );

  const program = compileHoisting(f, () => true);
  close(
    await program([1, 1, 2]),
    [
      [34, 54, 88],
      [-1, -2, -3],
    ],
    0,
  );
  constant.dispose();
  await evaluate(() => variable.assign(tensor([1, 2, 3])) ?? []);
  close(
    await program([0, 1, 0]),
    [
      [2, 18, 6],
      [-1, -2, -3],
    ],
    0,
  );
});

test.run();
