// Kernels of the scaled distance r = |(x - x′) / lengthscale|, and those that ignore position.

import { isMatern, maternDecay } from '../linalg/chains.js';
import type { Hyperparameter } from '../optim/hyperparameter.js';
import type { Profile } from '../tensor/primitives/kernel.js';
import type { Kernel } from './kernel.js';
import { leaf, type ParameterRule } from './leaf.js';
import { SUGGEST_ONE, suggestLengthscale, suggestVariance } from './scales.js';

export interface VarianceOptions {
  /** The prior variance k(x, x). */
  variance?: Hyperparameter<number>;
}

export interface ColumnOptions {
  /** The positions of the input columns that the kernel sees; all by default. */
  columns?: readonly number[];
}

export interface StationaryOptions extends VarianceOptions, ColumnOptions {
  /** A number is shared by all columns. An array, or none, means one for each column. */
  lengthscale?: Hyperparameter<number | ArrayLike<number>>;
}

export interface RationalQuadraticOptions extends StationaryOptions {
  /** How much the lengthscales of the mixture vary; as it grows, the kernel tends to the RBF. */
  alpha?: Hyperparameter<number>;
}

export const perColumn = (d: number): number[] => [d];

export const variance: ParameterRule = { domain: 'positive', suggest: ({ amplitude }) => suggestVariance([amplitude]) };

const lengthscale: ParameterRule = {
  domain: 'positive',
  shape: perColumn,
  suggest: (scales) => suggestLengthscale(scales),
};

function ofDistance(profile: Profile, options: unknown, more: Record<string, ParameterRule> = {}): Kernel {
  return leaf<string>(
    {
      type: profile,
      rules: { lengthscale, variance, ...more },
      expand: (values, { centred }) => [
        {
          weight: values.variance,
          factors: [{ profile, shape: values.alpha, features: (x) => centred(x).div(values.lengthscale) }],
        },
      ],
      ...(isMatern(profile) && {
        chains: (values) => [
          { variances: values.variance.reshape([1]), decay: maternDecay(profile, values.lengthscale) },
        ],
      }),
    },
    options,
  );
}

/** variance · exp(-r²/2). */
export function rbf(options?: StationaryOptions): Kernel {
  return ofDistance('rbf', options);
}

/** variance · exp(-r). */
export function matern12(options?: StationaryOptions): Kernel {
  return ofDistance('matern12', options);
}

/** variance · (1 + √3 r) exp(-√3 r). */
export function matern32(options?: StationaryOptions): Kernel {
  return ofDistance('matern32', options);
}

/** variance · (1 + √5 r + 5r²/3) exp(-√5 r). */
export function matern52(options?: StationaryOptions): Kernel {
  return ofDistance('matern52', options);
}

/** variance · (1 + r²/(2 alpha))^-alpha. */
export function rationalQuadratic(options?: RationalQuadraticOptions): Kernel {
  return ofDistance('rationalQuadratic', options, { alpha: { domain: 'positive', suggest: () => SUGGEST_ONE } });
}

/** `variance` for every pair of points: an unknown offset. */
export function constant(options?: VarianceOptions & ColumnOptions): Kernel {
  const complexity = { factors: 0, terms: 1 };
  return leaf(
    {
      type: 'constant',
      complexity,
      rules: { variance },
      expand: (values) => [{ weight: values.variance, factors: [] }],
      chains: (values) => [{ variances: values.variance.reshape([1]) }],
    },
    options,
  );
}

/** `variance` between a row and itself, and 0 between any two rows, even at the same position. */
export function white(options?: VarianceOptions & ColumnOptions): Kernel {
  return leaf(
    {
      type: 'white',
      complexity: { factors: 0, terms: 1 },
      rules: { variance: { ...variance, suggest: ({ amplitude }) => suggestVariance([amplitude / 10]) } },
      expand: (values) => [{ weight: values.variance, factors: [], white: true }],
      chains: () => [],
    },
    options,
  );
}
