import * as check from '../data/options.js';
import { meanOf, spreadAbout } from '../data/statistics.js';
import { fromPlain, type Hyperparameter, type Spec } from '../optim/hyperparameter.js';
import type { Values } from '../optim/parameter-space.js';
import { full } from '../tensor/primitives/elementwise.js';
import { concat } from '../tensor/primitives/layout.js';
import type { Tensor } from '../tensor/tensor.js';
import type { Kernel } from './kernel.js';
import { leaf, type ParameterRule } from './leaf.js';
import { type Scales, suggestVariance } from './scales.js';
import { type ColumnOptions, perColumn } from './stationary.js';

export interface CentreOptions {
  /**
   * The point that x is measured from, which is never learned. It is 0, except that a kernel with no values takes the
   * mean of each column that lies far from 0, as years and timestamps do.
   */
  centre?: number | ArrayLike<number>;
}

export interface LinearOptions extends ColumnOptions, CentreOptions {
  /** The prior variance of the slopes. A number is shared; an array, or none, means one a column. */
  variance?: Hyperparameter<number | ArrayLike<number>>;
}

export interface PolynomialOptions extends ColumnOptions, CentreOptions {
  /** From 1 to 16; 2 by default. */
  degree?: number;
  /** 0 leaves only the terms of the highest degree, and is not learned. */
  offset?: Hyperparameter<number>;
  variance?: Hyperparameter<number>;
}

/** A column is far from 0 beyond this many standard deviations. One that is spread evenly from 0 is at √3. */
const FAR_FROM_ZERO = 3;

type Said = Values<Spec | undefined>;

/**
 * Measured from a distant 0, a slope also sets a huge level, which no prior on the targets' scale can cancel. Values
 * that the user gave are for their own formula, though, and a lone term may have to supply the level itself.
 */
function centreOf({ columns, residuals, summed }: Scales, said: Said, hasLevel: boolean): number[] {
  const given = said.centre?.value === undefined ? undefined : fromPlain(said.centre.value).data;
  if (given) return columns.map((_, j) => given[j % given.length]);
  const level = meanOf(residuals);
  const free =
    Object.values(said).every((spec) => spec?.value === undefined) &&
    (hasLevel || summed || Math.abs(level) <= spreadAbout(residuals, level));
  return columns.map(({ mean, spread }) => (free && Math.abs(mean) > FAR_FROM_ZERO * spread ? mean : 0));
}

function centreRule(hasLevel: boolean): ParameterRule {
  return {
    domain: 'real',
    shape: perColumn,
    wanted: (scales, said) => centreOf(scales, said, hasLevel).some((value) => value !== 0),
    suggest: (scales, _, said) => ({ value: centreOf(scales, said, hasLevel), below: 0, above: 0, spread: 1 }),
  };
}

/** The mean of each column's square about the centre. A constant column's spread is already its size. */
function meanSquares(scales: Scales, said: Said, hasLevel: boolean): number[] {
  const centre = centreOf(scales, said, hasLevel);
  return scales.columns.map(({ mean, spread }, j) => (mean - centre[j]) ** 2 + spread ** 2);
}

/** Σ_j variance_j · x_j x′_j, with x measured from `centre`: a line through that point. Add `constant` for an intercept. */
export function linear(options?: LinearOptions): Kernel {
  const suggest: ParameterRule['suggest'] = (scales, _, said) =>
    suggestVariance(
      meanSquares(scales, said, false).map((square) => scales.amplitude / square / scales.columns.length),
    );
  return leaf(
    {
      type: 'linear',
      rules: { variance: { domain: 'positive', shape: perColumn, suggest }, centre: centreRule(false) },
      expand({ variance, centre }, { raw }) {
        const features = (x: Tensor): Tensor => (centre ? raw(x).sub(centre) : raw(x)).mul(variance.sqrt());
        return [{ weight: full([], 1), factors: [{ profile: 'power', features }] }];
      },
      chains: ({ variance, centre }, { raw }) => [
        { variances: variance.reshape([1]), features: (x) => raw(x).sub(centre ?? 0) },
      ],
    },
    options,
  );
}

/** variance · (x·x′ + offset)^degree, with x measured from `centre`. */
export function polynomial(options?: PolynomialOptions): Kernel {
  const degree = check.integer(1, 16)(options?.degree ?? 2, 'polynomial.degree');
  const typical = (scales: Scales, said: Said): number =>
    meanSquares(scales, said, true).reduce((sum, square) => sum + square);
  return leaf(
    {
      type: 'polynomial',
      settings: { degree },
      rules: {
        offset: { domain: 'nonNegative', suggest: (scales, _, said) => suggestVariance([typical(scales, said)]) },
        variance: {
          domain: 'positive',
          suggest: (scales, _, said) => suggestVariance([scales.amplitude / (2 * typical(scales, said)) ** degree]),
        },
        centre: centreRule(true),
      },
      expand({ offset, variance, centre }, { raw }) {
        // The offset is one more feature. The variance goes into the features too, or a high power
        // of large inputs would overflow float32 before it could be scaled back.
        const features = (x: Tensor): Tensor =>
          concat([centre ? raw(x).sub(centre) : raw(x), offset.sqrt().broadcastTo(x.shape.with(-1, 1))], -1).mul(
            variance.pow(0.5 / degree),
          );
        return [{ weight: full([], 1), factors: [{ profile: 'power', degree, features }] }];
      },
    },
    options,
  );
}
