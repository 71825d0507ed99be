// A whole default fit of the classifier.
import { GPClassifier } from 'matheron';
import { average, hasData, readRecords } from '../data.js';
import { cpuSeconds, timed } from '../measure.js';

/** A column as numbers: itself with its gaps at the mean, or an indicator for each category but the first. */
function encoded(cells) {
  const numbers = cells.map((cell) => Number.parseFloat(cell));
  const present = numbers.filter(Number.isFinite);
  if (present.length > 0) return [numbers.map((value) => (Number.isFinite(value) ? value : average(present)))];
  return [...new Set(cells)].slice(1).map((category) => cells.map((cell) => Number(cell === category)));
}

/** Every fifth row is a test row. */
async function creditSplit() {
  const records = await readRecords('credit');
  const columns = Object.keys(records[0]).flatMap((name) => encoded(records.map((record) => record[name])));
  const rows = records.map((_, i) => columns.map((column) => column[i]));
  const part = (tested) => {
    const chosen = rows.filter((_, i) => (i % 5 === 4) === tested);
    return { X: chosen.map((row) => row.slice(0, -1)), y: chosen.map((row) => row.at(-1)) };
  };
  return { train: part(false), test: part(true) };
}

export const cases = [
  {
    name: 'classifier',
    title: 'Whole default fit of the classifier, credit, 3564 rows',
    script: 'classifier.py',
    peers: { sklearn: 5, gpytorch: 5 },
    skip: hasData('credit') ? undefined : 'its data are not in MATHERON_DATA',
    problem: creditSplit,
    async ours({ train, test }) {
      const start = cpuSeconds();
      const { seconds, result } = await timed(() => GPClassifier.fit(train.X, train.y));
      const used = cpuSeconds() - start;
      const { probabilities } = await result.predict(test.X);
      const logLoss = -average(test.y.map((label, i) => Math.log(probabilities[2 * i + label])));
      return { seconds, note: `log loss ${logLoss.toFixed(3)}, ${used.toFixed(1)} CPU-seconds`, share: { logLoss } };
    },
  },
];
