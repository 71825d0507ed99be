// Streams as users have them: short, in any units, and with classes that come unannounced.
import { readFileSync } from 'node:fs';
import { loadModel } from 'matheron';
import { ContinualLearner, methods } from 'matheron/continual';
import { defineNetwork, mlp, TrainedNetwork } from 'matheron/nn';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close, fails, sameBytes } from '../support/assert.js';
import * as dense from '../support/dense.js';
import { generator } from '../support/random.js';

const { range, sum } = dense;
const random = generator(1);
const centres = random.normals(10, 6);
const draw = (rows) => {
  const y = range(10 * rows).map((i) => Math.floor(i / rows));
  const X = y.map((label) => {
    const shared = random.normal();
    return centres[label].map((value) => value + 0.3 * (shared + random.normal()));
  });
  return { X, y };
};
const [train, held] = [draw(12), draw(20)];
const accuracy = (labels, truth = held.y) => sum(truth.map((label, i) => Number(label === labels[i]))) / truth.length;

/** Two classes at a time, mixed. */
async function follow(learner, { X, y }, tasks = range(5)) {
  for (const task of tasks) {
    const rows = range(24).map((i) => 24 * task + 12 * (i % 2) + (i >> 1));
    await learner.observe(
      rows.map((i) => X[i]),
      rows.map((i) => y[i]),
      { task },
    );
  }
  return learner;
}

test('class means are linear discriminant analysis of all the rows, in any order and parts', async () => {
  const means = range(10).map((label) =>
    dense.transpose(train.X.slice(12 * label, 12 * label + 12)).map((v) => sum(v) / 12),
  );
  const within = train.X.map((x, i) => dense.subtract(x, means[train.y[i]]));
  // Its prior counts as one more row.
  const covariance = dense.times(dense.matmul(dense.transpose(within), within), 1 / 111);
  const expected = held.X.map((x) => {
    const gaps = means.map((mean) => dense.subtract(x, mean));
    const scores = gaps.map((gap) => Math.exp(-dense.dot(gap, dense.solve(covariance, dense.column(gap)).flat()) / 2));
    return dense.times(scores, 1 / sum(scores));
  });
  const options = { method: methods.classMeans({ shrinkage: 0 }), precision: 'float64' };
  const [whole, rowByRow] = [0, 1].map(() => ContinualLearner.ofEmbeddings(6, options));
  await whole.observe(train.X, train.y);
  for (const i of range(120).map((i) => (37 * i) % 120)) await rowByRow.observe([train.X[i]], [train.y[i]]);
  for (const learner of [whole, rowByRow]) close((await learner.classify(held.X)).probabilities, expected, 1e-3);
});

test('one row of each class is enough for class means', async () => {
  const learner = ContinualLearner.ofEmbeddings(6);
  await learner.observe(
    centres,
    range(10).map((i) => (i % 2 === 0 ? `c${i}` : `${i}`)),
  );
  assert.equal((await learner.classify(centres.slice(0, 2))).labels, ['c0', '1']);
});

const inUnits = ({ X, y }) => ({ X: X.map((x) => x.map((value, j) => (value + 100) * 10 ** (j - 3))), y });

for (const name of ['classMeans', 'vrMcl', 'replay', 'derPlusPlus']) {
  test(`${name} learns a short stream in any units, as its string labels come, and resumes to the same bits`, async () => {
    const named = { ...inUnits(train), y: train.y.map((label) => `class ${label}`) };
    const network = mlp(name === 'classMeans' ? [6, 2] : [6, 32, 2]);
    const learner = await follow(new ContinualLearner({ network, method: methods[name]() }), named, [0, 1]);
    const resumed = await loadModel(await learner.toBytes());
    for (const one of [learner, resumed]) await follow(one, named, [2, 3, 4]);
    sameBytes(await resumed.toBytes(), await learner.toBytes());

    const { X } = inUnits(held);
    const { labels, classes } = await learner.classify(X);
    assert.equal(
      classes,
      range(10).map((label) => `class ${label}`),
    );
    const found = accuracy(labels.map((label) => classes.indexOf(label)));
    assert.ok(found > 0.8, `${found}`);
    close(
      await TrainedNetwork.from(learner.network, await learner.weights()).predict(X),
      await learner.predict(X),
      1e-3,
    );
  });
}

test('a placeholder in the stream spoils neither the scaling nor the weights', async () => {
  const spoiled = { ...train, X: train.X.with(50, new Array(6).fill(-999)) };
  const after = async (rows) => {
    const learner = await follow(new ContinualLearner({ network: mlp([6, 32, 10]), method: methods.replay() }), rows);
    return accuracy((await learner.predict(held.X)).labels);
  };
  close(await after(spoiled), await after(train), 0.05);
});

test('a batch that is refused adds no class', async () => {
  const learner = new ContinualLearner({ network: mlp([6, 8, 2]), method: methods.sgd({ rate: 10 }) });
  await learner.observe(centres.slice(0, 2), ['a', 'b']);
  const before = await learner.toBytes();
  await fails(() => learner.observe([centres[2].map(() => 3e38)], ['c']), 'NUMERICAL_FAILURE');
  await fails(() => learner.observe([centres[2]], [1]), 'INVALID_INPUT', /1 is not a string/);
  sameBytes(await learner.toBytes(), before);
  const custom = new ContinualLearner({ network: defineNetwork([6], (scope, x) => scope.linear(x, 2)) });
  await fails(() => custom.observe(centres.slice(0, 3), ['a', 'b', 'c']), 'INVALID_INPUT', /3 classes.*only 2/);
  await fails(() => custom.classify(centres), 'INVALID_INPUT', /no classes/);
});

test("VR-MCL's step is bounded at any momentum", async () => {
  const method = methods.vrMcl({ momentum: 0.95, rate: 1, clip: 0.1, batch: 24 });
  const learner = new ContinualLearner({ network: mlp([6, 32, 10]), method, precision: 'float64' });
  const vector = async () => Object.values(await learner.weights()).flatMap(({ data }) => [...data]);
  for (const task of range(15)) {
    const before = await vector();
    await follow(learner, train, [task % 5]);
    assert.ok(Math.hypot(...dense.subtract(await vector(), before)) < 0.1 + 1e-9);
  }
});

test('files of format 2 open', async () => {
  for (const name of ['class-means', 'scaled-replay']) {
    const saved = readFileSync(new URL(`../fixtures/format-2/${name}.safetensors`, import.meta.url));
    assert.match(saved.toString('latin1'), '"version":"2"');
    assert.equal((await (await loadModel(saved)).classify([[0], [500], [1000]])).labels, ['low', 'middle', 'high']);
  }
});

test.run();
