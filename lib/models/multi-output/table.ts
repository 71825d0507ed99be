// Multi-output observations on the host. Programs see a few points at a time, so neither their memory nor
// the cost of a step grows with the data.

import { overBlocks, pickPoints, type Shaped, span } from '../../data/arrays.js';
import * as check from '../../data/options.js';
import type { Outputs, Series } from '../../data/outputs.js';
import { unitsOf } from '../../data/statistics.js';
import { type LatentScale, latentScale } from '../../likelihoods/likelihood.js';
import { someOf } from '../../optim/draws.js';
import type { Values } from '../../optim/parameter-space.js';
import { along } from '../../optim/vectors.js';
import { type Compiled, compile } from '../../tensor/compile.js';
import { random } from '../../tensor/primitives/random.js';
import type { Tensor } from '../../tensor/tensor.js';
import { perOutput } from './options.js';

/** Points [b, d], targets [outputs, b], and 1 where a target was seen. A gap holds some other target of its output. */
export type Batch<T = Tensor> = readonly [x: T, y: T, seen: T];

const BLOCK_ROWS = 2048;

/** The prior mean of an output, and its variance about that. */
export function scaleOf({ y }: Series, mean?: number): LatentScale {
  return latentScale(unitsOf(y, mean));
}

/** A check for the saved scale of each output. */
export function checkScales(outputs: number): check.Check<LatentScale[]> {
  return perOutput((value) => {
    const { mean, amplitude } = value as LatentScale;
    return { mean: check.finite(mean, 'mean'), amplitude: check.positive(amplitude, 'amplitude') };
  }, outputs);
}

export function observationsIn({ series }: Outputs): number {
  return series.reduce((count, { y }) => count + y.length, 0);
}

/** Where `row` is among rising rows, or -1. */
function positionOf(rows: Int32Array, row: number): number {
  if (rows[row] === row) return row;
  let [low, high] = [0, rows.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (rows[middle] < row) low = middle + 1;
    else high = middle;
  }
  return rows[low] === row ? low : -1;
}

export function batchAt({ x, series }: Outputs, points: Int32Array): Batch<Shaped> {
  const shape = [series.length, points.length];
  const [y, seen] = [0, 1].map(() => new Float64Array(series.length * points.length));
  for (const [output, { rows, y: values }] of series.entries()) {
    for (let i = 0, entry = output * points.length; i < points.length; i++, entry++) {
      const position = positionOf(rows, points[i]);
      y[entry] = values[position] ?? values[0] ?? 0;
      seen[entry] = Number(position >= 0);
    }
  }
  return [pickPoints(x, points), { data: y, shape }, { data: seen, shape }];
}

/** Every point once. */
export function* blocksOf(data: Outputs, size = BLOCK_ROWS): Generator<Batch<Shaped>> {
  const [n] = data.x.shape;
  for (let begin = 0; begin < n; begin += size) yield batchAt(data, span(begin, Math.min(begin + size, n)));
}

/** Up to `count` of an output's observations. */
export async function someSeen({ rows, y }: Series, count: number, seed: number): Promise<Series> {
  if (rows.length <= count) return { rows, y };
  const chosen = (await someOf(rows.length, count, seed)).sort();
  return { rows: chosen.map((i) => rows[i]), y: Float64Array.from(chosen, (i) => y[i]) };
}

/** About `count` points, or all of fewer. An output that would have few among them brings some of its own. */
export async function sampleOf(data: Outputs, count: number, seed: number): Promise<Batch<Shaped>> {
  const [n] = data.x.shape;
  const points = new Set(await someOf(n, count, seed));
  const share = Math.ceil(count / data.series.length / 2);
  for (const series of data.series.filter(({ rows }) => rows.length * count < share * n)) {
    for (const row of (await someSeen(series, share, seed)).rows) points.add(row);
  }
  return batchAt(data, Int32Array.from(points).sort());
}

/** The minibatch of each step: `size` points with replacement, or all of them if there are no more. */
export function minibatches(data: Outputs, size: number, seed: number): (step: number) => Promise<Batch<Shaped>> {
  const [n] = data.x.shape;
  if (size >= n) {
    const all = batchAt(data, span(0, n));
    return async () => all;
  }
  const drawPoints = compile((step) =>
    random
      .uniform(random.fold(random.key(seed), step.add(16)), [size])
      .mul(n)
      .cast('int32'),
  );
  return async (step) => batchAt(data, (await drawPoints(step)).data as Int32Array);
}

/** The sums of a program's results over all the points. It takes a batch, and then `rest`. */
export async function sumOver(
  data: Outputs,
  program: Compiled<Values<Tensor>>,
  { rest = [], size, signal }: { rest?: readonly Shaped[]; size?: number; signal?: AbortSignal },
): Promise<Values<Shaped>> {
  const sums: Record<string, Shaped> = {};
  for (const block of blocksOf(data, size)) {
    const parts = (await program.run([...block, ...rest], { signal })) as Values<Shaped>;
    for (const [name, part] of Object.entries(parts)) {
      sums[name] = name in sums ? { ...part, data: along(sums[name].data, part.data, 1) } : part;
    }
  }
  return sums;
}

/** A program's results [b, width] for each block of points, one after another. */
export async function mapOver(
  data: Outputs,
  program: Compiled<Tensor>,
  { size, signal }: { size: number; signal?: AbortSignal },
): Promise<Shaped> {
  const [n] = data.x.shape;
  const [joined] = await overBlocks(n, size, async (begin, end) => [
    await program.run(batchAt(data, span(begin, end)), { signal }),
  ]);
  return { data: joined, shape: [n, joined.length / n] };
}

/** Item i along the first axis. */
export function itemOf(x: Tensor, i: number): Tensor {
  return x.slice(i, i + 1).reshape(x.shape.slice(1));
}
