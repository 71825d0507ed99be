// Kernels for maps: a profile of distance on the globe, or along axes that are turned.

import * as check from '../data/options.js';
import { type Column, meanOf, spreadAbout } from '../data/statistics.js';
import { invalidInput, invalidOption } from '../errors.js';
import type { Hyperparameter } from '../optim/hyperparameter.js';
import { concat } from '../tensor/primitives/layout.js';
import type { Tensor } from '../tensor/tensor.js';
import type { Kernel } from './kernel.js';
import { leaf, type ParameterRule } from './leaf.js';
import { type Scales, suggestLengthscale } from './scales.js';
import { perColumn, type StationaryOptions, variance } from './stationary.js';

export interface GlobeOptions extends StationaryOptions {
  /** The function of the scaled distance; `matern32` by default. */
  profile?: 'rbf' | 'matern12' | 'matern32' | 'matern52';
}

export interface RotatedOptions extends GlobeOptions {
  /** Of the first lengthscale's axis, in radians anticlockwise from the first column's. */
  angle?: Hyperparameter<number>;
}

/** The Earth's mean radius in kilometres. */
const RADIUS = 6371.0088;
const DEGREE = Math.PI / 180;

const checkProfile = check.oneOf('rbf', 'matern12', 'matern32', 'matern52');
const column = (x: Tensor, j: number): Tensor => x.slice(j, j + 1, -1);

/** A lengthscale for each column, of which the first two start alike, at the spread that `across` gives them. */
function pairedLengthscale(type: string, across: (first: Column, second: Column) => number): ParameterRule {
  return {
    domain: 'positive',
    shape: perColumn,
    suggest({ columns: [first, second, ...rest], ...scales }: Scales) {
      if (!second) throw invalidOption(`kernels.${type} needs at least two columns, but has one.`);
      const pair = { values: first.values, mean: 0, spread: across(first, second) };
      return suggestLengthscale({ ...scales, columns: [pair, pair, ...rest] });
    },
  };
}

/** The root mean square distance of points from their centre, for each of two axes, in kilometres. */
function spreadOnGlobe({ values: longitudes }: Column, { values: latitudes }: Column): number {
  const bad = latitudes.findIndex((latitude) => Math.abs(latitude) > 90);
  if (bad >= 0) {
    throw invalidInput(
      `Row ${bad} has a latitude of ${latitudes[bad]}. kernels.globe takes the longitude and then the latitude, in degrees.`,
    );
  }
  const axes = [
    ...[Math.cos, Math.sin].map((wave) =>
      latitudes.map((latitude, i) => Math.cos(latitude * DEGREE) * wave(longitudes[i] * DEGREE)),
    ),
    latitudes.map((latitude) => Math.sin(latitude * DEGREE)),
  ];
  const spreads = axes.map((values) => spreadAbout(values, meanOf(values)));
  return RADIUS * (Math.hypot(...spreads) / Math.SQRT2 || 1);
}

/**
 * A profile of the chord between two places, whose first two columns are longitude and latitude in degrees. Their
 * lengthscales are in kilometres: one across the Earth's axis and one along it, or a number for both. Further columns,
 * such as time, have their own.
 */
export function globe(options?: GlobeOptions): Kernel {
  const profile = checkProfile(options?.profile ?? 'matern32', 'globe.profile');
  return leaf(
    {
      type: 'globe',
      format: 2,
      settings: { profile },
      rules: { lengthscale: pairedLengthscale('globe', spreadOnGlobe), variance },
      expand(values, { raw, centred }) {
        const features = (x: Tensor): Tensor => {
          const [longitude, latitude] = [0, 1].map((j) => column(raw(x), j).mul(DEGREE));
          const scales = values.lengthscale.broadcastTo(raw(x).shape.slice(-1));
          const across = concat([longitude.cos(), longitude.sin()], -1).mul(latitude.cos().mul(RADIUS));
          const along = concat([latitude.sin().mul(RADIUS), centred(x).slice(2, undefined, -1)], -1);
          return concat([across.div(scales.slice(0, 1)), along.div(scales.slice(1))], -1);
        };
        return [{ weight: values.variance, factors: [{ profile, features }] }];
      },
    },
    options,
  );
}

/** A profile of distance whose first two lengthscales lie along axes that are turned by a learned angle. */
export function rotated(options?: RotatedOptions): Kernel {
  const profile = checkProfile(options?.profile ?? 'matern32', 'rotated.profile');
  // From 0, a field that runs along the diagonal would be a saddle.
  const angle: ParameterRule = {
    domain: 'real',
    suggest: () => ({ value: [Math.PI / 8], below: Infinity, above: Infinity, spread: Infinity, unit: [0.25] }),
  };
  const lengthscale = pairedLengthscale('rotated', (a, b) => Math.sqrt(a.spread * b.spread));
  return leaf(
    {
      type: 'rotated',
      format: 2,
      settings: { profile },
      rules: { lengthscale, angle, variance },
      expand(values, { centred }) {
        const [cos, sin] = [values.angle.cos(), values.angle.sin()];
        const features = (x: Tensor): Tensor => {
          const [a, b] = [0, 1].map((j) => column(centred(x), j));
          const turned = [a.mul(cos).add(b.mul(sin)), b.mul(cos).sub(a.mul(sin)), centred(x).slice(2, undefined, -1)];
          return concat(turned, -1).div(values.lengthscale);
        };
        return [{ weight: values.variance, factors: [{ profile, features }] }];
      },
    },
    options,
  );
}
