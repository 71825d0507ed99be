import { linear, mlp } from 'matheron/nn';
import { compile, evaluate, full, tensor } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close, fails, largest } from '../support/assert.js';
import * as dense from '../support/dense.js';
import { generator } from '../support/random.js';

test('an MLP is affine layers with a rectifier between them', async () => {
  const network = mlp([3, 5, 2]);
  const weights = network.initialWeights(1);
  const layer = (x, i, width) =>
    dense.add(dense.matmul(x, dense.toRows(weights[`${i}.weight`].data, width)), [...weights[`${i}.bias`].data]);
  const X = generator(1).normals(4, 3);
  const traced = () => Object.fromEntries(Object.entries(weights).map(([name, value]) => [name, tensor(value)]));
  close(
    await compile((x) => network.apply(traced(), x))(X),
    layer(dense.each(Math.max, layer(X, 0, 5), 0), 1, 2),
    1e-14,
  );
});

test('starting weights are uniform within 1/√inputs, and follow the seed', () => {
  const network = linear(100, 100);
  const values = [...network.initialWeights(3).weight.data];
  assert.ok(largest(values) < 0.1);
  close([dense.sum(values) / 1e3, dense.dot(values, values) / 100], [0, 1 / 3], 4, { scale: Math.sqrt(1 / 3e4) });
  assert.equal(network.initialWeights(3).bias, network.initialWeights(3).bias);
  assert.not.equal(network.initialWeights(3).bias, network.initialWeights(4).bias);
});

test('misuse is a coded error', async () => {
  await fails(() => mlp([3]), 'INVALID_OPTION', /each layer/);
  await fails(() => mlp([3, 0]), 'INVALID_OPTION', /sizes\[1\]/);
  await fails(() => mlp([3, 1], { activation: 'step' }), 'INVALID_OPTION', /'relu'/);
  await fails(() => evaluate(() => linear(3, 1).apply({}, full([2, 4], 0))), 'INVALID_INPUT', /takes \[rows, 3\]/);
  await fails(() => evaluate(() => linear(3, 1).apply({}, full([2, 3], 0))), 'INVALID_INPUT', /'weight'/);
});

test.run();
