import { aligned, percent, rounded } from '../../data/words.js';
import { invalidOption } from '../../errors.js';
import { isModelFile, openModel } from '../models/saved.js';
import { refuseFittingFlags, type Study, type StudySettings, studyByFolds, studySaved } from '../models/study.js';
import { scoresOf, type TargetScores } from '../models/validation.js';
import { type OutputFlags, printResult } from '../output.js';
import { withWarnings } from '../terminal.js';
import { describeEncodings } from './fit.js';

export type EvaluateFlags = Omit<StudySettings, 'warn'> & OutputFlags;

const inUnits = (value: number) => rounded(value, 4);

const SCORES: Readonly<Record<string, readonly [label: string, format: (value: number) => string, better: string]>> = {
  rmse: ['RMSE', inUnits, 'lower'],
  mae: ['mean absolute error', inUnits, 'lower'],
  accuracy: ['accuracy', percent, 'higher'],
  logDensity: ['mean log density', (value) => value.toFixed(3), 'higher'],
  coverage: ['95% interval coverage', percent, 'near 95%'],
};

/** A heading, then a row for each score. */
export function scoreTable({ target, model, baseline }: TargetScores): string[][] {
  const rows = Object.keys(model).map((key) => {
    const [label, format, better] = SCORES[key];
    return [label, format(model[key]), format(baseline[key]), better];
  });
  return [[target, 'model', 'baseline', 'better'], ...rows];
}

export const BASELINE = 'The baseline ignores the inputs.';

function report({ data, forecasts, caption }: Study, model: string, flags: EvaluateFlags, notes: string[] = []): void {
  const scores = scoresOf(data.Y, data.schema, forecasts);
  printResult(flags, { model, rows: data.X.shape[0], scores }, [
    `${model}, scored on ${caption}. ${BASELINE}`,
    ...notes,
    ...scores.flatMap((entry) => ['', ...aligned(scoreTable(entry))]),
  ]);
}

export async function evaluate(first: string, second: string | undefined, flags: EvaluateFlags): Promise<void> {
  const settings = withWarnings(flags);
  if (second === undefined) {
    if (await isModelFile(first)) throw invalidOption(`${first} is a model. Add a table to score it on.`);
    const study = await studyByFolds(first, settings);
    return report(study, study.choice.type, flags, describeEncodings(study.data.schema));
  }
  refuseFittingFlags(settings);
  const saved = await openModel(first);
  report(await studySaved(saved, second, settings), saved.type, flags);
}
