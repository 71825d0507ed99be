// A fitted series' rows as a user reads them: forecasts, components and anomalies.

import { normalQuantile } from '../data/normal.js';
import { Outcome } from '../table/outcome.js';
import { type Member, seasonName } from './panel.js';
import { formatTime, type Layout } from './reading.js';
import type { Anomaly, ComponentRow, ForecastRow, Moment } from './results.js';

export function momentOf(layout: Layout, { key }: Pick<Member, 'key'>, time: number): Moment {
  return { time: formatTime(layout, time), ...(key !== undefined && { series: key }) };
}

export function forecastReader(level = 0.95, quantiles: readonly number[] = []) {
  const [width, ...scores] = [0.5 + level / 2, ...quantiles].map(normalQuantile);
  return (moment: Moment, outcome: Outcome): ForecastRow => {
    const [median, lower, upper, ...others] = [0, -width, width, ...scores].map((score) => outcome.at(score) + 0);
    return { ...moment, ...outcome.moments(), median, lower, upper, quantiles: others };
  };
}

/** Through a transform, each part is what adding it changes: the trend first, then the seasons, then the inputs. */
export async function componentsOf(layout: Layout, member: Member, signal?: AbortSignal): Promise<ComponentRow[]> {
  const { model } = member;
  const [found, { times, y, extra }, { seasons, days }] = [
    await model.components(signal),
    model.history,
    model.fit.structure,
  ];
  const seasonal = [
    ...seasons.map(({ period }, k) => [seasonName(period), `season.${k}`]),
    ...(days.length > 0 ? [['days', 'days']] : []),
  ];
  const inputs = layout.inputs.map(({ name }, j) => [name, `input.${j}`]);
  return Array.from(times, (time, i) => {
    let z = 0;
    const add = (component: string): number => {
      const before = model.warp.inverse(z);
      z += found.get(component)?.[i] ?? 0;
      return model.warp.inverse(z) - before;
    };
    const trend = model.warp.inverse(0) + add('trend');
    const [own, effects] = [seasonal, inputs].map((parts) =>
      Object.fromEntries(parts.map(([name, component]) => [name, add(component)])),
    );
    const closed = extra[i] === Infinity;
    if (model.fit.closures.length > 0) own.closed = closed ? -model.warp.inverse(z) : 0;
    return {
      ...momentOf(layout, member, time),
      value: y[i],
      trend,
      seasons: own,
      inputs: effects,
      remainder: y[i] - (closed ? 0 : model.warp.inverse(z)),
    };
  });
}

export async function anomaliesOf(
  layout: Layout,
  member: Member,
  level: number,
  signal?: AbortSignal,
): Promise<Anomaly[]> {
  const { model } = member;
  const [{ means, variances }, { times, y }, width] = [
    await model.leftOut(signal),
    model.history,
    normalQuantile(0.5 + level / 2),
  ];
  return Array.from(times).flatMap((time, i) => {
    const score = (model.warp.forward(y[i]) - means[i]) / Math.sqrt(variances[i]);
    if (!(Math.abs(score) > width)) return [];
    const outcome = new Outcome(means[i], variances[i], model.warp);
    return {
      ...momentOf(layout, member, time),
      value: y[i],
      expected: outcome.at(0),
      lower: outcome.at(-width),
      upper: outcome.at(width),
      score,
    };
  });
}
