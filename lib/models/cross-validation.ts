// Predictions of each fold by a model of the others. The data travel once, and only predictions come back.

import { type ArrayInput, pickRows, readArray, readPoints, type Shaped } from '../data/arrays.js';
import { type Label, type LabelInput, readLabels } from '../data/labels.js';
import { snapshot } from '../data/nested.js';
import * as check from '../data/options.js';
import type { OutputTable } from '../data/outputs.js';
import { sizeOf } from '../data/shape.js';
import { invalidInput, invalidOption } from '../errors.js';
import { dealFolds } from '../gp/cross-validation.js';
import type { Prediction } from '../gp/model.js';
import { isPerRow, readVariances } from '../gp/noise.js';
import type { Progress } from '../gp/report.js';
import { checkExecutor, type ExecutorOptions, type Task } from '../jobs/executor.js';
import { gather } from '../jobs/gather.js';
import { inProcess } from '../jobs/in-process.js';
import { shared } from '../jobs/marks.js';
import type { RunOptions } from '../tensor/compile.js';
import { blaming, checkOwnOptions, fitNamed, type ModelClass, nameOf, type OptionsOf } from './classes.js';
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

/** The classes in which a list of noise variances has one for each row. */
const SINGLE_OUTPUT = ['GaussianProcess', 'GridGP', 'KrylovGP', 'SparseGP', 'VariationalGP', 'TransferGP'];

function rowsWhere(fold: Int32Array, test: (k: number) => boolean): Int32Array {
  return fold.map((_, i) => i).filter((i) => test(fold[i]));
}

function pick({ data, shape: [, ...rest] }: Shaped, rows: Int32Array): Shaped {
  return { data: pickRows(data, sizeOf(rest), rows), shape: [rows.length, ...rest] };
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
    const [held, kept] = [rowsWhere(fold, (own) => own === k), rowsWhere(fold, (own) => own !== k)];
    const known = noise && { noise: pickRows(noise, 1, kept) };
    const model = await fitNamed(type, [pick(x, kept), pick(y, kept)], { ...options, ...known, ...context });
    const [points, { signal }] = [pick(x, held), context];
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

/** The targets, and what makes two rows alike: their class, or which outputs they have. */
function readTargets(type: string, y: unknown, n: number): Pick<Study, 'y' | 'classes'> & { strata: string[] } {
  if (type === 'GPClassifier') {
    const { classes, codes } = readLabels(y, n);
    return { y: { data: codes, shape: [n] }, classes, strata: Array.from(codes, String) };
  }
  const targets = readArray(y, 'y', true);
  const [rows = 0] = targets.shape;
  if (rows !== n) throw invalidInput(`y has ${rows} rows, but X has ${n}. Pass targets for each row.`);
  const width = targets.shape.length === 2 ? targets.shape[1] : 0;
  const gapsOf = (i: number) => Array.from(targets.data.subarray(i * width, (i + 1) * width), Number.isNaN).join();
  return { y: targets, strata: Array.from({ length: n }, (_, i) => gapsOf(i)) };
}

/** Predicts each fold of the rows from a model fitted, hyperparameters and all, to the other folds. */
export async function crossValidate<Class extends ModelClass>(
  type: Class,
  X: ArrayInput,
  y: OutputTable | LabelInput,
  options?: CrossValidationOptions<Class>,
): Promise<CrossValidation> {
  const name = nameOf(type);
  if (name === 'GPPCA') throw invalidOption('GPPCA is fitted to tasks, not to rows. Use fitMany.');
  const { folds = 5, shuffle = true, seed = 0, executor = inProcess, ...given } = checkOptions(options, 'options');
  const { signal, onProgress, options: own = {} } = given;
  const x = readPoints(X, 'X');
  const [n] = x.shape;
  const { strata, ...targets } = readTargets(name, y, n);
  if (n < folds) throw invalidInput(`X has ${n} rows, too few for ${folds} folds. Add rows, or lower options.folds.`);
  const noise = SINGLE_OUTPUT.includes(name) && isPerRow(own.noise) ? readVariances(own.noise, n) : undefined;
  const fold = dealFolds(strata, folds, shuffle, seed);
  const study = shared({ type: name, x, ...targets, noise, fold, options: snapshot(own) });

  const predict = (k: number, stop: AbortSignal) => {
    const context = { signal: stop, onProgress: onProgress && ((progress: Progress) => onProgress(progress, k)) };
    return blaming(`Without fold ${k}`, stop, executor.run(foldTask, { study, k }, context));
  };
  const parts = await gather([...Array(folds).keys()], predict, { lanes: executor.lanes, signal });

  const [, ...outputs] = parts[0].shape;
  const width = sizeOf(outputs);
  const unlike = parts.findIndex(({ shape }) => sizeOf(shape.slice(1)) !== width);
  if (unlike >= 0)
    throw invalidInput(`Folds 0 and ${unlike} met different classes. Tell the likelihood how many there are.`);
  const whole = { mean: new Float64Array(n * width), variance: new Float64Array(n * width) };
  for (const [k, part] of parts.entries()) {
    for (const [i, row] of rowsWhere(fold, (own) => own === k).entries()) {
      for (const moment of ['mean', 'variance'] as const) {
        whole[moment].set(part[moment].subarray(i * width, (i + 1) * width), row * width);
      }
    }
  }
  return { ...whole, shape: [n, ...outputs], fold, ...(targets.classes && { classes: [...targets.classes] }) };
}
