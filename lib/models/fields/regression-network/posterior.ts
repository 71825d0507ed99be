import { JointPosterior, rowJacobian } from '../../../gp/joint-posterior.js';
import { fittedPrior, type InputPrior } from '../../../gp/kronecker/input-prior.js';
import { LEAST_NOISE } from '../../../gp/kronecker/parameters.js';
import { type Distribution, normalMixture } from '../../../likelihoods/distribution.js';
import { cholesky, solveTriangular } from '../../../tensor/primitives/cholesky.js';
import { concat, diag, eye } from '../../../tensor/primitives/layout.js';
import { random } from '../../../tensor/primitives/random.js';
import { LOG_2PI, logSumExp } from '../../../tensor/special.js';
import type { Tensor } from '../../../tensor/tensor.js';
import type { RegressionNetworkHyperparameters } from './formulation.js';

/** The posterior, whitened by the priors' Cholesky factors, with the latent functions turned so that Ω is diagonal. */
export type Solution = Readonly<{
  inputs: Tensor;
  /** For F and for W: the prior's factor [N, N], the mean [N, K] or [N, K·R], and a root of Σ or Γ₁. */
  latentPrior: Tensor;
  latentMean: Tensor;
  latentRoot: Tensor;
  weightPrior: Tensor;
  weightMean: Tensor;
  weightRoot: Tensor;
  /** Ω's diagonal [K], and Γ₂. */
  omega: Tensor;
  gamma: Tensor;
  /** The outputs [D] are offset + scale × (coordinates · basis [R, D]). */
  basis: Tensor;
  offset: Tensor;
  scale: Tensor;
}>;

/** Lets a covariance at repeated points be factored, as a share of its diagonal. */
const ROUND_OFF = 1e-12;

const gram = (rows: Tensor): Tensor => rows.matmul(rows.transpose());

/** One family of GPs at points x. Its covariance is `spread`·spreadᵀ times the other factors, plus `unexplained` times I. */
class Family {
  /** [..., m, c]. */
  readonly mean: Tensor;
  /** [..., m, N]. */
  readonly spread: Tensor;
  /** The diagonals [..., m] of those two matrices. */
  readonly spreadVariance: Tensor;
  readonly unexplainedVariance: Tensor;
  /** [..., m, m]. */
  readonly unexplained: Tensor;

  constructor(input: InputPrior, [prior, mean, root]: readonly Tensor[], noise: number, x: Tensor) {
    const whitened = solveTriangular(prior, input.cross(x).transpose()).transpose();
    this.mean = whitened.matmul(mean);
    this.spread = whitened.matmul(root);
    this.spreadVariance = this.spread.square().sum(-1);
    this.unexplainedVariance = input.variance(x).sub(whitened.square().sum(-1)).maximum(0).add(noise);
    const white = input.variance(x).mul(ROUND_OFF).add(noise);
    this.unexplained = input.covariance(x).sub(gram(whitened)).add(diag(white));
  }
}

/**
 * The belief about W(x)f(x), a product of two independent Gaussians. Its moments are exact, but it is no Gaussian.
 * Given f it is one, and its outputs are independent, so nothing here draws the K·D weights.
 */
export class NetworkPosterior extends JointPosterior {
  readonly #solution: Solution;
  readonly #latents: (x: Tensor) => Family;
  readonly #weights: (x: Tensor) => Family;
  readonly #noise: number;

  /** The weights' kernel and the noise are in units of `pooled` squared. */
  constructor(
    solution: Solution,
    { kernel, weightKernel, noise, latentNoise }: RegressionNetworkHyperparameters,
    pooled: number,
  ) {
    super();
    const { inputs, latentPrior, latentMean, latentRoot, weightPrior, weightMean, weightRoot } = solution;
    const [ofLatents, ofWeights] = [fittedPrior(kernel, inputs), fittedPrior(weightKernel, inputs, pooled ** 2)];
    this.#solution = solution;
    this.#latents = (x) => new Family(ofLatents, [latentPrior, latentMean, latentRoot], latentNoise, x);
    this.#weights = (x) => new Family(ofWeights, [weightPrior, weightMean, weightRoot], 0, x);
    this.#noise = Math.max(noise / pooled ** 2, LEAST_NOISE);
  }

  mean(x: Tensor): Tensor {
    return this.#outputs(this.#coordinates(x)).add(this.#solution.offset);
  }

  /** uᵀCf·u + mᵀCw·m + tr(Cw·Cf), for weights of mean u and latent values of mean m. */
  variance(x: Tensor): Tensor {
    const { gamma, scale } = this.#solution;
    const [f, w] = [this.#latents(x), this.#weights(x)];
    const cf = this.#latentVariance(f);
    const throughLatents = this.#outputs(this.#matrices(w).mul(cf.sqrt().expand(-1)))
      .square()
      .sum(-2);
    const ofCovariance = w.spreadVariance.expand(-1).mul(gamma.diagonal()).add(w.unexplainedVariance.expand(-1));
    const throughWeights = this.#conditionalVariance(w, f.mean).add(ofCovariance.mul(cf).sum(-1));
    return throughLatents.add(throughWeights.expand(-1).mul(scale.square()));
  }

  covariance(x: Tensor): Tensor {
    const { omega, gamma, scale } = this.#solution;
    const [f, w] = [this.#latents(x), this.#weights(x)];
    const cf = gram(f.spread).expand(-1).mul(omega).add(f.unexplained.expand(-1));
    const cw = gram(w.spread).expand(-1).mul(gamma.diagonal()).add(w.unexplained.expand(-1));
    const u = this.#outputs(this.#matrices(w));
    // [..., m, m, D, D].
    const throughLatents = u.transpose().expand(-3).mul(cf.expand(-2)).matmul(u.expand(-4));
    const throughWeights = this.#conditionalCovariance(w, f.mean).add(cw.mul(cf).sum(-1));
    const blocks = throughLatents.add(throughWeights.expand(-1).expand(-1).mul(eye(scale.size).mul(scale.square())));
    const [batch, size] = [x.shape.slice(0, -2), x.shape[x.rank - 2] * scale.size];
    return blocks.transpose([...batch.keys(), -4, -2, -3, -1]).reshape([...batch, size, size]);
  }

  draw(x: Tensor, key: Tensor, count: number): Tensor {
    const { offset, scale } = this.#solution;
    const points = x.expand(-3);
    const [f, w, m] = [this.#latents(points), this.#weights(points), x.shape[x.rank - 2]];
    const normals = (stream: number, shape: number[]): Tensor =>
      random.normal(random.fold(key, stream), [count, ...shape]);
    const factor = (matrix: Tensor): Tensor => cholesky(matrix, { jitter: true }).factor;
    const { omega } = this.#solution;
    const latents = f.mean
      .add(f.spread.matmul(normals(0, [f.spread.shape.at(-1) as number, omega.size]).mul(omega.sqrt())))
      .add(factor(f.unexplained).matmul(normals(1, [m, omega.size])));
    const deviations = factor(this.#conditionalCovariance(w, latents)).matmul(normals(2, [m, scale.size]));
    return this.#outputs(this.#mix(w, latents)).add(deviations.mul(scale)).add(offset);
  }

  /** Of a new observation of each output at x [m, d]: a Gaussian for each of some draws of f. */
  marginals(x: Tensor, key: Tensor, count: number, noise?: Tensor): Distribution {
    const { omega, offset, scale } = this.#solution;
    const [f, w] = [this.#latents(x), this.#weights(x)];
    const half = random.normal(key, [count / 2, 1, omega.size]);
    const draws = f.mean.add(
      this.#latentVariance(f)
        .sqrt()
        .mul(concat([half, half.neg()])),
    );
    const variance = this.#conditionalVariance(w, draws).expand(-1).mul(scale.square());
    return normalMixture({
      mean: this.#outputs(this.#mix(w, draws)).add(offset),
      variance: variance.add(noise ?? scale.square().mul(this.#noise)),
    });
  }

  /** log p(y | x) [m] of observations y [m, D]: the log of the mean, over draws of f, of a Gaussian density. */
  logDensity(x: Tensor, y: Tensor, key: Tensor, count: number): Tensor {
    const { omega, basis, offset, scale } = this.#solution;
    const [f, w] = [this.#latents(x), this.#weights(x)];
    const spread = this.#latentVariance(f).sqrt();
    const moves = spread.mul(random.normal(key, [count, 1, omega.size]));
    const variance = this.#conditionalVariance(w, f.mean.add(moves)).add(this.#noise);
    // |r - Uᵀδ|² = |r|² - 2δᵀUr + δᵀUUᵀδ, so that a draw costs nothing in D.
    const u = this.#matrices(w).matmul(basis);
    const r = y.sub(offset).div(scale).sub(this.#mix(w, f.mean).matmul(basis));
    const pulled = moves.transpose([1, 0, 2]).matmul(gram(u)).transpose([1, 0, 2]);
    const slope = u.matmul(r.expand(-1)).reshape(f.mean.shape).mul(2);
    const squares = pulled.sub(slope).mul(moves).sum(-1).add(r.square().sum(-1));
    const densities = squares.div(variance).add(variance.log().add(LOG_2PI).mul(scale.size)).mul(-0.5);
    return logSumExp(densities, 0).sub(Math.log(count)).sub(scale.log().sum());
  }

  override gradient(x: Tensor): Tensor {
    return this.#outputs(rowJacobian((at) => this.#coordinates(at), x));
  }

  /** Of each latent value, [..., m, K]. */
  #latentVariance({ spreadVariance, unexplainedVariance }: Family): Tensor {
    return spreadVariance.expand(-1).mul(this.#solution.omega).add(unexplainedVariance.expand(-1));
  }

  /** The weights' mean [..., m, K, R]. */
  #matrices({ mean }: Family): Tensor {
    return mean.reshape([...mean.shape.slice(0, -1), this.#solution.omega.size, -1]);
  }

  /** E[Wf | f], as coordinates [..., m, R]. */
  #mix(w: Family, f: Tensor): Tensor {
    return f.expand(-2).matmul(this.#matrices(w)).reshape(f.shape.with(-1, -1));
  }

  #coordinates(x: Tensor): Tensor {
    return this.#mix(this.#weights(x), this.#latents(x).mean);
  }

  #outputs(coordinates: Tensor): Tensor {
    const { basis, scale } = this.#solution;
    return coordinates.matmul(basis).mul(scale);
  }

  /** Of one output given f [..., m, K], between the points. */
  #conditionalCovariance(w: Family, f: Tensor): Tensor {
    const mixed = f.matmul(this.#solution.gamma).matmul(f.transpose());
    return gram(w.spread)
      .mul(mixed)
      .add(w.unexplained.mul(gram(f)));
  }

  /** The diagonal of that. */
  #conditionalVariance(w: Family, f: Tensor): Tensor {
    const mixed = f.matmul(this.#solution.gamma).mul(f).sum(-1);
    return w.spreadVariance.mul(mixed).add(w.unexplainedVariance.mul(f.square().sum(-1)));
  }
}
