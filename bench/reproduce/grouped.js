// Dahl and Bonilla, "Grouped Gaussian Processes for Solar Power Prediction".
import { GroupedGP, groupings, kernels, lagFeatures, metrics } from 'matheron';
import { range, toRows } from '../../test/support/dense.js';
import { average, readTable } from '../data.js';
import { atMost, compared, fixed, overSeeds } from './report.js';

const LAGS = 3;

/** Each site's latest reading, as its forecast. */
function persistence({ X, Y }) {
  return X.map((row) => Y[0].map((_, site) => row[site * LAGS]));
}

/** The paper's NLPD averages log densities, which bounds the true one from above. */
async function scoresOf({ train, test }, options) {
  const gp = await GroupedGP.fit(train.X, train.Y, options);
  const nlpd = async (settings) => -average((await gp.logPredictiveDensity(test.X, test.Y, settings)).data);
  const RMSE = metrics.rmse(test.Y, await gp.predict(test.X));
  const scores = { RMSE, NLPD: await nlpd({ average: 'log', samples: 100 }), 'true NLPD': await nlpd() };
  gp.dispose();
  return scores;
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

const overModels = (models) =>
  overSeeds(3, fixed(3), (seed) => compared(models, ([split, options]) => scoresOf(split, { ...options, seed })));

/** The ungrouped network has fewer inducing points, for the same groups × points³. */
async function solar() {
  const { split, layout } = solarData();
  const found = await overModels({
    grouped: [split, { grouping: groupings.solar(layout), inducing: 50 }],
    ungrouped: [split, { grouping: groupings.ungrouped(layout), inducing: 28 }],
  });
  atMost('RMSE', found['grouped, RMSE'], 0.31);
  atMost('true NLPD', found['grouped, true NLPD'], found['ungrouped, true NLPD']);
}

/** The paper's other models, at that cost too. */
function solarBaselines() {
  const { split, layout } = solarData();
  return overModels({
    coregional: [split, { grouping: groupings.coregional(layout), inducing: 63 }],
    pooled: pooled(split, layout),
    independent: [split, { grouping: groupings.independent(layout), inducing: 63 }],
  });
}

async function wind() {
  const speeds = readTable('irish-wind', 'data.csv').map((row) => row.slice(2).map(Math.sqrt));
  const lagged = lagFeatures(speeds, { lags: LAGS });
  const [X, Y] = [lagged.X, lagged.Y].map(({ data, shape }) => toRows(data, shape[1]));
  const end = lagged.rows.indexOf(3652);
  const split = { train: { X: X.slice(0, end), Y: Y.slice(0, end) }, test: { X: X.slice(end), Y: Y.slice(end) } };
  const sites = readTable('irish-wind', 'stations.csv').map((row) => row.slice(-2));
  console.log('irish-wind: square roots of the speeds at twelve stations, a day ahead, for 1971 to 1978');
  const { RMSE, NLPD } = await scoresOf(split, {
    grouping: groupings.wind({ sites, lags: LAGS, period: 365.25 }),
    inducing: 32,
  });
  atMost(`RMSE, with NLPD ${NLPD.toFixed(3)}`, RMSE, metrics.rmse(split.test.Y, persistence(split.test)));
}

export const studies = { 'ggp-solar': solar, 'ggp-wind': wind };
export const slowStudies = { 'ggp-baselines': solarBaselines };
