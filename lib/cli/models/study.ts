// What `evaluate` and `plot` look at: a saved model on a file's rows, or a file under cross-validation.

import { nameOf } from '../../data/files/bytes.js';
import { count } from '../../data/words.js';
import { invalidInput, invalidOption } from '../../errors.js';
import { type DataSettings, type Dataset, readDataset, readExamples } from '../data/dataset.js';
import { withProgress } from '../terminal.js';
import { type Choice, chooseModel, type ModelFlags } from './choose.js';
import { classesOf, forecast } from './forecast.js';
import type { Saved } from './saved.js';
import { baselineOf, crossValidate, DEFAULT_FOLDS, type FoldFlags, type Forecasts } from './validation.js';

export type StudySettings = DataSettings & ModelFlags & FoldFlags;

export interface Study {
  readonly data: Dataset;
  readonly forecasts: Forecasts;
  /** Where the forecasts came from, in words. */
  readonly caption: string;
}

const FITTING_FLAGS = ['model', 'kernel', 'solver', 'inputs', 'ignore', 'categorical', 'folds'] as const;

export function refuseFittingFlags(settings: StudySettings): void {
  const flag = FITTING_FLAGS.find((name) => settings[name] !== undefined);
  if (flag) throw invalidOption(`--${flag} does not apply to a model that is already fitted. Leave it out.`);
}

export async function studyByFolds(path: string, settings: StudySettings): Promise<Study & { choice: Choice }> {
  const data = await readDataset(path, settings);
  const choice = chooseModel(data, settings);
  const forecasts = await withProgress('Evaluating', (report) => crossValidate(data, choice, settings, report));
  const caption = `${count(data.X.shape[0], 'row')}, cross-validated in ${settings.folds ?? DEFAULT_FOLDS} folds`;
  return { data, forecasts, caption, choice };
}

/** The baseline learns from the model's training targets or, if its file has none, from those being scored. */
export async function studySaved({ model, training }: Saved, path: string, settings: StudySettings): Promise<Study> {
  const classes = classesOf(model);
  const data = await readExamples(path, { schema: model.table, classes }, settings);
  const [rows] = data.X.shape;
  const predicted = await withProgress('Predicting', () => forecast(model, data.X, settings.warn));
  const [expected, found] = [classes ? 1 : predicted.mean.length / rows, data.Y.data.length / rows];
  if (expected !== found) {
    throw invalidInput(
      `The model predicts ${count(expected, 'value')} for a row, but --target gives ${found}. Match them.`,
    );
  }
  const baseline = baselineOf(training?.Y ?? data.Y, classes, rows);
  return { data, forecasts: { model: predicted, baseline }, caption: `${count(rows, 'row')} of ${nameOf(path)}` };
}
