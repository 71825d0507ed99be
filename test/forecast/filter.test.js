// A structure's blocks, against the dense kernel that they stand for.
import { test } from 'uvu';
import { Filter } from '../../dist/forecast/filter.js';
import { close } from '../support/assert.js';
import * as dense from '../support/dense.js';
import { generator } from '../support/random.js';

const { normal, uniform } = generator(2);
const times = Float64Array.from(dense.range(21), (t) => t + uniform(0, 0.5));
const y = times.map((t) => Math.exp(t / 20 + normal() / 5));
const extra = times.map((_, i) => (i === 4 ? 3 : 0));
const scale = { centre: 0.1, spread: 0.4, power: { offset: 0.5, level: 2 } };
const [span, seasons] = [[0, 20], [{ period: 5.5, harmonics: [1, 2] }]];
const common = {
  recent: -2,
  'recent.length': 1,
  slope: -1,
  'season.0': -1.5,
  'season.0.tilt': 1.3,
  'season.0.length': 3,
  noise: -2,
  lambda: 0.3,
};
const along = (t) => (Math.sqrt(12) * (t - 10)) / 20;

const TRENDS = {
  line: [
    { swing: -1, 'swing.length': 2, curve: -3 },
    (v, a, b, tau, x = (Math.sqrt(3) * tau) / v('swing.length')) =>
      v('swing') * (1 + x) * Math.exp(-x) + v('curve') * (along(a) ** 2 - 1) * (along(b) ** 2 - 1),
  ],
  walk: [
    { walk: -0.5, 'walk.length': 1.5 },
    (v, _a, _b, tau) =>
      10 * v('walk') * (Math.exp(-tau / 400) - (v('walk.length') / 400) * Math.exp(-tau / v('walk.length'))),
  ],
};

for (const [trend, [own, ofTrend]] of Object.entries(TRENDS)) {
  const values = { ...common, ...own };
  function referenceAt(at) {
    const v = (name) => Math.exp(at[name]);
    const k = ([a], [b], tau = Math.abs(a - b)) =>
      ofTrend(v, a, b, tau) +
      (a >= 12 && b >= 12 ? 404 : 4) +
      v('slope') * along(a) * along(b) +
      v('recent') * Math.exp(-tau / v('recent.length')) +
      v('season.0') *
        Math.exp(-tau / v('season.0.length')) *
        dense.sum([1, 2].map((h) => h ** -at['season.0.tilt'] * Math.cos((2 * Math.PI * h * tau) / 5.5)));
    const u = [...y].map((value) => (value + 0.5) / 2);
    const z = u.map((value) => ((value ** at.lambda - 1) / at.lambda - 0.1) / 0.4);
    const gp = dense.gaussianProcess({
      k,
      X: dense.column([...times]),
      y: z,
      noise: [...extra].map((added) => added + v('noise')),
    });
    return { ...gp, value: gp.logMarginalLikelihood + (at.lambda - 1) * dense.sum(u.map(Math.log)) };
  }

  test(`the likelihood, its slopes and a forecast are the dense ones: ${trend}`, async () => {
    const structure = {
      calendar: { unit: 'number', step: 1 },
      span,
      trend,
      seasons,
      effects: [],
      shifts: [12],
      days: [],
    };
    const filter = new Filter(structure, scale, { times, inputs: [] });
    const { value, slopes } = await filter.likelihood({ y, extra })(values);
    close(value, referenceAt(values).value, 1e-6);
    for (const name of Object.keys(values)) {
      const [up, down] = [1e-5, -1e-5].map((step) => referenceAt({ ...values, [name]: values[name] + step }).value);
      close(slopes[name], (up - down) / 2e-5, 1e-5, { scale: 1, label: name });
    }
    const { end } = await filter.pass(values, { y, extra });
    const { means, variances } = await new Filter(structure, scale, {
      times: Float64Array.of(21, 30),
      inputs: [],
    }).pass(values, undefined, end);
    const { mean, variance } = referenceAt(values).predict([[21], [30]]);
    close([means, variances], [mean, variance.map((latent) => latent + Math.exp(values.noise))], 1e-6);
  });
}

test.run();
