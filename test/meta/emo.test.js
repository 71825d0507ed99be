import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { episodes, learners, MetaModel, metaTrain } from 'matheron/meta';
import { conv4, linear, resNet12 } from 'matheron/nn';
import { compile } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { controllers, emptyMemory, recall, write } from '../../dist/meta/emo/memory.js';
import { close, fails, flat, sameBytes } from '../support/assert.js';
import { add, each, range, sum, times, toRows, transpose } from '../support/dense.js';
import {
  adaptedVector,
  altered,
  descend,
  episode,
  gradientAt,
  metaGradientOf,
  outerLoss,
  slopes,
  start,
  vectorOf,
} from '../support/meta.js';
import { generator } from '../support/random.js';

const { normals } = generator(21);
const INNER = { steps: 2, rate: 0.1 };
const emo = (options) => learners.emo({ ...INNER, preset: 'paper', layers: 1, capacity: 4, recall: 3, ...options });
const memoryOf = (model, name) => model.checkpoint.arrays[`memory/${name}`];
const thetaOf = (model) => vectorOf(model.parameters.weights);
const queryLoss = async (model) => (await model.evaluate(() => episode, { count: 1 })).loss.mean;

/** The model with these arrays in its memory. */
function remembering(model, arrays) {
  const { checkpoint } = model;
  const replaced = Object.entries(arrays).map(([name, values]) => {
    const { data, shape } = memoryOf(model, name);
    const all = new data.constructor(data.length);
    all.set(flat(values));
    return [`memory/${name}`, { data: all, shape }];
  });
  return new MetaModel({ ...checkpoint, arrays: { ...checkpoint.arrays, ...Object.fromEntries(replaced) } });
}

const V = times(normals(3, 17), 0.3);
const stocked = async (options, gradients = V) => {
  const model = await start(emo(options));
  const width = memoryOf(model, 'gradients').shape[1];
  const rows = gradients.map((row) => row.slice(0, width));
  return remembering(model, { gradients: rows, keys: times(generator(2).normals(3, 64), 0.1), filled: 3 });
};

/** The keys in a memory of 3 after tasks [key, slots read] in one batch. */
const keysAfter = async (controller, tasks, capacity = 3) => {
  const memory = emptyMemory(capacity, { keys: 1 });
  const run = compile((keys, read, ...arrays) => {
    const before = Object.fromEntries(Object.keys(memory).map((name, i) => [name, arrays[i]]));
    return write(controllers[controller], before, { keys, read: read.cast('int32') }).keys;
  });
  const flags = tasks.map(([, read]) => range(capacity).map((slot) => Number(read.includes(slot))));
  return flat(
    await run(
      tasks.map(([key]) => [key]),
      flags,
      ...Object.values(memory),
    ),
  );
};

test('after writing A, B and C and reading A, FIFO and CLOCK evict A, and LRU evicts B', async () => {
  const tasks = [
    [1, []],
    [2, []],
    [3, []],
    [4, [0]],
  ];
  assert.equal(await keysAfter('fifo', tasks), [4, 2, 3]);
  assert.equal(await keysAfter('clock', tasks), [4, 2, 3]);
  assert.equal(await keysAfter('lru', tasks), [1, 4, 3]);
});

test('each controller agrees with a plain simulation', () => {
  const simulate = (controller, tasks) => {
    const [keys, bits, queue] = [[0, 0, 0, 0], [0, 0, 0, 0], range(4)];
    const toBack = (slot) => queue.push(...queue.splice(queue.indexOf(slot), 1));
    for (const [key, read] of tasks) {
      for (const slot of read) controller === 'lru' ? toBack(slot) : bits.fill(1, slot, slot + 1);
      for (; controller === 'clock' && bits[queue[0]]; toBack(queue[0])) bits[queue[0]] = 0;
      [keys[queue[0]], bits[queue[0]]] = [key, 1];
      toBack(queue[0]);
    }
    return keys;
  };
  const reads = fc.array(fc.subarray(range(4)), { minLength: 1, maxLength: 14, size: 'max' });
  const agrees = async (controller, lists) => {
    const tasks = lists.map((read, i) => [i + 1, read.filter((slot) => slot < i)]);
    assert.equal(await keysAfter(controller, tasks, 4), simulate(controller, tasks));
  };
  return fc.assert(fc.asyncProperty(fc.constantFrom('fifo', 'lru', 'clock'), reads, agrees), { seed: 1, numRuns: 45 });
});

test('recall is a sort of the filled slots', async () => {
  const [keys, key] = [normals(12, 5), normals(5)];
  const run = compile((table, own, filled) => recall({ keys: table, filled: filled.cast('int32') }, own, 4));
  for (const filled of [0, 2, 9]) {
    const gap = (slot) => sum(each((a, b) => (a - b) ** 2, keys[slot], key));
    const expected = range(filled)
      .sort((a, b) => gap(a) - gap(b))
      .slice(0, 4);
    const { slots, weights, read } = await run(keys, key, filled);
    assert.equal(flat(slots).slice(0, expected.length), expected);
    assert.equal(
      flat(weights),
      range(4).map((i) => Number(i < filled)),
    );
    assert.equal(
      flat(read),
      range(12).map((slot) => Number(expected.includes(slot))),
    );
  }
});

test("with nothing to recall, the weights and the meta-gradient are the host's", async () => {
  for (const host of ['maml', 'anil', 'metaSgd', 'arml']) {
    const options = { host, aggregator: 'mean' };
    const [plain, own] = [
      await start(learners[host](INNER)),
      await (host === 'maml' ? stocked({ recall: 0 }) : start(emo(options))),
    ];
    close(await adaptedVector(own), await adaptedVector(plain), 1e-12, { label: host });
    close(vectorOf((await metaGradientOf(own)).weights), vectorOf((await metaGradientOf(plain)).weights), 1e-12);
  }
});

test('the aggregators follow their formulas, and a fresh Transformer is the mean', async () => {
  const total = transpose(V).map(sum);
  const mean = (g) => times(add(g, total), 0.1 / 4);
  const formulas = { mean, transformer: mean, sum: (g) => times(add(g, times(total, 1 / 3)), 0.1) };
  for (const [aggregator, formula] of Object.entries(formulas)) {
    const model = await stocked({ aggregator });
    close(await adaptedVector(model), descend(thetaOf(model), 2, formula).last, 1e-12, { label: aggregator });
  }
  const early = await stocked({ memoryStep: true });
  close(await adaptedVector(early, { steps: 0 }), add(thetaOf(early), times(total, -0.1 / 3)), 1e-12);
  const body = await stocked({ rememberHead: false });
  const headless = (g) => [...mean(g).slice(0, 9), ...times(g.slice(9), 0.1)];
  close(await adaptedVector(body), descend(thetaOf(body), 2, headless).last, 1e-12);
});

test('on a quadratic, memory moves the fixed point by A⁻¹ times the mean or the sum', async () => {
  // The loss is (w - 2)² + (b - 1)², so A = 2I.
  const support = { X: [-1, 1], y: [-1, 3] };
  for (const [aggregator, expected] of Object.entries({ sum: [1.9, 1.05], mean: [1.8, 1.1] })) {
    const empty = await start(emo({ aggregator }), { network: linear(1, 1) });
    const model = remembering(empty, {
      gradients: [
        [0.1, 0.1],
        [0.3, -0.3],
      ],
      filled: 2,
    });
    const { weight, bias } = await (await model.adapt(support.X, support.y, { steps: 400 })).weights();
    close([weight, bias], expected, 1e-8);
  }
});

const stirred = (model) =>
  altered(model, (value, group, _, i) => (group === 'aggregator' ? value + 0.05 * Math.sin(i + 1) : value));

test('neither the order of the slots nor that of the support rows matters', async () => {
  const [model, reversed] = [
    await stocked({ aggregator: 'transformer' }),
    await stocked({ aggregator: 'transformer' }, V.toReversed()),
  ];
  const weights = await adaptedVector(stirred(model));
  close(await adaptedVector(stirred(reversed)), weights, 1e-10);
  assert.ok(Math.abs(weights[0] - (await adaptedVector(model))[0]) > 1e-4);

  const { X, y } = episode.support;
  const pair = [episode, { ...episode, support: { X: X.toReversed(), y: y.toReversed() } }].values();
  const trained = await start(emo(), { tasks: () => pair.next().value, steps: 1, batch: 2, rate: 0 });
  const [first, second] = toRows(flat(memoryOf(trained, 'keys')), 64);
  close(second, first, 1e-10);
  close(flat(memoryOf(trained, 'gradients')).slice(0, 17), gradientAt(thetaOf(trained), episode.support), 1e-12);
});

test('meta-gradients match central differences, and reach the key only if it is learned', async () => {
  const model = stirred(await stocked({ host: 'metaSgd', keys: 'frozen' }));
  const gradient = await metaGradientOf(model);
  for (const group of ['weights', 'rates', 'aggregator'])
    close(...(await slopes(model, gradient, group, queryLoss, 1e-7)), 1e-6);
  assert.ok(flat(Object.values(gradient.key)).every((value) => value === 0));
  assert.ok(flat(Object.values((await metaGradientOf(await stocked())).key)).some((value) => Math.abs(value) > 1e-6));
});

test("Meta-SGD's slots can hold the gradient by the rates, which shifts a task's", async () => {
  const options = { host: 'metaSgd', aggregator: 'sum', steps: 1, rateStep: 0.5 };
  const model = await start(emo(options), { steps: 1, rate: 0 });
  const theta = thetaOf(model);
  const g = gradientAt(theta, episode.support);
  const byRates = times(times(gradientAt(add(theta, times(g, -0.1)), episode.support), g), -1);
  close(flat(memoryOf(model, 'rates')).slice(0, 17), byRates, 1e-12);
  close(
    await adaptedVector(model),
    each((w, slope, d) => w - (0.1 - 0.5 * d) * 2 * slope, theta, g, byRates),
    1e-12,
  );
});

test('ARML gates the start by the task, and its meta-gradient is that of its whole outer loss', async () => {
  const model = await start(learners.arml(INNER));
  const gated = await adaptedVector(model, { steps: 0 });
  assert.ok(each((a, b) => a / b > 0 && a / b < 1, gated, thetaOf(model)).every(Boolean));
  close(await adaptedVector(model), descend(gated, 2, (g) => times(g, 0.1)).last, 1e-12);
  close(...(await slopes(model, await metaGradientOf(model), 'arml', outerLoss, 1e-7)), 1e-6);
  assert.ok((await outerLoss(model)) > (await queryLoss(model)));
});

test('inner momentum and Adam follow their formulas, and can be differentiated', async () => {
  const rules = {
    momentum: (m) => (g) => times(Object.assign(m, add(times(m, 0.9), g)), 0.1),
    adam: (m, v) => {
      let t = 0;
      return (g) => {
        t++;
        Object.assign(m, add(times(m, 0.9), times(g, 0.1)));
        Object.assign(v, add(times(v, 0.999), times(times(g, g), 0.001)));
        return each((a, b) => (0.1 * a) / (1 - 0.9 ** t) / Math.sqrt(b / (1 - 0.999 ** t) + 1e-8), m, v);
      };
    },
  };
  for (const [name, rule] of Object.entries(rules)) {
    const model = await start(learners[name](INNER));
    close(
      await adaptedVector(model),
      descend(thetaOf(model), 2, rule(range(17).fill(0), range(17).fill(0))).last,
      1e-12,
    );
    close(...(await slopes(model, await metaGradientOf(model), 'weights', queryLoss, 1e-6)), 1e-6);
  }
});

test('all nine pairs resume from a file to the same bits, and evaluation leaves the memory alone', async () => {
  const tasks = episodes.sinusoids({ shots: 3, queries: 2 });
  for (const controller of ['fifo', 'lru', 'clock']) {
    for (const aggregator of ['mean', 'sum', 'transformer']) {
      const learner = emo({ controller, aggregator, steps: 1, rate: 0.01, recall: 2 });
      const options = { network: linear(1, 1), learner, tasks, batch: 3 };
      let saved;
      const onProgress = async ({ step, model }) => {
        if (step === 2) saved = await (await model()).toBytes();
      };
      const whole = await metaTrain({ ...options, steps: 4, onProgress });
      const half = await MetaModel.load(saved);
      if (aggregator === 'mean') await half.evaluate(tasks, { count: 2 });
      sameBytes(await (await metaTrain({ resume: half, tasks, steps: 4 })).toBytes(), await whole.toBytes());
    }
  }
});

test('when keys tell tasks apart, the memory alone adapts', async () => {
  // Without adapting, the least error is 4.
  const tasks = (random) => {
    const examples = { X: [-1, 1], y: range(2).fill(random.integer(2) * 4 - 2) };
    return { support: examples, query: examples };
  };
  const learner = emo({ steps: 1, rate: 0.5, capacity: 16, recall: 2, memoryStep: true, keys: 'frozen' });
  const model = await metaTrain({ network: linear(1, 1), learner, tasks, steps: 4, batch: 4, rate: 0 });
  assert.ok((await model.evaluate(tasks, { count: 8, steps: 0 })).loss.mean < 1e-10);
});

test('it trains a Conv-4 under ARML and the head of a ResNet-12', async () => {
  const tasks = episodes.fromClasses(normals(8, 256), [0, 0, 1, 1, 2, 2, 3, 3], { ways: 2, queries: 1 });
  for (const [host, build] of Object.entries({ arml: conv4, anil: resNet12 })) {
    const network = build({ image: [16, 16, 1], outputs: 2, filters: 2 });
    const model = await metaTrain({
      network,
      loss: 'crossEntropy',
      learner: emo({ host, steps: 1 }),
      tasks,
      steps: 2,
      batch: 1,
    });
    assert.equal(flat(memoryOf(model, 'filled')), [2]);
    assert.ok(flat(memoryOf(model, 'gradients')).some((value) => value !== 0));
  }
});

test('a file of format 1 predicts as it did', async () => {
  const model = await MetaModel.load(readFileSync(new URL('../fixtures/format-1/emo.safetensors', import.meta.url)));
  close(await (await model.adapt([-1, 2], [0.5, 1])).predict([1]), [0.00116697], 1e-5);
});

test('options that cannot work are refused', async () => {
  await fails(() => learners.emo({ rateStep: 0.1 }), 'INVALID_OPTION', /needs the host 'metaSgd'/);
  await fails(() => start(emo({ host: 'anil', rememberHead: false })), 'INVALID_OPTION', /Nothing is left/);
});

test("by default only the first step recalls, by likeness, and a slot holds the sum of a task's steps", async () => {
  const model = await stocked({ preset: 'guided' });
  const theta = thetaOf(model);
  const g = gradientAt(theta, episode.support);
  const weights = V.map((v) => Math.max(0, sum(each((a, b) => a * b, v, g)) / Math.hypot(...v) / Math.hypot(...g)));
  const first = times(
    V.reduce((total, v, i) => add(total, times(v, weights[i])), g),
    1 / (1 + sum(weights)),
  );
  const path = add(first, gradientAt(add(theta, times(first, -INNER.rate)), episode.support));
  assert.ok(sum(weights) > 0);
  close(await adaptedVector(model), add(theta, times(path, -INNER.rate)), 1e-8);
  const next = await metaTrain({ resume: model, tasks: () => episode, steps: 1, batch: 1, rate: 0 });
  close(memoryOf(next, 'gradients').data.subarray(0, 17), path, 1e-8);
});

test("a caller's key chooses the slots, and a file says which preset it is of", async () => {
  const key = ({ y }) => y.mean();
  const keyed = await start(emo({ preset: 'guided', key }), { tasks: () => episode, steps: 1, batch: 1 });
  close(
    memoryOf(keyed, 'keys').data.subarray(0, 2),
    [sum(flat(episode.support.y)) / flat(episode.support.y).length, 0],
    1e-12,
  );
  await fails(async () => MetaModel.load(await keyed.toBytes()), 'INVALID_OPTION', /options.learner/);
  for (const [folder, preset] of [
    ['format-1', undefined],
    ['format-2', 'guided'],
  ]) {
    const loaded = await MetaModel.load(new URL(`../fixtures/${folder}/emo.safetensors`, import.meta.url));
    assert.is(loaded.learner.toJSON().preset, preset);
  }
});

test.run();
