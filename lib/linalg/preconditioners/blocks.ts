// Preconditioners that keep blocks of consecutive rows exactly, so they gain when neighbours are adjacent.

import { stopGradient } from '../../tensor/primitives/aliases.js';
import { cholesky, logDeterminantFactored, solveTriangular } from '../../tensor/primitives/cholesky.js';
import { arange, full, where } from '../../tensor/primitives/elementwise.js';
import { concat, diag } from '../../tensor/primitives/layout.js';
import { map } from '../../tensor/primitives/loops.js';
import type { Tensor } from '../../tensor/tensor.js';
import type { LinearOperator } from '../operator.js';
import { type Preconditioner, Splitting } from './common.js';
import { factorAt, LowRankPreconditioner } from './low-rank.js';

/** Applies a function of blocks [count, size, t] to columns [n, t], padding the last block with zeros. */
function blockwise({ shape: [count, size] }: Tensor, x: Tensor, f: (blocks: Tensor) => Tensor): Tensor {
  const [n, t] = x.shape;
  const padded = concat([x, full([count * size - n, t], 0, x.dtype)]);
  return f(padded.reshape([count, size, t]))
    .reshape([count * size, t])
    .slice(0, n);
}

/** P = FᵀF + LLᵀ = L(GᵀG + I)Lᵀ, for a block-diagonal L and G = FL⁻ᵀ. */
export class BlockPreconditioner implements Preconditioner {
  /** L [count, size, size], padded with the identity. */
  readonly blocks: Tensor;
  /** GᵀG + I. */
  readonly whitened: LowRankPreconditioner;

  constructor(blocks: Tensor, whitened: LowRankPreconditioner) {
    this.blocks = blocks;
    this.whitened = whitened;
  }

  solve(x: Tensor): Tensor {
    const { blocks, whitened } = this;
    const inner = whitened.solve(blockwise(blocks, x, (b) => solveTriangular(blocks, b)));
    return blockwise(blocks, inner, (b) => solveTriangular(blocks, b, { transpose: true }));
  }

  logDeterminant(): Tensor {
    return logDeterminantFactored(this.blocks).sum().add(this.whitened.logDeterminant());
  }

  sample(key: Tensor, count: number): Tensor {
    return blockwise(this.blocks, this.whitened.sample(key, count), (b) => this.blocks.matmul(b));
  }
}

/** P = FᵀF + blockdiag(K - FᵀF) + N. Reading the blocks costs about one product with K. */
function correctedInBlocks(splitting: Splitting, factor: Tensor, size: number): BlockPreconditioner {
  const { kernel, variances, noise = full(variances.shape, 0, variances.dtype) } = splitting;
  const n = variances.size;
  const count = Math.ceil(n / size);
  const diagonal = splitting.safe(noise);
  const block = (positions: Tensor): Tensor => {
    const rows = positions.minimum(n - 1);
    const real = positions.less(n).cast(kernel.dtype);
    const own = factor.take(rows, 1);
    const missed = kernel.rows(rows).take(rows, 1).sub(own.transpose().matmul(own));
    return missed
      .mul(real)
      .mul(real.expand(1))
      .add(diag(where(real, diagonal.take(rows), 1)));
  };
  const matrices = map(block, arange(count * size).reshape([count, size]));
  const blocks = stopGradient(cholesky(matrices, { jitter: true }).factor);
  const whitened = blockwise(blocks, factor.transpose(), (b) => solveTriangular(blocks, b)).transpose();
  return new BlockPreconditioner(blocks, LowRankPreconditioner.from(whitened, full([n], 1, kernel.dtype)));
}

/** P = Q + blockdiag(K - Q) + N, with Q = K_xu K_uu⁻¹ K_ux. */
export function pitc(operator: LinearOperator, pivots: Tensor, size: number): BlockPreconditioner {
  const splitting = new Splitting(operator);
  return correctedInBlocks(splitting, factorAt(splitting, pivots.size, { pivots }).factor, size);
}

/** P = blockdiag(K) + N. */
export function blockJacobi(operator: LinearOperator, size: number): BlockPreconditioner {
  return correctedInBlocks(new Splitting(operator), full([1, operator.shape[0]], 0, operator.dtype), size);
}
