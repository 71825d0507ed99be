import { type ArrayInput, readColumn, type Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { invalidInput } from '../../../errors.js';
import type { Hyperparameters } from '../../../gp/hyperparameters.js';
import { type Loader, Model } from '../../../gp/model.js';
import type { Posterior } from '../../../gp/posterior.js';
import { varianceRows } from '../../../gp/predictor.js';
import { AffineProcess } from '../../../gp/process.js';
import type { Report } from '../../../gp/report.js';
import { unsolvable } from '../../../gp/solvers/factors.js';
import type { ModelRecord } from '../../../io/model-file.js';
import { type Compiled, compile, evaluate, type RunOptions } from '../../../tensor/compile.js';
import { currentDevice, keepsDevice, takesDevice } from '../../../tensor/device.js';
import { cholesky, logDeterminantFactored, solveTriangular } from '../../../tensor/primitives/cholesky.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { full } from '../../../tensor/primitives/elementwise.js';
import { eye } from '../../../tensor/primitives/layout.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { FeaturePosterior, traceBasis } from './features.js';
import { type Gaussian, GEOMETRIES } from './geometry.js';
import { logEvidence, posteriorsOf, statisticsOf } from './hierarchy.js';
import { type AdaptOptions, checkAdaptOptions, checkPcaOptions, type PcaOptions, readTasks } from './options.js';
import { fromRecord, type Member, toRecord } from './record.js';
import { gaussiansOf, project, traced, tracedSubspace } from './subspace.js';
import { type Family, learnFamily } from './training.js';

const single = ({ mean, covariance }: Gaussian): Gaussian => ({ mean: mean.sum(0), covariance: covariance.sum(0) });

/**
 * A new task's posterior at the anchors. In the exact form, the subspace reaches new inputs through the prior's
 * conditional. For KL(task ‖ projection) that conditional's covariance joins the noise; in the reverse KL it drops out.
 */
function newTask(family: Family, x: Tensor, y: Tensor, projected: boolean) {
  const { prior: kernel, features } = traceBasis(family.basis);
  const prior = traced(family.prior);
  let [phi, residuals, logJacobian] = [features(x), y, full([], 0)];
  if (family.exact && (family.form === 'e' || !projected)) {
    const unexplained = kernel.covariance(x).sub(phi.matmul(phi.transpose()));
    const { factor } = cholesky(unexplained.div(prior.noise).add(eye(y.size)), { jitter: true });
    [phi, residuals] = [solveTriangular(factor, phi), solveTriangular(factor, y.expand(1)).sum(1)];
    logJacobian = logDeterminantFactored(factor).div(-2);
  }
  const seen = statisticsOf(phi, residuals, full(y.shape, 1));
  const [belief, evidence] = [posteriorsOf(prior, seen), logEvidence(prior, seen).add(logJacobian)];
  if (!projected) return { belief, evidence };
  const [geometry, subspace] = [GEOMETRIES[family.form], tracedSubspace(family.subspace)];
  const coordinates = project(geometry, subspace, belief);
  return { belief: single(gaussiansOf(geometry, subspace, coordinates)), evidence, coordinates };
}

type Adapter = Compiled<{ belief: Gaussian; evidence: Tensor; coordinates?: Tensor }>;

/** A family's programs, without and with projection. */
const ADAPTERS = new WeakMap<Family, Adapter[]>();

/**
 * Principal components of many related tasks' GP posteriors. As fitted, it predicts a task of which nothing has been
 * seen. `adapt` and `task` give the same model placed at one task.
 */
@keepsDevice
export class GPPCA extends Model {
  readonly #family: Family;
  readonly #member: Member;

  /** @internal */
  constructor(family: Family, member: Member) {
    const { basis, training } = family;
    const [anchors, columns] = basis.anchors.shape;
    const report: Report = {
      solver: 'cholesky',
      device: currentDevice(),
      iterations: 0,
      residual: 0,
      converged: true,
      jitter: 0,
      likelihood: family.exact ? 'exact' : 'approximation',
      standardError: 0,
      training,
      warnings: [],
    };
    super(member.logEvidence, report, columns, {
      posterior: () =>
        new AffineProcess(new FeaturePosterior(basis, traced(member.belief)), tensor(basis.mean), tensor(basis.scale)),
      blockRows: varianceRows(anchors),
      tolerance: 0,
    });
    this.#family = family;
    this.#member = member;
  }

  /** Fits tasks that each have their own inputs X [n, d] and values y [n], in any units. */
  @takesDevice
  static async fit(tasks: readonly { X: ArrayInput; y: ArrayInput }[], options?: PcaOptions): Promise<GPPCA> {
    const { logEvidence, ...family } = await learnFamily(readTasks(tasks), checkPcaOptions(options, 'options'));
    const { mean, covariance } = family.prior;
    return new GPPCA(family, { belief: { mean, covariance }, logEvidence });
  }

  /** The kernel and the mean from which EM started, and the noise at which it ended. */
  get hyperparameters(): Hyperparameters {
    const { kernel, mean } = this.#family.basis;
    return { kernel, noise: this.sharedNoise(), mean };
  }

  /** Each training task's position [tasks, rank]. The columns are centred and uncorrelated, and fall in variance. */
  get weights(): Shaped {
    return structuredClone(this.#family.subspace.weights);
  }

  /** The position [rank] of the task that `adapt` or `task` projected. */
  get coordinates(): Float64Array | undefined {
    return this.#member.coordinates?.slice();
  }

  /** What the subspace loses: the sum of the KL divergences between the training tasks and their projections. */
  get divergence(): number {
    return this.#family.divergence;
  }

  /** The model of a new task, from its rows alone. Its `logMarginalLikelihood` is theirs under the learned prior. */
  async adapt(X: ArrayInput, y: ArrayInput, options?: AdaptOptions): Promise<GPPCA> {
    const family = this.#family;
    const { mean, scale } = family.basis;
    const x = this.readPoints(X);
    const residuals = readColumn(y, 'y', x.shape[0], 'X').map((value) => (value - mean) / scale);
    const { project: projected = true, signal } = checkAdaptOptions(options, 'options');
    const adapters =
      ADAPTERS.get(family) ?? [false, true].map((flag): Adapter => compile((at, r) => newTask(family, at, r, flag)));
    ADAPTERS.set(family, adapters);
    const { belief, evidence, coordinates } = await adapters[Number(projected)].run([x, residuals], { signal });
    if (!Number.isFinite(evidence.data[0]) || !belief.covariance.data.every(Number.isFinite)) throw unsolvable();
    return new GPPCA(family, {
      belief: belief as Gaussian<Shaped>,
      coordinates: (coordinates as Shaped | undefined)?.data,
      logEvidence: evidence.data[0] - residuals.length * Math.log(scale),
    });
  }

  /** The model of a training task: its projection. */
  async task(index: number, options?: RunOptions): Promise<GPPCA> {
    this.checkLive();
    const { subspace, form } = this.#family;
    const [count, rank] = subspace.weights.shape;
    if (!Number.isInteger(index) || index < 0 || index >= count) {
      throw invalidInput(`There is no task ${index}. Use a position from 0 to ${count - 1}.`);
    }
    const coordinates = subspace.weights.data.slice(index * rank, (index + 1) * rank);
    const belief = await evaluate(
      () =>
        single(
          gaussiansOf(GEOMETRIES[form], tracedSubspace(subspace), tensor({ data: coordinates, shape: [1, rank] })),
        ),
      check.runOptions(options, 'options'),
    );
    return new GPPCA(this.#family, {
      belief: belief as Gaussian<Shaped>,
      coordinates,
      logEvidence: this.logMarginalLikelihood,
    });
  }

  /** @internal */
  override posterior(): Posterior {
    return super.posterior() as Posterior;
  }

  /** @internal */
  protected sharedNoise(): number {
    return this.#family.prior.noise.data[0] * this.#family.basis.scale ** 2;
  }

  /** @internal */
  protected async record(): Promise<ModelRecord> {
    return toRecord(this.#family, this.#member);
  }

  /** @internal Its arrays are small, and in JavaScript's memory. */
  protected release(): void {}
}

export const loadGPPCA: Loader = (record, covarianceOf) => {
  const { family, member } = fromRecord(record, covarianceOf);
  return async () => new GPPCA(family, member);
};
