// Predictions of each fold by a model of the others. The data travel once, and only predictions come back.

import { type ArrayInput, columnOf, pickPoints, pickRows, readArray, readPoints, type Shaped } from '../data/arrays.js';
import { type Label, type LabelInput, readLabels } from '../data/labels.js';
import { snapshot } from '../data/nested.js';
import * as check from '../data/options.js';
import type { OutputTable } from '../data/outputs.js';
import { invalidInput, invalidOption } from '../errors.js';
import { dealFolds, joinFolds, splitFold, strataOf } from '../gp/cross-validation.js';
import type { ModelFamily } from '../gp/family.js';
import type { Prediction } from '../gp/model.js';
import { isPerRow, readVariances } from '../gp/noise.js';
import type { Progress } from '../gp/report.js';
import { checkExecutor, type ExecutorOptions, type Task } from '../jobs/executor.js';
import { gather } from '../jobs/gather.js';
import { inProcess } from '../jobs/in-process.js';
import { shared } from '../jobs/marks.js';
import type { RunOptions } from '../tensor/compile.js';
import { blaming, checkOwnOptions, familyOf, fitNamed, type ModelClass, type OptionsOf } from './classes.js';
import type { ClassPrediction } from './single/classifier/classifier.js';
import { VariationalGP } from './single/variational/variational-gp.js';

/** The options of `crossValidate`. */
export interface CrossValidationOptions<Class extends ModelClass = ModelClass> extends RunOptions, ExecutorOptions {
  /** 5 by default. */
  folds?: number;
  /** `false` holds out runs of consecutive rows, as suits a series. */
  shuffle?: boolean;
  /** Of the shuffle; 0 by default. */
  seed?: number;
  /** Those of each fold's fit. */
  options?: OptionsOf<Class>;
  onProgress?: (progress: Progress, fold: number) => void;
}

/** Each row's prediction by a model that never saw it, as a new observation. `metrics` can score it. */
export interface CrossValidation {
  /** Row-major. For a classifier, each class's probability p. */
  mean: Float64Array;
  /** With the noise. For a classifier, p(1 - p). */
  variance: Float64Array;
  shape: number[];
  /** The fold that each row was held out in. */
  fold: Int32Array;
  /** For a classifier: the sorted labels, which the columns follow. */
  classes?: Label[];
}

interface Study {
  readonly type: string;
  readonly x: Shaped;
  /** For a classifier, each row's position in `classes`. */
  readonly y: Shaped;
  readonly classes?: readonly Label[];
  /** Known variances, one for each row. */
  readonly noise?: Float64Array;
  readonly fold: Int32Array;
  readonly options: object;
}

/** A fold's model may not have met every class. */
function overAllClasses(
  { probabilities, shape: [m] }: ClassPrediction,
  met: readonly Label[],
  all: number,
): Prediction {
  const mean = new Float64Array(m * all);
  for (const [at, p] of probabilities.entries())
    mean[Math.floor(at / met.length) * all + Number(met[at % met.length])] = p;
  return { mean, variance: mean.map((p) => p * (1 - p)), shape: [m, all] };
}

/** @internal */
export const foldTask: Task<{ study: Study; k: number }, Prediction, Progress> = {
  name: 'fold',
  async run({ study: { type, x, y, classes, noise, fold, options }, k }, context) {
    const { held, kept } = splitFold(fold, k);
    const known = noise && { noise: pickRows(noise, 1, kept) };
    const model = await fitNamed(type, [pickPoints(x, kept), pickPoints(y, kept)], {
      ...options,
      ...known,
      ...context,
    });
    const [points, { signal }] = [pickPoints(x, held), context];
    try {
      if (classes && 'classes' in model) {
        const prediction = (await model.predict(points, { signal })) as ClassPrediction;
        return overAllClasses(prediction, model.classes as Label[], classes.length);
      }
      if (model instanceof VariationalGP && !noise) return await model.predictResponse(points, { signal });
      return await model.predict(points, { noise: noise ? pickRows(noise, 1, held) : true, signal });
    } finally {
      model.dispose();
    }
  },
};

const checkOptions = check.options({
  folds: check.integer(2),
  shuffle: check.boolean,
  seed: check.seed,
  options: checkOwnOptions,
  executor: checkExecutor,
  signal: check.signal,
  onProgress: check.callback<CrossValidationOptions['onProgress']>(),
});

function readTargets({ targets: kind }: ModelFamily, y: unknown, n: number): Pick<Study, 'y' | 'classes'> {
  if (kind === 'label') {
    const { classes, codes } = readLabels(y, n);
    return { y: columnOf(codes), classes };
  }
  const targets = readArray(y, 'y', true);
  const [rows = 0] = targets.shape;
  if (rows !== n) throw invalidInput(`y has ${rows} rows, but X has ${n}. Pass targets for each row.`);
  return { y: targets };
}

/** Predicts each fold of the rows from a model fitted, hyperparameters and all, to the other folds. */
export async function crossValidate<Class extends ModelClass>(
  type: Class,
  X: ArrayInput,
  y: OutputTable | LabelInput,
  options?: CrossValidationOptions<Class>,
): Promise<CrossValidation> {
  const family = familyOf(type);
  if (family.targets === 'tasks') throw invalidOption(`${family.type} is fitted to tasks, not to rows. Use fitMany.`);
  const { folds = 5, shuffle = true, seed = 0, executor = inProcess, ...given } = checkOptions(options, 'options');
  const { signal, onProgress, options: own = {} } = given;
  const x = readPoints(X, 'X');
  const [n] = x.shape;
  const targets = readTargets(family, y, n);
  if (n < folds) throw invalidInput(`X has ${n} rows, too few for ${folds} folds. Add rows, or lower options.folds.`);
  const noise = family.targets === 'number' && isPerRow(own.noise) ? readVariances(own.noise, n) : undefined;
  const fold = dealFolds(strataOf(targets.y, family.targets === 'label'), folds, shuffle, seed);
  const study = shared({ type: family.type, x, ...targets, noise, fold, options: snapshot(own) });

  const predict = (k: number, stop: AbortSignal) => {
    const context = { signal: stop, onProgress: onProgress && ((progress: Progress) => onProgress(progress, k)) };
    return blaming(`Without fold ${k}`, stop, executor.run(foldTask, { study, k }, context));
  };
  const parts = await gather([...Array(folds).keys()], predict, { lanes: executor.lanes, signal });

  return { ...joinFolds(fold, parts), fold, ...(targets.classes && { classes: [...targets.classes] }) };
}
