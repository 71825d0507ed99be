// The best posterior for given hyperparameters, which is where sweeps of natural gradients converge. Each
// precision is known outright. The means solve one linear system, in which an individual process meets only
// the shared ones, so it is eliminated by a Schur complement.

import { fromNatural, type Natural, precisionFactor, timesVector, type Whitened } from '../../../gp/inducing/block.js';
import type { Values } from '../../../optim/parameter-space.js';
import { solveFactored, solveTriangular } from '../../../tensor/primitives/cholesky.js';
import { concat } from '../../../tensor/primitives/layout.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { evidenceOf, namedEvidence } from '../processes.js';
import type { Bound } from './bound.js';

/** The system's blocks, which add up over batches: each process's evidence, and its coupling to earlier shared ones. */
export function statisticsOf(bound: Bound, shared: number): Values<Tensor> {
  const { projections, precisions } = bound;
  const blocks = projections.map(({ weights }, j) => {
    const couplings = projections.slice(0, Math.min(j, shared)).map((earlier, k) => {
      const factors = precisions.mul(bound.column(j).mul(bound.column(k))).sum(0);
      return [`${j}.${k}`, weights.mul(factors).matmul(earlier.weights.transpose())];
    });
    return { ...namedEvidence(bound.evidence(j, bound.targets), j), ...Object.fromEntries(couplings) };
  });
  return Object.assign({}, ...blocks);
}

export function optimumOf(statistics: Values<Tensor>, shared: number, processes: number): (Natural & Whitened)[] {
  const own = Array.from({ length: processes }, (_, j) => evidenceOf(statistics, j));
  const block = (j: number, k: number): Tensor =>
    j === k ? own[j].precision : j > k ? statistics[`${j}.${k}`] : block(k, j).transpose();
  const common = own.slice(0, shared);
  const rowOf = (j: number) =>
    concat(
      common.map((_, k) => block(j, k)),
      1,
    );

  const individual = own.slice(shared).map((q, i) => {
    const factor = precisionFactor(q);
    return {
      factor,
      coupling: solveTriangular(factor, rowOf(shared + i)),
      pull: solveTriangular(factor, q.shift.expand(1)),
    };
  });
  const reduced = individual.reduce(
    ({ precision, shift }, { coupling, pull }) => ({
      precision: precision.sub(coupling.transpose().matmul(coupling)),
      shift: shift.sub(coupling.transpose().matmul(pull)),
    }),
    { precision: concat(common.map((_, j) => rowOf(j))), shift: concat(common.map(({ shift }) => shift)).expand(1) },
  );
  const solution = solveFactored(precisionFactor(reduced), reduced.shift);

  let end = 0;
  const means = [
    ...common.map(({ shift }) => {
      end += shift.size;
      return solution.slice(end - shift.size, end);
    }),
    ...individual.map(({ factor, coupling, pull }) =>
      solveTriangular(factor, pull.sub(coupling.matmul(solution)), { transpose: true }),
    ),
  ];
  return own.map((q, j) => {
    const mean = means[j].reshape([-1]);
    return { precision: q.precision, shift: timesVector(q.precision, mean).add(mean), mean, root: fromNatural(q).root };
  });
}
