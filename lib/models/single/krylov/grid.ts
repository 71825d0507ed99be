// Recognises rows that lie on a grid, perhaps with gaps, where a kernel matrix has a fast product.

import type { Shaped } from '../../../data/arrays.js';
import { columnsOf } from '../../../data/statistics.js';
import type { Kernel } from '../../../kernels/kernel.js';
import type { Covariance } from '../../../linalg/kernel-operator.js';
import type { LinearOperator } from '../../../linalg/operator.js';
import { operators } from '../../../linalg/operators.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { arange, where } from '../../../tensor/primitives/elementwise.js';

interface Axis {
  /** Rising. */
  readonly ticks: Float64Array;
  /** Whether the ticks are evenly spaced, and to be multiplied by FFT. */
  readonly toeplitz: boolean;
  /** The number of the tick at a value. */
  place(value: number): number;
}

export interface Grid {
  readonly axes: readonly Axis[];
  /** Each row's position in the complete grid, whose last axis varies fastest. */
  readonly cells: Int32Array;
}

/** A grid with more gaps than this saves too little. */
const CELLS_PER_ROW = 8;
/** Beside other axes, a dense factor is preferred up to the first length, and allowed up to the second. */
const [SHORT_AXIS, LONG_AXIS] = [256, 2048];

/** Stationary kernels that are products over their columns, and those that are not. */
const SEPARABLE = ['rbf', 'periodic', 'constant', 'white'];
const ENTANGLED = ['matern12', 'matern32', 'matern52', 'rationalQuadratic', 'spectralMixture'];

/** White noise is kept apart from the matrix, so it is no term of a sum here. */
function smoothParts({ type, parts }: Kernel): readonly Kernel[] {
  return type === 'sum' ? parts.filter((part) => part.type !== 'white') : parts;
}

function columnsSeen(kernel: Kernel, all: readonly number[]): readonly number[] {
  if (kernel.parts.length > 0) return [...new Set(smoothParts(kernel).flatMap((part) => columnsSeen(part, all)))];
  return kernel.type === 'constant' ? [] : ((kernel.toJSON().columns as number[] | undefined) ?? all);
}

/** Whether the kernel is a product of stationary kernels of one column each. */
function factorises(kernel: Kernel, all: readonly number[]): boolean {
  const parts = smoothParts(kernel);
  if (!parts.every((part) => factorises(part, all))) return false;
  if (kernel.type === 'product' || SEPARABLE.includes(kernel.type)) return true;
  if (kernel.type === 'sum' && parts.length === 1) return true;
  return (kernel.type === 'sum' || ENTANGLED.includes(kernel.type)) && columnsSeen(kernel, all).length <= 1;
}

/** The evenly spaced ticks that include all of these, to round-off, if there are at most `limit`. */
function lattice(distinct: Float64Array, limit: number): Axis | undefined {
  const [first, last] = [distinct[0], distinct[distinct.length - 1]];
  const gap = distinct.reduce(
    (least, value, i) => (i > 0 ? Math.min(least, value - distinct[i - 1]) : least),
    Infinity,
  );
  const steps = Math.round((last - first) / gap);
  if (!(steps > 0 && steps < limit)) return undefined;
  const step = (last - first) / steps;
  const place = (value: number): number => Math.round((value - first) / step);
  const tolerance = 4 * Number.EPSILON * Math.max(Math.abs(first), Math.abs(last));
  if (distinct.some((value) => Math.abs(first + place(value) * step - value) > tolerance)) return undefined;
  return { ticks: new Float64Array(steps + 1).map((_, i) => first + i * step), toeplitz: true, place };
}

function axisOf(values: Float64Array, alone: boolean): Axis | undefined {
  const ticks = Float64Array.from(new Set(values)).sort();
  const even = alone || ticks.length > SHORT_AXIS ? lattice(ticks, CELLS_PER_ROW * ticks.length) : undefined;
  if (even || alone || ticks.length > LONG_AXIS) return even;
  const places = new Map(Array.from(ticks, (tick, i) => [tick, i]));
  return { ticks, toeplitz: false, place: (value) => places.get(value) as number };
}

/** The grid that the rows lie on, if there is one and the kernel factorises over it. */
export function findGrid(x: Shaped, kernel: Kernel): Grid | undefined {
  const [n, d] = x.shape;
  const all = Array.from({ length: d }, (_, j) => j);
  if (!factorises(kernel, all)) return undefined;
  const axes: Axis[] = [];
  let cells = new Int32Array(n);
  let size = 1;
  for (const { values } of columnsOf(x)) {
    const axis = axisOf(values, d === 1);
    size *= axis?.ticks.length ?? Infinity;
    if (!axis || size > Math.min(CELLS_PER_ROW * n, 2 ** 31 - 1)) return undefined;
    axes.push(axis);
    cells = cells.map((cell, i) => cell * axis.ticks.length + axis.place(values[i]));
  }
  return { axes, cells };
}

/**
 * The rows' kernel matrix, masked from K₁ ⊗ K₂ ⊗ … on the complete grid. Kⱼ is the kernel along axis j
 * from the grid's corner; each has the variance as a factor, so all but the first are divided by it.
 */
export function gridOperator({ axes, cells }: Grid, covariance: Covariance): LinearOperator {
  const corner = tensor([axes.map(({ ticks }) => ticks[0])]);
  const variance = covariance.diagonal(corner).maximum(1e-300);
  const factors = axes.map(({ ticks, toeplitz }, j) => {
    const line = where(arange(axes.length, 'float64').equal(j), tensor(ticks).expand(1), corner);
    const entries = covariance.matrix(line, toeplitz ? corner : line).div(j > 0 ? variance : 1);
    return toeplitz ? operators.toeplitz(entries.reshape([-1])) : operators.dense(entries);
  });
  return operators.masked(operators.kronecker(...factors), tensor(cells));
}
