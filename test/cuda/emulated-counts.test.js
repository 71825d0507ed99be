// What work costs in launches, blocks and readbacks, which decide a GPU's speed and which the emulator can count.
import { compile, gpu, map, smallest } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { nearest, neighbourTree } from '../../dist/tensor/primitives/neighbours.js';
import { runNode } from '../support/child.js';
import { generator } from '../support/random.js';
import { startCounting } from './counts.js';

const { normals } = generator(10);
assert.ok(gpu().available);

/** The counts of each of some runs. */
async function countsOf(f, inputs, runs = 1) {
  const [program, all] = [compile(f), []];
  while (all.length < runs) {
    const since = startCounting();
    await program(...inputs);
    all.push(since());
  }
  return all;
}

const layers = (x, w) => [1, 2, 3, 4, 5, 6].reduce((y) => y.matmul(w).sin(), x);

test('a map of 50 items takes no more operations than one of 2', async () => {
  const over = (items) =>
    countsOf((xs, w) => map((x) => layers(x, w).sum(), xs), [normals(items, 2, 3), normals(3, 3)]);
  const [[few], [many]] = [await over(2), await over(50)];
  assert.is(many.operations, few.operations);
});

test('a program that reads nothing back becomes one launch, between two copies', async () => {
  const [first, , , replay] = await countsOf(layers, [normals(2, 3), normals(3, 3)], 4);
  assert.is(first.launches, first.operations);
  assert.is(replay.operations, first.operations + 2);
  assert.is(replay.launches, first.launches - 12 + 3);
});

test('a search for neighbours reads back no more than its tree does', async () => {
  const x = normals(300, 2);
  const [tree] = await countsOf((points) => neighbourTree(points).rows, [x]);
  const search = (points) => {
    const built = neighbourTree(points);
    return map((some) => nearest(built, some, 3), points.reshape([30, 10, 2]));
  };
  const [both] = await countsOf(search, [x]);
  assert.is(both.readbacks, tree.readbacks);
  assert.ok(both.operations < tree.operations + 10);
});

test('a selection from one long row is shared among blocks', async () => {
  const [{ blocks }] = await countsOf((x) => smallest(x, 2).indices, [normals(2 ** 16)]);
  assert.ok(blocks >= 8);
});

for (const fault of ['spoiled-capture', 'blas-refuses-capture', 'no-room-for-graphs']) {
  test(`with ${fault}, programs are launched plainly`, async () => {
    const { status, stdout, stderr } = await runNode(['test/cuda/graphs.test.js'], {
      env: { MATHERON_EMULATED_FAULT: fault, MATHERON_EMULATED_COUNTS: undefined },
    });
    assert.is(status, 0, stdout + stderr);
  });
}

test.run();
