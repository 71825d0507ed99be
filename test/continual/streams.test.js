import { ContinualLearner, methods, metrics, streams } from 'matheron/continual';
import { Random } from 'matheron/meta';
import { mlp } from 'matheron/nn';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { ReplayBuffer } from '../../dist/continual/buffer.js';
import { rotation } from '../../dist/continual/transforms.js';
import { close, fails, flat } from '../support/assert.js';
import { clusters, learnerOf, savedArrays } from '../support/continual.js';
import { range, sum, toRows } from '../support/dense.js';

const rowsOf = ({ X }) => toRows(X.data, X.shape[1]).map((row) => [...row]);
const counts = (labels, classes) => range(classes).map((c) => flat(labels).filter((label) => label === c).length);
/** Each number tells its row and its column. */
const numbered = (rows, width, classes) => ({
  X: range(rows).map((i) => range(width).map((j) => 100 * i + j + 1)),
  y: range(rows).map((i) => i % classes),
});

/** How often each row of a stream ends in a buffer of 4. */
function inclusion(labels, sampling, runs) {
  const kept = labels.map(() => 0);
  for (let run = 0; run < runs; run++) {
    const [buffer, random] = [new ReplayBuffer(4, sampling), new Random(run)];
    for (const [i, label] of labels.entries()) buffer.offer({ X: [i], y: [label] }, random);
    for (const { X } of buffer.rows) kept[X[0]] += 1 / runs;
  }
  return kept;
}

test('a reservoir keeps each row with probability capacity/seen, within four standard errors', () => {
  close(inclusion(new Array(10).fill(0), 'reservoir', 4000), new Array(10).fill(0.4), 4 * Math.sqrt(0.24 / 4000), {
    scale: 1,
  });
});

test('a balanced buffer evens out the classes, and is uniform within each', () => {
  const labels = [...new Array(10).fill(0), 1, 1];
  const expected = labels.map((label) => (label === 0 ? 0.2 : 1));
  close(inclusion(labels, 'balanced', 4000), expected, 4 * Math.sqrt(0.16 / 4000), { scale: 1 });
  close(sum(inclusion([...labels, 1, 1, 1, 1, 0, 0], 'balanced', 50).slice(10, 16)), 2, 1e-9);
});

test('permutations apply one order of the columns to both parts of a task', () => {
  const data = numbered(30, 8, 3);
  const tasks = streams.permutations({ train: data, test: data }, { tasks: 3, examples: 12 });
  const orders = tasks.map((task) => {
    const [train, tested] = [task.train(), task.test()];
    const rows = [...rowsOf(train), ...rowsOf(tested)];
    const order = rows[0].map((value) => value % 100);
    assert.equal([order.toSorted(), rows.length, task.classes], [range(8).map((j) => j + 1), 42, [0, 1, 2]]);
    for (const row of rows)
      assert.equal(
        row.map((value) => value % 100),
        order,
      );
    assert.equal(
      flat(train.y),
      rowsOf(train).map(([value]) => Math.floor(value / 100) % 3),
    );
    assert.equal(task.train(), train);
    return String(order);
  });
  assert.is(new Set(orders).size, 3);
});

test('rotations turn images further with each task, up to half a turn', () => {
  const turned = new Float64Array(8);
  rotation([2, 2, 2], Math.PI / 2)(Float64Array.of(1, -1, 2, -2, 3, -3, 4, -4), turned);
  assert.equal([...turned], [2, -2, 4, -4, 1, -1, 3, -3]);

  // A blob to the right of the centre.
  const image = range(41 * 41).map((i) => Number(Math.hypot(Math.floor(i / 41) - 20, (i % 41) - 35) < 4));
  const data = { X: [image], y: [0] };
  for (const [t, task] of streams.rotations({ train: data, test: data }, { tasks: 4, image: [41, 41, 1] }).entries()) {
    const [ink] = rowsOf(task.test());
    const [up, right] = [(i) => 20 - Math.floor(i / 41), (i) => (i % 41) - 20].map((f) =>
      sum(ink.map((v, i) => v * f(i))),
    );
    close(Math.atan2(up, right), (Math.PI * (t + 0.5)) / 4, Math.PI / 8 + 0.02, { scale: 1 });
  }
});

test('split classes share out the classes', () => {
  const data = numbered(20, 1, 5);
  const tasks = streams.splitClasses({ train: data, test: data }, { tasks: 2 });
  assert.equal(
    tasks.map(({ classes }) => String(classes)),
    ['0,1,2', '3,4'],
  );
  for (const part of ['train', 'test']) assert.equal(counts(tasks[1][part]().y, 5), [0, 0, 0, 4, 4]);
});

test("imbalance gives the paper's class sizes", () => {
  const data = { X: new Float32Array(50_000), y: range(50_000).map((i) => i % 10) };
  const sizes = [5000, 4629, 4286, 3968, 3674, 3401, 3149, 2916, 2700, 2500];
  assert.equal(counts(streams.imbalanced(data).y, 10), sizes);
  const small = numbered(48, 1, 3);
  assert.equal(counts(streams.imbalanced(small, { ratio: 4, order: 'reversed' }).y, 3), [4, 8, 16]);
  assert.equal(new Set(counts(streams.imbalanced(small, { ratio: 4, order: 'random' }).y, 3)), new Set([4, 8, 16]));
});

test('hidden switches keep their labels within a task, and come as often as asked', () => {
  const source = numbered(60, 1, 12);
  const stream = streams.hiddenSwitches([source, source], {
    steps: 2000,
    stay: 0.8,
    ways: 3,
    shots: 2,
    shares: [3, 1],
  });
  const batches = [...stream];
  let meaning;
  for (const { X, y, switched } of batches) {
    if (switched || !meaning) meaning = [];
    assert.equal(counts(y, 3), [2, 2, 2]);
    for (const [i, label] of y.data.entries()) {
      meaning[label] ??= Math.floor(X.data[i] / 100) % 12;
      assert.is(Math.floor(X.data[i] / 100) % 12, meaning[label]);
    }
  }
  const starts = batches.filter(({ switched }) => switched);
  close(starts.length / 2000, 0.2, 4 * Math.sqrt(0.16 / 2000), { scale: 1 });
  close(sum(starts.map((batch) => batch.source)) / starts.length, 0.25, 4 * Math.sqrt(0.1875 / 400), { scale: 1 });
  assert.equal([...stream].at(-1), batches.at(-1));
});

test('streams refuse what they cannot use', async () => {
  const train = numbered(6, 4, 2);
  const data = { train, test: train };
  await fails(() => streams.permutations({ train }), 'INVALID_INPUT', /data\.test\.X/);
  await fails(() => streams.permutations({ train, test: numbered(2, 3, 2) }), 'INVALID_INPUT', /have 3 numbers/);
  await fails(() => streams.rotations(data, { image: [3, 3, 1] }), 'INVALID_OPTION', /a row has 4/);
  await fails(() => streams.splitClasses(data), 'INVALID_OPTION', /only 2 classes/);
  await fails(() => streams.imbalanced({ X: [1], y: [-1] }), 'INVALID_INPUT', /y\[0\] is -1/);
  await fails(() => streams.hiddenSwitches([train]), 'INVALID_INPUT', /needs 10/);
  await fails(() => metrics.retention([[1], [1]]), 'INVALID_INPUT', /row j/);
});

test('the measures of a table of accuracies, and their intervals', () => {
  const { retainedAccuracy, backwardTransfer, anytimeAccuracy } = metrics.retention([
    [0.9],
    [0.6, 0.8],
    [0.5, 0.7, 0.9],
  ]);
  close([retainedAccuracy, backwardTransfer, anytimeAccuracy], [0.7, -0.25, (0.9 + 0.7 + 0.7) / 3], 1e-12);
  const { mean, interval } = metrics.interval([1, 2, 3]);
  close([mean, interval], [2, 4.303 / Math.sqrt(3)], 1e-3);
});

test('overTasks offers each row once however many passes it makes, and can skip the middle of the table', async () => {
  const tasks = streams.splitClasses({ train: clusters(30, 3, 1), test: clusters(9, 3, 2) }, { tasks: 3 });
  const learner = learnerOf(methods.replay());
  const { accuracies, anytimeAccuracy } = await metrics.overTasks(learner, tasks, { epochs: 2, anytime: false });
  assert.equal([learner.observed, (await savedArrays(learner))['buffer/y'].shape[0]], [60, 30]);
  assert.equal([...accuracies.flat(), anytimeAccuracy].map(Number.isNaN), [
    false,
    true,
    false,
    false,
    false,
    false,
    true,
  ]);
});

test('online scores come before learning, and C-MAML finds switches that Adam is slow to follow', async () => {
  const network = mlp([2, 32, 3]);
  const stream = streams.hiddenSwitches([clusters(240, 6, 1)], { steps: 150, stay: 0.9, ways: 3, shots: 3 });
  const run = (method, batches) => metrics.online(new ContinualLearner({ network, method }), batches);
  const [ours, adam] = [await run(methods.cMaml(), stream), await run(methods.adam(), stream)];
  assert.ok(ours.accuracy > 0.8 && ours.accuracy > adam.accuracy + 0.2, `${ours.accuracy} against ${adam.accuracy}`);

  const [learner, declared] = [new ContinualLearner({ network, method: methods.cMaml() }), []];
  await learner.consume(stream, { onProgress: ({ switched }, batch) => switched && declared.push(batch.switched) });
  const [found, actual] = [declared, [...stream].map(({ switched }) => switched)].map((flags) =>
    sum(flags.map(Number)),
  );
  assert.equal(ours.detection, { precision: found / declared.length, recall: found / actual });
  assert.ok(ours.detection.precision > 0.8);

  // Whatever a batch's labels are, each row has one prediction, so over the three relabellings it is right once.
  const [first, last] = stream;
  const relabelled = (shift) => [first, { X: last.X, y: last.y.data.map((label) => (label + shift) % 3) }];
  const scores = await Promise.all(range(3).map((shift) => run(methods.cMaml(), relabelled(shift))));
  close(sum(scores.map(({ byBatch }) => byBatch[1])), 1, 1e-12);
});

test.run();
