// With S the inverse deviations of the rows' noise, (K + S⁻²)⁻¹ = SB⁻¹S for B = I + SKS, which never divides by S.

import { LinearOperator } from '../../../linalg/operator.js';
import { operators } from '../../../linalg/operators.js';
import { full } from '../../../tensor/primitives/elementwise.js';
import type { Tensor } from '../../../tensor/tensor.js';

/** SKS, for a diagonal S. */
class ScaledOperator extends LinearOperator {
  readonly #K: LinearOperator;
  readonly #s: Tensor;

  constructor(K: LinearOperator, s: Tensor) {
    super(K.shape, K.dtype);
    this.#K = K;
    this.#s = s;
  }

  protected multiply(x: Tensor): Tensor {
    return this.#K.matmul(x.mul(this.#s)).mul(this.#s);
  }
  override rows(indices: Tensor): Tensor {
    return this.#K.rows(indices).mul(this.#s.take(indices)).mul(this.#s.transpose());
  }
  override diagonal(): Tensor {
    return this.#K.diagonal().mul(this.#s.square().reshape([-1]));
  }
  override dense(): Tensor {
    return this.#K.dense().mul(this.#s).mul(this.#s.transpose());
  }
  override upperTriangle(): Tensor {
    return this.dense();
  }
}

/** B = I + SKS, whose eigenvalues are at least 1 however singular K is. */
export function balanced(K: LinearOperator, S: Tensor, jitter = 0): LinearOperator {
  return operators.sum(new ScaledOperator(K, S), operators.diagonal(full([S.size], 1 + jitter)));
}
