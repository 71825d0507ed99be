import fc from 'fast-check';
import { MatheronError } from 'matheron';
import { activations, defineNetwork, exportWeights, importWeights, mlp, TrainedNetwork } from 'matheron/nn';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close, fails, flat } from '../support/assert.js';
import { dot } from '../support/dense.js';
import { generator } from '../support/random.js';

const random = generator(1);
const pytorch = { layout: 'pytorch' };

/** A safetensors file of entries [dtype, shape, typed array], sorted by name as that library writes them. */
function fileOf(entries) {
  let end = 0;
  const sorted = Object.entries(entries).sort(([a], [b]) => (a < b ? -1 : 1));
  const described = sorted.map(([name, [dtype, shape, { byteLength }]]) => {
    end += byteLength;
    return [name, { dtype, shape, data_offsets: [end - byteLength, end] }];
  });
  const header = Buffer.from(JSON.stringify(Object.fromEntries(described)));
  const length = Buffer.from(BigUint64Array.of(BigInt(header.length)).buffer);
  return Buffer.concat([length, header, ...sorted.map(([, [, , values]]) => Buffer.from(values.buffer))]);
}
const float32 = (nested) => {
  const shapeOf = (list) => (Array.isArray(list) ? [list.length, ...shapeOf(list[0])] : []);
  return ['F32', shapeOf(nested), Float32Array.from(flat(nested))];
};
const linear = (name, inputs, outputs) => {
  const [weight, bias] = [random.normals(outputs, inputs), random.normals(outputs)];
  const apply = (x) => weight.map((row, i) => dot(row, x) + bias[i]);
  return { apply, entries: { [`${name}.weight`]: float32(weight), [`${name}.bias`]: float32(bias) } };
};
const relu = (values) => values.map((value) => Math.max(value, 0));

const mixed = fileOf({
  half: ['F16', [3], Uint16Array.of(0x3c00, 0xc100, 0x0001)],
  brain: ['BF16', [2], Uint16Array.of(0x3f80, 0xc049)],
  'norm.num_batches_tracked': ['I64', [], BigInt64Array.of(-(2n ** 40n))],
});

test("half precision and integers are read, and a batch norm's counter is dropped", async () => {
  close(Object.values(await importWeights(mixed)), [1, -3.140625, 1, -2.5, 2 ** -24, -(2 ** 40)], 0);
  assert.equal(Object.keys(await importWeights(mixed, pytorch)), ['brain', 'half']);
  await fails(() => importWeights(fileOf({ tiny: ['F8_E4M3', [1], Uint8Array.of(1)] })), 'BAD_MODEL_FILE', /F8_E4M3/);
});

test('a file with any byte changed is read or refused', async () => {
  const property = fc.asyncProperty(fc.nat(mixed.length - 1), fc.nat(255), (at, byte) =>
    importWeights(Uint8Array.from(mixed).with(at, byte), pytorch).then(
      () => true,
      (error) => error instanceof MatheronError,
    ),
  );
  await fc.assert(property, { seed: 1, numRuns: 300 });
});

test("nn.Sequential's layers are taken in the order of their numbers", async () => {
  const layers = [linear('net.0', 2, 3), linear('net.3', 3, 3), linear('net.10', 3, 3), linear('net.12', 3, 1)];
  const weights = await importWeights(fileOf(Object.assign({}, ...layers.map(({ entries }) => entries))), pytorch);
  const X = random.normals(5, 2);
  const expected = X.map((x) => layers.reduce((h, { apply }, i) => apply(i > 0 ? relu(h) : h), x));
  close(await TrainedNetwork.from(mlp([2, 3, 3, 3, 1]), weights).predict(X), expected, 1e-5);

  const unordered = { ...linear('encoder.0', 3, 3).entries, ...linear('decoder.0', 3, 3).entries };
  const ambiguous = await importWeights(fileOf(unordered), pytorch);
  await fails(() => TrainedNetwork.from(mlp([3, 3, 3]), ambiguous), 'INVALID_INPUT', /is not the network's/);
});

test('a convolution, a flattening and a linear layer give what PyTorch would, however the network flattens', async () => {
  const [filters, head, image] = [random.normals(4, 2), linear('3', 24, 2), random.normals(2, 3, 2)];
  const file = fileOf({ '0.weight': float32(filters.map((row) => row.map((value) => [[value]]))), ...head.entries });
  const expected = head.apply(relu(filters.flatMap((filter) => image.flat().map((pixel) => dot(filter, pixel)))));
  for (const arrange of [(maps) => maps, (maps) => maps.transpose([0, 3, 1, 2])]) {
    const network = defineNetwork([2, 3, 2], (scope, x) => {
      const maps = scope.within('conv').conv2d(x, 4, { size: 1, bias: false });
      return scope.within('head').linear(activations.relu(arrange(maps).reshape([x.shape[0], -1])), 2);
    });
    const check = async (bytes, options) => {
      const model = TrainedNetwork.from(network, await importWeights(bytes, { ...pytorch, ...options }));
      close(await model.predict([image]), expected, 1e-5);
      return model.weights();
    };
    const weights = await check(file);
    await check(file, { network });
    await check(await exportWeights(weights, pytorch));
    const exported = await importWeights(await exportWeights(weights, { ...pytorch, network }));
    close(exported['head.weight'], [...head.entries['3.weight'][2]], 0);
  }
});

test.run();
