// What acquisition functions ask of a surrogate, traced. Objectives are standardised so that higher is better, and a
// constraint holds where it is at most 0. B counts candidates, S samples and p anchors.

import type { JointPosterior } from '../../gp/joint-posterior.js';
import type { Posterior } from '../../gp/posterior.js';
import type { Moments } from '../../likelihoods/quadrature.js';
import { solveTriangular } from '../../tensor/primitives/cholesky.js';
import { full } from '../../tensor/primitives/elementwise.js';
import { concat, eye } from '../../tensor/primitives/layout.js';
import { random } from '../../tensor/primitives/random.js';
import { logNormalCdf, logSumExp, normalQuantile } from '../../tensor/special.js';
import type { Tensor } from '../../tensor/tensor.js';

/** Something for each objective and each constraint. */
export type Goals<T> = { readonly objectives: readonly T[]; readonly constraints: readonly T[] };

/** A latent function, and the variance of the noise in a new observation of it. */
export interface Process {
  readonly f: Posterior;
  noise(x: Tensor): Tensor;
}

/** Frozen randomness. */
export interface Base {
  /** Quasi-random normals [S, 1 + p] for each independent process. The first column is the candidate's. */
  readonly normals: readonly Tensor[];
  /** For a sampler that needs more values than Sobol's sequence serves well. */
  readonly key: Tensor;
  readonly count: number;
}

/** Differentiable samples of some outputs, in the form T. */
export interface Sampler<T> {
  /** Joint samples [count, m] at the points [m, d]. */
  draw(x: Tensor, key: Tensor, count: number): T;
  /** Samples [B, S] at each candidate alone, jointly with samples [..., S, p] at any anchors [p, d]. */
  extend(anchors: Tensor | undefined, x: Tensor, base: Base): { anchored?: T; fresh: T };
}

export type Belief = Sampler<Goals<Tensor>>;

/** In units of a covariance's round-off. It lets points repeat, at about 1e-9 of the prior variance. */
const NUGGET = 2 ** 18;
export function logMeanExp(x: Tensor): Tensor {
  return logSumExp(x, -1).sub(Math.log(x.shape[x.rank - 1]));
}

/** The items along the last axis. */
export function unstack(x: Tensor): Tensor[] {
  return Array.from({ length: x.shape[x.rank - 1] }, (_, i) => x.slice(i, i + 1, -1).reshape(x.shape.slice(0, -1)));
}

export function total(terms: readonly Tensor[]): Tensor {
  return terms.length > 0 ? terms.reduce((sum, term) => sum.add(term)) : full([], 0);
}

export function mapGoals<T, U>({ objectives, constraints }: Goals<T>, f: (goal: T, k: number) => U): Goals<U> {
  return { objectives: objectives.map(f), constraints: constraints.map((goal, k) => f(goal, objectives.length + k)) };
}

/** From Sobol points [S, 1 + p, processes]. */
export function frozenBase({ uniforms, key }: { uniforms: Tensor; key: Tensor }): Base {
  return { normals: unstack(normalQuantile(uniforms)), key, count: uniforms.shape[0] };
}

export function momentsAt(f: Posterior, x: Tensor): Moments {
  return { mean: f.mean(x), variance: f.variance(x).maximum(f.roundOff(x)) };
}

/** The log probability that independent Gaussian constraints all hold. */
export function logFeasibility(constraints: readonly Moments[]): Tensor {
  return total(constraints.map(({ mean, variance }) => logNormalCdf(mean.neg().div(variance.sqrt()))));
}

/** 1 where sampled constraints all hold, and 0 elsewhere. */
export function feasibility(constraints: readonly Tensor[]): Tensor {
  return constraints.reduce((all, c) => all.mul(c.lessEqual(0)), full([], 1));
}

/** A Cholesky factor of the covariance that is steady even where points repeat. */
export function steadyFactor(f: Posterior, x: Tensor, noise: Tensor | number = 0): Tensor {
  return f.factor(x, f.roundOff(x).mul(NUGGET).add(noise));
}

/** The process once trials at x have been seen, whatever they show: the same mean, and less variance. */
export function expecting(process: Process, x: Tensor | undefined): Posterior {
  const { f, noise } = process;
  return x ? f.condition(x, f.mean(x), f.roundOff(x).mul(NUGGET).add(noise(x))) : f;
}

/** A process given each of S samples of its values at some anchors. */
export interface Anchored {
  /** [S, p]. */
  readonly values?: Tensor;
  /** The mean [B, S] and variance [B, 1]. Without anchors, S is 1. */
  at(x: Tensor): Moments;
}

/** With LLᵀ = c(A, A) and V = c(x, A)L⁻ᵀ: given the values μ(A) + Lz, f(x) is N(μ(x) + Vz, c(x, x) - VVᵀ). */
export function anchor(f: Posterior, anchors: Tensor | undefined, normals: Tensor): Anchored {
  if (!anchors) {
    return {
      at(x) {
        const { mean, variance } = momentsAt(f, x);
        return { mean: mean.expand(-1), variance: variance.expand(-1) };
      },
    };
  }
  const z = normals.slice(1, undefined, -1);
  const factor = steadyFactor(f, anchors);
  const whitener = solveTriangular(factor, eye(anchors.shape[0])).transpose();
  return {
    values: z.matmul(factor.transpose()).add(f.mean(anchors)),
    at(x) {
      const v = f.covariance(x, anchors).matmul(whitener);
      const variance = f.variance(x).sub(v.square().sum(-1)).maximum(f.roundOff(x));
      return { mean: v.matmul(z.transpose()).add(f.mean(x).expand(-1)), variance: variance.expand(-1) };
    },
  };
}

export function mapSampler<T, U>(sampler: Sampler<T>, f: (samples: T) => U): Sampler<U> {
  return {
    draw: (x, key, count) => f(sampler.draw(x, key, count)),
    extend(anchors, x, base) {
      const { anchored, fresh } = sampler.extend(anchors, x, base);
      return { anchored: anchored && f(anchored), fresh: f(fresh) };
    },
  };
}

export function independentSampler(processes: readonly Process[]): Sampler<Tensor[]> {
  return {
    draw: (x, key, count) =>
      processes.map(({ f }, k) =>
        random.normal(random.fold(key, k), [count, x.shape[0]]).matmul(steadyFactor(f, x).transpose()).add(f.mean(x)),
      ),
    extend(anchors, x, { normals }) {
      const each = processes.map(({ f }, k) => anchor(f, anchors, normals[k]));
      return {
        anchored: anchors && each.map(({ values }) => values as Tensor),
        fresh: each.map(({ at }, k) => {
          const { mean, variance } = at(x);
          return mean.add(variance.sqrt().mul(normals[k].slice(0, 1, -1).transpose()));
        }),
      };
    },
  };
}

/** Samples of correlated outputs, with a last axis for them. */
export function jointSampler(posterior: JointPosterior): Sampler<Tensor> {
  return {
    draw: (x, key, count) => posterior.draw(x, key, count),
    extend(anchors, x, { key, count }) {
      const copies = anchors?.broadcastTo([x.shape[0], ...anchors.shape]);
      const samples = posterior.draw(copies ? concat([copies, x.expand(1)], 1) : x.expand(1), key, count);
      return {
        anchored: anchors && samples.slice(0, -1, -2),
        fresh: samples.slice(-1, undefined, -2).reshape([x.shape[0], count, -1]),
      };
    },
  };
}

export function gaussianBelief(goals: Goals<Process>): Belief {
  const sampler = independentSampler([...goals.objectives, ...goals.constraints]);
  return mapSampler(sampler, (samples) => mapGoals(goals, (_, k) => samples[k]));
}
