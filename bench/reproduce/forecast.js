// `Forecaster` with its defaults, beside statsforecast, which is told the seasons.
import { Forecaster } from 'matheron';
import { cpuSeconds, formatBytes, peakBytes } from '../measure.js';
import { runPeer } from '../peer.js';
import { forecastOf, forPeer, SERIES, scoreForecasts } from '../series.js';
import { atMost } from './report.js';

/** The limits of each set, given the peer's scores by model. */
const LIMITS = {
  'm4-hourly': () => ({ mase: 0.85, msis: 6.7 }),
  'air-passengers': () => ({ mase: 1 }),
  'uk-gas': () => ({ mase: 2.4 }),
  'us-births': () => ({ mase: 1.4 }),
  'vic-elec': ({ mstl }) => ({ mase: 0.8 * mstl.mase }),
  economic: (peers) => ({ mase: Math.min(...Object.values(peers).map(({ mase }) => mase)) }),
};

function show(name, { mase, msis, coverage }) {
  console.log(
    `  ${name.padEnd(10)}MASE ${mase.toFixed(3)}, MSIS ${msis.toFixed(2)}, coverage ${(100 * coverage).toFixed(1)}%`,
  );
}

async function besidePeers(name) {
  const all = await SERIES[name]();
  const start = cpuSeconds();
  const ours = scoreForecasts(all, await Promise.all(all.map(forecastOf)));
  const bytes = peakBytes();
  console.log(`${name}, ${all.length} series in ${(cpuSeconds() - start).toFixed(1)} CPU-seconds`);
  show('matheron', ours);
  // ETS and Theta take one season, of a few steps.
  const models = ['naive', 'mstl', ...(all[0].seasons[0] <= 24 ? ['ets', 'theta'] : [])];
  const theirs = runPeer('forecast.py', 'forecasts', { series: all.map(forPeer), models });
  const peers = Object.fromEntries(models.map((model) => [model, scoreForecasts(all, theirs[model])]));
  for (const model of models) show(model, peers[model]);
  for (const [score, limit] of Object.entries(LIMITS[name](peers))) atMost(score, ours[score], limit);
  if (name === 'm4-hourly') atMost("coverage's distance from 95%", Math.abs(ours.coverage - 0.95), 0.02);
  if (name === 'vic-elec') atMost('peak memory of this process', bytes, 500e6, formatBytes);
}

/** Series cut to two seasons, fitted apart and then in one call. Errors keep the scale of the whole series. */
async function sharing() {
  const hourly = await SERIES['m4-hourly']();
  const unemployed = (await SERIES.economic()).filter((_, i) => i % 3 === 0).slice(0, 14);
  for (const [name, all] of Object.entries({ 'm4-hourly': hourly, unemployment: unemployed })) {
    const [{ horizon, seasons }] = all;
    const cut = all.map(({ rows }) => ({ rows: rows.slice(-horizon - 2 * seasons[0]), horizon }));
    const table = cut.flatMap(({ rows }, id) => rows.slice(0, -horizon).map((row) => ({ ...row, id })));
    const model = await Forecaster.fit(table, { time: 'time', target: 'y', series: 'id' });
    const shared = await model.forecast({ horizon });
    const apart = scoreForecasts(all, await Promise.all(cut.map(forecastOf)));
    const together = scoreForecasts(
      all,
      all.map((_, id) => shared.slice(id * horizon, (id + 1) * horizon)),
    );
    console.log(`${name}, ${all.length} series of two seasons`);
    show('apart', apart);
    show('together', together);
    atMost('MASE together', together.mase, apart.mase);
  }
}

export const studies = {
  ...Object.fromEntries(Object.keys(LIMITS).map((name) => [`forecast-${name}`, () => besidePeers(name)])),
  'forecast-sharing': sharing,
};
