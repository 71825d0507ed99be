// Nguyen and Bonilla, "Collaborative Multi-output Gaussian Processes": yᵢ = μᵢ + Σⱼ wᵢⱼgⱼ + hᵢ + noise, with
// a sparse posterior for each shared process g and each individual one h. An h is a g that only one output weighs.

import {
  divergence,
  evidenceFrom,
  heldMarginals,
  InducingPoints,
  marginals,
  type Natural,
  type Projection,
  precisionFactor,
  towards,
  type Whitened,
} from '../../../gp/inducing/block.js';
import { drift } from '../../../gp/inducing/carry.js';
import type { Kernel } from '../../../kernels/kernel.js';
import type { Moments } from '../../../likelihoods/quadrature.js';
import type { Values } from '../../../optim/parameter-space.js';
import { stopGradient, withGradientOf } from '../../../tensor/primitives/aliases.js';
import { solveFactored } from '../../../tensor/primitives/cholesky.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { concat, eye, stack } from '../../../tensor/primitives/layout.js';
import { LOG_2PI } from '../../../tensor/special.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { type Batch, itemOf } from '../table.js';

/** The values of process j are named `j.…`, and those of the outputs `weights`, `noise.i` and any learned `means`. */
export interface Structure {
  /** The shared processes, and then the individual ones, each with its output. */
  readonly processes: readonly { readonly kernel: Kernel; readonly output?: number }[];
  readonly means: readonly number[];
}

export function sharedCount({ processes }: Structure): number {
  return processes.filter(({ output }) => output === undefined).length;
}

export function inducingOf(
  { processes }: Structure,
  values: Values<Tensor>,
  j: number,
  factor?: Tensor,
): InducingPoints {
  const z = values[`${j}.inducing`];
  return new InducingPoints(processes[j].kernel.covariance(values, z, 'float64', 1, `${j}.`), z, { factor });
}

/** [outputs, processes]: W, and a 1 for each individual process. */
export function mixingOf(structure: Structure, values: Values<Tensor>): Tensor {
  const outputs = structure.means.length;
  const weights = values.weights.broadcastTo([outputs, sharedCount(structure)]);
  const owners = structure.processes.flatMap(({ output }) => output ?? []);
  return owners.length > 0 ? concat([weights, eye(outputs).take(tensor(owners, 'int32'), 1)], 1) : weights;
}

/** What a batch stands for. */
export interface Sampling {
  /** The outputs in it, which are one of `turns` sets that share them out. By default, all. */
  readonly outputs?: readonly number[];
  readonly turns?: number;
  /** N / N_b. */
  readonly weight?: number;
}

/** The evidence lower bound on a batch. Its lists have an entry for each active process. */
export class Bound {
  /** The processes that the batch's outputs depend on. */
  readonly active: readonly number[];
  readonly inducing: readonly InducingPoints[];
  readonly projections: readonly Projection[];
  /** [outputs, active]. */
  readonly mixing: Tensor;
  /** y - μ, [outputs, b]. */
  readonly targets: Tensor;
  /** cβ, [outputs, b]: the noise's precision, times how many observations each stands for. */
  readonly precisions: Tensor;
  /** Σ c log(2π/β). */
  readonly #normaliser: Tensor;
  /** How many times each process's divergence counts, since an individual one is seen only in its turn. */
  readonly #turns: readonly number[];

  constructor(structure: Structure, values: Values<Tensor>, [x, y, seen]: Batch, sampling: Sampling = {}) {
    const { processes, means } = structure;
    const { outputs = [...means.keys()], turns = 1, weight = 1 } = sampling;
    const chosen = tensor(outputs, 'int32');
    const isActive = ({ output }: Structure['processes'][number]) => output === undefined || outputs.includes(output);
    this.active = [...processes.keys()].filter((j) => isActive(processes[j]));
    this.inducing = this.active.map((j) => inducingOf(structure, values, j));
    this.projections = this.inducing.map(({ covariance, z, factor }) =>
      new InducingPoints(covariance, z, { factor: stopGradient(factor) }).project({ x }),
    );
    this.mixing = mixingOf(structure, values).take(chosen).take(tensor(this.active, 'int32'), 1);
    this.targets = y.sub((values.means ?? tensor(means)).expand(1)).take(chosen);
    const counts = seen.take(chosen).mul(weight * turns);
    const noise = stack(outputs.map((i) => values[`noise.${i}`])).expand(1);
    this.precisions = counts.div(noise);
    this.#normaliser = counts.mul(noise.log().add(LOG_2PI)).sum();
    this.#turns = this.active.map((j) => (processes[j].output === undefined ? 1 : turns));
  }

  /** The data's part of the bound. */
  expectedLog(q: readonly Whitened[]): Tensor {
    return this.#fit(q.map((belief, j) => marginals(belief, this.projections[j])));
  }

  /**
   * The bound, whose gradient by the hyperparameters holds each q(u) still. The projections hold L still too,
   * and `drift` makes up for that in closed form, from the evidence that a natural step needs anyway.
   */
  value(q: readonly (Natural & Whitened)[]): Tensor {
    const covariances = q.map(({ root }) => root.matmul(root.transpose()));
    const f = q.map(({ mean }, j) => heldMarginals(mean, covariances[j], this.projections[j]));
    const divergences = stack(q.map((belief, j) => stopGradient(divergence(belief)).mul(this.#turns[j])));
    const value = this.#fit(f).sub(divergences.sum());
    const errors = this.targets.sub(this.mixing.matmul(stack(f.map(({ mean }) => mean))));
    const drifts = q.map((belief, j) => {
      const target = this.evidence(j, errors.add(this.column(j).mul(f[j].mean)));
      const estimate = { value, mean: belief.mean, covariance: covariances[j], target };
      return drift('unwhitened', belief, estimate, this.inducing[j], this.#turns[j]);
    });
    return withGradientOf(value, value.add(stack(drifts).sum()), 'The collaborative bound');
  }

  /** The weights [outputs, 1] of process j. */
  column(j: number): Tensor {
    return this.mixing.slice(j, j + 1, 1);
  }

  /** What residuals [outputs, b] say of process j: Λ = Σᵢ cβᵢwᵢⱼ² AAᵀ and η = Σᵢ cβᵢwᵢⱼ A rᵢ. */
  evidence(j: number, residuals: Tensor): Natural {
    const pull = this.precisions.mul(this.column(j)).div(this.#turns[j]);
    const factors = { precision: pull.mul(this.column(j)).sum(0), shift: pull.mul(residuals).sum(0) };
    return evidenceFrom(this.projections[j].weights, factors);
  }

  /** A natural-gradient step for each process in turn. Each sees the others' latest means, or long steps could diverge. */
  sweep(q: readonly Natural[], means: readonly Tensor[], rate: Tensor | number): Natural[] {
    const before = stack(means.map((mean, j) => mean.expand(0).matmul(this.projections[j].weights).reshape([-1])));
    let errors = this.targets.sub(this.mixing.matmul(before));
    return q.map((natural, j) => {
      const residuals = errors.add(this.column(j).mul(itemOf(before, j)));
      const next = towards(natural, this.evidence(j, residuals), rate);
      const mean = solveFactored(precisionFactor(next), next.shift.expand(-1));
      errors = residuals.sub(this.column(j).mul(mean.transpose().matmul(this.projections[j].weights)));
      return next;
    });
  }

  /** Σ c [log N(y; mean, 1/β) - β variance / 2], from each process's marginals. */
  #fit(f: readonly Moments[]): Tensor {
    const mean = this.mixing.matmul(stack(f.map((moments) => moments.mean)));
    const variance = this.mixing.square().matmul(stack(f.map((moments) => moments.variance)));
    return this.targets.sub(mean).square().add(variance).mul(this.precisions).sum().add(this.#normaliser).mul(-0.5);
  }
}
