// The recurrence of `pcg`, stepped from TypeScript, for a product that has to be awaited from other machines. The
// vectors stay in native memory, and only each column's scalars come back.

import type { HostArray } from '../data/arrays.js';
import { compile, keep } from '../tensor/compile.js';
import type { DeviceArray } from '../tensor/device-array.js';
import { tensor } from '../tensor/primitives/constants.js';
import { full, where } from '../tensor/primitives/elementwise.js';
import {
  DEFAULT_MAX_ITERATIONS,
  defaultTolerance,
  type LinearMap,
  MAX_COEFFICIENTS,
  type PcgOptions,
  type PcgResult,
} from '../tensor/primitives/krylov.js';
import type { Tensor } from '../tensor/tensor.js';

/** AX, as an array that the caller then owns. */
export type AwaitedProduct = (x: DeviceArray) => Promise<DeviceArray>;

export interface SteppedOptions extends Pick<PcgOptions, 'tolerance' | 'maxIterations' | 'energy' | 'absolute'> {
  /** It is traced several times, so it should read arrays that were kept. */
  readonly precondition?: LinearMap;
  readonly start?: DeviceArray;
  readonly signal?: AbortSignal;
}

/** The values of a `PcgResult`. The caller owns the two arrays. */
export interface SteppedResult extends Record<Exclude<keyof PcgResult, 'solution'>, HostArray> {
  readonly solution: DeviceArray;
  /** B - AX. */
  readonly remainder: DeviceArray;
}

/** X, R and the direction D, with rᵀP⁻¹r and the measured residual of each column. */
interface Iterate {
  readonly x: DeviceArray;
  readonly r: DeviceArray;
  readonly d: DeviceArray;
  readonly rz: HostArray;
  readonly residuals: HostArray;
}

function dots(a: Tensor, b: Tensor): Tensor {
  return a.cast('float64').mul(b.cast('float64')).sum(0);
}

function programsFor(b: DeviceArray, tolerance: number, { precondition = (r) => r, energy, absolute }: SteppedOptions) {
  const measured = (r: Tensor) => {
    const z = precondition(r);
    const [rz, squares, scale] = [dots(r, z), dots(r, r), dots(tensor(b), tensor(b))];
    const relative = squares.div(where(scale.greater(0), scale, 1)).sqrt();
    return { z, rz, residuals: energy ? rz.abs().div(energy) : absolute ? squares.div(absolute) : relative };
  };
  /** From X and AX; given neither, from zero. */
  const begin = compile((x = full(b.shape, 0, b.dtype), image = x) => {
    const r = tensor(b).sub(image);
    const { z, ...scalars } = measured(r);
    return { x: keep(x), r: keep(r), d: keep(z), ...scalars };
  });
  /** Given V = AD. A column that is done takes a step of zero. */
  const step = compile((x, r, d, v, rz, active) => {
    const length = rz.div(dots(d, v));
    // Anything but a positive step means that A or P is not positive definite as computed.
    const moved = active.mul(rz.greater(0)).mul(length.greater(0)).mul(length.less(Infinity));
    const alpha = where(moved, length, 0);
    const next = r.sub(v.mul(alpha.cast(b.dtype)));
    const { z, ...scalars } = measured(next);
    const going = moved.mul(scalars.residuals.greater(tolerance));
    const beta = where(going, scalars.rz.div(rz), 0);
    const [along, turned] = [x.add(d.mul(alpha.cast(b.dtype))), z.add(d.mul(beta.cast(b.dtype)))];
    return { iterate: { x: keep(along), r: keep(next), d: keep(turned), ...scalars }, alpha, beta, going };
  });
  return { begin, step };
}

/** Solves AX = B [n, t] as `pcg` does, with the same stopping rule and the same coefficients. */
export async function steppedPcg(
  product: AwaitedProduct,
  b: DeviceArray,
  options: SteppedOptions = {},
): Promise<SteppedResult> {
  const { tolerance = defaultTolerance(b.dtype), maxIterations = DEFAULT_MAX_ITERATIONS, start, signal } = options;
  const { begin, step } = programsFor(b, tolerance, options);
  const [t, capacity] = [b.shape[1], Math.min(maxIterations, MAX_COEFFICIENTS)];
  const [alphas, betas] = [new Float64Array(t * capacity), new Float64Array(t * capacity)];
  const [iterations, steps] = [new Int32Array(t), new Int32Array(t)];
  let [rounds, products] = [0, 0];

  async function withImage<T>(x: DeviceArray, use: (image: DeviceArray) => Promise<T>): Promise<T> {
    const image = await product(x);
    products++;
    return use(image).finally(() => image.dispose());
  }
  const beginAt = (x: DeviceArray) => withImage(x, (image) => begin.run([x, image], { signal }));

  let now: Iterate = await (start ? beginAt(start) : begin.run([], { signal }));
  const release = (): void => {
    for (const array of [now.x, now.r, now.d]) array.dispose();
  };
  const moveTo = (next: Iterate): void => {
    release();
    now = next;
  };

  /** Only the first pass is a Lanczos process, so only it is recorded. */
  async function pass(columns: HostArray['data'], record: boolean): Promise<void> {
    for (let active = columns; active.includes(1) && rounds < maxIterations; ) {
      const { x, r, d, rz } = now;
      const { iterate, alpha, beta, going } = await withImage(d, (v) => step.run([x, r, d, v, rz, active], { signal }));
      moveTo(iterate);
      active = going.data;
      rounds++;
      for (let j = 0; j < t; j++) {
        if (alpha.data[j] === 0) continue;
        iterations[j]++;
        if (!record || steps[j] === capacity) continue;
        alphas[j * capacity + steps[j]] = alpha.data[j];
        betas[j * capacity + steps[j]++] = rounds < maxIterations ? beta.data[j] : 0;
      }
    }
  }

  try {
    // The recurrence's residual drifts from B - AX, so each pass ends by measuring the true one. Columns still short
    // of the tolerance go round again, for as long as that halves it.
    for (let before: ArrayLike<number> | undefined; rounds < maxIterations; ) {
      const { data: residuals } = now.residuals;
      const active = residuals.map((size, j) => Number(size > tolerance && size < (before?.[j] ?? Infinity) / 2));
      if (!active.includes(1)) break;
      await pass(active, !before);
      before = residuals;
      moveTo(await beginAt(now.x));
    }
  } catch (error) {
    release();
    throw error;
  }
  now.d.dispose();
  return {
    solution: now.x,
    remainder: now.r,
    residuals: now.residuals,
    iterations: { data: iterations, shape: [t] },
    steps: { data: steps, shape: [t] },
    alphas: { data: alphas, shape: [t, capacity] },
    betas: { data: betas, shape: [t, capacity] },
    products: { data: Float64Array.of(products), shape: [] },
  };
}

/** A finished solve as constants, for the formulas that follow a traced one. */
export function asTraced({ remainder: _, products, ...arrays }: SteppedResult): PcgResult {
  const tensors = Object.entries(arrays).map(([name, array]) => [name, tensor(array)]);
  return { ...Object.fromEntries(tensors), products: tensor(products.data[0]) };
}
