import { conv4, defineNetwork, exportWeights, importWeights, linear, mlp, TrainedNetwork, train } from 'matheron/nn';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close, fails, flat, sameBytes } from '../support/assert.js';
import { column, dot, matmul, range, solve, transpose } from '../support/dense.js';
import * as plain from '../support/layers.js';
import { generator } from '../support/random.js';

const random = generator(1);
const X = random.normals(40, 3);
const y = X.map((x) => dot(x, [1, -2, 0.5]) + 0.3 + 0.1 * random.normal());

for (const optimizer of ['adam', 'sgd', 'nesterov']) {
  test(`${optimizer} finds the least-squares line`, async () => {
    const A = X.map((x) => [...x, 1]);
    const expected = solve(matmul(transpose(A), A), matmul(transpose(A), column(y)));
    const model = await train({ network: linear(3, 1), X, y, optimizer, rate: 0.05, precision: 'float64' });
    const { weight, bias } = await model.weights();
    close([weight, bias], expected, 1e-6);
  });
}

test('a Conv-4 learns to tell stripes apart, a row at a time, and survives a file', async () => {
  const stripes = (label) => range(16).map((i) => range(16).map((j) => ((label ? i : j) % 4) + random.normal()));
  const labels = range(32).map((i) => i % 2);
  const network = conv4({ image: [16, 16, 1], outputs: 2, filters: 4 });
  const options = { network, X: labels.map(stripes), y: labels, loss: 'crossEntropy', epochs: 40, rate: 0.02 };
  const model = await train(options);
  const many = range(300).map((i) => stripes(i % 2));
  const found = await model.predict(many);
  assert.ok(found.labels.filter((label, i) => label === i % 2).length >= 285);
  close(await model.predict([many[299]]), found.data.slice(598), 1e-5);
  close(found.probabilities.slice(0, 2), plain.softmax([...found.data.slice(0, 2)]), 1e-6);
  assert.equal((await model.features(many)).shape, [300, 4]);

  const bytes = await model.toBytes();
  assert.equal(await (await TrainedNetwork.load(bytes)).predict(many), found);
  sameBytes(await (await train(options)).toBytes(), bytes);
  const exported = await exportWeights(await model.weights(), { layout: 'pytorch' });
  const imported = await importWeights(exported, { layout: 'pytorch' });
  assert.equal((await TrainedNetwork.from(network, imported).predict(many)).data, found.data);
});

test("weights that PyTorch trained give PyTorch's outputs", async () => {
  const file = new URL('../fixtures/pytorch-conv4.safetensors', import.meta.url);
  const { images, logits, ...weights } = await importWeights(file, { layout: 'pytorch' });
  const model = TrainedNetwork.from(conv4({ image: [16, 32, 2], outputs: 3, filters: 3 }), weights);
  close(await model.predict(images), logits, 1e-5);
});

test('validation ends training early, and keeps the weights that scored best', async () => {
  const held = { X: random.normals(40, 3), y: random.normals(40) };
  const scores = [];
  const onValidation = ({ loss }) => scores.push(loss);
  const options = { network: mlp([3, 64, 1]), X, y: random.normals(40), patience: 3, onValidation };
  const { data } = await (await train({ ...options, validation: held })).predict(held.X);
  const best = Math.min(...scores);
  close(
    held.y.reduce((total, value, i) => total + (value - data[i]) ** 2 / 40, 0),
    best,
    1e-5,
  );
  assert.is(scores.length, scores.indexOf(best) + 4);
  await fails(() => train({ ...options, validation: 0.999 }), 'INVALID_OPTION', /none of the 40 rows/);
});

test('dropout on a linear model is the ridge that it is known to be', async () => {
  const options = { network: linear(3, 1), X, y, dropout: 0.5, rate: 0.02, epochs: 4000 };
  const { weight, bias } = await (await train(options)).weights();
  const design = X.map((x) => [...x, 1]);
  // Hiding a share p adds p / (1 - p) of each input's sum of squares.
  const gram = matmul(transpose(design), design).map((row, i) => row.with(i, row[i] * (i < 3 ? 2 : 1)));
  close([weight, bias], solve(gram, matmul(transpose(design), column(y))), 0.03);
});

test('a custom network and loss are asked for on loading', async () => {
  const network = defineNetwork([3], (scope, x) => scope.linear(x.tanh(), 1));
  const loss = (outputs, targets) => outputs.sub(targets).square();
  const model = await train({ network, loss, X, y, epochs: 2 });
  const bytes = await model.toBytes();
  await fails(() => TrainedNetwork.load(bytes, { loss }), 'INVALID_OPTION', /options.network/);
  assert.equal(await (await TrainedNetwork.load(bytes, { network, loss })).predict(X), await model.predict(X));
});

// This file was written by the first release of format 1, and must never be regenerated.
test('a format 1 file opens', async () => {
  const model = await TrainedNetwork.load(new URL('../fixtures/format-1/trained-network.safetensors', import.meta.url));
  const start = mlp([3, 4, 2]).initialWeights(1);
  const layer = (x, i) => plain.linear(x, plain.nested(start[`${i}.weight`]), flat(start[`${i}.bias`]));
  close(await model.predict(X), layer(plain.relu(layer(X, 0)), 1), 1e-6);
});

test('divergence keeps the last good weights, and bad input is refused', async () => {
  const network = mlp([3, 8, 1]);
  const error = await train({ network, X, y, optimizer: 'sgd', rate: 1e4 }).catch((caught) => caught);
  assert.is(error.code, 'NUMERICAL_FAILURE');
  assert.ok((await error.model.predict(X)).data.every(Number.isFinite));
  await fails(() => train({ network, X, y: y.slice(1) }), 'INVALID_INPUT', /each of the 40 rows/);
  await fails(() => train({ network, X: y, y }), 'INVALID_INPUT', /takes \[rows, 3\]/);
  await fails(() => train({ network, X, y, loss: 'crossEntropy' }), 'INVALID_INPUT', /y\[0\].*labels/);
  await fails(() => TrainedNetwork.from(network, { extra: [1] }), 'INVALID_INPUT', /'extra'/);
});

test.run();
