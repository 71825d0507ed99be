import * as check from '../data/options.js';
import { spreadAbout } from '../data/statistics.js';
import type { Hyperparameter } from '../optim/hyperparameter.js';
import { full } from '../tensor/primitives/elementwise.js';
import { concat } from '../tensor/primitives/layout.js';
import type { Tensor } from '../tensor/tensor.js';
import type { Kernel } from './kernel.js';
import { leaf } from './leaf.js';
import { type Scales, suggestVariance } from './scales.js';
import { type ColumnOptions, perColumn } from './stationary.js';

export interface LinearOptions extends ColumnOptions {
  /** The prior variance of the slopes. A number is shared; an array, or none, means one a column. */
  variance?: Hyperparameter<number | ArrayLike<number>>;
}

export interface PolynomialOptions extends ColumnOptions {
  /** From 1 to 16; 2 by default. */
  degree?: number;
  /** 0 leaves only the terms of the highest degree, and is not learned. */
  offset?: Hyperparameter<number>;
  variance?: Hyperparameter<number>;
}

/** The mean of each column's square. */
function meanSquares({ columns }: Scales): number[] {
  return columns.map(({ values }) => spreadAbout(values, 0) ** 2 || 1);
}

/** Σ_j variance_j · x_j x′_j: a line through the origin. Add `constant` for an intercept. */
export function linear(options?: LinearOptions): Kernel {
  const suggest = (scales: Scales) =>
    suggestVariance(meanSquares(scales).map((square) => scales.amplitude / square / scales.columns.length));
  return leaf(
    {
      type: 'linear',
      rules: { variance: { domain: 'positive', shape: perColumn, suggest } },
      expand: ({ variance }, { raw }) => [
        { weight: full([], 1), factors: [{ profile: 'power', features: (x) => raw(x).mul(variance.sqrt()) }] },
      ],
    },
    options,
  );
}

/** variance · (x·x′ + offset)^degree. */
export function polynomial(options?: PolynomialOptions): Kernel {
  const degree = check.integer(1, 16)(options?.degree ?? 2, 'polynomial.degree');
  const typical = (scales: Scales): number => meanSquares(scales).reduce((sum, square) => sum + square);
  return leaf(
    {
      type: 'polynomial',
      settings: { degree },
      rules: {
        offset: { domain: 'nonNegative', suggest: (scales) => suggestVariance([typical(scales)]) },
        variance: {
          domain: 'positive',
          suggest: (scales) => suggestVariance([scales.amplitude / (2 * typical(scales)) ** degree]),
        },
      },
      expand({ offset, variance }, { raw }) {
        // The offset is one more feature. The variance goes into the features too, or a high power
        // of large inputs would overflow float32 before it could be scaled back.
        const features = (x: Tensor): Tensor =>
          concat([raw(x), offset.sqrt().broadcastTo(x.shape.with(-1, 1))], -1).mul(variance.pow(0.5 / degree));
        return [{ weight: full([], 1), factors: [{ profile: 'power', degree, features }] }];
      },
    },
    options,
  );
}
