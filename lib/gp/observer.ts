// Quantiles and densities of new observations, a block of points at a time.

import { overBlocks, readFinite, type Shaped, sliceRows } from '../data/arrays.js';
import { requireMemory } from '../data/memory.js';
import { formatShape } from '../data/shape.js';
import { invalidInput } from '../errors.js';
import { type Distribution, normal } from '../likelihoods/distribution.js';
import { type Argument, type Compiled, compile } from '../tensor/compile.js';
import { where } from '../tensor/primitives/elementwise.js';
import type { Tensor } from '../tensor/tensor.js';
import type { Predictive } from './family.js';
import { checkFinite } from './predictor.js';

/** A distribution that is not Gaussian holds about this many numbers for each value: its draws, or a rule's nodes. */
const NUMBERS_PER_VALUE = 1024;
const BLOCK_ENTRIES = 2 ** 22;
const ABSENT = { data: new Float64Array(0), shape: [0, 0] };

/** Checks some levels of probability. */
export function readLevels(levels: unknown): number[] {
  const list = readFinite(levels, 'levels');
  const bad = list.data.findIndex((level) => !(level > 0 && level < 1));
  if (list.shape.length === 1 && bad < 0) return [...list.data];
  const fault = bad < 0 ? `levels has shape ${formatShape(list.shape)}` : `levels[${bad}] is ${list.data[bad]}`;
  throw invalidInput(`${fault}. Pass a list of probabilities between 0 and 1, such as [0.05, 0.5, 0.95].`);
}

/** Each takes points [m, d], and any variances of their noise, [m or 1, outputs or 1]. */
export function createObserver({ posterior, distribution, blockRows }: Predictive, outputs: number) {
  const at = (x: Tensor, noise: Tensor): Distribution => {
    if (distribution) return distribution(x, noise.size > 0 ? noise : undefined);
    const [f, shape] = [posterior(0), [x.shape[0], outputs]];
    return normal({ mean: f.mean(x).reshape(shape), variance: f.variance(x).reshape(shape).maximum(0).add(noise) });
  };
  const quantiles = compile((x, noise, levels) =>
    at(x, noise)
      .quantiles(levels.reshape([-1, 1, 1]))
      .transpose([1, 2, 0]),
  );
  const logDensity = compile((x, noise, y) => {
    const seen = y.equal(y);
    return where(seen, at(x, noise).logDensity(where(seen, y, 1)), Number.NaN);
  });

  async function ask(
    program: Compiled<Tensor>,
    [points, noise = ABSENT]: readonly [Shaped, Shaped?],
    last: (begin: number, end: number) => Argument,
    count: number,
    signal?: AbortSignal,
  ): Promise<Float64Array> {
    const [m] = points.shape;
    const numbers = count * outputs * (distribution ? NUMBERS_PER_VALUE : 1);
    const size = Math.min(blockRows, Math.ceil(BLOCK_ENTRIES / numbers));
    requireMemory(
      8 * (m * count * outputs + 4 * size * numbers),
      `Predicting at ${m} points`,
      'Ask for fewer at a time.',
    );
    const [joined] = await overBlocks(m, size, async (begin, end) => {
      const variances = noise.shape[0] > 1 ? sliceRows(noise, begin, end) : noise;
      return [await program.run([sliceRows(points, begin, end), variances, last(begin, end)], { signal })];
    });
    return joined;
  }

  return {
    /** Row-major [m, outputs, levels]. */
    quantiles: async (points: Shaped, levels: readonly number[], noise?: Shaped, signal?: AbortSignal) =>
      checkFinite(await ask(quantiles, [points, noise], () => levels, levels.length, signal), 'quantile'),
    /** Of y [m, outputs], with NaN for its gaps. */
    logDensity: (points: Shaped, y: Shaped, noise?: Shaped, signal?: AbortSignal) =>
      ask(logDensity, [points, noise], (begin, end) => sliceRows(y, begin, end), 1, signal),
  };
}

export type Observer = ReturnType<typeof createObserver>;
