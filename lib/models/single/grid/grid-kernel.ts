import type { Shaped } from '../../../data/arrays.js';
import type { DType } from '../../../data/dtype.js';
import { requireMemory } from '../../../data/memory.js';
import * as check from '../../../data/options.js';
import { isList } from '../../../data/options.js';
import { type Shape, sizeOf } from '../../../data/shape.js';
import { invalidOption } from '../../../errors.js';
import { DeepKernel } from '../../../kernels/deep.js';
import { type Complexity, combine, Kernel, type KernelDescription } from '../../../kernels/kernel.js';
import type { Scales } from '../../../kernels/scales.js';
import { constant } from '../../../kernels/stationary.js';
import type { Term } from '../../../kernels/terms.js';
import type { Covariance } from '../../../linalg/kernel-operator.js';
import { circulantLength } from '../../../linalg/operators-toeplitz.js';
import type { Parameter, PlainValue } from '../../../optim/hyperparameter.js';
import type { Values } from '../../../optim/parameter-space.js';
import { full } from '../../../tensor/primitives/elementwise.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { InterpolatedCovariance } from './interpolation.js';
import { ProductCovariance } from './product.js';

/** By the number of axes: the most nodes along each that the default grid has. */
const DEFAULT_NODES = [8192, 128, 32, 16];
const DEFAULT_RANK = 32;
const NOT_STATIONARY = ['linear', 'polynomial', 'custom', 'deep'];
/** Bytes for each entry of the circulant: the transforms of a solve's columns, a few times over. */
const BYTES_PER_ENTRY = 600;

const checkNodes = check.integer(5, 2 ** 24);

function requireStationary(kernel: Kernel): void {
  if (NOT_STATIONARY.includes(kernel.type)) {
    throw invalidOption(
      `GridGP needs a stationary kernel, or a deep kernel over one, but this has a ${kernel.type} part. Use SparseGP or GaussianProcess.`,
    );
  }
  kernel.parts.forEach(requireStationary);
}

/** The columns that a kernel reads, out of d. */
function columnsRead(kernel: Kernel, d: number): number[] {
  if (kernel.parts.length > 0) return [...new Set(kernel.parts.flatMap((part) => columnsRead(part, d)))];
  return (kernel.toJSON().columns as number[] | undefined) ?? Array.from({ length: d }, (_, j) => j);
}

/** The nodes along each axis: as given, or the power of two with a few nodes to a row. */
function chooseGrid(given: unknown, axes: number, rows: number): number[] {
  if (axes > DEFAULT_NODES.length) {
    throw invalidOption(
      `A grid can span ${DEFAULT_NODES.length} columns, not ${axes}. Map them to fewer with kernels.deep(), multiply a ` +
        'kernel on a few `columns` by one on the rest, or use SparseGP.',
    );
  }
  if (isList(given)) {
    if (given.length !== axes)
      throw invalidOption(`options.grid has ${given.length} sizes, but there are ${axes} axes. Give one for each.`);
    return Array.from(given, (count, j) => checkNodes(count, `options.grid[${j}]`));
  }
  const enough = Math.max(16, 2 ** Math.ceil(Math.log2(4 * rows) / axes));
  return new Array(axes).fill(
    given === undefined ? Math.min(enough, DEFAULT_NODES[axes - 1]) : checkNodes(given, 'options.grid'),
  );
}

/** A kernel whose training points are interpolated from a grid. It has the hyperparameters of the kernel it wraps. */
export class GridKernel extends Kernel {
  readonly type = 'grid';
  readonly parts = Object.freeze([]);
  readonly parameters: Values<PlainValue>;
  readonly complexity: Complexity;
  readonly grid: Shape;
  /** Of a product's later factors, if the grid spans only the first. */
  readonly rank?: number;
  readonly #kernel: Kernel;

  private constructor(kernel: Kernel, grid: Shape, rank?: number) {
    super();
    this.rank = rank;
    this.parameters = kernel.parameters;
    this.complexity = kernel.complexity;
    this.grid = Object.freeze(grid);
    this.#kernel = kernel;
  }

  /** For training points of this shape. */
  static over(kernel: Kernel, { grid, rank }: { grid?: unknown; rank?: unknown }, [rows, columns]: Shape): GridKernel {
    const deep = kernel instanceof DeepKernel ? kernel : undefined;
    const split = kernel.type === 'product' && columns > DEFAULT_NODES.length;
    if (rank !== undefined && !split) {
      throw invalidOption(
        `options.rank is for a product kernel on over ${DEFAULT_NODES.length} columns. Leave it out.`,
      );
    }
    const spanned = deep || split ? kernel.parts[0] : kernel;
    requireStationary(spanned);
    const axes = deep?.network.outputs ?? (split ? columnsRead(spanned, columns).length : columns);
    const checked = split ? check.integer(1)(rank ?? DEFAULT_RANK, 'options.rank') : undefined;
    const wrapped = new GridKernel(kernel, chooseGrid(grid, axes, rows), checked);
    requireMemory(
      wrapped.height(split ? rows : 0) * BYTES_PER_ENTRY,
      `A grid of ${wrapped.grid.join(' × ')} nodes`,
      `Lower options.grid${split ? ' or options.rank' : ''}.`,
    );
    return wrapped;
  }

  /** The length of a column during a product with this many rows. */
  height(rows: number): number {
    return Math.max(sizeOf(this.grid.map(circulantLength)), rows) * (this.rank ?? 1);
  }

  override exact(): Kernel {
    return this.#kernel;
  }
  resolve(scales: Scales, prefix: string): Parameter[] {
    return this.#kernel.resolve(scales, prefix);
  }
  valuesFor(d: number, prefix: string): Values<Shaped> {
    return this.#kernel.valuesFor(d, prefix);
  }
  withValues(values: Values<Shaped>, prefix: string): Kernel {
    return new GridKernel(this.#kernel.withValues(values, prefix), this.grid, this.rank);
  }
  expand(values: Values<Tensor>, origin: Tensor, prefix: string): Term[] {
    return this.#kernel.expand(values, origin, prefix);
  }
  toJSON(): KernelDescription {
    return this.#kernel.toJSON();
  }

  override covariance(values: Values<Tensor>, points: Tensor, dtype: DType, scale?: number): Covariance {
    const kernel = this.#kernel;
    if (this.rank) {
      const [first, ...others] = kernel.parts;
      // The rest is the whole product, with a first factor of 1. Its features are in float64.
      const rest = combine('product', [constant(), ...others]);
      const factored = {
        whole: kernel.covariance(values, points, dtype, scale),
        first: first.covariance(values, points, dtype, scale, '0.'),
        rest: rest.covariance({ ...values, '0.variance': full([], 1) }, points, 'float64'),
        firstColumns: columnsRead(first, points.shape[1]),
        restColumns: columnsRead(combine('product', others), points.shape[1]),
      };
      return new ProductCovariance(factored, points, this.grid, this.rank);
    }
    if (!(kernel instanceof DeepKernel)) {
      return new InterpolatedCovariance(kernel.covariance(values, points, dtype, scale), (x) => x, points, this.grid);
    }
    const map = kernel.featureMap(values, '');
    const exact = kernel.parts[0].covariance(values, map(points), dtype, scale, '0.');
    return new InterpolatedCovariance(exact, map, points, this.grid);
  }
}
