// What any model expects of new observations.

import { pickPoints, type Shaped, spacedRows } from '../data/arrays.js';
import type { TableSchema } from '../data/schema.js';
import { sizeOf } from '../data/shape.js';
import { MatheronError } from '../errors.js';
import type { Model, Prediction } from '../gp/model.js';
import { GPClassifier } from '../models/single/classifier/classifier.js';
import { GaussianProcess } from '../models/single/exact/gaussian-process.js';
import { GridGP } from '../models/single/grid/grid-gp.js';
import { VariationalGP } from '../models/single/variational/variational-gp.js';
import { type Input, valuesOf } from './inputs.js';
import type { Settings } from './options.js';

/** Gaussian beliefs, before any transform is undone. For classes, `mean` holds their probabilities [rows, classes]. */
export type Forecast = Pick<Prediction, 'mean' | 'variance' | 'shape'>;

type Run = Pick<Settings, 'signal' | 'warn'>;

/** An error in a variance is worth a word above this fraction of the noise. */
const LOOSE = 0.25;
/** How many values stand in for one that is not known. */
const DONORS = 16;
const DONOR_ROWS = 4096;

export const latentOf = (model: Model): Model => (model instanceof GaussianProcess ? model.gaussian() : model);

/** A solve for each row would take hours on the sizes that these models are given, so they use upper bounds. */
function usesCache(model: Model): boolean {
  const large = model instanceof GridGP || model instanceof GPClassifier;
  return large && model.table !== undefined && model.report.solver === 'cg';
}

/** In the order of `classes`, of which a model fitted to some of the rows may lack a few. */
async function probabilitiesOf(
  model: Model,
  X: Shaped,
  classes: readonly string[],
  { signal }: Run,
): Promise<Float64Array> {
  if (model instanceof VariationalGP) {
    const { mean } = await model.predictResponse(X, { signal });
    if (classes.length > 2) return mean;
    return new Float64Array(2 * mean.length).map((_, at) => (at % 2 ? mean[at >> 1] : 1 - mean[at >> 1]));
  }
  const classifier = model as GPClassifier;
  const { probabilities } = await classifier.predict(X, { variance: usesCache(model) ? 'cached' : true, signal });
  const known = classifier.classes.map(String);
  const sources = classes.map((label) => known.indexOf(label));
  return new Float64Array(X.shape[0] * classes.length).map((_, at) => {
    const source = sources[at % classes.length];
    return source < 0 ? 0 : probabilities[Math.floor(at / classes.length) * known.length + source];
  });
}

/** Means and variances, with the noise if the model has one for all rows. */
export async function moments(model: Model, X: Shaped, { signal, warn }: Run): Promise<Forecast> {
  const [latent, variance] = [latentOf(model), usesCache(model) ? 'cached' : true] as const;
  const prediction = await latent.predict(X, { noise: true, variance, signal }).catch((error) => {
    if (!(error instanceof MatheronError && error.code === 'INVALID_OPTION')) throw error;
    warn(
      model instanceof VariationalGP
        ? 'The model has no Gaussian noise that all rows share, so its predictions are of the latent function.'
        : 'Each training row had its own noise, so the standard deviations leave noise out.',
    );
    return latent.predict(X, { variance, signal });
  });
  const { report } = prediction;
  if (report && variance === 'cached') {
    if (report.residual > LOOSE) warn('The standard deviations are upper bounds, and may be loose.');
  } else if (report?.converged === false) warn('A solve stopped short, so the standard deviations are overstated.');
  return prediction;
}

export async function forecast(model: Model, { classes }: TableSchema, X: Shaped, run: Run): Promise<Forecast> {
  if (!classes) return moments(model, X, run);
  const mean = await probabilitiesOf(model, X, classes, run);
  return { mean, variance: mean.map((p) => p * (1 - p)), shape: [X.shape[0], classes.length] };
}

/** Points whose values of one input are spread as the training rows' are or, for a category, are its levels in turn. */
function donorsOf(points: Shaped, input: Input): Shaped {
  const sample = pickPoints(points, spacedRows(points.shape[0], DONOR_ROWS));
  const values = valuesOf(sample, input);
  const order = [...values.keys()].sort((a, b) => values[a] - values[b]);
  const rows = input.kind === 'category' ? order.filter((row, k) => values[row] !== values[order[k - 1]]) : order;
  // Each input takes its values in another order, so that several unknown ones do not rise together.
  const turned = (k: number) => (k * (2 * input.start + 1) + input.start) % DONORS;
  return pickPoints(
    sample,
    Array.from({ length: DONORS }, (_, k) => rows[Math.floor(((turned(k) + 0.5) * rows.length) / DONORS)]),
  );
}

/** Fills the NaN of a model's points with typical values, each in several ways, and pools what it predicts for those. */
export class Marginaliser {
  readonly #inputs: readonly Input[];
  readonly #points: Shaped;
  readonly #donors = new Map<Input, Shaped>();

  constructor(inputs: readonly Input[], points: Shaped) {
    this.#inputs = inputs;
    this.#points = points;
  }

  /** The mean of the means, and their spread with the largest of the variances. */
  async over(X: Shaped, predict: (X: Shaped) => Promise<Forecast>): Promise<Forecast> {
    if (!X.data.includes(Number.NaN)) return predict(X);
    const [m, d] = X.shape;
    const copies = Array.from({ length: m }, (_, i) =>
      X.data.subarray(i * d, (i + 1) * d).includes(Number.NaN) ? DONORS : 1,
    );
    const filled = pickPoints(
      X,
      copies.flatMap((count, i) => new Array(count).fill(i)),
    );
    const turns = copies.flatMap((count) => [...new Array(count).keys()]);
    for (const input of this.#inputs) {
      for (const [i, k] of turns.entries()) {
        if (!Number.isNaN(filled.data[i * d + input.start])) continue;
        if (!this.#donors.has(input)) this.#donors.set(input, donorsOf(this.#points, input));
        const from = k * d + input.start;
        filled.data.set(
          (this.#donors.get(input) as Shaped).data.subarray(from, from + input.width),
          i * d + input.start,
        );
      }
    }
    const all = await predict(filled);
    const width = sizeOf(all.shape.slice(1));
    const [mean, variance] = [new Float64Array(m * width), new Float64Array(m * width)];
    for (let [i, first] = [0, 0]; i < m; first += copies[i++]) {
      for (let t = 0, at = i * width; t < width; t++, at++) {
        const own = Array.from({ length: copies[i] }, (_, k) => (first + k) * width + t);
        mean[at] = own.reduce((sum, k) => sum + all.mean[k], 0) / own.length;
        const spread = own.reduce((sum, k) => sum + (all.mean[k] - mean[at]) ** 2, 0) / own.length;
        variance[at] = spread + Math.max(...own.map((k) => all.variance[k]));
      }
    }
    return { mean, variance, shape: all.shape.with(0, m) };
  }
}

/** The position of a row's most probable class. */
export function likeliest({ mean, shape: [, classes] }: Pick<Forecast, 'mean' | 'shape'>, row: number): number {
  const probabilities = mean.subarray(row * classes, (row + 1) * classes);
  return probabilities.indexOf(Math.max(...probabilities));
}
