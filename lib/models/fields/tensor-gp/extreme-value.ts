// The generalised extreme-value distribution, F(z) = exp(-(1 + ξ(z - μ)/σ)^(-1/ξ)).

import { meanOf, spreadAbout } from '../../../data/statistics.js';
import { invalidInput } from '../../../errors.js';
import { lbfgsb } from '../../../optim/lbfgsb.js';
import { compileLoss } from '../../../optim/loss.js';
import { tensor } from '../../../tensor/primitives/constants.js';

/** A generalised extreme-value distribution. It is plain data, so it can be kept as JSON. */
export interface ExtremeValue {
  readonly location: number;
  readonly scale: number;
  /** ξ, which is positive for a heavy tail. SciPy's shape is its negative. */
  readonly shape: number;
}

/** The location and scale of the Gumbel distribution with mean 0 and variance 1. */
const GUMBEL = { location: -0.45, scale: 0.78 };

export function extremeValueCdf({ location, scale, shape }: ExtremeValue, z: number): number {
  const t = (z - location) / scale;
  if (shape * t <= -1) return shape > 0 ? 0 : 1;
  return Math.exp(-Math.exp(shape === 0 ? -t : -Math.log1p(shape * t) / shape));
}

/** By maximum likelihood, with |ξ| < 1: below that range the likelihood has no maximum, and above it there is no mean. */
export async function fitExtremeValue(scores: Float64Array, signal?: AbortSignal): Promise<ExtremeValue> {
  if (new Set(scores).size < 3) {
    throw invalidInput('An extreme-value distribution needs at least 3 different scores. Pass more healthy subjects.');
  }
  const centre = meanOf(scores);
  const spread = spreadAbout(scores, centre);
  const loss = compileLoss((theta) => {
    const [location, logScale, shape] = [0, 1, 2].map((i) => theta.slice(i, i + 1));
    const t = tensor(scores).sub(centre).div(spread).sub(location).div(logScale.exp());
    const reduced = t.mul(shape).log1p().div(shape);
    return {
      value: logScale
        .add(reduced.mul(shape.add(1)))
        .add(reduced.neg().exp())
        .mean(),
    };
  }, signal);
  const { x } = await lbfgsb(loss.withGradient, Float64Array.of(GUMBEL.location, Math.log(GUMBEL.scale), 1e-4), {
    lower: Float64Array.of(-Infinity, -10, -0.99),
    upper: Float64Array.of(Infinity, 10, 0.99),
    maxIterations: 200,
    tolerance: 1e-13,
    maxMove: 0.5,
  });
  return { location: centre + spread * x[0], scale: spread * Math.exp(x[1]), shape: x[2] };
}
