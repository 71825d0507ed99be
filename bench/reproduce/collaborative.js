// Nguyen and Bonilla, "Collaborative Multi-output Gaussian Processes".
import { CollaborativeGP, GaussianProcess, kernels, MultiTaskGP, metrics } from 'matheron';
import { average, readTable } from '../data.js';
import { atMost, compared, fixed, overSeeds } from './report.js';

/** Hides the entries of Y for which `hidden(row, output)` holds, and keeps them to test on. */
function holdOut(X, Y, hidden) {
  const part = (tested) => Y.map((row, i) => row.map((y, j) => (hidden(i, j) === tested ? y : Number.NaN)));
  const [train, test] = [part(false), part(true)];
  const seen = (j) => [...train.keys()].filter((i) => !Number.isNaN(train[i][j]));
  const outputs = Y[0].map((_, j) => ({ X: seen(j).map((i) => X[i]), y: seen(j).map((i) => train[i][j]) }));
  return { X, train, test, outputs, trainingMean: outputs.map(({ y }) => average(y)) };
}

/** The scores of each model's predictions, averaged over the tested outputs, on three splits. */
function overSplits(splitOf, models) {
  return overSeeds(3, fixed(3), (k) => {
    const split = splitOf(k);
    const { test, trainingMean } = split;
    const tested = [...trainingMean.keys()].filter((j) => test.some((row) => !Number.isNaN(row[j])));
    return compared(models, async (predict) => {
      const found = await predict(split);
      const NLPD = average(tested.map((output) => metrics.nlpd(test, found, { output })));
      return { SMSE: metrics.smse(test, found, { trainingMean }), NLPD };
    });
  });
}

function collaborative(options) {
  return async ({ X, train }) => (await CollaborativeGP.fit(X, train, options)).predict(X, { noise: true });
}

/** An exact GP for each output, on at most `most` of its observations, evenly spread. */
function independent(most = Infinity) {
  const some = (values) => values.filter((_, i) => i % Math.max(1, Math.ceil(values.length / most)) === 0);
  return async ({ X, outputs }) => {
    const each = [];
    for (const output of outputs) {
      const gp = await GaussianProcess.fit(some(output.X), some(output.y), { kernel: kernels.rbf() });
      each.push(await gp.predict(X, { noise: true }));
    }
    const table = (name) => X.map((_, i) => each.map((prediction) => prediction[name][i]));
    return { mean: table('mean'), variance: table('variance') };
  };
}

const PAPER = { kernel: kernels.rbf(), shared: 2, individual: false };

/** The first split is the paper's, and in the others the currencies exchange their gaps. */
async function exchangeRates() {
  const rows = readTable('fx2007', 'data.csv');
  const splitOf = (k) =>
    holdOut(
      rows.map(([day]) => day),
      rows.map((row) => row.slice(2).map((rate) => 1 / rate)),
      (i, j) => {
        const position = [3, 5, 8].indexOf(j);
        const first = 50 * (1 + ((position + k) % 3));
        return position >= 0 && i + 1 >= first && i + 1 <= first + 50;
      },
    );
  console.log('fx2007: fifty days each of CAD, JPY and AUD (published SMSE 0.2125)');
  const found = await overSplits(splitOf, {
    paper: collaborative({ ...PAPER, inducing: 100, optimize: { inducing: false } }),
    'no options': collaborative(),
    independent: independent(),
  });
  atMost('SMSE', found['paper, SMSE'], found['independent, SMSE']);
}

/** The first split is the paper's, and in the others the gaps move a day at a time towards each other. */
async function airTemperature() {
  const rows = readTable('weather', 'air_temperature.csv').filter(([day]) => day >= 10 && day <= 15);
  const splitOf = (k) => {
    const gaps = { 1: [10.2 + k, 10.8 + k], 2: [13.5 - k, 14.2 - k] };
    return holdOut(
      rows.map(([day]) => day),
      rows.map((row) => row.slice(1)),
      (i, j) => j in gaps && rows[i][0] >= gaps[j][0] && rows[i][0] <= gaps[j][1],
    );
  };
  console.log('weather: air temperature at Cambermet and Chimet (published SMSE 0.108)');
  const found = await overSplits(splitOf, {
    paper: collaborative({ ...PAPER, inducing: 200 }),
    'no options': collaborative(),
    independent: independent(500),
  });
  atMost('SMSE', found['paper, SMSE'], 0.15);
}

/** A tenth of the rows is tested. Torque 4 is seen at another tenth, and torque 7 at all the rest. */
function robotArm() {
  const rows = readTable('sarcos', 'data.csv');
  const splitOf = (k) => {
    const tested = (i) => (i + k) % 10 === 5;
    return holdOut(
      rows.map((row) => row.slice(0, 21)),
      rows.map((row, i) => [tested(i) || (i + k) % 10 === 0 ? row[24] : Number.NaN, row[27]]),
      tested,
    );
  };
  console.log('sarcos: torque 4 from 445 rows, and torque 7 from 4,004');
  const options = { kernel: kernels.rbf(), shared: 1, inducing: 100 };
  return overSplits(splitOf, {
    'learned points': collaborative(options),
    'fixed points': collaborative({ ...options, optimize: { inducing: false } }),
    independent: independent(1000),
  });
}

const METALS = ['Cd', 'Co', 'Cr', 'Cu', 'Ni', 'Pb', 'Zn'];

/** Every pair and triple of metals, with the first hidden at the test sites. */
async function jura() {
  const [seen, tested] = ['train.csv', 'test.csv'].map((file) => readTable('jura', file));
  const rows = [...seen, ...tested];
  const X = rows.map((row) => row.slice(0, 2));
  const after = (i) => [...METALS.keys()].slice(i + 1);
  const pairs = [...METALS.keys()].flatMap((a) => after(a).map((b) => [a, b]));
  const sets = [...pairs, ...pairs.flatMap(([a, b]) => after(b).map((c) => [a, b, c]))];
  console.log("Jura: mean absolute error of the first metal at 100 sites, over MultiTaskGP's, with no options");
  for (const set of sets) {
    const Y = rows.map((row, i) => set.map((metal, j) => (j === 0 && i >= seen.length ? null : row[4 + metal])));
    const errorOf = async (Class) => {
      const { mean } = await (await Class.fit(X, Y)).predict(X.slice(seen.length));
      return average(tested.map((row, i) => Math.abs(row[4 + set[0]] - mean[i * set.length])));
    };
    atMost(
      set.map((metal) => METALS[metal]).join(', '),
      (await errorOf(CollaborativeGP)) / (await errorOf(MultiTaskGP)),
      1.15,
    );
  }
}

export const slowStudies = { 'cogp-jura': jura };

export const studies = { 'cogp-exchange': exchangeRates, 'cogp-weather': airTemperature, 'cogp-sarcos': robotArm };
