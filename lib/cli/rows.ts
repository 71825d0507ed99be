// A table of any length, passed through a model a batch at a time and printed with columns added.

import { CellReader } from '../data/cells/reader.js';
import { noData, type OpenTable, type Row, Table } from '../data/files/table.js';
import { sizeOf } from '../data/shape.js';
import { count } from '../data/words.js';
import type { Encoded, Fitted } from '../table/fitted.js';
import { type Cell, formatCsv } from './output.js';
import type { TableFlags } from './tables.js';
import { type Reporter, warn, withWarnings } from './terminal.js';

/** Values to predict at once, which bounds the memory for a large field. */
const BATCH_VALUES = 2 ** 18;
const MOST_DOUBTS = 3;

export interface Batch extends Pick<Encoded, 'X'> {
  readonly rows: readonly Row[];
  /** Whether a row gets no prediction, for want of an input. */
  isDropped(row: number): boolean;
}

/** Columns that are added to the output. */
export interface Added {
  readonly names: readonly string[];
  cells(row: number): Cell[];
}

export async function* encodeBatches(
  table: OpenTable,
  fitted: Fitted,
  flags: TableFlags,
  report: Reporter,
): AsyncGenerator<Batch> {
  const { missing = fitted.schema.missing } = flags;
  const settings = withWarnings(flags);
  const reader = new CellReader(settings);
  const size = Math.ceil(BATCH_VALUES / sizeOf(fitted.schema.field ?? []));
  let [done, doubtful, incomplete, firstGap] = [0, 0, 0, ''];
  for await (const all of table.batches) {
    for (let start = 0; start < all.length; start += size) {
      const rows = all.slice(start, start + size);
      const records = new Table(table).append(rows);
      const { X, gaps, doubts } = fitted.encode(records, settings, reader);
      for (const row of [...doubts.keys()].sort((a, b) => a - b))
        if (doubtful++ < MOST_DOUBTS) warn(`${records.placeOf(row)}: ${doubts.get(row)?.[0]}`);
      incomplete += gaps.size;
      if (gaps.size > 0) firstGap ||= `${table.counted} ${rows[Math.min(...gaps)].line}`;
      yield { rows, X, isDropped: (row) => missing === 'drop' && gaps.has(row) };
      done += rows.length;
      report(count(done, 'row'));
    }
  }
  if (done === 0) throw noData(table.header.source);
  if (doubtful > MOST_DOUBTS)
    warn(`In all, ${count(doubtful, 'row')} are far from the training rows, or have a value that they did not.`);
  if (incomplete === 0 || !missing) return;
  const what = missing === 'drop' ? 'There is no prediction for' : 'Filled the inputs of';
  warn(`${what} ${count(incomplete, 'row')} with a missing value or a new category, the first at ${firstGap}.`);
}

export async function* formatRows(
  { header }: OpenTable,
  batches: AsyncIterable<Batch>,
  add: (batch: Batch) => Promise<Added[]>,
  json = false,
): AsyncGenerator<string> {
  let first = true;
  for await (const batch of batches) {
    const added = await add(batch);
    const names = header.names.concat(...added.map((columns) => columns.names));
    const records = batch.rows.map(({ cells }, i) =>
      (cells as Cell[]).concat(
        ...added.map((columns) => (batch.isDropped(i) ? columns.names.map(() => null) : columns.cells(i))),
      ),
    );
    const asObject = (record: Cell[]) => JSON.stringify(Object.fromEntries(names.map((name, j) => [name, record[j]])));
    yield json
      ? `${first ? '[' : ','}\n${records.map(asObject).join(',\n')}`
      : formatCsv(first ? [names, ...records] : records);
    first = false;
  }
  if (json) yield '\n]\n';
}
