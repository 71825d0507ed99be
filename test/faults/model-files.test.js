// Damaged and hostile model files of every class. Each is refused with a coded error, or is a model that works.
import { readFileSync } from 'node:fs';
import { BayesianOptimizer, Forecaster, loadModel, MatheronError } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { decodeModel, encodeModel } from '../../dist/io/model-file.js';
import { fails } from '../support/assert.js';
import { range } from '../support/dense.js';
import { families } from '../support/families.js';
import { chooser, effort } from '../support/fuzz.js';
import { spoiledData, spoiledRecords } from '../support/mutations.js';

const { below, some } = chooser(3);
const fixture = (name) => readFileSync(new URL(`../fixtures/format-1/${name}`, import.meta.url));
const fileOf = (record) => Buffer.concat(encodeModel(record));

/** A spoiled file may describe a valid model of other columns, or one whose numbers or dates overflow. */
const CODES = {
  opening: ['BAD_MODEL_FILE', 'NUMERICAL_FAILURE', 'OUT_OF_MEMORY'],
  using: ['INVALID_INPUT', 'INVALID_OPTION', 'NUMERICAL_FAILURE', 'OUT_OF_MEMORY'],
};

async function checkSpoiled(mutations, open, use) {
  let refused = 0;
  for (const { label, value } of some([...mutations], 30 * effort)) {
    let stage = 'opening';
    // It may also describe a valid model that is slow to rebuild, which the caller must be able to stop.
    const signal = AbortSignal.timeout(500);
    try {
      const model = await open(value, signal);
      stage = 'using';
      await use(model);
    } catch (error) {
      if (error === signal.reason) continue;
      assert.ok(
        error instanceof MatheronError && CODES[stage].includes(error.code),
        `${stage} with ${label}: ${error.stack}`,
      );
      refused++;
    }
  }
  assert.ok(refused > 0);
}

for (const { name, type, fixture: file, fit, predict, load } of families.filter(({ type }) => type)) {
  if (type === 'BayesianOptimizer') {
    test('a spoiled search is refused, or works', async () => {
      await checkSpoiled(
        spoiledData((await fit()).toJSON(), 'state'),
        (state) => BayesianOptimizer.fromJSON(state),
        predict,
      );
    });
    continue;
  }

  test(`any damage is detected: ${name}`, async () => {
    const bytes = fixture(file);
    for (let trial = 0; trial < 10 * effort; trial++) {
      const at = below(bytes.length - 8);
      const [before, after] = [bytes.subarray(0, at), bytes.subarray(at + 1 + below(8))];
      for (const damaged of [
        before,
        Buffer.concat([before, after]),
        Buffer.concat([before, bytes.subarray(below(at))]),
        Buffer.from(bytes).fill(bytes[at] ^ (1 + below(255)), at, at + 1 + below(8)),
      ]) {
        if (!bytes.equals(damaged)) await fails(() => load(damaged), 'BAD_MODEL_FILE');
      }
    }
  });

  test(`spoiled contents under a good checksum are refused, or work: ${name}`, async () => {
    await checkSpoiled(
      spoiledRecords(decodeModel(await (await fit()).toBytes())),
      (record, signal) => load(fileOf(record), { signal }),
      async (model) => {
        await predict(model);
        await model.toBytes();
        model.dispose?.();
      },
    );
  });
}

test('a few bytes cannot describe a network that fills the memory', async () => {
  for (const file of ['trained-network', 'meta-model', 'continual-learner']) {
    const record = decodeModel(fixture(`${file}.safetensors`));
    record.description.network.sizes = [1, ...new Array(7).fill(16_384), 1];
    await fails(() => loadModel(fileOf(record)), 'BAD_MODEL_FILE', /network has \d+ weights/);
  }
});

test('a hostile header is refused', async () => {
  const open = (header, bytes = 0) => {
    const text = Buffer.from(typeof header === 'string' ? header : JSON.stringify(header));
    return loadModel(
      Buffer.concat([Buffer.from(BigUint64Array.of(BigInt(text.length)).buffer), text, Buffer.alloc(bytes)]),
    );
  };
  const entry = { dtype: 'F64', shape: [2 ** 17], data_offsets: [0, 2 ** 20] };
  const shared = Object.fromEntries(range(10_000).map((i) => [i, entry]));
  await fails(() => open(shared, 2 ** 20), 'BAD_MODEL_FILE', /overlap/);
  await fails(() => open(`${'{"a":'.repeat(1e5)}1${'}'.repeat(1e5)}`), 'BAD_MODEL_FILE');
  const header = { __metadata__: { format: 'matheron', version: '1', checksum: '', model: '{}' }, X: entry };
  const unprintable = { ...header, __metadata__: { ...header.__metadata__, version: { toString: 0, valueOf: 0 } } };
  for (const { value } of [...spoiledData(header, ''), { value: unprintable }]) {
    await fails(() => open(value ?? '', 2 ** 20), 'BAD_MODEL_FILE');
  }
});

test("the command line's table is checked too", async () => {
  const record = decodeModel(fixture('table-encodings.safetensors'));
  const { inputs, encodings } = record.table;
  for (const change of [
    { inputs: 1 },
    { target: null },
    { classes: [1] },
    { encodings: encodings.slice(1) },
    { encodings: inputs },
    { encodings: encodings.with(0, {}) },
  ]) {
    await fails(() => loadModel(fileOf({ ...record, table: { ...record.table, ...change } })), 'BAD_MODEL_FILE');
  }
});

test("a forecaster's times must be dates", async () => {
  const record = decodeModel(fixture('../format-2/forecaster.safetensors'));
  record.arrays.times.data.fill(1e30);
  await fails(() => Forecaster.load(fileOf(record)), 'BAD_MODEL_FILE', /times must be dates/);
});

test('none of that took much memory', () => {
  const { maxRSS } = process.resourceUsage();
  assert.ok(maxRSS < 1e6, `${maxRSS} kB`);
});

test.run();
