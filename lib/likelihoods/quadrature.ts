// Expectations under independent Gaussians, as weighted sums along a new first axis.

import { broadcastShapes } from '../data/shape.js';
import { cholesky, solveTriangular } from '../tensor/primitives/cholesky.js';
import { tensor } from '../tensor/primitives/constants.js';
import { full } from '../tensor/primitives/elementwise.js';
import { concat, stack } from '../tensor/primitives/layout.js';
import { random } from '../tensor/primitives/random.js';
import { smallest } from '../tensor/primitives/select.js';
import { logSumExp, normalCdf } from '../tensor/special.js';
import type { Operand, Tensor } from '../tensor/tensor.js';

/** The means and variances of independent Gaussians, or of anything else. */
export interface Moments {
  readonly mean: Tensor;
  readonly variance: Tensor;
}

/** The orthonormal Hermite polynomials of degrees n and n - 1 at x. */
function hermite(n: number, x: number): [number, number] {
  let [current, previous] = [1, 0];
  for (let k = 0; k < n; k++)
    [current, previous] = [(x * current - Math.sqrt(k) * previous) / Math.sqrt(k + 1), current];
  return [current, previous];
}

/**
 * The n-point Gauss-Hermite rule for N(0, 1). Newton's method descends to the largest root of a
 * polynomial from above, so each root is found with those before it divided out.
 */
export function hermiteRule(n: number): { nodes: number[]; weights: number[] } {
  const nodes: number[] = [];
  for (let x = 2 * Math.sqrt(n); nodes.length < n; x -= 0.01) {
    for (let step = Infinity; Math.abs(step) > 1e-13; x -= step) {
      const [value, below] = hermite(n, x);
      step = value / (Math.sqrt(n) * below - value * nodes.reduce((sum, root) => sum + 1 / (x - root), 0));
    }
    nodes.push(x);
  }
  return { nodes, weights: nodes.map((x) => 1 / (n * hermite(n, x)[1] ** 2)) };
}

/** [n, n]: takes a function's values at the nodes of that rule to its coefficients in the orthonormal polynomials. */
export function hermiteBasis(n: number): number[][] {
  const { nodes, weights } = hermiteRule(n);
  return nodes.map((_, degree) => nodes.map((x, i) => weights[i] * hermite(degree, x)[0]));
}

/** Keeps the derivative of a standard deviation finite where round-off leaves no variance. */
const LEAST_VARIANCE = 1e-300;

/** Values of f, along a new first axis, and their weights. */
export class Quadrature {
  readonly points: Tensor;
  readonly #weights: Tensor;

  /** `nodes` are standard: [count, …] for the last axes of the moments. */
  private constructor({ mean, variance }: Moments, nodes: Tensor, weights: Tensor) {
    const [count, ...last] = nodes.shape;
    const padding = new Array(Math.max(mean.rank, variance.rank) - last.length).fill(1);
    const spread = variance.maximum(LEAST_VARIANCE).sqrt();
    this.points = mean.add(spread.mul(nodes.reshape([count, ...padding, ...last])));
    this.#weights = weights;
  }

  /** For a function of each element on its own. */
  static hermite(f: Moments, count: number): Quadrature {
    const { nodes, weights } = hermiteRule(count);
    return new Quadrature(f, tensor(nodes), tensor(weights));
  }

  /**
   * For a function of each column of f [..., c, n], where a product rule would be too large: fixed
   * draws in opposite pairs, whitened, which makes the rule exact for cubics.
   */
  static paired(f: Moments, count: number): Quadrature {
    const c = f.mean.shape[f.mean.rank - 2];
    const pairs = Math.max(count / 2, 2 * c);
    const draws = random.normal(random.key(0), [c, pairs]);
    const half = solveTriangular(cholesky(draws.matmul(draws.transpose()).div(pairs)).factor, draws).transpose();
    return new Quadrature(f, concat([half, half.neg()]).expand(-1), full([2 * pairs], 0.5 / pairs));
  }

  /** E g(f), from g at the points. */
  mean(values: Tensor): Tensor {
    return values.mul(this.#weightsFor(values)).sum(0);
  }

  /** log E exp g(f), from g at the points. */
  logMeanExp(values: Tensor): Tensor {
    return logSumExp(values.add(this.#weightsFor(values).log()), 0);
  }

  #weightsFor(values: Tensor): Tensor {
    return this.#weights.reshape(values.shape.map((extent, axis) => (axis === 0 ? extent : 1)));
  }
}

/** The n-point Gauss-Legendre rule on [0, 1]. */
function legendreRule(n: number): { nodes: number[]; weights: number[] } {
  const roots = Array.from({ length: n }, (_, i) => {
    let [x, slope] = [Math.cos((Math.PI * (i + 0.75)) / (n + 0.5)), 0];
    for (let step = 0; step < 8; step++) {
      let [current, previous] = [1, 0];
      for (let k = 0; k < n; k++) [current, previous] = [((2 * k + 1) * x * current - k * previous) / (k + 1), current];
      slope = (n * (previous - x * current)) / (1 - x * x);
      x -= current / slope;
    }
    return { node: (1 + x) / 2, weight: 1 / ((1 - x * x) * slope * slope) };
  });
  return { nodes: roots.map(({ node }) => node), weights: roots.map(({ weight }) => weight) };
}

const PANEL_NODES = 24;

/** A variable whose density peaks near 0, and is negligible outside [lower, upper]. */
export interface Bump {
  /** Up to a constant. */
  logDensity(u: Tensor): Tensor;
  readonly lower: Tensor;
  readonly upper: Tensor;
}

/** log(G/a), for G a gamma variable of shape a. */
export function logGammaBump(a: Tensor): Bump {
  const core = a.sqrt().reciprocal().mul(8);
  return {
    logDensity: (u) => u.sub(u.expm1()).mul(a),
    lower: core.add(a.reciprocal().mul(30)).neg(),
    upper: core.add(a.reciprocal().mul(24)).log1p(),
  };
}

/**
 * E h(u), for an h that may step within `reach` of `at`. Either the step or the bump may be far narrower than the
 * other, so the range is cut at both, and each panel has a rule of its own.
 */
export function overBump(
  { logDensity, lower, upper }: Bump,
  h: (u: Tensor) => Tensor,
  at: Tensor,
  reach: Operand,
): Tensor {
  const cuts = [lower, lower.div(4), lower.mul(0), upper, at.sub(reach), at, at.add(reach)];
  const shape = broadcastShapes('quadrature', ...cuts.map((cut) => cut.shape));
  const within = cuts.map((cut) => cut.maximum(lower).minimum(upper).broadcastTo(shape));
  const ends = smallest(stack(within, -1), cuts.length).values.transpose([-1, ...shape.keys()]);
  const widths = ends.slice(1).sub(ends.slice(0, -1));
  const { nodes, weights } = legendreRule(PANEL_NODES);
  const [steps, shares] = [nodes, weights].map((values) => tensor(values).reshape([-1, ...ends.shape.map(() => 1)]));
  const u = ends.slice(0, -1).add(widths.mul(steps));
  const mass = logDensity(u).exp().mul(widths).mul(shares);
  return mass
    .mul(h(u))
    .sum([0, 1])
    .div(mass.sum([0, 1]));
}

/** P(f < centre + u), for Gaussian f. */
export function chanceBelow({ mean, variance }: Moments, centre: Tensor, bump: Bump): Tensor {
  const [at, spread] = [mean.sub(centre), variance.maximum(LEAST_VARIANCE).sqrt()];
  return overBump(bump, (u) => normalCdf(u.sub(at).div(spread)), at, spread.mul(7));
}
