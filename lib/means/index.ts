// The prior means. Their coefficients are hyperparameters, so a prediction does not allow for their error.

import { pickRows, spacedRows } from '../data/arrays.js';
import * as check from '../data/options.js';
import { meanOf, unitsOf } from '../data/statistics.js';
import { invalidOption } from '../errors.js';
import type { Hyperparameter } from '../optim/hyperparameter.js';
import type { PartData, PartRule } from '../optim/part.js';
import { dot, factorLU } from '../optim/vectors.js';
import { tensor } from '../tensor/primitives/constants.js';
import { Mean, type MeanForm } from './mean.js';

export interface ConstantMeanOptions {
  /** Added to the mean of the targets. */
  offset?: Hyperparameter<number>;
}

export interface LinearMeanOptions extends ConstantMeanOptions {
  /** One for each column. Left out, they start at least squares. */
  slopes?: Hyperparameter<number | ArrayLike<number>>;
  /** The point at which the slopes add nothing; by default, the mean of the rows. */
  centre?: ArrayLike<number>;
}

/** Least squares takes this many rows at most, and a ridge of this many, which settles collinear columns. */
const START = { rows: 2048, ridge: 1e-6 };

const offset: PartRule = {
  domain: 'real',
  suggest({ y }) {
    const { scale } = unitsOf(y, 0);
    return { value: [0], below: 100 * scale, above: 100 * scale, spread: 3 * scale, unit: [scale] };
  },
};

function leastSquares({ columns, y }: PartData): number[] {
  const rows = spacedRows(y.length, START.rows);
  const centred = (values: Float64Array, unit: number) => {
    const some = pickRows(values, 1, rows);
    const mean = meanOf(some);
    return some.map((value) => (value - mean) / unit);
  };
  const [design, targets] = [columns.map(({ values, spread }) => centred(values, spread)), centred(y, 1)];
  const gram = design.map((a, i) => Float64Array.from(design, (b, j) => dot(a, b) + (i === j ? START.ridge : 0)));
  const solution = factorLU(gram)(Float64Array.from(design, (a) => dot(a, targets)));
  return columns.map(({ spread }, j) => solution[j] / spread);
}

const slopes: PartRule = {
  domain: 'real',
  shape: (d) => [d],
  suggest(data) {
    const { scale } = unitsOf(data.y, 0);
    const unit = data.columns.map(({ spread }) => scale / spread);
    return { value: leastSquares(data), unit, below: Infinity, above: Infinity, spread: Infinity };
  },
};

/** A constant that is learned with the kernel, where the default is fixed at the mean of the targets. */
export function constant(options?: ConstantMeanOptions): Mean {
  const form: MeanForm<'offset'> = {
    type: 'constant',
    settings: {},
    rules: { offset },
    trace: (values) => (x) => values.offset.broadcastTo(x.shape.slice(0, -1)),
  };
  return new Mean(form, options);
}

function linearForm(centre?: readonly number[]): MeanForm<'offset' | 'slopes'> {
  return {
    type: 'linear',
    settings: { centre },
    rules: { offset, slopes },
    complete({ columns }) {
      if (!centre || centre.length === columns.length) return linearForm(centre ?? columns.map(({ mean }) => mean));
      throw invalidOption(
        `linear.centre has ${centre.length} values, but X has ${columns.length} columns. Pass one for each.`,
      );
    },
    trace: (values) => (x) =>
      x
        .sub(tensor(centre ?? 0))
        .mul(values.slopes)
        .sum(-1)
        .add(values.offset),
  };
}

/** offset + slopes·(x - centre): a trend that goes on beyond the data. */
export function linear(options?: LinearMeanOptions): Mean {
  return new Mean(linearForm(check.optional(check.listOf(check.finite, 1))(options?.centre, 'linear.centre')), options);
}

/** The constructors of prior means. */
export const means = Object.freeze({ constant, linear });
