// `TableModel` with no option but its target, beside gradient boosting in the same run. Every fifth row is a test row.
import { GaussianProcess, metrics, TableModel } from 'matheron';
import { runtime } from 'matheron/tensor';
import { Random } from '../../dist/data/random.js';
import { average, loadSplit, readRecords } from '../data.js';
import { cpuSeconds, formatBytes, peakBytes } from '../measure.js';
import { runPeer } from '../peer.js';
import { atMost } from './report.js';

const CRPS_LEVELS = Array.from({ length: 19 }, (_, k) => (k + 1) / 20);
const LEVELS = [...CRPS_LEVELS, 0.025, 0.975];
/** The rows from which coverage is judged, and the CPU-seconds that a fit may always take. */
const [JUDGED_ROWS, LEAST_SECONDS] = [500, 20];

/** Steps in four columns and a category, most of which act only together, beside a slope and an idle column. */
function thresholds() {
  const random = new Random(0);
  return Array.from({ length: 4000 }, () => {
    const [age, income, debt] = [18 + random.integer(60), Math.exp(10 + 0.6 * random.normal()), random.uniform()];
    const [hour, tenure, idle] = [random.uniform(0, 24), random.uniform(0, 10), random.normal()];
    const plan = ['basic', 'plus', 'family', 'work'][random.integer(4)];
    const steps = 12 * (age < 26) * (debt > 0.4) + 8 * (income > 30_000) - 9 * (plan === 'family') * (hour > 18.5);
    const more = 6 * (age >= 65) - 7 * (income < 15_000) * (debt > 0.7) + 0.4 * tenure;
    return { age, income, debt, hour, tenure, idle, plan, premium: 50 + steps + more + 1.5 * random.normal() };
  });
}

/** The score that each is judged by, its peer, and any limit besides the peer's own score. */
const TABLES = {
  california: ['crps', 'catboost', 20_500],
  diamonds: ['crps', 'catboost', 208],
  ames: ['crps', 'catboost', 8900],
  mcycle: ['crps', 'catboost', 11.8],
  thresholds: ['crps', 'catboost'],
  credit: ['logLoss', 'catboost', 0.444],
  modis: ['rmse', 'gpboost'],
  argo: ['rmse', 'gpboost'],
};

async function splitOf(name) {
  if (name === 'modis') return { train: await readRecords(name, 'train'), test: await readRecords(name, 'test') };
  const rows = name === 'thresholds' ? thresholds() : await readRecords(name, 'data');
  return { train: rows.filter((_, i) => i % 5 < 4), test: rows.filter((_, i) => i % 5 === 4) };
}

function scoresOf(predictions, y) {
  const over = (value, rows = [...y.keys()]) => average(rows.map((i) => value(predictions[i], y[i])));
  if (predictions[0].probabilities)
    return { logLoss: over(({ probabilities }, label) => -Math.log(probabilities[label])) };
  const pinball = ({ quantiles }, value) =>
    average(CRPS_LEVELS.map((p, k) => (p - (value < quantiles[k])) * (value - quantiles[k])));
  const covers = ({ quantiles }, value) => Number(quantiles.at(-2) <= value && value <= quantiles.at(-1));
  const rising = [...y.keys()].sort((a, b) => predictions[a].mean - predictions[b].mean);
  const fifths = [0, 1, 2, 3, 4].map((k) => over(covers, rising.slice((k * y.length) / 5, ((k + 1) * y.length) / 5)));
  const rmse = Math.sqrt(over(({ mean }, value) => (mean - value) ** 2));
  return { crps: 2 * over(pinball), rmse, coverage: over(covers), worstFifth: Math.min(...fifths) };
}

const figure = (value) => String(Number(value.toPrecision(value > 1000 ? 5 : 4)));

async function besidePeer(name) {
  const [score, peer, limit] = TABLES[name];
  const { train, test } = await splitOf(name);
  const target = Object.keys(train[0]).at(-1);
  const y = test.map((row) => row[target]);
  const start = cpuSeconds();
  const model = await TableModel.fit(train, { target });
  const seconds = cpuSeconds() - start;
  const predictions = await model.predict(test, { quantiles: LEVELS });
  const [ours, bytes] = [scoresOf(predictions, y), peakBytes()];
  console.log(`${name}, ${train.length} rows: ${model.summary.choices.map(({ choice }) => choice).join('; ')}`);

  const problem = { train, test, target, levels: LEVELS, threads: runtime().threads };
  const runs = runPeer('tables.py', peer, problem).map((run) => ({ ...run, ...scoresOf(run.predictions, y) }));
  const theirs = runs.reduce((best, run) => (run[score] < best[score] ? run : best));
  const covered = theirs.coverage ? `, coverage ${(100 * theirs.coverage).toFixed(1)}%` : '';
  console.log(`  ${peer}: ${score} ${figure(theirs[score])}${covered}, in ${theirs.seconds.toFixed(1)} CPU-seconds`);
  atMost(score, ours[score], limit ?? theirs[score], figure);
  atMost('CPU-seconds to fit', seconds, Math.max(LEAST_SECONDS, 3 * theirs.seconds), (value) => value.toFixed(1));
  atMost('peak memory of this process', bytes, 1.5e9, formatBytes);
  if (score === 'logLoss') return;
  console.log(
    `  95% intervals cover ${(100 * ours.coverage).toFixed(1)}%, and ${(100 * ours.worstFifth).toFixed(1)}% in the worst fifth`,
  );
  if (y.length >= JUDGED_ROWS) {
    atMost("coverage's distance from 95%", Math.abs(ours.coverage - 0.95), 0.02);
    atMost('share missed in the worst fifth', 1 - ours.worstFifth, 0.12);
  }
  if (train.every((row) => row[target] > 0))
    atMost('negative bounds', predictions.filter(({ lower }) => lower < 0).length, 0, String);
}

/** On tables of plain numbers, the search must do no harm. */
async function besideDefault(name) {
  const errors = { table: [], plain: [] };
  for (const fold of [0, 1, 2]) {
    const { train, test } = loadSplit(name, fold);
    const recordsOf = ({ X, y }) => X.map((x, i) => ({ ...x, y: y[i] }));
    errors.table.push((await (await TableModel.fit(recordsOf(train), { target: 'y' })).evaluate(recordsOf(test))).rmse);
    errors.plain.push(metrics.rmse(test.y, await (await GaussianProcess.fit(train.X, train.y)).predict(test.X)));
  }
  console.log(`${name}, mean of folds 0-2`);
  atMost("RMSE, beside GaussianProcess's", average(errors.table), average(errors.plain), figure);
}

const named = (names, study) => names.map((name) => [`table-${name}`, () => study(name)]);
export const studies = Object.fromEntries([
  ...named(Object.keys(TABLES), besidePeer),
  ...named(['concrete', 'energy', 'airfoil', 'autompg'], besideDefault),
]);
