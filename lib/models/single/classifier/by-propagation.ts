// A classifier by expectation propagation. A sweep inverts a matrix, so many rows are cut into blocks: the
// hyperparameters maximise the sum of the blocks' evidences, and the blocks' sites start those of the whole.

import { requireFinite } from '../../../gp/report.js';
import { cavitiesOf, flatSites, type Sites, type Sweep, settleSites, sweepSites } from '../../../gp/sites.js';
import { CHOLESKY_LIMIT } from '../../../gp/solvers/cholesky.js';
import { matrixSolvers } from '../../../gp/solvers/index.js';
import { DEFAULT_MEMORY } from '../../../gp/solvers/solver.js';
import { onRows, optimise } from '../../../gp/training.js';
import { solve } from '../../../linalg/solve.js';
import type { Optimum } from '../../../optim/learn.js';
import { traceValues } from '../../../optim/parameter-space.js';
import { compile } from '../../../tensor/compile.js';
import { full } from '../../../tensor/primitives/elementwise.js';
import { random } from '../../../tensor/primitives/random.js';
import type { Tensor } from '../../../tensor/tensor.js';
import {
  type Approximated,
  type Approximation,
  balancedProblem,
  type ClassifierDefinition,
  priorOf,
} from './approximation.js';
import { balanced } from './balanced.js';
import {
  BLOCK_TOLERANCE,
  type Block,
  blockLoss,
  blocksOf,
  type DenseSweep,
  denseSweep,
  predictiveOf,
  sweeper,
} from './blocks.js';

/** The most rows in a block: while the search is far from an optimum, and then near it. */
const BLOCK_ROWS = { rough: 300, fine: 1000 };
/** The matrices that a sweep with its gradient holds. */
const MATRICES = 3;
/** In nats for each row. Sweeps over more than a block are dear, and stop once no probability would visibly move. */
const TOLERANCE = { few: 1e-18, many: 5e-5 };

/** The sites of all the rows and their cavities' variances, each from its own block. */
async function settleApart(
  blocks: readonly Block[],
  sweepOf: (block: Block) => (sites: Sites<Float64Array>) => Promise<DenseSweep<Float64Array>>,
  rows: number,
) {
  const [sites, variance] = [flatSites(rows), new Float64Array(rows)];
  const tolerance = blocks.length === 1 ? TOLERANCE.few * rows : BLOCK_TOLERANCE;
  let whole: DenseSweep<Float64Array> | undefined;
  let change = 0;
  for (const block of blocks) {
    const found = await settleSites(flatSites(block.rows.length), sweepOf(block), tolerance);
    for (const [i, row] of block.rows.entries()) {
      sites.precision[row] = found.sites.precision[i];
      sites.shift[row] = found.sites.shift[i];
      variance[row] = found.last.variance[i];
    }
    ({ last: whole, change } = found);
  }
  return { sites, variance, last: whole as Sweep<Float64Array>, change };
}

/** A sweep by CG, which gives the means but no variances, so the cavities' are `held`. */
function iterativeSweep(definition: ClassifierDefinition, [signs, held, precision, shift]: Tensor[]): Sweep {
  const { data, mean, plan, seed } = definition;
  const [{ K }, S] = [priorOf(definition), precision.sqrt().expand(1)];
  const B = balanced(K, S);
  const targets = shift.sub(precision.mul(mean)).expand(1).div(S);
  const weights = solve(B, targets, matrixSolvers.of(plan).options(plan, B, random.key(seed))).value.mul(S);
  const cavities = cavitiesOf(
    { precision, shift },
    { mean: K.matmul(weights).reshape([-1]).add(mean), variance: held.div(held.mul(precision).add(1)) },
  );
  return sweepSites({ precision, shift }, cavities, predictiveOf(data.link, signs));
}

export const byPropagation: Approximation = {
  async learn(study, rows, context) {
    const { all, space, optimize, settings } = study;
    const affordable = Math.max(BLOCK_ROWS.rough, Math.sqrt((settings.memory ?? DEFAULT_MEMORY) / (8 * MATRICES)));
    const fine = Math.floor(Math.min(affordable, optimize.rows ? CHOLESKY_LIMIT.training : BLOCK_ROWS.fine));
    const options = { restarts: rows <= BLOCK_ROWS.rough ? 1 : 0, ...optimize };
    // Only L-BFGS-B can refine an optimum in a few steps.
    const staged = rows > 1.5 * BLOCK_ROWS.rough && (optimize.method ?? 'lbfgs') === 'lbfgs';
    return onRows(all, await all.sample(rows, context.seed), async (data) => {
      const search = (limit: number, earlier?: Optimum) => {
        const loss = blockLoss(study, blocksOf(data, limit).flat(), context.signal);
        return optimise({ loss, space, rows, earlier }, options, context);
      };
      return search(fine, staged ? await search(BLOCK_ROWS.rough) : undefined);
    });
  },

  async approximate(definition, context) {
    const [{ data, kernel, mean, plan }, { signal }] = [definition, context];
    const values = () => ({ ...traceValues(kernel.valuesFor(data.points.shape[1], '')), mean: full([], mean) });
    const dense = compile((...inputs) => denseSweep(kernel, data.link, values(), inputs));
    const iterative = compile((...inputs) => iterativeSweep(definition, inputs));
    const [wholes, tolerance] = [blocksOf(data, data.rows), TOLERANCE.many * data.rows];
    const found: Approximated[] = [];
    for (const [i, blocks] of blocksOf(data, BLOCK_ROWS.fine).entries()) {
      const apart = await settleApart(blocks, ({ x, signs }) => sweeper(dense, [x, signs], signal), data.rows);
      const [{ x, signs }] = wholes[i];
      const sweep: (sites: Sites<Float64Array>) => Promise<Sweep<Float64Array>> =
        plan.method === 'cholesky'
          ? sweeper(dense, [x, signs], signal)
          : sweeper(iterative, [signs, apart.variance], signal);
      const { sites, last, change } = blocks.length === 1 ? apart : await settleSites(apart.sites, sweep, tolerance);
      const unsettled = requireFinite(change) > tolerance ? 'Expectation propagation did not settle.' : undefined;

      const roots = sites.precision.map(Math.sqrt);
      const targets = roots.map((root, row) => sites.shift[row] / root - root * mean);
      const problem = balancedProblem(definition, roots, signal, targets);
      const solved = await matrixSolvers.of(plan).solve(problem, plan, context);
      const weights = Float64Array.from((await solved.weights.read()).data, (weight, row) => weight * roots[row]);
      // Scaling the targets by S scales their density.
      const evidence = roots.reduce((sum, root) => sum + Math.log(root), solved.logDensity + last.correction[0]);
      found.push({ weights, roots, solved, evidence, unsettled });
    }
    return found;
  },
};
