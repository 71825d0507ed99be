// Ways to solve with the covariance of a table's observed entries.

import { type SamplerOptions, type SeparablePosterior, sumOf } from '../../../gp/kronecker/matheron.js';
import { KroneckerPosterior, type KroneckerSolution } from '../../../gp/kronecker/posterior.js';
import type { CgPlan } from '../../../gp/solvers/cg/plan.js';
import { cgOptions } from '../../../gp/solvers/cg/solve.js';
import { gaussianLogDensity } from '../../../linalg/gaussian.js';
import { type KroneckerCovariance, type KroneckerDensity, kroneckerLogDensity } from '../../../linalg/kronecker.js';
import type { LinearOperator } from '../../../linalg/operator.js';
import { operators } from '../../../linalg/operators.js';
import { outerRows } from '../../../linalg/operators-structured.js';
import {
  fromParts,
  type Preconditioner,
  partialCholesky,
  partsOf,
  preconditioners,
} from '../../../linalg/preconditioner.js';
import { solve } from '../../../linalg/solve.js';
import { directOutcome, type Outcome } from '../../../linalg/solver.js';
import {
  cholesky,
  denseLogDensity,
  logDeterminantFactored,
  solveFactored,
} from '../../../tensor/primitives/cholesky.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { full } from '../../../tensor/primitives/elementwise.js';
import { concat, diag, eye } from '../../../tensor/primitives/layout.js';
import { random } from '../../../tensor/primitives/random.js';
import { LOG_2PI } from '../../../tensor/special.js';
import type { Tensor } from '../../../tensor/tensor.js';
import type { Tree } from '../../../tensor/tree.js';
import type { NystromPrior } from './approximations.js';
import { type Inverse, MaskedPosterior, type Prior } from './masked-posterior.js';
import type { Table } from './table.js';

export interface Engine<Solution = Tree<Tensor>> {
  /** The log-density of the targets, for training. An estimate draws afresh for each `int32` step. */
  logDensity(prior: Prior, step: Tensor): Outcome;
  /** The log-density again, with the arrays that predictions need. */
  condition(prior: Prior): { outcome: Outcome; solution: Solution };
  posterior(prior: Prior, solution: Solution, sampler: SamplerOptions): SeparablePosterior;
}

const ZERO = (): Tensor => full([], 0);

function logDensityFrom(table: Table, weights: Tensor, logDeterminant: Tensor): Tensor {
  const quadratic = weights.mul(table.targets).sum();
  return quadratic
    .add(logDeterminant)
    .add(table.size * LOG_2PI)
    .mul(-0.5);
}

/** The observed entries' covariance. Its product scatters into the whole table, multiplies there and gathers. */
function observedOperator(table: Table, { terms, noise }: Prior): LinearOperator {
  const products = terms.map(({ input, tasks }) => operators.kronecker(input.operator(), operators.dense(tasks)));
  const observed = operators.masked(operators.sum(...products), table.positions);
  return operators.sum(observed, operators.diagonal(noise.take(table.tasks)));
}

/** An inverse that is a difference of large terms loses digits at low noise. Two steps of refinement restore them. */
export function refined(table: Table, prior: Prior, inverse: (b: Tensor) => Tensor): Inverse {
  const operator = observedOperator(table, prior);
  const improve = (b: Tensor, guess: Tensor): Tensor => guess.add(inverse(b.sub(operator.matmul(guess))));
  return (b) => improve(b, improve(b, inverse(b)));
}

/** K ⊗ K_f + I ⊗ diag(noise). */
export function gridCovariance(inputs: Tensor, tasks: Tensor, noise: Tensor): KroneckerCovariance {
  return { signal: [inputs, tasks], noise: [undefined, diag(noise)], shift: full([], 1) };
}

/** The log-density of a complete table, in O(n³ + T³). */
export function gridDensity(table: Table, inputs: Tensor, tasks: Tensor, noise: Tensor): KroneckerDensity {
  return kroneckerLogDensity(gridCovariance(inputs, tasks, noise), table.targets.reshape(table.shape));
}

export function eigenEngine(table: Table): Engine<KroneckerSolution> {
  const condition = ({ terms: [{ input, tasks }], noise }: Prior) => {
    const { value, ...solution } = gridDensity(table, input.matrix(), tasks, noise);
    return { outcome: directOutcome(value, ZERO()), solution };
  };
  return {
    logDensity: (prior) => condition(prior).outcome,
    condition,
    posterior: ({ terms: [{ input }] }, solution, sampler) =>
      new KroneckerPosterior(input, solution, table.tracedUnits, sampler),
  };
}

/** Cholesky, on the matrix of the observed entries. */
export function denseEngine(table: Table): Engine<Record<'weights' | 'factor', Tensor>> {
  const between = (matrix: Tensor, indices: Tensor): Tensor => matrix.take(indices, 1).take(indices);
  const signal = ({ terms }: Prior): Tensor =>
    sumOf(terms.map(({ input, tasks }) => between(input.matrix(), table.rows).mul(between(tasks, table.tasks))));
  return {
    logDensity(prior) {
      const { value, jitter } = denseLogDensity(signal(prior), prior.noise.take(table.tasks), table.targets);
      return directOutcome(value, jitter);
    },
    condition(prior) {
      const { factor, jitter } = cholesky(signal(prior).add(diag(prior.noise.take(table.tasks))), { jitter: true });
      const weights = solveFactored(factor, table.targets);
      const value = logDensityFrom(table, weights, logDeterminantFactored(factor));
      return { outcome: directOutcome(value, jitter), solution: { weights, factor } };
    },
    posterior: (prior, { weights, factor }, sampler) =>
      new MaskedPosterior(table, prior, weights, (b) => solveFactored(factor, b), sampler),
  };
}

/** Under Nyström, C = ΦΦᵀ + D with r·T columns for each term, so C⁻¹ = D⁻¹ - D⁻¹Φ(I + ΦᵀD⁻¹Φ)⁻¹ΦᵀD⁻¹. */
export function woodburyEngine(table: Table): Engine<Record<'weights' | 'whitened' | 'core', Tensor>> {
  const deviations = ({ noise }: Prior): Tensor => noise.sqrt().take(table.tasks).expand(1);
  const inverse = (prior: Prior, whitened: Tensor, core: Tensor, b: Tensor): Tensor => {
    const scaled = b.div(deviations(prior));
    return scaled.sub(whitened.matmul(solveFactored(core, whitened.transpose().matmul(scaled)))).div(deviations(prior));
  };
  const condition = (prior: Prior) => {
    const features = prior.terms.map(({ input, tasks }) =>
      outerRows([
        (input as NystromPrior).features.take(table.rows),
        cholesky(tasks, { jitter: true }).factor.take(table.tasks),
      ]),
    );
    const whitened = concat(features, 1).div(deviations(prior));
    const core = cholesky(whitened.transpose().matmul(whitened).add(eye(whitened.shape[1])), { jitter: true }).factor;
    const weights = inverse(prior, whitened, core, table.targets);
    const logDeterminant = logDeterminantFactored(core).add(deviations(prior).log().sum().mul(2));
    const outcome = directOutcome(logDensityFrom(table, weights, logDeterminant), ZERO());
    return { outcome, solution: { weights, whitened, core } };
  };
  return {
    logDensity: (prior) => condition(prior).outcome,
    condition,
    posterior: (prior, { weights, whitened, core }, sampler) =>
      new MaskedPosterior(
        table,
        prior,
        weights,
        refined(table, prior, (b) => inverse(prior, whitened, core, b)),
        sampler,
      ),
  };
}

/** Conjugate gradients. The preconditioner's `pivots` are fixed, so that the estimate is smooth in the parameters. */
export function cgEngine(
  table: Table,
  plan: CgPlan,
  pivots: Int32Array,
  seed: number,
): Engine<{ weights: Tensor; parts: Tensor[] }> {
  const estimate = (prior: Prior, step: Tensor | number) => {
    const operator = observedOperator(table, prior);
    const preconditioner: Preconditioner =
      plan.rank > 0
        ? partialCholesky(operator, plan.rank, { pivots: tensor(pivots) }).preconditioner
        : preconditioners.none(operator);
    const options = { ...cgOptions(plan, preconditioner), key: random.fold(random.key(seed), step) };
    return { ...gaussianLogDensity(operator, table.targets, options), preconditioner };
  };
  return {
    logDensity: estimate,
    condition(prior) {
      const { weights, preconditioner, ...outcome } = estimate(prior, -1);
      return { outcome, solution: { weights, parts: plan.rank > 0 ? partsOf(preconditioner) : [] } };
    },
    posterior(prior, { weights, parts }, sampler) {
      const operator = observedOperator(table, prior);
      const options = cgOptions(plan, plan.rank > 0 ? fromParts(parts) : preconditioners.none(operator));
      const inverse: Inverse = (b, solves) => {
        const outcome = solve(operator, b, options);
        solves.push(outcome);
        return outcome.value;
      };
      return new MaskedPosterior(table, prior, weights, inverse, sampler);
    },
  };
}
