// Nguyen and Bonilla, "Collaborative Multi-output Gaussian Processes".
import { CollaborativeGP, GaussianProcess, kernels, MultiTaskGP, metrics } from 'matheron';
import { average, readTable } from '../data.js';
import { formatSeconds, timed } from '../measure.js';
import { atMost } from './report.js';

/** Hides the entries of Y for which `hidden(row, output)` holds, and keeps them to test on. */
function holdOut(X, Y, hidden) {
  const part = (tested) => Y.map((row, i) => row.map((y, j) => (hidden(i, j) === tested ? y : Number.NaN)));
  const [train, test] = [part(false), part(true)];
  const seen = (j) => [...train.keys()].filter((i) => !Number.isNaN(train[i][j]));
  const outputs = Y[0].map((_, j) => ({ X: seen(j).map((i) => X[i]), y: seen(j).map((i) => train[i][j]) }));
  return { X, train, test, outputs, trainingMean: outputs.map(({ y }) => average(y)) };
}

/** Prints the scores of a model's predictions, averaged over the tested outputs, and returns its SMSE. */
async function report(label, { test, trainingMean }, predict) {
  const { seconds, result } = await timed(predict);
  const tested = [...trainingMean.keys()].filter((j) => test.some((row) => !Number.isNaN(row[j])));
  const smse = metrics.smse(test, result, { trainingMean });
  const nlpd = average(tested.map((output) => metrics.nlpd(test, result, { output })));
  console.log(`  ${label.padEnd(34)}SMSE ${smse.toFixed(4)}, NLPD ${nlpd.toFixed(2)}, ${formatSeconds(seconds)}`);
  return smse;
}

function collaborative({ X, train }, options) {
  return async () => (await CollaborativeGP.fit(X, train, options)).predict(X, { noise: true });
}

/** An exact GP for each output, on every `stride`-th of its observations. */
function independent({ X, outputs }, stride = 1) {
  const some = (values) => values.filter((_, i) => i % stride === 0);
  return async () => {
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

async function exchangeRates() {
  const rows = readTable('fx2007', 'data.csv');
  const gaps = { 3: [50, 100], 5: [100, 150], 8: [150, 200] };
  const split = holdOut(
    rows.map(([day]) => day),
    rows.map((row) => row.slice(2).map((rate) => 1 / rate)),
    (i, j) => j in gaps && i + 1 >= gaps[j][0] && i + 1 <= gaps[j][1],
  );
  console.log('fx2007: fifty days each of CAD, JPY and AUD (published SMSE 0.2125)');
  const smse = await report(
    '2 shared processes',
    split,
    collaborative(split, { ...PAPER, inducing: 100, optimize: { inducing: false } }),
  );
  await report('no options', split, collaborative(split));
  await report('independent GPs', split, independent(split));
  atMost('SMSE', smse, 0.26);
}

async function airTemperature() {
  const rows = readTable('weather', 'air_temperature.csv').filter(([day]) => day >= 10 && day <= 15);
  const gaps = { 1: [10.2, 10.8], 2: [13.5, 14.2] };
  const split = holdOut(
    rows.map(([day]) => day),
    rows.map((row) => row.slice(1)),
    (i, j) => j in gaps && rows[i][0] >= gaps[j][0] && rows[i][0] <= gaps[j][1],
  );
  console.log('weather: air temperature at Cambermet and Chimet (published SMSE 0.108)');
  const smse = await report('2 shared processes', split, collaborative(split, { ...PAPER, inducing: 200 }));
  await report(
    'the same, by minibatches of 256',
    split,
    collaborative(split, { ...PAPER, inducing: 200, optimize: { batch: 256 } }),
  );
  await report('no options', split, collaborative(split));
  await report('independent GPs on a third', split, independent(split, 3));
  atMost('SMSE', smse, 0.15);
}

/** Every tenth row is tested. Torque 4 is seen at another tenth, and torque 7 at all the rest. */
async function robotArm() {
  const rows = readTable('sarcos', 'data.csv');
  const tested = (i) => i % 10 === 5;
  const split = holdOut(
    rows.map((row) => row.slice(0, 21)),
    rows.map((row, i) => [tested(i) || i % 10 === 0 ? row[24] : Number.NaN, row[27]]),
    tested,
  );
  console.log('sarcos: torque 4 from 445 rows, and torque 7 from 4,004');
  const options = { kernel: kernels.rbf(), shared: 1, inducing: 100 };
  await report('learned inducing points', split, collaborative(split, options));
  await report('fixed inducing points', split, collaborative(split, { ...options, optimize: { inducing: false } }));
  await report('independent GPs on a quarter', split, independent(split, 4));
}

const METALS = ['Cd', 'Co', 'Cr', 'Cu', 'Ni', 'Pb', 'Zn'];

/** Every pair and triple of metals, with the first hidden at the test sites. MATHERON_STRIDE takes only every so many. */
async function jura() {
  const [seen, tested] = ['train.csv', 'test.csv'].map((file) => readTable('jura', file));
  const [rows, stride] = [[...seen, ...tested], Number(process.env.MATHERON_STRIDE ?? 1)];
  const X = rows.map((row) => row.slice(0, 2));
  const after = (i) => [...METALS.keys()].slice(i + 1);
  const pairs = [...METALS.keys()].flatMap((a) => after(a).map((b) => [a, b]));
  const sets = [...pairs, ...pairs.flatMap(([a, b]) => after(b).map((c) => [a, b, c]))];
  console.log("Jura: mean absolute error of the first metal at 100 sites, over MultiTaskGP's, with no options");
  for (const set of sets.filter((_, i) => i % stride === 0)) {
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
