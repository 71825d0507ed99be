import { openTable } from '../../data/files/open.js';
import { invalidOption } from '../../errors.js';
import { explain as explainRows } from '../../table/explain.js';
import type { Fitted } from '../../table/fitted.js';
import type { Explanation } from '../../table/results.js';
import { deliver, requireWritable } from '../output.js';
import { type Added, type Batch, encodeBatches, formatRows } from '../rows.js';
import { openModel, type TableFlags } from '../tables.js';
import { type Reporter, warn, withProgress, withWarnings } from '../terminal.js';

async function addedColumns(fitted: Fitted, { X }: Batch): Promise<Added[]> {
  const { target, targets, classes, inputs } = fitted.schema;
  const results = await explainRows(fitted, X, { warn });
  return (targets ?? [target]).map((name) => ({
    names: [...(classes ? ['class', 'p'] : ['mean']), 'base', ...inputs.map((input) => `from_${input}`)].map(
      (suffix) => `${name}_${suffix}`,
    ),
    cells(row) {
      const { label, base, contributions } = (
        targets ? (results[row] as Record<string, Explanation>)[name] : results[row]
      ) as Explanation;
      const parts = inputs.map((input) => contributions[input]);
      return [...(label === undefined ? [] : [label]), parts.reduce((sum, part) => sum + part, base), base, ...parts];
    },
  }));
}

export async function explain(modelPath: string, path: string, flags: TableFlags & { out?: string }): Promise<void> {
  const { out, json } = flags;
  if (out) await requireWritable(out, [modelPath, path]);
  const { fitted } = await openModel(modelPath, flags);
  if (fitted.schema.field)
    throw invalidOption(`${modelPath} predicts a field, which has too many values to explain. Use info.`);
  const table = await openTable(path, fitted.model.table?.inputs ?? [], withWarnings(flags));
  const work = (report: Reporter) =>
    deliver(
      out,
      formatRows(table, encodeBatches(table, fitted, flags, report), (batch) => addedColumns(fitted, batch), json),
    );
  await withProgress('Explaining', work, out !== undefined || !process.stdout.isTTY);
}
