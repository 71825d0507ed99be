// What any model expects of new observations.

import type { Shaped } from '../../data/arrays.js';
import { MatheronError } from '../../errors.js';
import type { Model, Prediction } from '../../gp/model.js';
import { GPClassifier } from '../../models/single/classifier/classifier.js';
import { GridGP } from '../../models/single/grid/grid-gp.js';
import { VariationalGP } from '../../models/single/variational/variational-gp.js';

/** For classes, `mean` holds their probabilities [rows, classes]. */
export type Forecast = Pick<Prediction, 'mean' | 'variance' | 'shape'>;

type Warn = (message: string) => void;

/** An error in a variance is worth a word above this fraction of the noise. */
const LOOSE = 0.25;

export function classesOf(model: Model): readonly string[] | undefined {
  return model.table?.classes ?? (model instanceof GPClassifier ? model.classes.map(String) : undefined);
}

/** A solve for each row would take hours on the sizes that `fit` gives these models, so they use upper bounds. */
function usesCache(model: Model): boolean {
  const large = model instanceof GridGP || model instanceof GPClassifier;
  return large && model.table !== undefined && model.report.solver === 'cg';
}

/** In the order of `classes`, of which a model fitted to some of the rows may lack a few. */
async function probabilitiesOf(model: Model, X: Shaped, classes: readonly string[]): Promise<Float64Array> {
  if (model instanceof VariationalGP) {
    const { mean } = await model.predictResponse(X);
    if (classes.length > 2) return mean;
    return new Float64Array(2 * mean.length).map((_, at) => (at % 2 ? mean[at >> 1] : 1 - mean[at >> 1]));
  }
  const classifier = model as GPClassifier;
  const { probabilities } = await classifier.predict(X, { variance: usesCache(model) ? 'cached' : true });
  const known = classifier.classes.map(String);
  const sources = classes.map((label) => known.indexOf(label));
  return new Float64Array(X.shape[0] * classes.length).map((_, at) => {
    const source = sources[at % classes.length];
    return source < 0 ? 0 : probabilities[Math.floor(at / classes.length) * known.length + source];
  });
}

/** Means and variances, with the noise if the model has one for all rows. */
export async function moments(model: Model, X: Shaped, warn: Warn): Promise<Forecast> {
  const variance = usesCache(model) ? 'cached' : true;
  const prediction = await model.predict(X, { noise: true, variance }).catch((error) => {
    if (!(error instanceof MatheronError && error.code === 'INVALID_OPTION')) throw error;
    warn(
      model instanceof VariationalGP
        ? 'The model has no Gaussian noise that all rows share, so its predictions are of the latent function.'
        : 'Each training row had its own noise, so the standard deviations leave noise out.',
    );
    return model.predict(X, { variance });
  });
  const { report } = prediction;
  if (report && variance === 'cached') {
    if (report.residual > LOOSE) warn('The standard deviations are upper bounds, and may be loose.');
  } else if (report?.converged === false) warn('A solve stopped short, so the standard deviations are overstated.');
  return prediction;
}

export async function forecast(model: Model, X: Shaped, warn: Warn): Promise<Forecast> {
  const classes = classesOf(model);
  if (!classes) return moments(model, X, warn);
  const mean = await probabilitiesOf(model, X, classes);
  return { mean, variance: mean.map((p) => p * (1 - p)), shape: [X.shape[0], classes.length] };
}

/** The position of a row's most probable class. */
export function likeliest({ mean, shape: [, classes] }: Forecast, row: number): number {
  const probabilities = mean.subarray(row * classes, (row + 1) * classes);
  return probabilities.indexOf(Math.max(...probabilities));
}
