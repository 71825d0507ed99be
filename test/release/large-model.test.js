// A model file above 2 GB, which is more than Node reads or hashes in one call. It needs 12 GB of memory.
import { rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { HighOrderGP, loadModel } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { sameBytes } from '../support/assert.js';
import { scratchFolder } from '../support/child.js';

const path = join(scratchFolder(), 'large.safetensors');
const shape = [68, 100, 200, 200];
const X = Array.from({ length: shape[0] }, (_, i) => [i / shape[0]]);
const meanOf = async (gp) => Buffer.from((await gp.predict([[0.99]], { variance: false })).mean.buffer);

async function saveModel() {
  const data = new Float64Array(shape.reduce((a, b) => a * b));
  for (let i = 0; i < data.length; i++) data[i] = (i % 1009) / 1009;
  const gp = await HighOrderGP.fit(X, { data, shape }, { latent: 'smooth', optimize: false });
  const saved = { mean: await meanOf(gp), logMarginalLikelihood: gp.logMarginalLikelihood };
  await gp.save(path);
  gp.dispose();
  return saved;
}

test('a model of more than 2 GB is saved, and predicts the same bits when loaded', async () => {
  try {
    const saved = await saveModel();
    assert.ok(statSync(path).size > 2 ** 31);
    const loaded = await loadModel(path);
    assert.is(loaded.logMarginalLikelihood, saved.logMarginalLikelihood);
    sameBytes(await meanOf(loaded), saved.mean);
  } finally {
    rmSync(path, { force: true });
  }
});

test.run();
