// Labelled points in native memory, and the latent problems that they pose.

import { pickRows, type Shaped } from '../../../data/arrays.js';
import { type Labels, positiveClasses } from '../../../data/labels.js';
import { requireMemory } from '../../../data/memory.js';
import { matrixSolvers } from '../../../gp/solvers/index.js';
import { DEFAULT_MEMORY, type Plan, type Settings } from '../../../gp/solvers/solver.js';
import type { Kernel } from '../../../kernels/kernel.js';
import { bernoulli, type Link } from '../../../likelihoods/discrete.js';
import { type Covariance, kernelOperator } from '../../../linalg/kernel-operator.js';
import type { LinearOperator } from '../../../linalg/operator.js';
import { operators } from '../../../linalg/operators.js';
import { shuffled } from '../../../optim/draws.js';
import type { Values } from '../../../optim/parameter-space.js';
import { DeviceArray } from '../../../tensor/device-array.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { random } from '../../../tensor/primitives/random.js';
import type { Operand, Tensor } from '../../../tensor/tensor.js';
import type { LatentProblem } from './laplace.js';

/** A kernel at the training points, traced. */
export interface Prior {
  readonly covariance: Covariance;
  readonly x: Tensor;
  readonly K: LinearOperator;
}

export class Classification {
  readonly points: Shaped;
  readonly labels: Labels;
  readonly link: Link;
  readonly #x: DeviceArray;
  readonly #codes: DeviceArray;

  constructor(points: Shaped, labels: Labels, link: Link) {
    this.points = points;
    this.labels = labels;
    this.link = link;
    this.#x = DeviceArray.from(points);
    this.#codes = DeviceArray.from({ data: labels.codes, shape: [this.rows, 1] });
  }

  get rows(): number {
    return this.labels.codes.length;
  }

  prior(kernel: Kernel, values: Values<Tensor>): Prior {
    const x = tensor(this.#x);
    const covariance = kernel.covariance(values, x, 'float64');
    return { covariance, x, K: kernelOperator(covariance, x) };
  }

  /** A problem for each latent function. They share the prior, which Cholesky evaluates once. */
  problems(prior: Prior, mean: Operand, plan: Plan, key: Tensor): LatentProblem[] {
    const K = plan.method === 'cholesky' ? operators.dense(prior.K.dense()) : prior.K;
    const { logDensity } = bernoulli({ link: this.link }).density();
    return positiveClasses(this.labels).map((code) => ({
      K,
      logLikelihood: (f) => logDensity({ y: tensor(this.#codes).equal(code) }, f.add(mean)),
      solver: (B) => matrixSolvers.of(plan).options(plan, B, random.fold(key, code)),
    }));
  }

  /**
   * Either approximation factorises at every step, so Cholesky's limit is always that of training. By default CG
   * takes Nyström's preconditioner, whose rows do not jump as the hyperparameters change.
   */
  plan({ solver, memory, ...settings }: Settings): Plan {
    // Each latent function has its own factor, beside K, B and their cotangents.
    const shares = 2 + positiveClasses(this.labels).length;
    const plan = matrixSolvers.plan(
      { rows: this.rows, purpose: 'training' },
      {
        ...settings,
        solver: { ...solver, preconditioner: { method: 'nystrom', ...solver.preconditioner } },
        memory: (memory ?? DEFAULT_MEMORY) / shares,
        unbiased: true,
      },
    );
    if (plan.method === 'cholesky') {
      requireMemory(16 * shares * this.rows ** 2, `Classifying ${this.rows} rows by Cholesky`, "Use solver: 'cg'.");
    }
    return plan;
  }

  /** About `count` rows at random, with at least one of each class, or nothing if that is all of them. */
  async sample(count: number, seed: number): Promise<Int32Array | undefined> {
    if (count >= this.rows) return undefined;
    const [{ codes, classes }, order] = [this.labels, await shuffled(this.rows, seed, 4)];
    const chosen = new Set(classes.map((_, code) => order.find((row) => codes[row] === code) as number));
    for (const row of order) if (chosen.size < count) chosen.add(row);
    return Int32Array.from(chosen);
  }

  subset(rows: ArrayLike<number>): Classification {
    const d = this.points.shape[1];
    const points = { data: pickRows(this.points.data, d, rows), shape: [rows.length, d] };
    const labels = { ...this.labels, codes: pickRows(this.labels.codes, 1, rows) };
    return new Classification(points, labels, this.link);
  }

  dispose(): void {
    for (const array of [this.#x, this.#codes]) array.dispose();
  }
}
