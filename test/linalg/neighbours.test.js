import { kernels } from 'matheron';
import { gaussianLogDensity, operators } from 'matheron/linalg';
import { evaluate, eye, full, random, tensor } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { partialCholesky } from '../../dist/linalg/preconditioner.js';
import { withNeighbours } from '../../dist/linalg/preconditioners/neighbours.js';
import { close } from '../support/assert.js';
import * as dense from '../support/dense.js';
import * as formulas from '../support/formulas.js';
import { regressionData } from '../support/random.js';

const values = { lengthscale: 0.15, variance: 1.4 };
const NOISE = 0.003;

function setUp(X, rank, neighbours) {
  const A = operators.sum(kernels.matern32(values).operator(tensor(X)), operators.diagonal(full([X.length], NOISE)));
  const plain = partialCholesky(A, rank).preconditioner;
  return { A, plain, local: withNeighbours(A, plain.parts.factor, neighbours, random.key(1)) };
}

const matrixOf = (X) =>
  dense.add(dense.gram(formulas.matern32(values), X), dense.times(dense.identity(X.length), NOISE));

test('with every earlier row a neighbour, the preconditioner is the matrix itself', async () => {
  const { X } = regressionData({ n: 21 });
  const found = await evaluate(() => {
    const { local } = setUp(X, 4, 20);
    return { inverse: local.solve(eye(21)), logDeterminant: local.logDeterminant() };
  });
  close(found.inverse.data, dense.solve(matrixOf(X), dense.identity(21)), 1e-8);
  close(found.logDeterminant.data, [dense.logDeterminant(matrixOf(X))], 1e-9);
});

test('a few neighbours cut the iterations and the standard error, without bias, even with repeated rows', async () => {
  const data = regressionData({ n: 200 });
  const [X, y] = [data.X, data.y].map((rows) => [...rows, ...rows.slice(0, 20)]);
  const [plain, local] = await evaluate(() => {
    const { A, ...both } = setUp(X, 20, 6);
    return [both.plain, both.local].map((preconditioner) =>
      gaussianLogDensity(A, tensor(y).expand(1), { method: 'cg', preconditioner, probes: 64 }),
    );
  });
  const exact = dense.logDensity(matrixOf(X), dense.column(y));
  assert.ok(Math.abs(local.value.data[0] - exact) < 4 * local.standardError.data[0]);
  assert.ok(local.iterations.data[0] < plain.iterations.data[0] / 2);
  assert.ok(local.standardError.data[0] < plain.standardError.data[0] / 2);
});

test.run();
