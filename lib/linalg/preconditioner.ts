// Every preconditioner, with its options checked. All but pivoted Cholesky are from Cutajar, Osborne,
// Cunningham and Filippone, "Preconditioning Kernel Matrices".

import * as check from '../data/options.js';
import { formatShape } from '../data/shape.js';
import { invalidInput, invalidOption } from '../errors.js';
import { checkTensor } from '../tensor/graph.js';
import { full } from '../tensor/primitives/elementwise.js';
import type { PivotedCholeskyOptions } from '../tensor/primitives/pivoted-cholesky.js';
import { checkKey, random } from '../tensor/primitives/random.js';
import type { Tensor } from '../tensor/tensor.js';
import { checkOperator, type LinearOperator } from './operator.js';
import { BlockPreconditioner, blockJacobi, pitc } from './preconditioners/blocks.js';
import { type Preconditioner, signs } from './preconditioners/common.js';
import {
  fitc,
  LowRankPreconditioner,
  nystrom,
  partialCholesky,
  partialSvd,
  randomRows,
  spectral,
} from './preconditioners/low-rank.js';
import { type InnerOptions, regularised, ski } from './preconditioners/nested.js';

export type { Preconditioner } from './preconditioners/common.js';
export { type LowRankParts, LowRankPreconditioner, partialCholesky } from './preconditioners/low-rank.js';

interface RankOptions {
  /** 4√n by default. */
  rank?: number;
  /** That of seed 0 by default. */
  key?: Tensor;
}

interface InducingOptions extends RankOptions {
  /** `int32` [rank]: the inducing rows, in place of random ones. */
  pivots?: Tensor;
}

/** Balances the cost of building and applying pivoted Cholesky against the products it saves. */
export function defaultRank(n: number): number {
  return Math.min(n, Math.ceil(10 * Math.sqrt(n)));
}

/** The rank or block size of the other preconditioners. */
export function sampledRank(n: number): number {
  return Math.min(n, Math.ceil(4 * Math.sqrt(n)));
}

function orderOf(operator: LinearOperator, name: string): number {
  const { shape } = checkOperator(operator, `preconditioners.${name}`);
  if (shape[0] === shape[1] && shape[0] > 0) return shape[0];
  throw invalidInput(`preconditioners.${name} needs a square operator, but its shape is ${formatShape(shape)}.`);
}

const rankChecks = (n: number) => ({ rank: check.integer(1, n), key: (value: unknown) => checkKey(value as Tensor) });
const INNER_CHECKS = { tolerance: check.fraction, maxIterations: check.integer(1) };

function readRank(n: number, options?: RankOptions): [rank: number, key: Tensor] {
  const { rank = sampledRank(n), key = random.key(0) } = check.options(rankChecks(n))(options, 'options');
  return [rank, key];
}

function readPivots(n: number, options?: InducingOptions): Tensor {
  const checks = { ...rankChecks(n), pivots: (value: unknown) => checkTensor(value, 'options.pivots') };
  const { pivots, ...drawn } = check.options(checks)(options, 'options');
  if (pivots && (drawn.rank || drawn.key)) throw invalidOption('Give options.pivots, or a rank and a key, not both.');
  return pivots ?? randomRows(n, ...readRank(n, drawn));
}

/** Builds preconditioners for a positive definite A = K + N, where N is the operator's diagonal terms. */
export const preconditioners = {
  /** P = I. */
  none(operator: LinearOperator): Preconditioner {
    const { shape, dtype } = checkOperator(operator, 'preconditioners.none');
    const zero = full([], 0, dtype);
    return { solve: (x) => x, logDeterminant: () => zero, sample: (key, count) => signs(key, [shape[0], count], zero) };
  },

  /**
   * N plus a pivoted Cholesky factor of K. The rank is 10√n by default. Pivots are greedy, or with a
   * `key` random, which is much faster at a high rank.
   */
  pivotedCholesky(operator: LinearOperator, options: PivotedCholeskyOptions & { rank?: number } = {}): Preconditioner {
    const { rank = defaultRank(orderOf(operator, 'pivotedCholesky')), ...rest } = options;
    return partialCholesky(operator, rank, rest).preconditioner;
  },

  /** Q + N, where Q = K_xu K_uu⁻¹ K_ux for random inducing rows u. */
  nystrom(operator: LinearOperator, options?: InducingOptions): Preconditioner {
    return nystrom(operator, readPivots(orderOf(operator, 'nystrom'), options));
  },

  /** Q + diag(K - Q) + N. */
  fitc(operator: LinearOperator, options?: InducingOptions): Preconditioner {
    return fitc(operator, readPivots(orderOf(operator, 'fitc'), options));
  },

  /** Q + blockdiag(K - Q) + N, in blocks of consecutive rows: by default, as many as the rank. */
  pitc(operator: LinearOperator, options: InducingOptions & { blockSize?: number } = {}): Preconditioner {
    const n = orderOf(operator, 'pitc');
    const { blockSize, ...inducing } = options;
    const pivots = readPivots(n, inducing);
    return pitc(operator, pivots, check.integer(1, n)(blockSize ?? pivots.size, 'options.blockSize'));
  },

  /** N plus random Fourier features of `rank` frequencies, for a stationary kernel's operator. */
  spectral(operator: LinearOperator, options?: RankOptions): Preconditioner {
    return spectral(operator, ...readRank(orderOf(operator, 'spectral'), options));
  },

  /** N plus the leading eigenpairs of K, from a randomised decomposition. */
  partialSvd(operator: LinearOperator, options?: RankOptions): Preconditioner {
    return partialSvd(operator, ...readRank(orderOf(operator, 'partialSvd'), options));
  },

  /** blockdiag(K) + N, in blocks of consecutive rows: 4√n by default. */
  blockJacobi(operator: LinearOperator, options?: { blockSize?: number }): Preconditioner {
    const n = orderOf(operator, 'blockJacobi');
    const { blockSize = sampledRank(n) } = check.options({ blockSize: check.integer(1, n) })(options, 'options');
    return blockJacobi(operator, blockSize);
  },

  /** N plus a kernel's operator on a grid with this many `nodes` on each axis. For solves only. */
  ski(operator: LinearOperator, options?: InnerOptions & { nodes?: number }): Preconditioner {
    orderOf(operator, 'ski');
    const { nodes, ...inner } = check.options({ nodes: check.integer(2), ...INNER_CHECKS })(options, 'options');
    return ski(operator, nodes, inner);
  },

  /** A + shift·I; by default, A + 100N. For solves only. */
  regularised(operator: LinearOperator, options?: InnerOptions & { shift?: number }): Preconditioner {
    orderOf(operator, 'regularised');
    const { shift, ...inner } = check.options({ shift: check.positive, ...INNER_CHECKS })(options, 'options');
    return regularised(operator, shift, inner);
  },
};

export type PreconditionerName = keyof typeof preconditioners;
export const PRECONDITIONER_NAMES = Object.keys(preconditioners) as PreconditionerName[];

/** Whether it is applied by an inner solve, and so has no arrays, determinant or samples. */
export function isNested(name: PreconditionerName | undefined): name is 'ski' | 'regularised' {
  return name === 'ski' || name === 'regularised';
}

/** A preconditioner as a model's options describe it. */
export function namedPreconditioner(
  name: PreconditionerName,
  operator: LinearOperator,
  rank: number,
  key: Tensor,
): Preconditioner {
  if (name === 'none' || isNested(name)) return preconditioners[name](operator);
  if (name === 'blockJacobi') return preconditioners.blockJacobi(operator, { blockSize: rank });
  return preconditioners[name](operator, { rank, key });
}

/** The arrays of a factorised preconditioner, to keep between programs. */
export function partsOf(preconditioner: Preconditioner): Tensor[] {
  if (preconditioner instanceof BlockPreconditioner)
    return [...partsOf(preconditioner.whitened), preconditioner.blocks];
  const { factor, diagonal, core } = (preconditioner as LowRankPreconditioner).parts;
  return [factor, diagonal, core];
}

/** The inverse of `partsOf`. */
export function fromParts([factor, diagonal, core, blocks]: readonly Tensor[]): Preconditioner {
  const lowRank = new LowRankPreconditioner({ factor, diagonal, core });
  return blocks ? new BlockPreconditioner(blocks, lowRank) : lowRank;
}
