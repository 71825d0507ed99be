import { join } from 'node:path';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import { ContinualLearner, methods, metrics, streams } from 'matheron/continual';
import { defineNetwork, mlp, pcCnn, resNet18, TrainedNetwork } from 'matheron/nn';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close, fails, flat, sameBytes } from '../support/assert.js';
import { scratchFolder } from '../support/child.js';
import {
  clusters,
  learnerOf,
  logitsAt,
  network,
  rowsFor,
  savedArrays,
  teach,
  weightsOf,
} from '../support/continual.js';
import { range, sum, transpose } from '../support/dense.js';
import { generator } from '../support/random.js';

const batchAt = (i) => ({ ...clusters(4, 2 + (i >> 1), i), task: ['a', 1, '1'][i >> 1] });
const BATCHES = range(6).map(batchAt);
const [{ X, y }] = BATCHES;
const rejection = (promise) => promise.then(assert.unreachable, (error) => error);

test('with its defaults it keeps old classes that plain descent forgets, with task names or without', async () => {
  const tasks = streams.splitClasses({ train: clusters(900, 6, 1), test: clusters(120, 6, 2) }, { tasks: 3 });
  const wide = mlp([2, 32, 6]);
  const retained = async (method) =>
    (await metrics.overTasks(new ContinualLearner({ network: wide, method }), tasks)).retainedAccuracy;
  assert.ok((await retained()) > 0.9);
  assert.ok((await retained(methods.sgd())) < 0.7);

  const untold = new ContinualLearner({ network: wide });
  await untold.consume(tasks.map((task) => task.train()));
  const test = clusters(120, 6, 2);
  assert.ok((await untold.predict(test.X)).labels.filter((label, i) => label === test.y[i]).length > 108);
});

const SMALL = { buffer: 6 };
for (const method of [
  methods.vrMcl({ ...SMALL, preset: 'code', mask: 'lm', sampling: 'balanced' }),
  methods.metaCl(SMALL),
  methods.laMaml({ ...SMALL, replay: 3, glances: 2 }),
  methods.sparseLaMaml({ ...SMALL, glances: 1 }),
  methods.cMaml({ ...SMALL, steps: 2, rates: 'fixed' }),
  methods.sparseCMaml({ ...SMALL, steps: 2, order: 'second' }),
  methods.adam(),
  methods.derPlusPlus({ ...SMALL, replay: 3 }),
  methods.onlineEwc(SMALL),
]) {
  test(`${method.toJSON().type} resumes from a checkpoint to the same bits`, async () => {
    const learner = new ContinualLearner({ network, method, seed: 5 });
    await learner.consume(BATCHES.slice(0, 3));
    const resumed = await ContinualLearner.load(await learner.toBytes());
    await Promise.all([learner, resumed].map((each) => each.consume(BATCHES.slice(3))));
    sameBytes(await resumed.toBytes(), await learner.toBytes());
    assert.is(resumed.observed, 24);
  });
}

test('a checkpoint of format 1 still opens, and goes on as it would have', async () => {
  const saved = await ContinualLearner.load(
    new URL('../fixtures/format-1/continual-learner.safetensors', import.meta.url),
  );
  const fresh = learnerOf(methods.vrMcl({ buffer: 6, replay: 3, preset: 'code' }), { seed: 5 });
  await fresh.consume(BATCHES);
  await saved.consume(BATCHES.slice(3));
  close(await weightsOf(saved), await weightsOf(fresh), 1e-10);
});

test('files: a path, a custom network, and files that are wrong', async () => {
  const custom = defineNetwork([2], (scope, x) => scope.linear(x, 2));
  const [learner, path] = [new ContinualLearner({ network: custom }), join(scratchFolder(), 'learner')];
  learner.observe(X, y);
  await learner.save(path);
  await fails(() => ContinualLearner.load(path), 'INVALID_OPTION', /options\.network/);
  await fails(() => ContinualLearner.load(path, { network }), 'BAD_MODEL_FILE');
  assert.equal(await (await ContinualLearner.load(path, { network: custom })).predict(X), await learner.predict(X));
  const other = await TrainedNetwork.from(network, network.initialWeights()).toBytes();
  await fails(() => ContinualLearner.load(other), 'BAD_MODEL_FILE', /TrainedNetwork/);
});

test('a bad batch is refused, and leaves the learner exactly as it was', async () => {
  const learner = new ContinualLearner({ network: mlp([2, 8, 4]), method: methods.replay({ batch: 2 }) });
  await learner.observe(X, y);
  const before = await learner.toBytes();
  for (const [batch, code, pattern] of [
    [[X.with(3, [0, Number.NaN]), y], 'INVALID_INPUT', /X\[3\]\[1\] is NaN/],
    [[[[1, 2, 3]], [0]], 'INVALID_INPUT', /takes \[rows, 2\]/],
    [[X, y.with(2, 4)], 'INVALID_INPUT', /y\[2\] is 4/],
    [[X, y.with(2, 0.5)], 'INVALID_INPUT', /integers 0 to 3/],
    [[X, [0]], 'INVALID_INPUT', /one label/],
    [[[], []], 'INVALID_INPUT', /empty/],
    [[X, y, { task: {} }], 'INVALID_OPTION', /options\.task/],
    [[X, y, { classes: [7] }], 'INVALID_OPTION', /classes\[0\]/],
    // The first part of this one is learned from before the second overflows.
    [[X.with(3, [1e30, -1e30]), [0, 1, 2, 3], { task: 9 }], 'NUMERICAL_FAILURE', /as it was/],
  ]) {
    await fails(() => learner.observe(...batch), code, pattern);
    sameBytes(await learner.toBytes(), before);
  }
  await learner.observe(X, y);
  assert.is(learner.observed, 8);
});

test('bad options name their cause', async () => {
  for (const [call, pattern] of [
    [() => new ContinualLearner({}), /options\.network/],
    [() => new ContinualLearner({ network, method: 'vrMcl' }), /methods\.vrMcl/],
    [() => new ContinualLearner({ network, loss: 'mse', method: methods.replay({ sampling: 'balanced' }) }), /classes/],
    [() => methods.vrMcl({ buffer: -1 }), /vrMcl\.buffer/],
    [() => methods.metaCl({ momentum: 0.5 }), /not an option/],
    [() => methods.sparseCMaml({ form: 'relu', sparsity: 0.5 }), /binary masks/],
  ]) {
    await fails(call, 'INVALID_OPTION', pattern);
  }
});

test('calls take effect in order, on copies, and predictions meanwhile see a whole model', async () => {
  const [patient, eager] = range(2).map(() => learnerOf(methods.replay({ batch: 2, glances: 3 })));
  const stages = [flat(await patient.predict(X))];
  for (const batch of BATCHES) {
    await patient.observe(batch.X, batch.y);
    stages.push(flat(await patient.predict(X)));
  }
  const calls = structuredClone(BATCHES).map((batch) => {
    const call = eager.observe(batch.X, batch.y);
    batch.X[0].fill(9);
    return call;
  });
  while (eager.observed < 24) {
    const stage = stages[eager.observed / 4];
    assert.equal(flat(await eager.predict(X)), stage);
  }
  await Promise.all(calls);
  sameBytes(await eager.toBytes(), await patient.toBytes());
});

test('a long batch is its even parts', async () => {
  const rows = rowsFor([0, 1, 2, 3, 0, 1, 2], 1);
  const [whole, parts] = range(2).map(() => learnerOf(methods.replay({ batch: 3 })));
  await teach(whole, rows);
  for (const part of [rows.slice(0, 3), rows.slice(3, 5), rows.slice(5)]) await teach(parts, part);
  sameBytes(await whole.toBytes(), await parts.toBytes());
});

test('a Node stream is read no faster than it is learned from, and can skip bad batches', async () => {
  const learner = learnerOf(methods.sgd());
  let [made, lead] = [0, 0];
  const source = new Readable({
    objectMode: true,
    highWaterMark: 2,
    read() {
      lead = Math.max(lead, ++made - learner.observed / 4);
      this.push(made > 40 ? null : made === 39 ? { X, y: [9] } : { X, y });
    },
  });
  const [refused, losses] = [[], []];
  await learner.consume(source, {
    onError: ({ code }) => refused.push(code),
    onProgress: ({ loss }) => losses.push(loss),
  });
  assert.equal([refused, losses.length, learner.observed], [['INVALID_INPUT'], 39, 156]);
  assert.ok(lead <= 5, `${lead} batches ahead`);

  const broken = Readable.from([{ X, y }, 'text', { X, y }]);
  await fails(() => learner.consume(broken), 'INVALID_INPUT', /X is undefined/);
  assert.ok(broken.destroyed);
  await fails(() => learner.consume(3), 'INVALID_INPUT', /async iterable/);
});

test('an abort undoes its call, and ends a stream that has gone quiet', async () => {
  const learner = learnerOf(methods.replay({ batch: 1 }));
  const before = await learner.toBytes();
  const [first, second] = [new AbortController(), new AbortController()];
  const many = clusters(4000, 4, 1);
  setTimeout(() => first.abort('enough'), 5);
  assert.is(await rejection(learner.observe(many.X, many.y, { signal: first.signal })), 'enough');
  sameBytes(await learner.toBytes(), before);

  const quiet = new Readable({ objectMode: true, read() {} });
  setTimeout(() => second.abort('bored'), 5);
  assert.is(await rejection(learner.consume(quiet, { signal: second.signal })), 'bored');
});

test('disposal rejects what is pending and what comes after', async () => {
  const learner = learnerOf(methods.sgd());
  const pending = [learner.observe(X, y), learner.observe(X, y)].map(rejection);
  await null;
  learner.dispose();
  for (const error of await Promise.all(pending)) assert.is(error.code, 'DISPOSED');
  await fails(() => learner.predict(X), 'DISPOSED');
});

test('labels and probabilities are among the classes met, and outputs are the logits', async () => {
  const learner = learnerOf(methods.sgd());
  close(sum(flat((await learner.predict([X[0]])).probabilities)), 1, 1e-12);
  await learner.observe([X[0]], [2], { classes: [0] });
  const { data, probabilities, labels } = await learner.predict([X[1]]);
  const logits = logitsAt(await weightsOf(learner), X[1]);
  const p = 1 / (1 + Math.exp(logits[2] - logits[0]));
  close([data, probabilities, labels], [logits, [p, 0, 1 - p, 0], p > 0.5 ? 0 : 2], 1e-12);
});

test('the moments of batch normalisation advance once for a batch, and ignore padding', async () => {
  const normalised = defineNetwork([2], (scope, x) => scope.within('head').linear(scope.batchNorm(x), 4));
  const learner = new ContinualLearner({ network: normalised, precision: 'float64' });
  const means = (rows) => transpose(rows).map((column) => sum(column) / rows.length);
  await learner.observe(X.slice(0, 3), y.slice(0, 3));
  close((await learner.weights()).running_mean, means(X.slice(0, 3)), 1e-12);

  const trained = (method) => {
    const padded = new ContinualLearner({ network: normalised, method, precision: 'float64' });
    return padded.observe(X, y).then(async () => Object.values(await padded.weights()).map(flat));
  };
  close(await trained(methods.replay()), await trained(methods.sgd()), 1e-12);
  close(await trained(methods.aGem()), await trained(methods.sgd()), 1e-12);

  const weights = await learner.weights();
  const started = new ContinualLearner({ network: normalised, weights, precision: 'float64' });
  assert.equal(await started.weights(), weights);
});

test("VR-MCL trains the papers' convolutional networks", async () => {
  const images = generator(1).uniforms([2, 16]);
  for (const build of [pcCnn, resNet18]) {
    const learner = new ContinualLearner({
      network: build({ image: [4, 4, 1], outputs: 2, filters: 2 }),
      method: methods.vrMcl({ replay: 2, rate: 0.05 }),
    });
    const losses = [];
    for (let i = 0; i < 12; i++) losses.push((await learner.observe(images, [0, 1])).loss);
    assert.ok(losses.at(-1) < losses[0], String(losses));
  }
});

test('for any stream the checkpoint stays bounded, and holds only rows that were offered', async () => {
  const batch = fc.record({
    labels: fc.array(fc.nat(3), { minLength: 1, maxLength: 5 }),
    task: fc.option(fc.nat(1000), { nil: undefined }),
    remember: fc.boolean(),
  });
  const property = async (batches, sampling, buffer) => {
    const learner = learnerOf(methods.replay({ buffer, sampling, batch: 2 }));
    const offered = [];
    for (const [i, { labels, ...options }] of batches.entries()) {
      const rows = labels.map((label, j) => ({ x: [i / 8, j / 8], y: label }));
      await teach(learner, rows, options);
      if (options.remember) offered.push(...rows.map(({ x, y }) => String([...x, y])));
    }
    const { 'buffer/X': inputs, 'buffer/y': targets = [] } = await savedArrays(learner);
    const held = new Set(flat(targets).map((label, i) => String([...inputs.data.subarray(2 * i, 2 * i + 2), label])));
    assert.is(held.size, Math.min(buffer, offered.length));
    assert.ok([...held].every((row) => offered.includes(row)));
    const header = Buffer.from(await learner.toBytes()).toString('latin1');
    assert.ok(header.split('classes').length - 1 <= buffer + 1);
  };
  const arbitraries = [fc.array(batch, { maxLength: 12 }), fc.constantFrom('reservoir', 'balanced'), fc.nat(5)];
  await fc.assert(fc.asyncProperty(...arbitraries, property), { seed: 1, numRuns: 20 });
});

test.run();
