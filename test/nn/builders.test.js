import { conv2d, conv4, defineNetwork, maxPool, pcCnn, resNet12, resNet18, transformer } from 'matheron/nn';
import { compile, evaluate, full, tensor } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close, fails, flat } from '../support/assert.js';
import { add, each, range, sum, transpose } from '../support/dense.js';
import * as plain from '../support/layers.js';
import { generator } from '../support/random.js';

const random = generator(3);
const mapValues = (object, f) => Object.fromEntries(Object.entries(object).map(([name, value]) => [name, f(value)]));
const countOf = (network) => sum(Object.values(network.initialWeights()).map(({ data }) => data.length));

/** Weights of either sign everywhere, and the plain layers that read them. */
function randomised(network) {
  const w = mapValues(network.initialWeights(), ({ shape }) => random.uniforms(shape, -0.6, 0.6));
  const pair = (name) => [w[`${name}.weight`], w[`${name}.bias`]];
  return {
    w,
    pair,
    linear: (name, x) => plain.linear(x, ...pair(name)),
    normalised: (name, x, stride) =>
      plain.batchNorm(plain.conv2d(x, w[`${name}.conv.weight`], { stride }), ...pair(`${name}.norm`)),
    run: (X, f = (weights, x) => network.apply(weights, x)) =>
      compile((x) =>
        f(
          mapValues(w, (array) => tensor(array)),
          x,
        ),
      )(X.map((row) => flat(row))),
  };
}

const channelsFirst = (maps) => maps.map((image) => transpose(image.flat()).flat());
const pixelMeans = (maps) => channelsFirst(maps.map((image) => plain.averagePool([image], image.length)[0]));

test('Conv-4 is convolution, normalisation, rectifier and pooling, whatever the signs of the gains', async () => {
  const network = conv4({ image: [17, 33, 2], outputs: 3, filters: 4 });
  const { linear, normalised, run } = randomised(network);
  const X = random.normals(3, 17, 33, 2);
  const maps = range(4).reduce((x, i) => plain.maxPool(plain.relu(normalised(i, x))), X);
  const expected = linear('head', channelsFirst(maps));
  close(await run(X), expected, 1e-12);

  const alone = (weights, x) => network.apply(weights, x.slice(0, 1), network.pass(weights, x));
  close(await run(X, alone), expected[0], 1e-12, { label: 'with fixed statistics' });
  const padded = (weights, x) => network.apply(weights, x, { rows: tensor([1, 1, 1, 0]) }).slice(0, 3);
  close(await run([...X, random.normals(17, 33, 2)], padded), expected, 1e-12, { label: 'with padding' });
});

test('ResNet-12 matches its definition', async () => {
  const { linear, normalised, run } = randomised(resNet12({ image: [16, 16, 1], outputs: 2, filters: 1 }));
  const leaky = (x) => each((value) => Math.max(value, 0.1 * value), x);
  const X = random.normals(3, 16, 16, 1);
  const maps = range(4).reduce((x, i) => {
    const path = normalised(`${i}.2`, leaky(normalised(`${i}.1`, leaky(normalised(`${i}.0`, x)))));
    return plain.maxPool(leaky(add(path, normalised(`${i}.shortcut`, x))));
  }, X);
  close(await run(X), linear('head', pixelMeans(maps)), 1e-11);
});

test('ResNet-18 matches its definition', async () => {
  const { linear, normalised, run } = randomised(resNet18({ image: [12, 12, 1], outputs: 2, filters: 1 }));
  const X = random.normals(3, 12, 12, 1);
  const maps = [1, 1, 2, 1, 2, 1, 2, 1].reduce(
    (x, stride, i) => {
      const path = normalised(`${i}.1`, plain.relu(normalised(`${i}.0`, x, stride)));
      return plain.relu(add(path, stride === 1 ? x : normalised(`${i}.shortcut`, x, 2)));
    },
    plain.relu(normalised('stem', X)),
  );
  close(await run(X), linear('head', pixelMeans(maps)), 1e-11);
});

test('PcCNN matches its definition', async () => {
  const { w, linear, run } = randomised(pcCnn({ image: [12, 12, 2], outputs: 2, filters: 3 }));
  const X = random.normals(2, 12, 12, 2);
  const layer = (x, i) => plain.relu(add(plain.conv2d(x, w[`${i}.weight`], { stride: 2 }), w[`${i}.bias`]));
  const hidden = [3, 4].reduce((x, i) => plain.relu(linear(i, x)), channelsFirst(range(3).reduce(layer, X)));
  close(await run(X), linear('head', hidden), 1e-12);
});

test('the Transformer matches its definition', async () => {
  const network = transformer({ sequence: [3, 2], outputs: 2, width: 4, layers: 2, heads: 2 });
  const { w, pair, linear, run } = randomised(network);
  const X = random.normals(2, 3, 2);
  const layer = (before, i) => {
    const normal = plain.layerNorm(before, ...pair(`${i}.norm1`));
    const projected = ['query', 'key', 'value'].map((name) => linear(`${i}.${name}`, normal));
    const x = add(before, linear(`${i}.output`, plain.attention(...projected, 2)));
    return add(
      x,
      linear(`${i}.linear2`, plain.relu(linear(`${i}.linear1`, plain.layerNorm(x, ...pair(`${i}.norm2`))))),
    );
  };
  const summaries = X.map((x) => range(2).reduce(layer, [w.token, ...add(linear('embedding', x), w.positions)])[0]);
  close(await run(X), linear('head', plain.layerNorm(summaries, ...pair('norm'))), 1e-12);
});

test('the reduced ResNet-18 has its published size', () => {
  assert.is(countOf(resNet18({ image: [32, 32, 3], outputs: 10 })), 1_094_750);
  assert.is(conv4({ image: [84, 84, 3] }).outputs, 1600);
});

test('misuse is a coded error', async () => {
  const images = full([1, 2, 2, 3], 0);
  await fails(() => conv4({ image: [8, 8, 1] }), 'INVALID_OPTION', /at least 16/);
  await fails(() => conv4({ outputs: 5 }), 'INVALID_OPTION', /conv4.image/);
  await fails(() => transformer({ sequence: [2, 2], heads: 5 }), 'INVALID_OPTION', /divide/);
  await fails(() => evaluate(() => conv2d(images, full([3, 3, 2, 1], 0))), 'INVALID_INPUT', /size, size, 3/);
  await fails(() => evaluate(() => maxPool(images, 3)), 'INVALID_INPUT', /does not fit/);
  await fails(() => defineNetwork([2], (scope, x) => scope.linear(scope.linear(x, 3), 1)), 'INVALID_OPTION', /within/);
  await fails(() => defineNetwork([2], (scope, x) => scope.linear(x, 3).sum()), 'INVALID_OPTION', /rows, outputs/);
});

test.run();
