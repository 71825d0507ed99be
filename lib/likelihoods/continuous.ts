// Likelihoods of real numbers.

import { amplitudeOf, robustUnitsOf, unitsOf } from '../data/statistics.js';
import { SUGGEST_ONE } from '../kernels/scales.js';
import type { Hyperparameter, Suggestion } from '../optim/hyperparameter.js';
import { where } from '../tensor/primitives/elementwise.js';
import { lgamma, normalCdf, softplus } from '../tensor/special.js';
import type { Tensor } from '../tensor/tensor.js';
import { logNormal } from './distribution.js';
import { fromOptions, type Likelihood, latentScale } from './likelihood.js';
import { logGammaBump, overBump } from './quadrature.js';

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
      scale: ({ y }, mean) => latentScale(unitsOf(y, mean)),
      formulas: ({ noise }) => ({
        logDensity: ({ y, known = noise }, f) => logNormal(y.sub(f), known),
        expectedLog: ({ y, known = noise }, f) => logNormal(y.sub(f.mean), known).sub(f.variance.div(known.mul(2))),
        logPredictive: ({ y, known = noise }, f) => logNormal(y.sub(f.mean), f.variance.add(known)),
        response: ({ mean, variance }) => ({ mean, variance: variance.add(noise) }),
        cdf: (y, f) => normalCdf(y.sub(f.mean).div(f.variance.add(noise).sqrt())),
      }),
    },
    options,
  );
}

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
      scale: ({ y }, mean) => latentScale(robustUnitsOf(y, mean)),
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
          // Student's t is normal given a gamma precision.
          cdf(y, { mean, variance }) {
            const gap = y.sub(mean).div(scale);
            const given = (u: Tensor) => normalCdf(gap.div(variance.div(scale.square()).add(u.neg().exp()).sqrt()));
            return overBump(logGammaBump(degrees.div(2)), given, gap.square().maximum(1e-300).log().neg(), 6);
          },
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
          cdf: (y, _, rule) => rule.mean(normalCdf(y.div(variance(rule.points).sqrt()))),
        };
      },
    },
    options,
  );
}
