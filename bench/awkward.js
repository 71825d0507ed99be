// Objectives that a Gaussian process describes badly. `f` is the truth, and `seen` what a trial shows of it.
import { problem } from './objectives.js';

const sum = (values) => values.reduce((total, value) => total + value, 0);
const unit = { min: 0, max: 1 };
const from = (x, centre) => sum(centre.map((c, j) => (x[j] - c) ** 2));
const onCube = (d, budget, f, seen) => ({ ...problem(new Array(d).fill([0, 1]), f), budget, seen });
/** A dent in level ground. */
const dent = (x, centre, radius) => Math.min(0, from(x, centre) / radius ** 2 - 1);
const bowl = (x) => from(x, [0.62, 0.31, 0.44]);

export const awkward = {
  plateau: onCube(2, 30, (x) => dent(x, [0.7, 0.25], 0.2)),
  'plateau, 2 of 8 matter': onCube(8, 40, (x) => dent(x.slice(3), [0.3, 0.6], 0.15)),
  'noisy plateau': onCube(
    2,
    40,
    (x) => dent(x, [0.28, 0.7], 0.15),
    (y, { normal }) => y + 0.01 * normal(),
  ),
  'misleading slope': onCube(2, 40, (x) => 0.05 * (x[0] + x[1]) + dent(x, [0.72, 0.66], 0.16)),
  'two levels': onCube(3, 40, (x) => (x[0] < 0.35 ? 1 : 0) + dent(x, [0.7, 0.3, 0.65], 0.24)),
  'well beside a basin': onCube(2, 50, (x) => 0.5 * from(x, [0.25, 0.3]) - Math.exp(-from(x, [0.78, 0.74]) / 0.008)),
  needle: onCube(2, 40, (x) => -Math.exp(-from(x, [0.37, 0.81]) / 0.002)),
  staircase: onCube(4, 40, (x) => sum(x.map((u, j) => Math.floor(Math.abs(u - 0.2 - 0.17 * j) * 6)))),
  'rounded score': onCube(3, 40, (x) => -Math.round(8 * Math.exp(-12 * bowl(x))) / 8),
  Rastrigin: onCube(3, 40, (x) => sum(x.map((u) => (10 * u - 6.3) ** 2 - 10 * Math.cos(2 * Math.PI * (10 * u - 6.3))))),
  Schwefel: onCube(3, 40, (x) => -sum(x.map((u) => (1000 * u - 500) * Math.sin(Math.sqrt(Math.abs(1000 * u - 500)))))),
  'mostly failing': onCube(3, 40, (x) => (from(x, [0.45, 0.45]) > 0.07 ? Number.NaN : bowl(x))),
  'mostly a penalty': onCube(3, 40, (x) => (from(x, [0.7, 0.3]) > 0.04 ? 1e6 : bowl(x))),
  'best at the brink': onCube(2, 40, (x) => (x[0] + x[1] > 1.1 ? Number.NaN : -x[0] * x[1])),
  outliers: onCube(3, 40, bowl, (y, { uniform }) => y + (uniform() < 0.2 ? 5 * uniform() : 0)),
  'loud noise': onCube(3, 40, bowl, (y, { normal }) => y + 0.15 * normal()),
  'flattering branch': {
    budget: 60,
    space: {
      model: { choices: ['steady', 'fussy', 'poor'] },
      shared: unit,
      a: { ...unit, when: { model: ['steady'] } },
      b: { ...unit, when: { model: ['fussy'] } },
      c: { ...unit, when: { model: ['fussy'] } },
      d: { ...unit, when: { model: ['poor'] } },
    },
    f: ({ model, shared, a, b, c, d }) =>
      0.3 * (shared - 0.3) ** 2 +
      { steady: 0.2 + 0.1 * (a - 0.6) ** 2, fussy: 1 - Math.exp(-6 * from([b, c], [0.8, 0.2])), poor: 0.6 + 0.2 * d }[
        model
      ],
  },
  'flattering choice': {
    budget: 60,
    space: { kind: { choices: [0, 1, 2, 3] }, x: unit, y: unit },
    f: ({ kind, x, y }) =>
      [0.2, 0, 0.4, 0.5][kind] +
      [0.3, 4, 1, 1][kind] *
        from(
          [x, y],
          [
            [0.3, 0.6],
            [0.85, 0.2],
            [0.5, 0.5],
            [0.2, 0.2],
          ][kind],
        ),
  },
};
