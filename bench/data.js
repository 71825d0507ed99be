// The benchmark data sets, from the folder named by MATHERON_DATA.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { gunzipSync } from 'node:zlib';
import { metrics } from 'matheron';
import * as data from 'matheron/data';
import { generator } from '../test/support/random.js';

export const folder = process.env.MATHERON_DATA ?? fileURLToPath(new URL('../../shared/data', import.meta.url));

export function hasData(name) {
  return existsSync(join(folder, name));
}

/** A numeric CSV table with a header, plain or gzip-compressed, as rows. An empty cell is NaN. */
export function readTable(name, file) {
  const path = join(folder, name, file);
  if (!hasData(name))
    throw new Error(`${join(folder, name)} does not exist. Set MATHERON_DATA to the folder of data sets.`);
  const bytes = existsSync(path) ? readFileSync(path) : gunzipSync(readFileSync(`${path}.gz`));
  return bytes
    .toString()
    .trim()
    .split('\n')
    .slice(1)
    .map((line) => line.split(',').map((cell) => (cell.trim() === '' ? Number.NaN : Number(cell))));
}

/** A data set's CSV file, plain or gzip-compressed, as records. */
export function readRecords(name, file = 'data') {
  const path = join(folder, name, `${file}.csv`);
  return data.readTable(existsSync(path) ? path : `${path}.gz`);
}

/** Every row of a data set, in order. The target is the last column. */
export function loadRows(name) {
  return readTable(name, 'data.csv');
}

/** The split that tests on one fold and trains on the rest. The target is the last column. */
export function loadSplit(name, fold) {
  const rows = loadRows(name);
  const folds = readTable(name, 'folds.csv');
  const part = (tested) => {
    const chosen = rows.filter((_, i) => (folds[i][0] === fold) === tested);
    return { X: chosen.map((row) => row.slice(0, -1)), y: chosen.map((row) => row.at(-1)) };
  };
  return { train: part(false), test: part(true) };
}

export function shuffled(rows, seed) {
  const { uniform } = generator(seed);
  const keyed = rows.map((row) => [uniform(), row]);
  return keyed.sort(([a], [b]) => a - b).map(([, row]) => row);
}

export function average(values) {
  return values.reduce((sum, value) => sum + value, 0) / values.length;
}

/** Errors of a prediction, in units of the training targets' standard deviation. */
export function score({ mean, variance }, { train, test }) {
  const centre = average(train.y);
  const scale = Math.sqrt(average(train.y.map((y) => (y - centre) ** 2)));
  return {
    rmse: metrics.rmse(test.y, mean) / scale,
    mae: metrics.mae(test.y, mean) / scale,
    ...(variance && {
      nlpd: metrics.nlpd(test.y, { mean, variance }) - Math.log(scale),
      coverage: metrics.coverage(test.y, { mean, variance }),
    }),
  };
}
