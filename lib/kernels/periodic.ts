// Kernels of a phase. Mapping it to a point on the unit circle makes them positive semidefinite in
// any dimension, and lets the native profiles evaluate them with no trigonometry for each pair.

import type { Shaped } from '../data/arrays.js';
import * as check from '../data/options.js';
import { isList } from '../data/options.js';
import type { Column } from '../data/statistics.js';
import type { Hyperparameter, Spec, Suggestion } from '../optim/hyperparameter.js';
import type { Values } from '../optim/parameter-space.js';
import { MAX_FACTORS } from '../tensor/primitives/kernel.js';
import { concat } from '../tensor/primitives/layout.js';
import type { Tensor } from '../tensor/tensor.js';
import { harmonicChain, harmonicsFor } from './harmonics.js';
import type { Kernel } from './kernel.js';
import { leaf } from './leaf.js';
import { type Scales, SUGGEST_ONE, suggestLengthscale, suggestVariance } from './scales.js';
import { findSeasons, type Season, type SeasonSearch, spectralPeaks } from './seasons.js';
import { type ColumnOptions, perColumn, type VarianceOptions, variance } from './stationary.js';
import type { Term } from './terms.js';

type PerColumn = Hyperparameter<number | ArrayLike<number>>;
/** A row for each component with a value for each column or, for one column, a flat list. */
type PerComponent = Hyperparameter<ArrayLike<number> | readonly ArrayLike<number>[]>;

export interface PeriodicOptions extends VarianceOptions, ColumnOptions {
  /** In the columns' units. Left out, it is sought in the targets' spectrum, and a value is searched around unless it is fixed. */
  period?: PerColumn;
  /** Has no units: near 1 the shape is close to a sinusoid, and smaller values allow more detail. */
  lengthscale?: PerColumn;
}

export interface SpectralMixtureOptions extends ColumnOptions {
  /** From 1 to 16. By default, as many as any value given has, or else 4. */
  components?: number;
  /** Each component's variance. */
  variance?: Hyperparameter<ArrayLike<number>>;
  /** In cycles for each unit of a column. Left out, they start at the peaks of the targets' spectrum. */
  frequency?: PerComponent;
  /** The distance over which a component keeps its phase. */
  lengthscale?: PerComponent;
}

/** Each phase, in cycles, as its cosine and its sine, both divided by `radius`. */
function onCircle(cycles: Tensor, radius: Tensor | number = 1): Tensor {
  const angle = cycles.mul(2 * Math.PI);
  return concat([angle.cos().div(radius), angle.sin().div(radius)], -1);
}

/** A guess is taken to be within this factor of the period, if the data have a season there. */
const GUESS = 1.5;

/** The periods worth trying along a column, best first. A guess stays first, since it is the start. */
function periodsAlong({ values, spread }: Column, scales: Scales, { min = 0, max = Infinity }: Spec, guess?: number) {
  const search = (options: SeasonSearch) => findSeasons(values, scales.residuals, { min, max, ...options });
  const listed = (seasons: Season[]) => [...seasons.map(({ period }) => period), ...(seasons[0]?.rivals ?? [])];
  const known = scales.periods ?? [];
  if (guess === undefined) {
    const seasons = search({ known, count: 2 });
    // With no other season to find, two terms may well share one.
    const periods = seasons[0]?.significant ? listed(seasons) : [...known, ...listed(seasons)];
    return periods.length > 0 ? periods : [spread];
  }
  const others = known.filter((period) => Math.abs(Math.log(period / guess)) > Math.log(GUESS));
  const near = search({ known: others, min: Math.max(min, guess / GUESS), max: Math.min(max, guess * GUESS) });
  const elsewhere = near[0]?.significant ? [] : search({ known }).filter(({ significant }) => significant);
  // Any multiple of a period fits too, if less well.
  const fractions = near.flatMap(({ period }) => [period / 2, period / 3]);
  return [guess, ...listed(near), ...fractions, ...elsewhere.map(({ period }) => period)];
}

function suggestPeriod(
  scales: Scales,
  given: Shaped | undefined,
  { period: spec = {} }: Values<Spec | undefined>,
): Suggestion {
  const { columns } = scales;
  const each = columns.map((column, j) => {
    const guess = given?.data[j % given.data.length];
    return guess && spec.fixed ? [guess] : periodsAlong(column, scales, spec, guess);
  });
  const value = each.map(([first]) => first);
  const shared = given?.shape.length === 0;
  const candidates = each.flatMap(([, ...rest], j) =>
    rest.map((period) => (shared ? [period] : value.with(j, period))),
  );
  // One unit moves the phase of a typical point by about a radian.
  const unit = columns.map(({ spread }, j) => Math.min(1, value[j] / (2 * Math.PI * spread)));
  return { ...SUGGEST_ONE, value, unit, candidates };
}

/** variance · exp(-2 Σ_j sin²(π (x_j - x′_j) / period_j) / lengthscale_j²). */
export function periodic(options?: PeriodicOptions): Kernel {
  return leaf(
    {
      type: 'periodic',
      rules: {
        period: { domain: 'positive', shape: perColumn, suggest: suggestPeriod },
        lengthscale: { domain: 'positive', shape: perColumn, suggest: () => SUGGEST_ONE },
        variance,
      },
      expand: (values, { centred }) => [
        {
          weight: values.variance,
          factors: [{ profile: 'rbf', features: (x) => onCircle(centred(x).div(values.period), values.lengthscale) }],
        },
      ],
      chains({ period, lengthscale, variance }, { centred }, now, tolerance) {
        const count = harmonicsFor(now.lengthscale.data[0], tolerance);
        const chain = harmonicChain(count, lengthscale, (x) => centred(x).div(period));
        return [{ ...chain, variances: chain.variances.mul(variance) }];
      },
    },
    options,
  );
}

/** The first of several components takes the trend, and the others take the columns' peaks in turn. */
function suggestFrequencies({ columns, residuals }: Scales, components: number, given?: Shaped): Suggestion {
  const d = columns.length;
  const peaks = given ? [] : columns.map(({ values }) => spectralPeaks(values, residuals));
  const value = Array.from({ length: components * d }, (_, i) => {
    if (given) return given.data[i % given.data.length];
    const [turn, j] = [Math.floor(i / d) - Math.min(1, components - 1), i % d];
    return turn >= 0 && turn % d === j
      ? (peaks[j][Math.floor(turn / d) % peaks[j].length] ?? 1 / columns[j].spread)
      : 0;
  });
  const unit = value.map((_, i) => 1 / (2 * Math.PI * columns[i % d].spread));
  return { value, unit, below: Infinity, above: Infinity, spread: Infinity };
}

function componentsOf({ components, variance, frequency, lengthscale }: SpectralMixtureOptions): number {
  const values = [variance, frequency, lengthscale].map((given) => (check.isRecord(given) ? given.value : given));
  return check.integer(1, MAX_FACTORS / 2)(
    components ?? values.find(isList)?.length ?? 4,
    'spectralMixture.components',
  );
}

/**
 * Σ_q variance_q · exp(-|τ / lengthscale_q|²/2) · cos(2π τ·frequency_q), with τ = x - x′: Wilson and
 * Adams, "Gaussian Process Kernels for Pattern Discovery and Extrapolation".
 */
export function spectralMixture(options?: SpectralMixtureOptions): Kernel {
  const components = componentsOf(options ?? {});
  const shape = (d: number): number[] => [components, d];
  return leaf(
    {
      type: 'spectralMixture',
      settings: { components },
      complexity: { factors: 2 * components, terms: components },
      rules: {
        variance: {
          domain: 'positive',
          shape: () => [components],
          suggest: ({ amplitude }) => suggestVariance([amplitude / components]),
        },
        frequency: { domain: 'real', shape, suggest: (scales, given) => suggestFrequencies(scales, components, given) },
        lengthscale: {
          domain: 'positive',
          shape,
          suggest: (scales) => suggestLengthscale(scales, components),
        },
      },
      expand: (values, { centred }) =>
        Array.from({ length: components }, (_, q): Term => {
          const own = (x: Tensor): Tensor => (x.rank === 0 ? x : x.slice(q, q + 1).reshape(x.shape.slice(1)));
          const phase = (x: Tensor): Tensor => centred(x).mul(own(values.frequency)).sum(-1).expand(-1);
          return {
            weight: own(values.variance),
            factors: [
              { profile: 'rbf', features: (x) => centred(x).div(own(values.lengthscale)) },
              // cos(a - b) = cos a cos b + sin a sin b.
              { profile: 'power', features: (x) => onCircle(phase(x)) },
            ],
          };
        }),
    },
    options,
  );
}
