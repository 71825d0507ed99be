// Noise whose log variance is a sum of piecewise linear functions of single columns, with a random-walk prior.

import { pickRows, spacedRows } from '../data/arrays.js';
import * as check from '../data/options.js';
import type { Column } from '../data/statistics.js';
import { invalidOption } from '../errors.js';
import { checkColumns } from '../kernels/own-parameters.js';
import type { Hyperparameter } from '../optim/hyperparameter.js';
import { tensor } from '../tensor/primitives/constants.js';
import { full } from '../tensor/primitives/elementwise.js';
import { Noise, type NoiseForm } from './noise.js';

export interface VaryingNoiseOptions {
  /** The positions of the columns that the noise depends on; all by default. */
  columns?: readonly number[];
  /** For each of those, the rising values at which its slope may change; by default, up to 9 of its quantiles. */
  knots?: readonly (readonly number[])[];
  /** The change in the log variance from each knot to the next, one column after another. */
  steps?: Hyperparameter<number | ArrayLike<number>>;
  /** Also resist outliers, as `noises.robust()` does. */
  robust?: boolean;
}

/** A column has one piece for this many rows of each column, within these limits. */
const PIECES = { rows: 16, least: 1, most: 8 };
/** The prior's standard deviation of the change across the data, for all the columns together. */
const WALK = 4;
const SAMPLE_ROWS = 8192;

type Knots = readonly (readonly number[])[];

function quantileKnots({ values }: Column, pieces: number): number[] {
  const sorted = pickRows(values, 1, spacedRows(values.length, SAMPLE_ROWS)).sort();
  const knots = Array.from({ length: pieces + 1 }, (_, k) => sorted[Math.round((k * (sorted.length - 1)) / pieces)]);
  const distinct = [...new Set(knots)];
  return distinct.length > 1 ? distinct : [distinct[0], distinct[0] + Math.max(1, Math.abs(distinct[0]))];
}

function varyingForm(columns?: readonly number[], knots?: Knots, robust?: boolean): NoiseForm<'steps'> {
  const pieces = (knots ?? []).flatMap((own, j) =>
    own.slice(1).map((end, k) => ({
      column: columns?.[j] ?? j,
      begin: own[k],
      width: end - own[k],
      // About the share of the rows beyond it, so that the average log variance stays the model's own.
      level: 1 - (k + 0.5) / (own.length - 1),
    })),
  );
  const each = (name: keyof (typeof pieces)[number]) => pieces.map((piece) => piece[name]);
  return {
    type: 'varying',
    settings: { columns, knots, robust },
    rules: {
      steps: {
        domain: 'real',
        shape: () => [pieces.length],
        suggest: () => ({ value: [0], below: 10, above: 10, spread: WALK / Math.sqrt(pieces.length) }),
      },
    },
    complete(data) {
      const chosen = columns ?? [...data.columns.keys()];
      check.listOf(check.integer(0, data.columns.length - 1))(chosen, 'varying.columns');
      if (knots && knots.length !== chosen.length) {
        throw invalidOption(
          `varying.knots has ${knots.length} lists, for ${chosen.length} columns. Pass one for each.`,
        );
      }
      const affordable = Math.floor(data.y.length / (PIECES.rows * chosen.length));
      const count = Math.min(PIECES.most, Math.max(PIECES.least, affordable));
      return varyingForm(columns, knots ?? chosen.map((j) => quantileKnots(data.columns[j], count)), robust);
    },
    trace:
      ({ steps }) =>
      (x) => {
        const ramps = x
          .take(tensor(each('column'), 'int32'), -1)
          .sub(tensor(each('begin')))
          .div(tensor(each('width')));
        return ramps
          .maximum(0)
          .minimum(1)
          .sub(tensor(each('level')))
          .mul(steps)
          .sum(-1)
          .exp();
      },
  };
}

function checkKnots(value: unknown, name: string): number[] {
  const knots = check.listOf(check.finite)(value, name);
  if (knots.length > 1 && knots.every((knot, k) => k === 0 || knot > knots[k - 1])) return knots;
  throw invalidOption(`${name} must rise, and have at least two values.`);
}

/** Noise whose variance changes smoothly with each column, and stays level beyond the data. */
export function varying(options?: VaryingNoiseOptions): Noise {
  const columns = check.optional(checkColumns)(options?.columns, 'varying.columns');
  const knots = check.optional(check.listOf(checkKnots, 1))(options?.knots, 'varying.knots');
  return new Noise(
    varyingForm(columns, knots, check.optional(check.boolean)(options?.robust, 'varying.robust')),
    options,
  );
}

/** One variance for most rows, and a larger one for each outlier, which then barely moves the fit or its intervals. */
export function robust(options?: Record<string, never>): Noise {
  const form: NoiseForm<never> = {
    type: 'robust',
    settings: {},
    rules: {},
    trace: () => (x) => full(x.shape.slice(0, -1), 1),
  };
  return new Noise(form, options);
}

/** The constructors of noise models. */
export const noises = Object.freeze({ varying, robust });
