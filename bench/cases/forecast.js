// The time to fit and forecast a series, among many.
import { hasData } from '../data.js';
import { cpuSeconds, medianSeconds } from '../measure.js';
import { forecastOf, forPeer, SERIES } from '../series.js';

const speed = (name, set, peer, skip) => ({
  name: `forecast-${name}`,
  title: `Fit and forecast, for each of every fourth ${set} series`,
  script: 'forecast.py',
  peers: { [peer]: 1 },
  skip,
  problem: () => ({}),
  async ours() {
    const all = (await SERIES[set]()).filter((_, i) => i % 4 === 0);
    const { seconds, result: cpu } = await medianSeconds(async () => {
      const start = cpuSeconds();
      await Promise.all(all.map(forecastOf));
      return (cpuSeconds() - start) / all.length;
    });
    return {
      seconds: seconds / all.length,
      note: `${cpu.toFixed(3)} CPU-seconds`,
      share: { series: all.map(forPeer) },
    };
  },
});

export const cases = [
  speed('monthly', 'economic', 'ets'),
  speed('hourly', 'm4-hourly', 'mstl', hasData('m4-hourly') ? undefined : 'its data are not in MATHERON_DATA'),
];
