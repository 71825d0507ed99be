import fc from 'fast-check';
import { normative } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close, fails, flat } from '../support/assert.js';
import { range, sum } from '../support/dense.js';
import { generator } from '../support/random.js';

const mean = (values) => sum(values) / values.length;

test('a score is the trimmed mean of the largest deviations', () => {
  const agrees = (seed, size, percent) => {
    const map = generator(seed).normals(size);
    const top = map
      .map(Math.abs)
      .sort((a, b) => b - a)
      .slice(0, Math.max(1, Math.round((percent / 100) * size)));
    const cut = Math.floor(0.05 * top.length);
    close(
      normative.scores([[...map, 0, 0]], { fraction: percent / 100 }),
      mean(top.slice(cut, top.length - cut)),
      1e-12,
    );
  };
  fc.assert(fc.property(fc.nat(), fc.integer({ min: 1, max: 3000 }), fc.integer({ min: 1, max: 100 }), agrees), {
    seed: 1,
    numRuns: 40,
  });
  close(normative.scores([range(2001)]), mean(range(18).map((i) => 1982 + i)), 1e-12);
});

test('calibration maximises the extreme-value likelihood, for either tail', async () => {
  for (const shape of [-0.3, 0.02, 0.4]) {
    const draws = generator(1)
      .uniforms([1500])
      .map((u) => 1000 + (20 * ((-Math.log(u)) ** -shape - 1)) / shape);
    const found = await normative.calibrate(draws);
    const logLikelihood = ({ location, scale, shape: xi }) =>
      sum(
        draws
          .map((z) => 1 + (xi * (z - location)) / scale)
          .map((t) => -Math.log(scale) - (1 + 1 / xi) * Math.log(t) - t ** (-1 / xi)),
      );
    for (const name of Object.keys(found)) {
      for (const step of [-1e-3, 1e-3])
        assert.ok(logLikelihood({ ...found, [name]: found[name] + step }) < logLikelihood(found), name);
    }
    // Four standard errors.
    close([found.location / 20, found.scale / 20, found.shape], [50, 1, shape], 0.12, { scale: 1 });
  }
});

test('probabilities follow the distribution function, beyond its ends too', () => {
  const at = (z, shape) => normative.probabilities(z, { location: 1, scale: 2, shape });
  close(at([3, -9], 0.5), [Math.exp(-(1.5 ** -2)), 0], 1e-14);
  close(at([3, 9], -0.5), [Math.exp(-0.25), 1], 1e-14);
  close(at([3], 0), Math.exp(-Math.exp(-1)), 1e-14);
});

test('the AUC counts the pairs in order, and ties as a half', () => {
  const scores = fc.array(fc.integer({ min: -5, max: 15 }), { minLength: 1 });
  const agrees = (healthy, patients) =>
    close(
      normative.auc(healthy, patients),
      mean(patients.flatMap((p) => healthy.map((h) => (Math.sign(p - h) + 1) / 2))),
      1e-12,
    );
  fc.assert(fc.property(scores, scores, agrees), { seed: 1 });
});

test('the spatial mixture finds a patch of either sign, and neighbours help', async () => {
  const { normals } = generator(2);
  const shift = (i, j) => 3.5 * (Number(i < 8 && j < 8) - Number(i >= 20 && i < 28 && j >= 30));
  const truth = range(40).flatMap((i) => range(40).map((j) => Number(shift(i, j) !== 0)));
  const patient = normals(40, 40).map((row, i) => row.map((z, j) => (i === 39 ? 0 : 1.5 * (z + shift(i, j)))));
  const maps = [patient, normals(40, 40), normals(40, 40).map((row) => row.fill(0))];
  const mistakes = ({ data }) => sum(truth.map((label, t) => Math.abs(data[t] - label)));
  const found = await normative.voxelProbabilities(maps);
  assert.equal(found.shape, [3, 40, 40]);
  assert.ok(mistakes(found) < 0.25 * sum(truth), `${mistakes(found)}`);
  assert.ok(mistakes(found) < mistakes(await normative.voxelProbabilities(maps, { coupling: 0 })) / 2);
  assert.ok(mean(flat(found).slice(1600, 3200)) < 0.005);
  close([found.data.slice(1560, 1600), found.data.slice(3200)], new Array(1640).fill(0), 0);
});

test('bad input is refused, naming the cause', async () => {
  await fails(() => normative.scores([1, 2]), 'INVALID_INPUT', /one map for each subject/);
  await fails(() => normative.scores([[1, 2]], { trim: 0.5 }), 'INVALID_OPTION', /trim/);
  await fails(() => normative.calibrate([1, 1, 2]), 'INVALID_INPUT', /3 different scores/);
  await fails(() => normative.probabilities([1]), 'INVALID_OPTION', /calibration.location/);
  await fails(() => normative.auc([1], [Number.NaN]), 'INVALID_INPUT', /patients\[0\]/);
});

test.run();
