// Dahl and Bonilla, "Grouped Gaussian Processes for Solar Power Prediction".
import { GroupedGP, groupings, kernels, lagFeatures, metrics } from 'matheron';
import { range, toRows } from '../../test/support/dense.js';
import { average, readTable } from '../data.js';
import { formatSeconds, timed } from '../measure.js';
import { atMost } from './report.js';

const LAGS = 3;

/** Each site's latest reading, as its forecast. */
function persistence({ X, Y }) {
  return X.map((row) => Y[0].map((_, site) => row[site * LAGS]));
}

/** Fits and scores a model. The paper's NLPD averages log densities, which bounds the true one from above. */
async function study(label, { train, test }, options) {
  const epochs = ((options.optimize?.iterations ?? 600) * 256) / train.X.length;
  const { seconds, result: gp } = await timed(() => GroupedGP.fit(train.X, train.Y, options));
  const prediction = await gp.predict(test.X, { noise: true });
  const nlpd = async (settings) => -average((await gp.logPredictiveDensity(test.X, test.Y, settings)).data);
  const scores = [
    metrics.rmse(test.Y, prediction),
    await nlpd({ average: 'log' }),
    await nlpd(),
    metrics.meanVariance(test.Y, prediction),
  ];
  const [rmse, paper, usual, variance] = scores.map((score) => score.toFixed(3));
  console.log(
    `  ${label.padEnd(22)}RMSE ${rmse}, NLPD ${paper} (true ${usual}), variance ${variance}, ${formatSeconds(seconds / epochs)} an epoch`,
  );
  return { label, prediction, scores };
}

/** One GP for all the sites: a row for each site at each time, with its lags, the time and its coordinates. */
function pooled(split, { sites, period }) {
  const stacked = ({ X, Y }) => ({
    X: X.flatMap((row) =>
      sites.map((place, site) => [...row.slice(site * LAGS, (site + 1) * LAGS), row.at(-1), ...place]),
    ),
    Y: Y.flat(),
  });
  const cycle = kernels.periodic({ columns: [LAGS], period: { value: period, fixed: true } });
  const kernel = kernels.rbf({ columns: [...range(LAGS), LAGS + 1, LAGS + 2] }).times(cycle);
  const grouping = { link: 'identity', groups: [{ functions: [0], kernel }] };
  return [
    { train: stacked(split.train), test: stacked(split.test) },
    { grouping, inducing: 128 },
  ];
}

function solarData() {
  const part = (file) => {
    const rows = readTable('solar', file);
    return { X: rows.map((row) => row.slice(0, 31)), Y: rows.map((row) => row.slice(31)) };
  };
  const split = { train: part('train.csv'), test: part('test.csv') };
  console.log(
    `solar: ten sites, 15 minutes ahead (persistence: RMSE ${metrics.rmse(split.test.Y, persistence(split.test)).toFixed(3)})`,
  );
  return { split, layout: { sites: readTable('solar', 'sites.csv'), lags: LAGS, period: 144 } };
}

/** The ungrouped network has fewer inducing points, for the same groups × points³. */
async function solar() {
  const { split, layout } = solarData();
  const grouped = await study('grouped', split, { grouping: groupings.solar(layout), inducing: 50 });
  const ungrouped = await study('ungrouped', split, { grouping: groupings.ungrouped(layout), inducing: 28 });
  const { difference, lower, upper } = await metrics.bootstrap(
    metrics.nlpd,
    split.test.Y,
    [grouped.prediction, ungrouped.prediction],
    { samples: 200 },
  );
  console.log(
    `  Gaussian NLPD, grouped less ungrouped: ${difference.toFixed(3)} (95% from ${lower.toFixed(3)} to ${upper.toFixed(3)})`,
  );
  atMost('RMSE', grouped.scores[0], 0.31);
}

async function solarBaselines() {
  const { split, layout } = solarData();
  const results = [
    await study('grouped', split, { grouping: groupings.solar(layout), inducing: 50 }),
    await study('grouped, diagonal', split, {
      grouping: groupings.solar({ ...layout, taper: 'epanechnikov' }),
      inducing: 50,
      covariance: 'diagonal',
    }),
    await study('coregional', split, { grouping: groupings.coregional(layout), inducing: 63 }),
    await study('pooled', ...pooled(split, layout)),
    await study('independent', split, { grouping: groupings.independent(layout), inducing: 63 }),
  ];
  const ranks = metrics.meanRank(results.map(({ scores }) => scores.slice(0, 2)));
  console.log(`  Mean rank by RMSE and NLPD: ${results.map(({ label }, i) => `${label} ${ranks[i]}`).join('; ')}`);
}

async function wind() {
  const speeds = readTable('irish-wind', 'data.csv').map((row) => row.slice(2).map(Math.sqrt));
  const lagged = lagFeatures(speeds, { lags: LAGS });
  const [X, Y] = [lagged.X, lagged.Y].map(({ data, shape }) => toRows(data, shape[1]));
  const end = lagged.rows.indexOf(3652);
  const split = { train: { X: X.slice(0, end), Y: Y.slice(0, end) }, test: { X: X.slice(end), Y: Y.slice(end) } };
  const sites = readTable('irish-wind', 'stations.csv').map((row) => row.slice(-2));
  console.log('irish-wind: square roots of the speeds at twelve stations, a day ahead, for 1971 to 1978');
  const { scores } = await study('wind grouping', split, {
    grouping: groupings.wind({ sites, lags: LAGS, period: 365.25 }),
    inducing: 32,
  });
  atMost('RMSE, against persistence', scores[0], metrics.rmse(split.test.Y, persistence(split.test)));
}

export const studies = { 'ggp-solar': solar, 'ggp-wind': wind };
export const slowStudies = { 'ggp-baselines': solarBaselines };
