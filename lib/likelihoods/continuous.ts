// Likelihoods of real numbers.

import { amplitudeOf, meanOf } from '../data/statistics.js';
import { SUGGEST_ONE } from '../kernels/scales.js';
import type { Hyperparameter, Suggestion } from '../optim/hyperparameter.js';
import { where } from '../tensor/primitives/elementwise.js';
import { LOG_2PI, lgamma, softplus } from '../tensor/special.js';
import type { Tensor } from '../tensor/tensor.js';
import { fromOptions, type Likelihood } from './likelihood.js';

function logNormal(residual: Tensor, variance: Tensor): Tensor {
  return residual.square().div(variance).add(variance.log()).add(LOG_2PI).mul(-0.5);
}

/** The noise's starting variance, floor and ceiling, as fractions of the latent function's. */
const NOISE = { start: 0.05, floor: 1e-6, ceiling: 100 };

/** For the noise's variance, to this power. */
function suggestNoise(amplitude: number, power: number): Suggestion {
  return {
    value: [(NOISE.start * amplitude) ** power],
    below: power * Math.log(NOISE.start / NOISE.floor),
    above: power * Math.log(NOISE.ceiling / NOISE.start),
    spread: power * 4,
  };
}

export interface GaussianOptions {
  /** A variance. */
  noise?: Hyperparameter<number>;
}

/** y = f + Gaussian noise. */
export function gaussian(options?: GaussianOptions): Likelihood {
  return fromOptions(
    {
      type: 'gaussian',
      rules: { noise: { domain: 'positive', suggest: ({ amplitude }) => suggestNoise(amplitude, 1) } },
      scale: ({ y }, mean = meanOf(y)) => ({ mean, amplitude: amplitudeOf(y, mean) }),
      formulas: ({ noise }) => ({
        logDensity: ({ y, known = noise }, f) => logNormal(y.sub(f), known),
        expectedLog: ({ y, known = noise }, f) => logNormal(y.sub(f.mean), known).sub(f.variance.div(known.mul(2))),
        logPredictive: ({ y, known = noise }, f) => logNormal(y.sub(f.mean), f.variance.add(known)),
        response: ({ mean, variance }) => ({ mean, variance: variance.add(noise) }),
      }),
    },
    options,
  );
}

function median(values: Float64Array): number {
  return values.toSorted()[values.length >> 1];
}

/** A Gaussian's median absolute deviation, in standard deviations. */
const MEDIAN_DEVIATION = 0.6745;

export interface StudentTOptions {
  /** In the targets' units. */
  scale?: Hyperparameter<number>;
  /** The degrees of freedom, which start at 4. The fewer, the heavier the tails. */
  degrees?: Hyperparameter<number>;
}

/** y = f + scale·t, for Student's t: regression that outliers barely move. */
export function studentT(options?: StudentTOptions): Likelihood {
  return fromOptions(
    {
      type: 'studentT',
      rules: {
        scale: { domain: 'positive', suggest: ({ amplitude }) => suggestNoise(amplitude, 0.5) },
        degrees: {
          domain: 'positive',
          suggest: () => ({ value: [4], below: Math.log(4), above: Math.log(250), spread: 1 }),
        },
      },
      // By medians, since the outliers would decide a variance.
      scale({ y }, mean = median(y)) {
        const deviation = median(y.map((value) => Math.abs(value - mean))) / MEDIAN_DEVIATION;
        return { mean, amplitude: deviation > 0 ? amplitudeOf(Float64Array.of(deviation), 0) : amplitudeOf(y, mean) };
      },
      formulas({ scale, degrees }) {
        const power = degrees.add(1).div(2);
        const width = degrees.mul(scale.square());
        const constant = lgamma(power)
          .sub(lgamma(degrees.div(2)))
          .sub(width.mul(Math.PI).log().div(2));
        return {
          logDensity: ({ y }, f) => constant.sub(y.sub(f).square().div(width).log1p().mul(power)),
          response: ({ mean, variance }) => ({
            mean,
            variance: variance.add(where(degrees.greater(2), width.div(degrees.sub(2)), Infinity)),
          }),
        };
      },
    },
    options,
  );
}

/** Each is one number for all five terms, or a list of five. */
export interface VolatilityOptions {
  /** aₖ, in the targets' units. */
  weights?: Hyperparameter;
  /** bₖ. */
  slopes?: Hyperparameter;
  /** cₖ. */
  offsets?: Hyperparameter;
}

/** They differ so that the terms can learn different things. */
const OFFSETS = [-2, -1, 0, 1, 2];

/**
 * y ~ N(0, σ²) with σ = Σₖ aₖ softplus(bₖf + cₖ): Wilson and Ghahramani, "Copula Processes". The
 * weights start where σ is the targets' size at f = 0.
 */
export function volatility(options?: VolatilityOptions): Likelihood {
  const shape = [OFFSETS.length];
  const total = OFFSETS.reduce((sum, offset) => sum + Math.log1p(Math.exp(offset)), 0);
  return fromOptions(
    {
      type: 'volatility',
      rules: {
        weights: {
          domain: 'positive',
          shape,
          suggest: (_, y) => ({ ...SUGGEST_ONE, value: [Math.sqrt(amplitudeOf(y, 0)) / total] }),
        },
        slopes: { domain: 'positive', shape, suggest: () => ({ ...SUGGEST_ONE, spread: 1 }) },
        offsets: { domain: 'real', shape, suggest: () => ({ value: OFFSETS, below: 10, above: 10, spread: 2 }) },
      },
      formulas({ weights, slopes, offsets }) {
        // The floor keeps σ² and its derivatives in range at a rule's farthest points.
        const terms = (f: Tensor) => softplus(f.expand(-1).mul(slopes).add(offsets).maximum(-50)).mul(weights);
        const variance = (f: Tensor) =>
          terms(f)
            .broadcastTo([...f.shape, ...shape])
            .sum(-1)
            .square();
        return {
          logDensity: ({ y }, f) => logNormal(y, variance(f)),
          response: ({ mean }, rule) => ({ mean: mean.mul(0), variance: rule.mean(variance(rule.points)) }),
        };
      },
    },
    options,
  );
}
