import { generator } from '../support/random.js';

export const DAY = 86_400_000;
export const HOUR = DAY / 24;
export const day = (time) => new Date(time).toISOString().slice(0, 10);
export const wave = (t, period, phase = 0) => Math.sin((2 * Math.PI * t) / period + phase);

/** `count` rows { date, y } from a time and a value for each step. The value may draw standard normal noise. */
export function rowsOf(count, timeAt, valueAt, seed = 1) {
  const { normal } = generator(seed);
  return Array.from({ length: count }, (_, t) => ({ date: timeAt(t), y: valueAt(t, normal) }));
}

export const monthly = (t) => day(Date.UTC(2010, t));
/** From a Monday. */
export const daily = (t) => day(Date.UTC(2024, 0, 1 + t));

/** The mean absolute error of the medians, against the truth at each step from `first`. */
export function errorOf(forecast, truth, first) {
  return forecast.reduce((sum, { median }, k) => sum + Math.abs(median - truth(first + k)), 0) / forecast.length;
}
