// Sobol points, Pareto fronts and their cells.
import fc from 'fast-check';
import { hypervolume, paretoFront } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { undominatedCells } from '../../dist/bayesopt/pareto.js';
import { sobol } from '../../dist/bayesopt/sobol.js';
import { Stream } from '../../dist/data/stream.js';
import { close, fails } from '../support/assert.js';
import { range, sum, toRows } from '../support/dense.js';

test('every coordinate of 2^m Sobol points is stratified, and the first two make a perfect net', () => {
  const points = toRows(sobol(256, 300, new Stream(1)).data, 300);
  for (const j of range(300)) assert.is(new Set(points.map((point) => Math.floor(256 * point[j]))).size, 256);
  for (const bits of range(9)) {
    const boxes = points.map(([x, y]) => `${Math.floor(x * 2 ** bits)} ${Math.floor(y * 2 ** (8 - bits))}`);
    assert.is(new Set(boxes).size, 256);
  }
});

test('Sobol points extend one sequence, and integrate without bias far better than random ones', () => {
  assert.equal(sobol(100, 5, new Stream(3)).data.slice(0, 35), sobol(7, 5, new Stream(3)).data);
  // The product of 8 factors with mean 1 and variance 1/12.
  const estimate = (seed) =>
    sum(toRows(sobol(1024, 8, new Stream(seed)).data, 8).map((x) => x.reduce((all, u) => all * (u + 0.5), 1))) / 1024;
  const errors = range(40).map((seed) => estimate(seed) - 1);
  const [error, ofRandom] = [Math.sqrt(sum(errors.map((e) => e * e)) / 40), Math.sqrt(((13 / 12) ** 8 - 1) / 1024)];
  assert.ok(error < ofRandom / 5, `${error} against ${ofRandom}`);
  assert.ok(Math.abs(sum(errors) / 40) < (4 * error) / Math.sqrt(40));
});

test('fronts, hypervolumes and cells agree with counting unit cubes', () => {
  const SIDE = 4;
  const sets = fc.integer({ min: 1, max: 4 }).chain((m) =>
    fc.array(fc.array(fc.integer({ min: -1, max: SIDE }), { minLength: m, maxLength: m }), {
      minLength: 1,
      maxLength: 8,
    }),
  );
  const property = fc.property(sets, (points) => {
    const origin = points[0].map(() => 0);
    const centres = range(SIDE ** origin.length).map((i) =>
      origin.map((_, m) => (Math.floor(i / SIDE ** m) % SIDE) + 0.5),
    );
    const dominated = centres.map((centre) => points.some((point) => point.every((x, m) => x > centre[m])));
    assert.is(hypervolume(points, origin, { direction: 'maximize' }), sum(dominated));
    const cells = undominatedCells(points, origin);
    const holding = (centre) =>
      cells.filter(({ lower, upper }) => centre.every((x, m) => x > lower[m] && x < upper[m])).length;
    assert.equal(
      centres.map(holding),
      dominated.map((yes) => 1 - yes),
    );
    const beats = (a, b) => a.every((x, m) => x <= b[m]) && a.some((x, m) => x < b[m]);
    assert.equal(
      paretoFront(points),
      range(points.length).filter((i) => !points.some((other) => beats(other, points[i]))),
    );
  });
  fc.assert(property, { seed: 1, numRuns: 150 });
});

test('directions may be mixed, and bad arguments are named', async () => {
  close(
    hypervolume(
      [
        [1, 3],
        [2, 5],
      ],
      [4, 1],
      { direction: ['minimize', 'maximize'] },
    ),
    10,
    1e-15,
  );
  assert.equal([hypervolume([], [1, 1]), paretoFront([])], [0, []]);
  await fails(() => hypervolume([[1, 2]], [1]), 'INVALID_INPUT', /2 columns/);
  await fails(() => paretoFront([[1, 2]], { direction: ['minimize'] }), 'INVALID_OPTION', /2 objectives/);
});

test.run();
