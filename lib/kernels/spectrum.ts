// A periodogram for unevenly spaced points, which are spread over a fine grid and transformed: Press and Rybicki,
// "Fast Algorithm for Spectral Analysis of Unevenly Sampled Data".

import { medianOf } from '../data/statistics.js';

/** Frequencies for each cycle across the data, which is about the width of a peak. */
export const OVERSAMPLING = 4;
/** Cells of the grid in the shortest cycle, at least. */
const CELLS = 4;
export const MAX_CYCLES = 2 ** 15;
/** The cycles below which the background is extrapolated. */
const SLOW = 8;

export interface Spectrum {
  /** At k / OVERSAMPLING cycles, about the sum of squares that a sinusoid explains. */
  readonly power: Float64Array;
  /** The mean power there of whatever has no period, such as noise or a random walk. */
  readonly background: Float64Array;
}

/** The discrete Fourier transform, in place, of a power of two of values. The results are in bit-reversed order. */
function transform(real: Float64Array, imaginary: Float64Array): void {
  const n = real.length;
  const [cos, sin] = [Math.cos, Math.sin].map((f) => new Float64Array(n / 2).map((_, k) => f((2 * Math.PI * k) / n)));
  for (let half = n / 2, stride = 1; half >= 1; half /= 2, stride *= 2) {
    for (let begin = 0; begin < n; begin += 2 * half) {
      for (let i = begin, j = begin + half, k = 0; i < begin + half; i++, j++, k += stride) {
        const [re, im] = [real[i] - real[j], imaginary[i] - imaginary[j]];
        real[i] += real[j];
        imaginary[i] += imaginary[j];
        real[j] = re * cos[k] + im * sin[k];
        imaginary[j] = im * cos[k] - re * sin[k];
      }
    }
  }
}

function reverseBits(k: number, size: number): number {
  let reversed = 0;
  for (let bit = 1; bit < size; bit *= 2) reversed = 2 * reversed + Number((k & bit) > 0);
  return reversed;
}

/** The most cycles that points in [0, 1] resolve. Where their gaps vary, the shorter ones decide. */
export function mostCycles(x: Float64Array): number {
  const sorted = x.toSorted();
  const gaps = sorted.map((value, i) => value - sorted[i - 1]).filter((gap) => gap > 0);
  return Math.min(MAX_CYCLES, 0.5 / gaps.sort()[gaps.length >> 2]);
}

/** Whether the points are near a lattice that resolves this many cycles, so that any more are aliases of fewer. */
export function isEven(x: Float64Array, cycles: number): boolean {
  const sorted = x.toSorted();
  const steps = sorted.subarray(1).map((value, i) => 2 * cycles * (value - sorted[i]));
  return steps.filter((step) => Math.abs(step - Math.round(step)) > 0.1).length < x.length / 10;
}

/** Medians of the power in bands that widen with the frequency, which a narrow peak does not move. */
function backgroundOf(power: Float64Array): Float64Array {
  const background = new Float64Array(power.length);
  for (let k = 0, width = 1; k < power.length; k += width) {
    width = Math.ceil((k + 1) / 16);
    const reach = Math.max(6 * OVERSAMPLING, k >> 2);
    // The power of noise is exponential, so its median is log 2 of its mean.
    background.fill(medianOf(power.subarray(Math.max(0, k - reach), k + reach)) / Math.LN2, k, k + width);
  }
  // Slower cycles are too few for a median, so the slope above them is carried on, up to a random walk's.
  const [near, far] = [SLOW, 3 * SLOW].map((cycles) => background[Math.min(OVERSAMPLING * cycles, power.length - 1)]);
  const slope = Math.min(2, Math.max(0, Math.log(near / far) / Math.log(3)));
  return background.map((level, k) =>
    k < OVERSAMPLING * SLOW ? near * ((OVERSAMPLING * SLOW) / (k + 1)) ** slope : level,
  );
}

/** The spectrum of values at points x in [0, 1], up to some number of cycles across them. */
export function spectrumOf(x: Float64Array, y: Float64Array, cycles: number): Spectrum {
  const cells = 2 ** Math.ceil(Math.log2(CELLS * Math.max(16, cycles)));
  const size = OVERSAMPLING * cells;
  const [real, imaginary] = [new Float64Array(size), new Float64Array(size)];
  for (let i = 0; i < x.length; i++) {
    const cell = Math.floor(x[i] * cells);
    const share = x[i] * cells - cell;
    real[cell] += y[i] * (1 - share);
    real[cell + 1] += y[i] * share;
  }
  transform(real, imaginary);
  const power = new Float64Array(Math.ceil(OVERSAMPLING * cycles) + 2).map((_, k) => {
    // Sharing each value between two cells damps an amplitude by sinc².
    const [at, angle] = [reverseBits(k, size), (Math.PI * k) / size];
    return (2 * (real[at] ** 2 + imaginary[at] ** 2)) / x.length / (k > 0 ? Math.sin(angle) / angle : 1) ** 4;
  });
  return { power, background: backgroundOf(power) };
}

/** The positions of the local maxima of some scores, highest first. */
export function peaksOf(scores: Float64Array): number[] {
  const peaks: number[] = [];
  for (let k = 1; k + 1 < scores.length; k++)
    if (scores[k] > scores[k - 1] && scores[k] >= scores[k + 1]) peaks.push(k);
  return peaks.sort((a, b) => scores[b] - scores[a]);
}
