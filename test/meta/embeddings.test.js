import { readFileSync } from 'node:fs';
import { episodes, learners, MetaModel, metaTrain, prototypes } from 'matheron/meta';
import { linear, mlp } from 'matheron/nn';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close, fails } from '../support/assert.js';
import { add, range, rmse, sum, times } from '../support/dense.js';
import { generator } from '../support/random.js';

const random = generator(1);
/** Classes differ in the first half of the columns, and rows vary most in the second. */
function classesOf(count, rows, nuisance = 0.6) {
  const centres = range(count).map(() => [...random.normals(6), ...new Array(6).fill(0)]);
  const y = range(count * rows).map((i) => i % count);
  return {
    X: y.map((label) => centres[label].map((value, j) => value + (j < 6 ? 0.6 : nuisance) * random.normal())),
    y,
  };
}
const meansOf = ({ X, y }) =>
  [...new Set(y)].sort().map((label) => {
    const own = X.filter((_, i) => y[i] === label);
    return times(
      own.reduce((a, b) => add(a, b)),
      1 / own.length,
    );
  });
const nearest = (means, x) => {
  const distances = means.map((mean) => rmse(mean, x));
  return distances.indexOf(Math.min(...distances));
};

test('with few queries, or queries of one class, the default is as good as the nearest mean', async () => {
  for (const count of [1, 4, 20]) {
    const gains = [];
    for (let episode = 0; episode < 20; episode++) {
      const { X, y } = classesOf(5, 21);
      const support = { X: X.slice(0, 5), y: y.slice(0, 5) };
      const queries = range(count).map((i) => X[5 * (i + 1)]);
      const { labels } = await prototypes.classify(support, queries, { normalize: false });
      gains.push(sum(queries.map((x, i) => (labels[i] === 0) - (nearest(support.X, x) === 0))) / count);
    }
    assert.ok(sum(gains) / gains.length > -0.03, `${count} queries: ${sum(gains) / gains.length}`);
  }
});

const common = { network: linear(12, 4), loss: 'crossEntropy' };
const tasksOf = ({ X, y }) => episodes.fromClasses(X, y, { ways: 4, shots: 2, queries: 4 });
const few = classesOf(3, 4);

test('an untrained prototypical learner is the nearest mean, in any units, among the classes that it is shown', async () => {
  const learner = learners.prototypical({ normalize: false });
  const model = await metaTrain({ ...common, learner, tasks: tasksOf(classesOf(4, 6)), steps: 0 });
  const saved = readFileSync(new URL('../fixtures/format-2/prototypical.safetensors', import.meta.url));
  assert.match(saved.toString('latin1'), '"version":"2"');
  const queries = random.normals(30, 12);
  for (const [one, unit] of [
    [model, 1],
    [model, 1e4],
    [await MetaModel.load(saved), 1],
  ]) {
    const { labels, probabilities } = await (await one.adapt(times(few.X, unit), few.y)).predict(times(queries, unit));
    assert.equal(
      [...labels],
      queries.map((x) => nearest(meansOf(few), x)),
    );
    close(
      probabilities.filter((_, i) => i % 4 === 3),
      new Array(30).fill(0),
      0,
    );
  }
  await fails(
    () => metaTrain({ network: linear(12, 4), learner, tasks: tasksOf(classesOf(4, 6)) }),
    'INVALID_OPTION',
    /crossEntropy/,
  );
});

test('it learns a metric that helps on classes that it has not seen', async () => {
  const [seen, unseen] = [40, 20].map((count) => tasksOf(classesOf(count, 10, 2)));
  const accuracy = async (steps) => {
    const model = await metaTrain({ ...common, learner: learners.prototypical(), tasks: seen, steps, batch: 8 });
    return (await model.evaluate(unseen, { count: 100 })).accuracy.mean;
  };
  const [before, after] = [await accuracy(0), await accuracy(300)];
  assert.ok(after > before + 0.15, `${before} to ${after}`);
});

test('an adaptation that runs away is refused, though its numbers are finite', async () => {
  const model = await metaTrain({ network: mlp([1, 16, 1]), tasks: episodes.sinusoids(), steps: 20, batch: 4 });
  const y = [1, -1, 0.5, 0];
  for (const level of [1000, 10_000]) {
    await fails(
      () =>
        model.adapt(
          y.map((_, i) => level + i),
          y,
          { steps: 2 },
        ),
      'NUMERICAL_FAILURE',
      /scale/,
    );
  }
  assert.ok((await (await model.adapt([0, 1, 2, 3], y)).predict([1])).data.every((value) => Math.abs(value) < 3));
});

test.run();
