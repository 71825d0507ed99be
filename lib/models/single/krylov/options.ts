import { isList } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { invalidOption } from '../../../errors.js';
import type { SampleOptions } from '../../../gp/model.js';
import type { FitOptions, OptimizeOptions } from '../../../gp/options.js';
import { checkKernel } from '../../../kernels/kernel.js';
import type { RunOptions } from '../../../tensor/compile.js';
import { LOW_RANK_CHECKS } from '../sparse/common.js';
import type { KernelPrior } from './kernel-posterior.js';

/** The options of `KrylovGP.fit`. */
export interface KrylovOptions extends Omit<FitOptions, 'optimize' | 'solver' | 'memory' | 'precision'> {
  /** The most directions, P. 256 by default, or fewer to stay within `memory`. */
  steps?: number;
  /** Stops at this relative residual of the noise-free system; 0.01 by default, and 0 never stops early. */
  tolerance?: number;
  /** The directions: reorthogonalised CG (the default), textbook CG, single rows, or leading eigenvectors. */
  basis?: 'lanczos' | 'cg' | 'points' | 'eigen';
  /** The M rows that the directions combine: a count to draw at random, or their positions. All by default. */
  subset?: number | ArrayLike<number>;
  /** `auto`, the default, multiplies by Kronecker factors or FFT where the rows and the kernel allow. */
  structure?: 'auto' | 'none';
  /** Hyperparameters are learned by the exact GP, on 2,000 `rows` by default. `false` keeps the starting values. */
  optimize?: boolean | OptimizeOptions;
  /** Bytes that training and the default number of steps may plan on; 2 GB by default. */
  memory?: number;
  precision?: 'float64';
}

/** The options of a `KrylovGP`'s posterior over the kernel. */
export interface KernelPosteriorOptions extends RunOptions {
  prior?: KernelPrior;
  /** Also return the covariance of every pair of entries. */
  covariance?: boolean;
}

/** The options of a `KrylovGP`'s samples of the kernel. */
export interface KernelSampleOptions extends SampleOptions {
  prior?: KernelPrior;
}

export const checkKrylovOptions = check.options({
  ...LOW_RANK_CHECKS,
  steps: check.integer(1),
  tolerance: (value, name) => (value === 0 ? 0 : check.fraction(value, name)),
  basis: check.oneOf('lanczos', 'cg', 'points', 'eigen'),
  subset: (value) => value,
  structure: check.oneOf('auto', 'none'),
});

const { seed, signal } = check;
const prior = check.options({ mean: checkKernel, factor: checkKernel, scale: check.positive });
export const checkKernelPosterior = check.options({ prior, covariance: check.boolean, signal });
export const checkKernelSample = check.options({ prior, count: check.integer(1), seed, signal });

/** Distinct positions among `rows` rows. */
export function readSubset(value: unknown, name: string, rows: number): Int32Array {
  const list = check.expect<ArrayLike<unknown>>(
    'a count or a list of row positions',
    (given) => isList(given) && given.length > 0,
  )(value, name);
  const subset = Int32Array.from(list, (row, i) => check.integer(0, rows - 1)(row, `${name}[${i}]`));
  if (new Set(subset).size < subset.length) throw invalidOption(`${name} repeats a row. List each once.`);
  return subset;
}
