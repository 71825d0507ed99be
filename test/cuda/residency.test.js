// Every operation runs on the device, and only those that docs/reference/gpu.md lists make the host wait for it.
import { readFileSync } from 'node:fs';
import { evaluate, eye, lanczos, pcg, scan, tensor, withDevice } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { ARRAY_TYPES, DTYPES } from '../../dist/data/dtype.js';
import { runNative, withAddon } from '../../dist/tensor/addon.js';
import { corpusOfPrograms } from '../support/corpus.js';
import { range } from '../support/dense.js';
import { parseProgram, singleNodes, wordsOf } from '../support/programs.js';

const [addon, { operations }] = withAddon((...both) => both, 'cuda');
const manual = readFileSync(new URL('../../docs/reference/gpu.md', import.meta.url), 'utf8');
const listed = [...manual.match(/^## What the host does\n[^#]*/m)[0].matchAll(/^\| `(\w+)`/gm)].map(([, name]) => name);

async function readbacksOf(work) {
  const before = addon.readbacks();
  await work();
  return addon.readbacks() - before;
}

const operationsIn = ({ nodes }) =>
  nodes.flatMap(({ operation, bodies }) => [operations[operation], ...bodies.flatMap(operationsIn)]);

test('the addons have the same operations', () => {
  assert.equal(
    operations,
    withAddon((_, machine) => machine.operations),
  );
});

test('each operation runs, and waits for the device only if the manual says so', async () => {
  const nodes = (await corpusOfPrograms()).flatMap((words) => singleNodes(parseProgram(words)));
  const waiting = [];
  for (const name of operations) {
    // A loop is judged by bodies that do not wait themselves.
    const own = nodes.filter((node) => operationsIn(node)[0] === name);
    const plain = own.filter(
      (node) => listed.includes(name) || !operationsIn(node).some((inner) => listed.includes(inner)),
    );
    assert.ok(plain.length > 0, `no program here uses ${name}`);
    const count = await readbacksOf(async () => {
      for (const node of plain.slice(0, 12)) {
        const inputs = node.inputs.map(({ dtype, size }) => new ARRAY_TYPES[DTYPES[dtype]](size));
        await runNative('cuda', addon.compile(wordsOf(node)).handle, inputs, []);
      }
    });
    if (count > 0) waiting.push(name);
  }
  assert.equal(waiting.sort(), listed.sort());
});

test('iterations read back once in eight steps, and a scan never does', async () => {
  const spectrum = () => tensor(range(80).map((i) => [1 + i * i]));
  const product = (v) => spectrum().mul(v);
  const count = (f) => withDevice('cuda', () => readbacksOf(() => evaluate(f)));
  // CG also asks before it starts.
  assert.is(await count(() => pcg(product, spectrum(), { maxIterations: 41, tolerance: 1e-14 }).solution), 1 + 5);
  assert.is(await count(() => lanczos(product, spectrum(), 41).basis), 5);
  assert.is(await count(() => scan((sum, row) => ({ state: sum.add(row).sin() }), eye(41).sum(0), eye(41)).state), 0);
});

test.run();
