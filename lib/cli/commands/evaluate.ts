import type { TableSchema } from '../../data/schema.js';
import { aligned } from '../../data/words.js';
import { invalidOption } from '../../errors.js';
import { scoresOf } from '../../table/scores.js';
import { BASELINE, describeColumns, scoreTable } from '../describe.js';
import { printResult } from '../output.js';
import {
  isModelFile,
  openModel,
  readTraining,
  type Scored,
  scoreFolds,
  scoreSaved,
  type TableFlags,
} from '../tables.js';

function report(
  scored: Scored & { schema: TableSchema },
  model: string,
  flags: TableFlags,
  notes: string[] = [],
): void {
  const entries = scoresOf(scored, scored.schema);
  const scores = entries.map(([target, { observations, baseline, ...model }]) => ({
    target,
    observations,
    model,
    baseline,
  }));
  printResult(flags, { model, rows: scored.X.shape[0], scores }, [
    `${model}, scored on ${scored.caption}. ${BASELINE}`,
    ...notes,
    ...entries.flatMap((entry) => ['', ...aligned(scoreTable(entry))]),
  ]);
}

export async function evaluate(first: string, second: string | undefined, flags: TableFlags): Promise<void> {
  if (second !== undefined) {
    const { fitted } = await openModel(first, flags);
    return report(await scoreSaved(fitted, second, flags), fitted.type, flags);
  }
  if (await isModelFile(first)) throw invalidOption(`${first} is a model. Add a table to score it on.`);
  const { table, options } = await readTraining(first, flags);
  const scored = await scoreFolds(table, options, flags);
  report(scored, scored.type, flags, describeColumns(scored.schema));
}
