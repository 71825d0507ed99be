// The addon checks every program itself, whatever the TypeScript layer would have sent. The programs that are
// spoiled here are those of real fits, and whatever is accepted runs on hostile numbers.

import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { ARRAY_TYPES, DTYPES } from '../../dist/data/dtype.js';
import { runNative, withAddon } from '../../dist/tensor/addon.js';
import { currentDevice } from '../../dist/tensor/device.js';
import { fails } from '../support/assert.js';
import { corpusOfPrograms } from '../support/corpus.js';
import { range } from '../support/dense.js';
import { chooser, effort } from '../support/fuzz.js';
import { parseProgram, singleNodes, wordsOf } from '../support/programs.js';

// Most of the time would go on the stacks of refusals.
Error.stackTraceLimit = 0;

const MAX_BYTES = 2 ** 22;
const { below, pick, some } = chooser(2);
const device = currentDevice();
const [{ compile }, { operations }] = withAddon((...both) => both, device);

const corpus = await corpusOfPrograms();
const nodes = corpus.flatMap((words) => singleNodes(parseProgram(words)));

function operandOf({ dtype, size }) {
  const extremes = [0, -1, size, 2 ** 31 - 1, -(2 ** 31), 1e-310, 1e308, Infinity, Number.NaN];
  const fill = pick([
    () => below(3),
    () => below(1000) / 999,
    () => pick(extremes),
    (i) => (i % 7 ? 1 : pick(extremes)),
  ]);
  return new ARRAY_TYPES[DTYPES[dtype]](size).map((_, i) => fill(i));
}

/** Whether the words were accepted. If so and they are small, they have run or been stopped. */
async function accepted(words) {
  const controller = new AbortController();
  let timer;
  try {
    const { handle, arenaBytes } = compile(words);
    const { inputs, nodes } = parseProgram(words);
    const sizes = [...inputs, ...nodes.flatMap(({ outputs }) => outputs)].map(({ size }) => 8 * size);
    if (Math.max(arenaBytes, ...sizes) > MAX_BYTES) return false;
    timer = setTimeout(() => controller.abort('endless'), 20);
    await runNative(device, handle, inputs.map(operandOf), [], controller.signal);
  } catch (error) {
    if (error !== 'endless') assert.match(error.code, /^(INVALID_PROGRAM|INVALID_INPUT|OUT_OF_MEMORY)$/, error.stack);
  }
  clearTimeout(timer);
  return timer !== undefined;
}

function withWordChanged(words) {
  const at = below(words.length);
  const word = words[at];
  return words.with(at, pick([0, 1, 2, -1, 0.5, word + 1, word - 1, 2 * word, 2 ** 31 - 1, 2 ** 44, Number.NaN]));
}

/** Changes an attribute as if it were an extent, and guesses which operands change with it. */
async function resized({ inputs, nodes: [node], outputs }) {
  const at = below(node.attributes.length);
  const from = node.attributes[at];
  const to = pick([0, 0, 1, from - 1, from + 1, 2 * from, 67]);
  const guess = ({ dtype, size }) => {
    const scaled = pick([size, (size * to) / from, (size * to * to) / (from * from)]);
    return { dtype, size: Number.isInteger(scaled) ? scaled : size };
  };
  const changed = () => ({ ...node, attributes: node.attributes.with(at, to), outputs: node.outputs.map(guess) });
  for (let attempt = 0; attempt < 20; attempt++) {
    if (await accepted(wordsOf({ inputs: inputs.map(guess), nodes: [changed()], outputs }))) return;
  }
}

for (const [operation, name] of operations.entries()) {
  test(`${name} is refused, or runs within its memory, whatever its sizes and its numbers`, async () => {
    const examples = nodes.filter((program) => program.nodes[0].operation === operation);
    assert.ok(examples.length > 0, 'no program here has this operation');
    let [ran, refused] = [0, 0];
    for (let trial = 0; trial < 12 * effort; trial++) {
      const program = pick(examples);
      const words = wordsOf(program);
      ran += await accepted(words);
      for (const _ of range(6)) refused += !(await accepted(withWordChanged(words)));
      await resized(program);
    }
    assert.ok(ran > 0 && refused > 0, `${ran} ran and ${refused} were refused`);
  });
}

test('a whole program with a word changed is refused, or runs within its memory', async () => {
  const outcomes = new Set();
  for (let trial = 0; trial < 500 * effort; trial++) outcomes.add(await accepted(withWordChanged(pick(corpus))));
  assert.is(outcomes.size, 2);
});

test('a truncated program is refused', async () => {
  for (const words of some(corpus, 100)) {
    await fails(() => withAddon(() => compile(words.subarray(0, below(words.length)))), 'INVALID_PROGRAM');
  }
});

test('bodies nested without end are refused', async () => {
  const opening = [0, 1, operations.indexOf('map'), 0, 0, 0, 1];
  const words = new Float64Array(7e5).map((_, i) => opening[i % 7]);
  await fails(() => withAddon(() => compile(words)), 'INVALID_PROGRAM', /nested/);
});

test.run();
