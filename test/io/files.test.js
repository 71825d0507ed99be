import { closeSync, openSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { GaussianProcess, loadModel } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { writeAtomically } from '../../dist/io/files.js';
import { scratchFolder, windows } from '../support/child.js';
import { regressionData } from '../support/random.js';

test('the last call wins, however the path is spelled, and whichever write is ready first or fails', async () => {
  const folder = scratchFolder();
  const link = windows ? folder.toUpperCase() : join(scratchFolder(), 'link');
  if (!windows) symlinkSync(folder, link);
  const path = join(folder, 'file');
  let finish;
  const slow = writeAtomically(
    join(link, 'file'),
    new Promise((resolve) => {
      finish = resolve;
    }),
  );
  const broken = writeAtomically(path, Promise.reject(new Error('no contents'))).catch(({ message }) => message);
  const last = writeAtomically(pathToFileURL(path), 'last');
  await writeAtomically(join(folder, 'other'), 'is not held up');
  finish('first');
  assert.equal(await Promise.all([slow, broken, last]), [undefined, 'no contents', undefined]);
  assert.equal([readFileSync(path, 'utf8'), readdirSync(folder)], ['last', ['file', 'other']]);
});

test("a small model's save is not overtaken by an earlier one that takes longer to encode", async () => {
  const { X, y } = regressionData({ n: 600 });
  const fits = [600, 3].map((n) => GaussianProcess.fit(X.slice(0, n), y.slice(0, n), { optimize: false }));
  const [large, small] = await Promise.all(fits);
  const path = join(scratchFolder(), 'model.safetensors');
  await Promise.all([large.save(path), small.save(path)]);
  assert.is((await loadModel(path)).logMarginalLikelihood, small.logMarginalLikelihood);
});

test('a file that is being read is replaced all the same', async () => {
  const path = join(scratchFolder(), 'file');
  writeFileSync(path, 'old');
  setTimeout(closeSync, 300, openSync(path));
  await writeAtomically(path, 'new');
  assert.is(readFileSync(path, 'utf8'), 'new');
});

test.run();
