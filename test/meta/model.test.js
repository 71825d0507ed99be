import { join } from 'node:path';
import fc from 'fast-check';
import { ensemble, episodes, learners, MetaModel, metaTrain, Random, TrainingError, validation } from 'matheron/meta';
import { defineNetwork, mlp } from 'matheron/nn';
import { tensor } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close, fails, flat, sameBytes } from '../support/assert.js';
import { runScript, scratchFolder } from '../support/child.js';
import { add, range, sum, times, transpose } from '../support/dense.js';
import { nested } from '../support/layers.js';
import { adaptedVector, descend, episode, lossAt, network, outputsAt, start, vectorOf } from '../support/meta.js';

const folder = scratchFolder();
const sines = { network: mlp([1, 16, 1]), tasks: episodes.sinusoids(), batch: 4, seed: 3 };
const rejection = (promise) => promise.then(assert.unreachable, (error) => error);
const mapValues = (object, f) =>
  Object.fromEntries(Object.entries(object).map(([name, value]) => [name, f(value, name)]));

/** Tight clusters in the plane, each a class. */
function clusters(options) {
  const random = new Random(1);
  const labels = range(240).map((i) => `class ${i % 12}`);
  const X = labels.map((_, i) => [Math.cos, Math.sin].map((f) => 3 * f((Math.PI * i) / 6) + 0.1 * random.normal()));
  return episodes.fromClasses(X, labels, options);
}

test('MAML learns to classify from one shot, which it cannot do before adapting', async () => {
  const tasks = clusters({ ways: 3, queries: 4 });
  const model = await metaTrain({
    network: mlp([2, 32, 3]),
    loss: 'crossEntropy',
    tasks,
    steps: 150,
    batch: 4,
    rate: 0.01,
  });
  const { accuracy, byStep } = await model.evaluate(tasks, { count: 100, byStep: true });
  assert.ok(accuracy.mean > 0.9 && byStep[0].accuracy.mean < 0.5, `${byStep[0].accuracy.mean} to ${accuracy.mean}`);
  const { support } = tasks();
  assert.equal((await (await model.adapt(support.X, support.y)).predict(support.X)).labels.length, 3);
});

test("predictions, scores by step and Student's interval match plain calculations", async () => {
  const model = await start(learners.maml({ steps: 1, testSteps: 2, rate: 0.1 }));
  const { iterates, last } = descend(vectorOf(model.parameters.weights), 2, (g) => times(g, 0.1));
  const { support, query } = episode;
  close(await (await model.adapt(support.X, support.y)).predict(query.X), outputsAt(last, query.X), 1e-12);
  const queries = range(10).map((i) => ({ X: query.X, y: add(query.y, i) }));
  let next = 0;
  const { loss, byStep } = await model.evaluate(async () => ({ support, query: queries[next++] }), {
    count: 10,
    batch: 4,
    byStep: true,
  });
  const expected = iterates.map((phi) => queries.map((rows) => lossAt(phi, rows)));
  close(
    byStep.map((scores) => scores.loss.values),
    expected,
    1e-12,
  );
  const mean = sum(expected[2]) / 10;
  close(
    [loss.mean, loss.interval],
    [mean, 2.262157 * Math.sqrt(sum(expected[2].map((x) => (x - mean) ** 2)) / 90)],
    1e-4,
  );
});

test('a checkpoint left by an abort resumes to the same bits', async () => {
  for (const learner of [
    learners.sparseMaml({ form: 'stochastic', steps: 2, noise: 3 }),
    learners.metaMida({ steps: 1, depth: 1 }),
  ]) {
    const options = { ...sines, learner, steps: 6, decay: 'cosine', clip: 5 };
    const [path, controller] = [join(folder, 'checkpoint.safetensors'), new AbortController()];
    const onProgress = ({ step }) => step === 3 && controller.abort('enough');
    assert.is(
      await rejection(metaTrain({ ...options, checkpoint: { path }, signal: controller.signal, onProgress })),
      'enough',
    );
    const resume = await MetaModel.load(path);
    assert.is(resume.step, 3);
    sameBytes(
      await (await metaTrain({ resume, tasks: sines.tasks })).toBytes(),
      await (await metaTrain(options)).toBytes(),
    );
    await fails(
      () => metaTrain({ resume, tasks: sines.tasks, optimizer: 'sgd' }),
      'INVALID_OPTION',
      /optimizer cannot change/,
    );
  }
});

// This file was written by the first release of format 1, and must never be regenerated.
test('a format 1 file opens and adapts as it should', async () => {
  const model = await MetaModel.load(new URL('../fixtures/format-1/meta-model.safetensors', import.meta.url));
  close(await adaptedVector(model), descend(vectorOf(network.initialWeights(1)), 2, (g) => times(g, 0.1)).last, 1e-12);
});

test('a rule of your own has a context, a state, a penalty and a memory that only training writes', async () => {
  const learner = learners.custom({
    steps: 2,
    order: 'first',
    memory: {
      initial: () => ({ rows: { data: Int32Array.of(0), shape: [] } }),
      write: ({ rows }, emitted) => ({ rows: rows.add(emitted.rows.sum()) }),
    },
    rule: {
      prepare: ({ start: weights, memory, support }) => ({
        weights,
        support,
        rate: memory.rows.cast('float64').add(1).div(100),
      }),
      initial: ({ weights }) => weights,
      readOut: (_, weights) => weights,
      step: ({ rate }, weights, { gradient }) =>
        mapValues(weights, (w, name) => w.sub(gradient[name].sign().mul(rate))),
      emit: ({ support }) => ({ rows: tensor(support.X.shape[0], 'int32') }),
      penalty: ({ weights }) => weights['1.bias'].sum().mul(1000),
    },
  });
  const model = await start(learner, { steps: 1, batch: 3, rate: 1e-3 });
  close(model.parameters.weights['1.bias'], add(flat(network.initialWeights()['1.bias']), -1), 0.01);
  const bytes = await model.toBytes();
  await model.evaluate(() => episode, { count: 2 });
  sameBytes(await model.toBytes(), bytes);
  await fails(() => MetaModel.load(bytes), 'INVALID_OPTION', /options.learner/);
  const expected = descend(vectorOf(model.parameters.weights), 2, (g) => times(g.map(Math.sign), 0.13)).last;
  close(await adaptedVector(await MetaModel.load(bytes, { learner })), expected, 1e-12);
});

test("a learner's own predictions can use the support rows", async () => {
  const rule = { initial: () => ({}), readOut: ({ start: weights }) => weights, step: () => ({}) };
  const predict = ({ support }, weights, x) => network.apply(weights, x).add(support.y.mean(0));
  const model = await start(learners.custom({ steps: 0, rule, predict }), { steps: 1 });
  const { support, query } = episode;
  const expected = add(
    outputsAt(vectorOf(model.parameters.weights), query.X),
    times(transpose(support.y).map(sum), 1 / 4),
  );
  close(await (await model.adapt(support.X, support.y)).predict(query.X), expected, 1e-12);
});

test('queries are normalised by the support rows, by themselves, or by running moments', async () => {
  const { support, query } = episode;
  const standardised = (X, by) => {
    const columns = transpose(X).map((values, j) => values.map((x) => (x - by[j][0]) / Math.sqrt(by[j][1] + 1e-5)));
    return transpose(columns);
  };
  const momentsOf = (X) =>
    transpose(X).map((x) => [sum(x) / x.length, sum(times(x, x)) / x.length - (sum(x) / x.length) ** 2]);
  const running = add(times(momentsOf(query.X), 0.1), [0, 0.9]);
  const modes = { support: momentsOf(support.X), transductive: momentsOf(query.X), running };
  for (const [normalization, moments] of Object.entries(modes)) {
    const options = { network: defineNetwork([2], (scope, x) => scope.batchNorm(x)), normalization, steps: 1, rate: 0 };
    const adapted = await (await start(learners.maml({ rate: 0 }), options)).adapt(support.X, support.y);
    close(await adapted.predict(query.X), standardised(query.X, moments), 1e-12, { label: normalization });
  }
});

test('validation keeps the best models, and an ensemble averages them', async () => {
  const held = validation(() => episode, { every: 1, keep: 2, count: 1 });
  await start(learners.maml({ steps: 1 }), { steps: 3, rate: 0.05, onProgress: held.onProgress });
  const models = held.best.map(({ model }) => model);
  assert.equal(
    models.map(({ step }) => step),
    [3, 2],
  );
  const { support, query } = episode;
  const [a, b] = await Promise.all(models.map(async (model) => outputsAt(await adaptedVector(model), query.X)));
  const mean = times(add(a, b), 0.5);
  close(await (await ensemble(models).adapt(support.X, support.y)).predict(query.X), mean, 1e-12);
  const errors = flat(add(mean, times(query.y, -1)));
  close(
    (await ensemble(models).evaluate(() => episode, { count: 1 })).loss.mean,
    sum(times(errors, errors)) / 10,
    1e-12,
  );
});

test('class episodes have disjoint rows, one class to a label, and turned images', () => {
  const X = range(24).map((i) => [0, 1, 2, 3].map((pixel) => 10 * i + pixel));
  const draw = episodes.fromClasses(
    X,
    range(24).map((i) => i % 4),
    { ways: 6, shots: 2, queries: 3, rotate: [2, 2, 1] },
  );
  fc.assert(
    fc.property(fc.nat(), (seed) => {
      const { support, query } = draw(new Random(seed));
      const rows = [support, query].flatMap((part) => nested(part.X).map((x, i) => ({ x, label: part.y.data[i] })));
      const turnOf = (x) => x.map((value) => value % 10).join('');
      const classOf = ({ x }) => `${Math.floor(x[0] / 10) % 4} ${turnOf(x)}`;
      const distinct = (f) => new Set(rows.map(f)).size;
      assert.equal(
        [distinct(({ x }) => `${x}`), distinct(classOf), distinct((row) => classOf(row) + row.label)],
        [30, 6, 6],
      );
      assert.ok(rows.every(({ x }) => ['0123', '1302', '3210', '2031'].includes(turnOf(x))));
    }),
    { seed: 1, numRuns: 20 },
  );
  const { support, query } = episodes.fromTasks([{ X: range(6), y: range(6) }], { shots: 2, queries: 4 })();
  assert.equal([flat([support.X, query.X]).sort(), support.y], [range(6), support.X]);
});

test('divergence and bad episodes are named, and the last good state survives', async () => {
  const diverged = await rejection(metaTrain({ ...sines, optimizer: 'sgd', rate: 1e3 }));
  assert.ok(diverged instanceof TrainingError && diverged.code === 'NUMERICAL_FAILURE', diverged.stack);
  assert.ok(flat(Object.values(diverged.model.parameters.weights)).every(Number.isFinite));

  let drawn = 0;
  const failing = (random) => (drawn++ < 9 ? sines.tasks(random) : episodes.sinusoids({ shots: 3 })(random));
  const error = await rejection(metaTrain({ ...sines, tasks: failing, steps: 5 }));
  assert.match(error.message, /support.X has shape \[3, 1\].*\[10, 1\]/);
  assert.equal(error.model.parameters, (await metaTrain({ ...sines, steps: 2 })).parameters);

  const classifier = { network: mlp([2, 3]), loss: 'crossEntropy' };
  await fails(() => metaTrain({ ...classifier, tasks: clusters({ ways: 4 }) }), 'INVALID_INPUT', /y\[3\] is 3.*0 to 2/);
  await fails(() => metaTrain({ ...sines, tasks: () => episode }), 'INVALID_INPUT', /takes \[rows, 1\]/);
  await fails(() => metaTrain({ ...sines, tasks: () => null }), 'INVALID_INPUT', /support/);
  await fails(() => metaTrain({ ...sines, rate: { mask: 1 } }), 'INVALID_OPTION', /rate.mask/);
  await fails(
    () => metaTrain({ ...classifier, ...sines, network: mlp([1, 1]), learner: learners.boil() }),
    'INVALID_OPTION',
    /body/,
  );
  await fails(() => clusters({ shots: 10 }), 'INVALID_INPUT', /has 20 rows/);
  await fails(() => error.model.adapt([1e9], [1e9]), 'NUMERICAL_FAILURE');
  error.model.dispose();
  await fails(() => error.model.adapt([1], [1]), 'DISPOSED');
});

test('one task that overflows is dropped, and one that is far out is shortened', async () => {
  const stepWith = async (scale) => {
    const odd = { ...episode, query: { X: episode.query.X, y: times(episode.query.y, scale) } };
    let [drawn, dropped] = [0, 0];
    const tasks = () => (drawn++ === 0 ? odd : episode);
    const onProgress = (progress) => {
      dropped = progress.dropped;
    };
    const model = await start(learners.maml(), { tasks, steps: 1, batch: 20, onProgress });
    return { dropped, weights: vectorOf(model.parameters.weights) };
  };
  const [usual, overflowed, far] = [await stepWith(1), await stepWith(1e200), await stepWith(1e9)];
  assert.equal([usual.dropped, overflowed.dropped, far.dropped], [0, 1, 0]);
  close(overflowed.weights, usual.weights, 1e-12);
  // Unshortened, the step would be about 10⁴.
  close(far.weights, usual.weights, 0.1, { scale: 1 });
});

test('adapting to a thousand tasks leaves memory flat', async () => {
  const { stdout, stderr } = await runScript(
    `import { episodes, metaTrain } from 'matheron/meta';
     import { mlp } from 'matheron/nn';
     const tasks = episodes.sinusoids({ shots: 2 });
     const model = await metaTrain({ network: mlp([1, 200, 200, 1]), tasks, steps: 0 });
     for (let i = 1; i <= 1200; i++) {
       const { support, query } = tasks();
       await (await model.adapt(support.X, support.y, { steps: 1 })).predict(query.X);
       if (i % 50 === 0) gc();
       if (i === 200 || i === 1200) console.log(process.memoryUsage.rss());
     }`,
    { flags: ['--expose-gc'] },
  );
  const [before, after] = stdout.trim().split('\n').map(Number);
  // Keeping only each task's weights would add 160 MB.
  assert.ok(after - before < 40e6, `${stdout}${stderr}`);
});

test.run();
