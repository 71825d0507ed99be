// Principal components of many tasks' posteriors, placed at one task.

import type { Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { distinctTask } from '../../../gp/copies.js';
import { defineFamily } from '../../../gp/family.js';
import { constants } from '../../../gp/inducing/block.js';
import { varianceRows } from '../../../gp/predictor.js';
import { AffineProcess } from '../../../gp/process.js';
import { describeHistory } from '../../../gp/record.js';
import { reportOf, requireFinite, unsolvable } from '../../../gp/report.js';
import { fromPlain } from '../../../optim/hyperparameter.js';
import { type Compiled, compile } from '../../../tensor/compile.js';
import { cholesky, logDeterminantFactored, solveTriangular } from '../../../tensor/primitives/cholesky.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { full } from '../../../tensor/primitives/elementwise.js';
import { eye } from '../../../tensor/primitives/layout.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { readTasks, type Task } from '../tasks.js';
import { checkForm, checkPcaOptions, learnPopulation, type Population } from './common-prior.js';
import { FeaturePosterior, traceBasis } from './features.js';
import { type Gaussian, GEOMETRIES } from './geometry.js';
import { logEvidence, posteriorsOf, statisticsOf } from './hierarchy.js';
import { gaussiansOf, project, tracedSubspace } from './subspace.js';

/** The task that a model predicts. */
export interface Member {
  readonly belief: Gaussian<Shaped>;
  /** Present if it lies in the subspace. */
  readonly coordinates?: Float64Array;
  readonly logEvidence: number;
}

export const single = ({ mean, covariance }: Gaussian): Gaussian => ({
  mean: mean.sum(0),
  covariance: covariance.sum(0),
});

/**
 * A new task's posterior at the anchors. In the exact form, the subspace reaches new inputs through the prior's
 * conditional. For KL(task ‖ projection) that conditional's covariance joins the noise; in the reverse KL it drops out.
 */
function newTask(population: Population, from: Gaussian, x: Tensor, y: Tensor, projected: boolean) {
  const { prior: kernel, features } = traceBasis(population.basis);
  const prior = { ...from, noise: tensor(population.prior.noise) };
  let [phi, residuals, logJacobian] = [features(x), y, full([], 0)];
  if (population.exact && (population.form === 'e' || !projected)) {
    const unexplained = kernel.covariance(x).sub(phi.matmul(phi.transpose()));
    const { factor } = cholesky(unexplained.div(prior.noise).add(eye(y.size)), { jitter: true });
    [phi, residuals] = [solveTriangular(factor, phi), solveTriangular(factor, y.expand(1)).sum(1)];
    logJacobian = logDeterminantFactored(factor).div(-2);
  }
  const seen = statisticsOf(phi, residuals, full(y.shape, 1));
  const [belief, evidence] = [posteriorsOf(prior, seen), logEvidence(prior, seen).add(logJacobian)];
  if (!projected) return { belief, evidence };
  const [geometry, subspace] = [GEOMETRIES[population.form], tracedSubspace(population.subspace)];
  const coordinates = project(geometry, subspace, belief);
  return { belief: single(gaussiansOf(geometry, subspace, coordinates)), evidence, coordinates };
}

type Adapter = Compiled<{ belief: Gaussian; evidence: Tensor; coordinates?: Tensor }>;

/** A population's programs, without and with projection. */
const ADAPTERS = new WeakMap<Population, Adapter[]>();

export interface State {
  readonly population: Population;
  readonly member: Member;
}

export function noiseOf({ prior, basis }: Population): number {
  return prior.noise.data[0] * basis.scale ** 2;
}

/** The task that was believed to be `from`, after some rows. Its evidence is theirs under that belief. */
export async function observed(
  population: Population,
  from: Gaussian<Shaped>,
  { x, y }: Task,
  projected: boolean,
  signal?: AbortSignal,
): Promise<Member> {
  const { mean, scale } = population.basis;
  const adapters =
    ADAPTERS.get(population) ??
    [false, true].map(
      (flag): Adapter => compile((mean, covariance, at, r) => newTask(population, { mean, covariance }, at, r, flag)),
    );
  ADAPTERS.set(population, adapters);
  const inputs = [from.mean, from.covariance, x, y.map((value) => (value - mean) / scale)];
  const { belief, evidence, coordinates } = await adapters[Number(projected)].run(inputs, { signal });
  if (!belief.covariance.data.every(Number.isFinite)) throw unsolvable();
  return {
    belief: belief as Gaussian<Shaped>,
    coordinates: (coordinates as Shaped | undefined)?.data,
    logEvidence: requireFinite(evidence.data[0]) - y.length * Math.log(scale),
  };
}

export const pcaFamily = defineFamily({
  type: 'GPPCA',
  targets: 'tasks',

  read: (tasks, options) => ({ data: readTasks(tasks), options: checkPcaOptions(options, 'options') }),

  async fit(tasks, options, context): Promise<State> {
    const { logEvidence, ...population } = await learnPopulation(
      tasks.map((task) => distinctTask(task, options, context)),
      options,
      context,
    );
    const { mean, covariance } = population.prior;
    return { population, member: { belief: { mean, covariance }, logEvidence } };
  },

  predictive({ population, member }) {
    const {
      basis,
      exact,
      history: { training, warnings },
    } = population;
    const [anchors, columns] = basis.anchors.shape;
    return {
      logMarginalLikelihood: member.logEvidence,
      // The subspace is fitted to round-off, so running out of iterations is no cause for a warning.
      report: reportOf({ warnings }, { likelihood: exact ? 'exact' : 'approximation', training }),
      columns,
      posterior: () =>
        new AffineProcess(
          new FeaturePosterior(basis, constants(member.belief)),
          tensor(basis.mean),
          tensor(basis.scale),
        ),
      blockRows: varianceRows(anchors),
      noise: noiseOf(population),
    };
  },

  encode({ population, member: { belief, coordinates, logEvidence } }) {
    const {
      basis: { anchors, whitener, ...basis },
      prior,
      subspace: { frame, ...flat },
      history,
      ...summary
    } = population;
    const gaussians = Object.entries({ prior, frame, belief }).flatMap(([name, gaussian]) => [
      [`${name}.mean`, gaussian.mean],
      [`${name}.covariance`, gaussian.covariance],
    ]);
    return {
      description: {
        ...basis,
        ...summary,
        ...describeHistory(history),
        noise: prior.noise.data[0],
        coordinates: coordinates && [...coordinates],
        logMarginalLikelihood: logEvidence,
      },
      arrays: { anchors, whitener, ...flat, ...Object.fromEntries(gaussians) },
    };
  },

  async decode(file) {
    const anchors = file.points('anchors');
    const [[, d], [count, rank]] = [file.array('whitener').shape, file.array('weights').shape];
    const gaussian = (name: string) => ({
      mean: file.shaped(`${name}.mean`, [d]),
      covariance: file.shaped(`${name}.covariance`, [d, d]),
    });
    const basis = file.entries({ kernel: file.kernel(anchors.shape[1]), mean: check.finite, scale: check.positive });
    const { noise, coordinates, logMarginalLikelihood, ...summary } = file.entries({
      form: checkForm,
      exact: check.boolean,
      divergence: check.finite,
      noise: check.positive,
      coordinates: check.optional(check.listOf(check.finite)),
      logMarginalLikelihood: check.finite,
    });
    check.integer(rank, rank)(coordinates?.length ?? rank, 'The number of coordinates');
    const subspace = {
      frame: gaussian('frame'),
      offset: file.shaped('offset', [d + d * d]),
      basis: file.shaped('basis', [rank, d + d * d]),
      weights: file.shaped('weights', [count, rank]),
    };
    return {
      population: {
        ...summary,
        basis: { ...basis, anchors, whitener: file.shaped('whitener', [anchors.shape[0], d]) },
        prior: { ...gaussian('prior'), noise: fromPlain(noise) },
        subspace,
        history: file.history(),
      },
      member: {
        belief: gaussian('belief'),
        coordinates: coordinates && Float64Array.from(coordinates),
        logEvidence: logMarginalLikelihood,
      },
    };
  },
});
