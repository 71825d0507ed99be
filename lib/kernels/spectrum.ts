// A periodogram for unevenly spaced points. The likelihood has a narrow peak at each frequency that
// fits, so an optimiser finds the right one only if it starts there.

import { spacedRows } from '../data/arrays.js';
import type { Column } from '../data/statistics.js';
import { along, dot } from '../optim/vectors.js';

const MAX_ROWS = 1024;
const MAX_CYCLES = 2048;
const OVERSAMPLING = 4;

export interface Peak {
  /** In cycles for each unit of the column. */
  readonly frequency: number;
  readonly power: number;
}

/** y less its least-squares cubic in x, by Gram-Schmidt. A trend would outweigh any cycle. */
function detrend(x: Float64Array, y: Float64Array): Float64Array {
  const basis: Float64Array[] = [];
  const remainder = (v: Float64Array): Float64Array =>
    basis.reduce((rest, q) => along(rest, q, -dot(rest, q) / dot(q, q)), v);
  for (let degree = 0; degree <= 3; degree++) {
    const direction = remainder(x.map((value) => value ** degree));
    if (dot(direction, direction) > 1e-12) basis.push(direction);
  }
  return remainder(y);
}

/** The peaks of the targets' spectrum along a column, strongest first. There is at least one. */
export function spectralPeaks(column: Column, targets: Float64Array): Peak[] {
  const rows = spacedRows(targets.length, MAX_ROWS);
  const positions = Float64Array.from(rows, (row) => column.values[row]);
  const [low, high] = [Math.min(...positions), Math.max(...positions)];
  const fallback = [{ frequency: 1 / column.spread, power: 1 }];
  if (low === high) return fallback;
  const x = positions.map((position) => (position - low) / (high - low));
  const y = detrend(
    x,
    Float64Array.from(rows, (row) => targets[row]),
  );

  // Each point's phasor turns by a fixed angle from one frequency to the next.
  const count = OVERSAMPLING * Math.min(MAX_CYCLES, Math.ceil(new Set(column.values).size / 2));
  const [real, imaginary] = [new Float64Array(count), new Float64Array(count)];
  for (const [i, position] of x.entries()) {
    const angle = (2 * Math.PI * position) / OVERSAMPLING;
    const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
    for (let k = 0, re = y[i], im = 0; k < count; k++) {
      real[k] += re;
      imaginary[k] += im;
      const turned = re * cos - im * sin;
      im = re * sin + im * cos;
      re = turned;
    }
  }
  const power = real.map((re, k) => re * re + imaginary[k] ** 2);
  const peaks = [...power.keys()]
    .filter((k) => power[k] > power[k - 1] && power[k] >= power[k + 1])
    .map((k) => ({ frequency: k / OVERSAMPLING / (high - low), power: power[k] }));
  return peaks.length > 0 ? peaks.sort((a, b) => b.power - a.power) : fallback;
}
