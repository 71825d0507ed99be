import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { findSeasons } from '../../dist/kernels/seasons.js';
import { OVERSAMPLING, spectrumOf } from '../../dist/kernels/spectrum.js';
import { close } from '../support/assert.js';
import { range, sum } from '../support/dense.js';
import { generator } from '../support/random.js';

const wave = (t, period) => Math.sin((2 * Math.PI * t) / period);
const periodsOf = (times, f, search) =>
  findSeasons(Float64Array.from(times), Float64Array.from(times, f), { count: 3, ...search })
    .filter(({ significant }) => significant)
    .map(({ period }) => period);

test('the periodogram is that of the direct sums', () => {
  const { uniform, normal } = generator(1);
  const [x, y] = [uniform, normal].map((draw) => Float64Array.from(range(200), () => draw()));
  const { power } = spectrumOf(x, y, 40);
  const part = (f, k) => sum(range(200).map((i) => y[i] * f((2 * Math.PI * k * x[i]) / OVERSAMPLING)));
  const direct = range(power.length).map((k) => (part(Math.cos, k) ** 2 + part(Math.sin, k) ** 2) / 100);
  close(power, direct, 0.05, { scale: Math.max(...direct) });
});

test('any period is found at uneven times, in any units, under a trend and past a placeholder', () => {
  const cases = [fc.nat(), fc.double({ min: 1, max: 40, noNaN: true }), fc.constantFrom(1e-3, 1, 86_400)];
  const property = fc.property(...cases, (seed, period, unit) => {
    const { uniform, normal } = generator(seed);
    const times = [...range(120).map(() => unit * (1e4 + 200 * uniform())), -999];
    const [found] = periodsOf(times, (t) => wave(t, unit * period) + t / unit / 20 + 0.3 * normal());
    close(found / unit / period, 1, 0.03);
  });
  fc.assert(property, { seed: 1, numRuns: 20 });
});

test('a shape has its own period, and not that of its strongest harmonic', () => {
  const { normal } = generator(2);
  const shapes = [(t) => 5 * (t % 30 < 2), (t) => wave(t, 30) + 2 * wave(t, 15)];
  for (const shape of shapes) close(periodsOf(range(300), (t) => shape(t) + 0.3 * normal())[0], 30, 0.01);
});

test('a day and a week are two seasons, and one that is known is passed over', () => {
  const { normal } = generator(3);
  const load = (t) => 3 * wave(t, 24) + wave(t, 12) - 2 * (t % 168 > 120) + 0.5 * normal();
  close(periodsOf(range(1000), load).slice(0, 2), [24, 168], 0.01);
  close(periodsOf(range(1000), load, { known: [24] })[0], 168, 0.01);
  close(periodsOf(range(1000), load, { min: 100, max: 300 })[0], 168, 0.01);
});

test('noise and random walks seldom have seasons, and a constant has none', () => {
  const { normal } = generator(4);
  const invented = range(60).filter((i) => {
    let level = 0;
    const next = () => {
      level = (i % 2) * level + normal();
      return level;
    };
    return periodsOf(range(100), next).length > 0;
  });
  assert.ok(invented.length <= 6, `${invented.length} of 60`);
  assert.equal([periodsOf(range(20), () => 7), periodsOf([1, 1, 1], (_, i) => i)], [[], []]);
});

test.run();
