// The forms of the covariance between standardised tasks.

import type { Shaped } from '../../../data/arrays.js';
import { invalidOption } from '../../../errors.js';
import { freeParameter } from '../../../gp/kronecker/parameters.js';
import type { Parameter } from '../../../optim/hyperparameter.js';
import type { Values } from '../../../optim/parameter-space.js';
import { evaluate } from '../../../tensor/compile.js';
import { cholesky, logDeterminantFactored } from '../../../tensor/primitives/cholesky.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { arange, full } from '../../../tensor/primitives/elementwise.js';
import { concat, diag, eye, tril } from '../../../tensor/primitives/layout.js';
import { eigh } from '../../../tensor/primitives/orthogonal.js';
import type { Tensor } from '../../../tensor/tensor.js';
import type { Table } from './table.js';
import type { TaskSpec } from './terms.js';

interface Form {
  /** Unconstrained parameters that come close to a matrix. */
  start(matrix: Tensor, spec: TaskSpec): Record<string, Tensor>;
  covariance(values: Values<Tensor>, spec: TaskSpec): Tensor;
}

/** The standard deviation of each parameter's weak prior. */
const SPREAD = 3;

const timesTranspose = (root: Tensor): Tensor => root.matmul(root.transpose());
const outer = (vector: Tensor): Tensor => vector.expand(1).mul(vector);

export function correlationOf(covariance: Tensor): Tensor {
  return covariance.div(outer(covariance.diagonal().sqrt().maximum(1e-150)));
}

/** The W [T, rank] whose WWᵀ is nearest to a matrix. No column is zero, where it would get no gradient. */
function leadingRoot(matrix: Tensor, rank: number): Tensor {
  const { values, vectors } = eigh(matrix);
  return vectors.mul(values.maximum(values.max().mul(1e-4)).sqrt()).slice(-rank, undefined, 1);
}

function factorOf(matrix: Tensor): Tensor {
  return cholesky(matrix, { jitter: true }).factor;
}

/** Known features [T, c], with unit spread. */
function standardised(contexts: Shaped): Tensor {
  const features = tensor(contexts).reshape([contexts.shape[0], -1]);
  const centred = features.sub(features.mean(0));
  return centred.div(centred.square().mean(0).sqrt().maximum(1e-150));
}

const FORMS: Record<NonNullable<TaskSpec['form']>, Form> = {
  lowRank: {
    start(matrix, { rank = matrix.shape[0] }) {
      const factor = leadingRoot(matrix, rank).mul(0.98);
      return { factor, logDiagonal: matrix.diagonal().sub(factor.square().sum(1)).maximum(1e-6).log() };
    },
    covariance: ({ factor, logDiagonal }) => timesTranspose(factor).add(diag(logDiagonal.exp())),
  },
  cholesky: {
    start: (matrix) => ({ factor: factorOf(matrix) }),
    covariance: ({ factor }) => timesTranspose(tril(factor)),
  },
  positive: {
    start: (matrix) => ({ logFactor: factorOf(matrix).maximum(0.05).log() }),
    covariance: ({ logFactor }) => timesTranspose(tril(logFactor.exp())),
  },
  // Feng, Letham, Mao and Bakshy, "High-Dimensional Contextual Policy Search with Unknown Context Rewards
  // using Bayesian Optimization".
  embedding: {
    start(matrix, { rank = Math.min(2, matrix.shape[0]), contexts }) {
      const centring = eye(matrix.shape[0]).sub(1 / matrix.shape[0]);
      const root = leadingRoot(centring.matmul(correlationOf(matrix)).matmul(centring), rank);
      // Tasks that start at one point would never part.
      const apart = arange(root.size, 'float64').reshape(root.shape).sin().mul(0.01);
      return {
        points: root.add(apart),
        logDeviation: matrix.diagonal().maximum(1e-12).log().mul(0.5),
        ...(contexts && { logRelevance: full([contexts.shape[1] ?? 1], -1) }),
      };
    },
    covariance({ points, logDeviation, logRelevance }, { contexts }) {
      const features = contexts ? concat([points, standardised(contexts).mul(logRelevance.exp())], 1) : points;
      return features.expand(1).sub(features).square().sum(-1).mul(-0.5).exp().mul(outer(logDeviation.exp()));
    },
  },
};

/** Correlations between the tasks where both were seen, drawn towards none and made positive definite. */
function observedCorrelations(table: Table): Tensor {
  const moments = (column: Tensor): Tensor => timesTranspose(table.spread(column).reshape(table.shape).transpose());
  const pairwise = moments(table.targets).div(moments(full([table.size, 1], 1)).add(2));
  const identity = eye(table.shape[1]);
  const { values, vectors } = eigh(pairwise.mul(0.8).mul(identity.equal(0)).add(identity));
  return correlationOf(timesTranspose(vectors.mul(values.maximum(0.1).sqrt())));
}

/** A matrix in the targets' units, as one between standardised tasks. */
export function standardCovariance(matrix: Shaped, table: Table): Tensor {
  return tensor(matrix).div(outer(table.tracedUnits.scale));
}

export function userCovariance(matrix: Tensor, table: Table): Tensor {
  return matrix.add(matrix.transpose()).mul(outer(table.tracedUnits.scale)).mul(0.5);
}

async function checkSemidefinite(matrix: Shaped, table: Table): Promise<void> {
  const faults = await evaluate(() => {
    const given = standardCovariance(matrix, table);
    const size = given.abs().max();
    return [given.sub(given.transpose()).abs().max().div(size), eigh(given).values.min().neg().div(size)];
  });
  if (faults.every(({ data }) => data[0] <= 1e-8)) return;
  throw invalidOption(
    'options.taskCovariance must be symmetric, positive semidefinite and not zero. Check its entries.',
  );
}

/** One task covariance, as parameters to learn. */
export interface TaskModel {
  readonly parameters: readonly Parameter[];
  covariance(values: Values<Tensor>): Tensor;
  /** The LKJ log-density, (η - 1) log det of the correlations, up to a constant. */
  logPrior(covariance: Tensor): Tensor | number;
}

/** `share` is the fraction of the variance that this term starts by explaining. */
export async function taskModel(spec: TaskSpec, table: Table, share: number, prefix: string): Promise<TaskModel> {
  const { form = 'lowRank', value, fixed, lkj } = spec;
  if (value) await checkSemidefinite(value, table);
  const matrix = (): Tensor => (value ? standardCovariance(value, table) : observedCorrelations(table).mul(share));
  if (fixed && value) return { parameters: [], covariance: matrix, logPrior: () => 0 };

  // A common scale is redundant, but lets the amplitude move far in one step.
  const start = await evaluate(() => ({ ...FORMS[form].start(matrix(), spec), logScale: full([], 0) }));
  const own = (values: Values<Tensor>) =>
    Object.fromEntries(Object.keys(start).map((key) => [key, values[prefix + key]]));
  return {
    parameters: Object.entries(start).map(([key, array]) =>
      freeParameter(prefix + key, array as Shaped, SPREAD, fixed),
    ),
    covariance: (values) => FORMS[form].covariance(own(values), spec).mul(own(values).logScale.exp()),
    logPrior: (covariance) => (lkj ? logDeterminantFactored(factorOf(correlationOf(covariance))).mul(lkj - 1) : 0),
  };
}
