// The posterior q(u) = Σₖ πₖ Πᵣ N(mₖᵣ, Sₖᵣ) of Dahl and Bonilla, "Grouped Gaussian Processes for Solar Power
// Prediction", traced, and what it says of the outputs. Those are in the user's units, as rows [outputs, n].

import type { LatentScale, Likelihood } from '../../../likelihoods/likelihood.js';
import type { Moments } from '../../../likelihoods/quadrature.js';
import type { Values } from '../../../optim/parameter-space.js';
import { cholesky } from '../../../tensor/primitives/cholesky.js';
import { arange } from '../../../tensor/primitives/elementwise.js';
import { concat, diag, eye, stack, tril } from '../../../tensor/primitives/layout.js';
import { random } from '../../../tensor/primitives/random.js';
import { logSumExp } from '../../../tensor/special.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { tracedUnits } from '../loadings.js';
import { itemOf } from '../table.js';
import {
  type Component,
  DiagonalComponent,
  type Gram,
  KroneckerComponent,
  priorPrecisions,
  safeRoot,
} from './component.js';
import type { CheckedGrouping } from './grouping.js';
import { type Latents, Link } from './link.js';
import { type CompleteGroup, GroupPrior } from './prior.js';

export type Form = 'kronecker' | 'diagonal';

/** All of a grouped model but its values. */
export interface Structure {
  readonly grouping: CheckedGrouping<CompleteGroup>;
  /** One for each output, or a single joint one. The values of the i-th are named `likelihood.i.…`. */
  readonly likelihoods: readonly Likelihood[];
  /** How many columns of targets there are. */
  readonly targets: number;
  /** An output is its mean, plus its standard deviation times what the link makes. */
  readonly scales: readonly LatentScale[];
  readonly components: number;
  readonly covariance: Form;
  readonly jitter: number;
}

/** The unconstrained arrays of the posterior, by name, for groups with these numbers of inducing points. */
export function posteriorShapes(
  { grouping, components, covariance }: Structure,
  counts: readonly number[],
): Values<number[]> {
  const shapes = grouping.groups.flatMap(({ functions: { length } }, r) => {
    const m = counts[r];
    const own = covariance === 'diagonal' ? { spread: [length, m] } : { left: [length, length], right: [m, m] };
    return Object.entries({ mean: [length, m], ...own }).map(([name, shape]) => [
      `${r}.q.${name}`,
      [components, ...shape],
    ]);
  });
  return { logits: [components], ...Object.fromEntries(shapes) };
}

/** D(I + the part below the diagonal), where log D is the diagonal: a row's entries all move in proportion to it. */
function rootFrom(raw: Tensor): Tensor {
  const logs = raw.diagonal();
  return tril(raw)
    .add(diag(logs.neg().add(1)))
    .mul(logs.exp().expand(1));
}

function componentOf(form: Form, prior: GroupPrior, part: (name: string) => Tensor): Component {
  // Variances are relative to the prior's conditional ones, so they follow the kernel as it moves.
  if (form === 'diagonal')
    return new DiagonalComponent(prior, part('mean'), part('spread').mul(2).exp().div(priorPrecisions(prior)));
  // Sh and Sz share a scale, which det Sh = 1 pins.
  const left = part('left');
  return new KroneckerComponent(
    prior,
    part('mean'),
    rootFrom(left).div(left.diagonal().mean().exp()),
    rootFrom(part('right')),
  );
}

const pointwise: Gram = (u, w) => w.matmul(u.square());
const pairwise: Gram = (u, w) => u.mul(w.expand(-1)).transpose().matmul(u).reshape([w.shape[0], -1]);

function total(terms: readonly Tensor[]): Tensor {
  return stack(terms).sum(0);
}

export class Mixture {
  /** log π, [components]. */
  readonly logWeights: Tensor;
  readonly priors: readonly GroupPrior[];
  /** By component, and then by group. */
  readonly components: readonly (readonly Component[])[];
  readonly #values: Values<Tensor>;
  readonly #link: Link;
  readonly #units: { mean: Tensor; deviation: Tensor };

  /** `values` hold the hyperparameters and the arrays of `posteriorShapes`. */
  constructor({ grouping, scales, components, covariance, jitter }: Structure, values: Values<Tensor>) {
    this.logWeights = values.logits.sub(logSumExp(values.logits));
    this.priors = grouping.groups.map((group, r) => new GroupPrior(group, values, `${r}.`, jitter));
    this.components = Array.from({ length: components }, (_, k) =>
      this.priors.map((prior, r) => componentOf(covariance, prior, (name) => itemOf(values[`${r}.q.${name}`], k))),
    );
    this.#values = values;
    this.#link = new Link(grouping);
    this.#units = tracedUnits(scales);
  }

  /** Σₖ πₖ termₖ. */
  average(terms: readonly Tensor[]): Tensor {
    return stack(terms, -1).mul(this.logWeights.exp()).sum(-1);
  }

  /** Of each component's draws [outputs, count, n], that of the one whose share of [0, 1] holds each of `positions` [count]. */
  choose(draws: readonly Tensor[], positions: Tensor): Tensor {
    const weights = this.logWeights.exp();
    const cumulative = tril(weights.broadcastTo([weights.size, weights.size])).sum(1);
    const drawn = positions
      .reshape([-1, 1])
      .greater(cumulative)
      .sum(1)
      .minimum(weights.size - 1);
    return stack(draws, -1)
      .mul(drawn.reshape([-1, 1, 1]).equal(arange(weights.size, 'float64')))
      .sum(-1);
  }

  /** Jensen's bound on the entropy: -Σₖ πₖ log Σₗ πₗ Πᵣ N(mₖᵣ; mₗᵣ, Sₖᵣ + Sₗᵣ). */
  entropyBound(): Tensor {
    const lower = this.components.map((own, k) =>
      this.components.slice(0, k + 1).map((other) => total(own.map((group, r) => group.overlap(other[r])))),
    );
    const rows = lower.map((row, k) => stack([...row, ...lower.slice(k + 1).map((later) => later[k])]));
    return this.average(rows.map((row) => logSumExp(row.add(this.logWeights)))).neg();
  }

  /** KL(q ‖ p), or a bound on it for several components. */
  divergence(): Tensor {
    const [first, ...others] = this.components;
    const entropy = others.length > 0 ? this.entropyBound() : total(first.map((group) => group.entropy()));
    return entropy
      .add(this.average(this.components.map((groups) => total(groups.map((group) => group.cross())))))
      .neg();
  }

  /** Under each component, the outputs' moments at each of the points [n, d]. */
  moments(x: Tensor): Moments[] {
    const { mean, deviation } = this.#units;
    return this.#latents(x, false).map((f) => ({
      mean: this.#link.mean(f, this.#values).mul(deviation).add(mean),
      variance: this.#link.variance(f, this.#values).mul(deviation.square()),
    }));
  }

  /** Under each component, the outputs' covariance [n·outputs, n·outputs]. */
  covariances(x: Tensor): Tensor[] {
    const [[n], { deviation }] = [x.shape, this.#units];
    const outputs = deviation.size;
    const pairs = Array.from({ length: outputs ** 2 }, (_, i) => [Math.floor(i / outputs), i % outputs] as const);
    return this.#latents(x, true).map(({ mean, covariance }) => {
      const sides = [2, 1].map((axis) =>
        mean
          .expand(axis)
          .broadcastTo([mean.shape[0], n, n])
          .reshape([-1, n * n]),
      );
      return this.#link
        .covariance(pairs, sides, covariance, this.#values)
        .mul(deviation.mul(deviation.transpose()).reshape([-1, 1]))
        .reshape([outputs, outputs, n, n])
        .transpose([2, 0, 3, 1])
        .reshape([n * outputs, n * outputs]);
    });
  }

  /** Under each component, draws [outputs, count, n] at each point on its own. Two terms need no Cholesky of their sum. */
  marginalDraws(x: Tensor, key: Tensor, count: number): Tensor[] {
    return this.#draws(x, (prior, points, r) => {
      const { weights, residual } = prior.inducing.project({ x: points });
      const [first, second] = [0, 1].map((term) =>
        random.normal(random.fold(key, 2 * r + term), [count, prior.functions.length, x.shape[0]]),
      );
      const unexplained = prior.factor.matmul(first).mul(safeRoot(residual));
      return (q) => prior.factor.matmul(q.mean).matmul(weights).add(unexplained).add(q.scatter(weights, second));
    });
  }

  /** Under each component, joint draws [outputs, count, n]. */
  jointDraws(x: Tensor, key: Tensor, count: number): Tensor[] {
    return this.#draws(x, (prior, points, r) => {
      const a = prior.inducing.whiten(points);
      const [first, second] = [x.shape[0], a.shape[0]].map((size, term) =>
        random.normal(random.fold(key, 2 * r + term), [count, prior.functions.length, size]),
      );
      const floor = eye(x.shape[0]).mul(prior.inducing.jitter.mul(1e-6));
      const unexplained = first.matmul(
        cholesky(residualBetween(prior, points).add(floor), { jitter: true }).factor.transpose(),
      );
      return (q) => prior.factor.matmul(q.deviation(second).add(q.mean).matmul(a).add(unexplained));
    });
  }

  /** Links draws [count, functions, n] of each group. Components share their base values. */
  #draws(x: Tensor, samplerOf: (prior: GroupPrior, points: Tensor, r: number) => (q: Component) => Tensor): Tensor[] {
    const samplers = this.priors.map((prior, r) => samplerOf(prior, prior.select(x), r));
    const { mean, deviation } = this.#units;
    return this.components.map((groups) => {
      const f = concat(groups.map((q, r) => samplers[r](q).transpose([1, 0, 2])));
      return this.#link
        .apply(f.reshape([f.shape[0], -1]), this.#values)
        .mul(deviation)
        .add(mean)
        .reshape(f.shape.with(0, -1));
    });
  }

  /** Each group has the mean Lh V A, and the covariance c Kh plus its component's, where c = k - AᵀA. */
  #latents(x: Tensor, joint: boolean): Latents[] {
    const parts = this.priors.map((prior) => {
      const points = prior.select(x);
      const { weights, residual } = prior.inducing.project({ x: points });
      const c = joint ? residualBetween(prior, points).reshape([-1]) : residual;
      return { weights, unexplained: prior.correlation.reshape([-1, 1]).mul(c) };
    });
    return this.components.map((groups) => ({
      mean: concat(groups.map((q, r) => q.prior.factor.matmul(q.mean).matmul(parts[r].weights))),
      covariance: concat(
        groups.map((q, r) => q.spread(parts[r].weights, joint ? pairwise : pointwise).add(parts[r].unexplained)),
      ),
    }));
  }
}

/** k - AᵀA between all the points, with any white noise. */
function residualBetween({ inducing }: GroupPrior, points: Tensor): Tensor {
  const [a, white] = [inducing.whiten(points), inducing.covariance.white(points)];
  return inducing.covariance
    .matrix(points, points)
    .sub(a.transpose().matmul(a))
    .add(white ? diag(white) : 0);
}
