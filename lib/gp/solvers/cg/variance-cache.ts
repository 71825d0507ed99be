// Variances without a solve for each point, after Pleiss et al., "Constant-Time Predictive
// Distributions for Gaussian Processes", on a pivoted Cholesky basis in place of a Lanczos one.
//
// With B a basis, u = Bᵀ(BABᵀ)⁻¹Bk is the best approximation to A⁻¹k in its span. Keeping BA gives the
// residual r = k - Au as cheaply, and P ≤ A then bounds the variance's error by rᵀP⁻¹r.

import { LowRankPreconditioner, partialCholesky } from '../../../linalg/preconditioner.js';
import { directOutcome } from '../../../linalg/solver.js';
import { evaluate, keep } from '../../../tensor/compile.js';
import { cholesky, solveFactored, solveTriangular } from '../../../tensor/primitives/cholesky.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { arange, full } from '../../../tensor/primitives/elementwise.js';
import { diag } from '../../../tensor/primitives/layout.js';
import { scan } from '../../../tensor/primitives/loops.js';
import { overColumns } from '../../../tensor/primitives/matmul.js';
import { random } from '../../../tensor/primitives/random.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { holding } from '../../context.js';
import { type Factors, fromResiduals, type Problem } from '../factors.js';

/** The basis is multiplied by A in this many blocks, which bounds the products' workspace. */
const BLOCKS = 8;

export async function cacheVariances(
  { system, seed, signal }: Problem,
  jitter: number,
  most: number,
): Promise<Factors> {
  const build = () => {
    const { operator } = system(jitter);
    const blocks = most < BLOCKS ? 1 : BLOCKS;
    const rank = most - (most % blocks);
    const { factor, diagonal, core } = partialCholesky(operator, rank, { key: random.key(seed) }).preconditioner.parts;
    // B = core⁻¹F has nearly orthogonal rows, so BABᵀ is no worse conditioned than A.
    const basis = solveTriangular(core, factor);
    const multiply = (state: Tensor[], rows: Tensor) => ({
      state,
      output: operator.matmul(basis.take(rows).transpose()).transpose(),
    });
    const image = scan(multiply, [], arange(rank).reshape([blocks, -1])).outputs.reshape(basis.shape);
    const gram = image.matmul(basis.transpose());
    // Rows past the kernel's numerical rank are zero.
    const projected = cholesky(gram.add(diag(gram.diagonal().equal(0))), { jitter: true }).factor;
    return [factor, diagonal, core, image, projected].map(keep);
  };
  const arrays = await evaluate(build, { signal });

  return {
    ...holding(arrays),
    inverse(_, solves) {
      const [factor, diagonal, core, image, projected] = arrays.map((array) => tensor(array));
      const preconditioner = new LowRankPreconditioner({ factor, diagonal, core });
      return fromResiduals((k) => {
        const c = overColumns(k, (columns) => solveFactored(projected, solveTriangular(core, factor.matmul(columns))));
        const r = k.sub(image.transpose().matmul(c));
        const bound = r
          .mul(overColumns(r, (columns) => preconditioner.solve(columns)))
          .sum(-2)
          .max();
        solves.push({ ...directOutcome(c, full([], 0)), residual: bound.abs().div(diagonal.min()).cast('float64') });
        return { u: factor.transpose().matmul(solveTriangular(core, c, { transpose: true })), r };
      });
    },
  };
}
