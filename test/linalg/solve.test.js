import { gaussianLogDensity, logDeterminant, operators, preconditioners, solve } from 'matheron/linalg';
import { compile, evaluate, full, tensor, valueAndGrad } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close, fails } from '../support/assert.js';
import * as dense from '../support/dense.js';
import { generator } from '../support/random.js';

const { normals } = generator(1);
const eye = (n) => operators.diagonal(full([n], 1));

test('a large operator is solved by CG with no options, as the Woodbury identity says', async () => {
  const [U, b] = [normals(2500, 3), normals(2500, 1)];
  const core = dense.add(dense.matmul(dense.transpose(U), U), dense.identity(3));
  const expected = dense.subtract(b, dense.matmul(U, dense.solve(core, dense.matmul(dense.transpose(U), b))));
  const [solved, determinant] = await evaluate(() => {
    const A = operators.sum(operators.lowRank(tensor(U)), eye(2500));
    return [solve(A, tensor(b)), logDeterminant(A)];
  });
  close(solved.value, expected, 1e-9);
  assert.is(solved.iterations.data[0], 1);
  close(determinant.value, dense.logDeterminant(core), 1e-9);
});

// Past each size at which the factorisation or the inverse changes its blocks.
for (const n of [1001, 1201, 4001]) {
  test(`the dense log-density and its gradient match the Woodbury identity at n = ${n}`, async () => {
    const [U, y] = [normals(n, 2), normals(n, 1)];
    const core = dense.add(dense.matmul(dense.transpose(U), U), dense.identity(2));
    const inverse = (B) => dense.subtract(B, dense.matmul(U, dense.solve(core, dense.matmul(dense.transpose(U), B))));
    const alpha = inverse(y);
    const { value, gradient } = await compile(
      valueAndGrad(
        (u) => gaussianLogDensity(operators.sum(operators.lowRank(u), eye(n)), tensor(y), { method: 'cholesky' }).value,
      ),
    )(U);
    close(
      value,
      -(dense.dot(alpha.flat(), y.flat()) + dense.logDeterminant(core) + n * Math.log(2 * Math.PI)) / 2,
      1e-12,
    );
    close(gradient, dense.subtract(dense.matmul(alpha, dense.matmul(dense.transpose(alpha), U)), inverse(U)), 1e-8);
  });
}

test('an outcome says when jitter was added, or CG stopped short', async () => {
  const [singular, short] = await evaluate(() => [
    gaussianLogDensity(operators.lowRank(full([4, 1], 1)), full([4, 1], 1)),
    solve(operators.dense(tensor(dense.diag([1, 10, 100]))), full([3, 1], 1), {
      method: 'cg',
      maxIterations: 1,
      preconditioner: preconditioners.none(eye(3)),
    }),
  ]);
  assert.ok(singular.jitter.data[0] > 0 && Number.isFinite(singular.value.data[0]));
  assert.ok(short.residual.data[0] > 0.1 && short.iterations.data[0] === 1);
});

const misuses = [
  [() => solve(full([2, 2], 1), full([2, 1], 1)), 'INVALID_INPUT', /operators\.dense/],
  [() => solve(eye(2), full([3, 1], 1)), 'INVALID_INPUT', /columns \[2, t\]/],
  [() => logDeterminant(operators.dense(full([2, 3], 1))), 'INVALID_INPUT', /square/],
  [() => operators.sum(eye(2), eye(3)), 'INVALID_INPUT', /do not fit/],
  [() => operators.product(), 'INVALID_INPUT', /LinearOperator/],
  [() => operators.custom({ shape: [2, 2], matmul: (x) => x.sum() }).dense(), 'INVALID_INPUT', /the product must be/],
  [() => operators.custom({ shape: [2, 2] }), 'INVALID_OPTION', /matmul/],
  [() => solve(eye(2), full([2, 1], 1), { method: 'qr' }), 'INVALID_OPTION', /options\.method/],
];
for (const [traced, code, pattern] of misuses)
  test(`misuse: ${pattern.source}`, () => fails(() => evaluate(traced), code, pattern));

test.run();
