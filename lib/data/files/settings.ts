import type { SpellingOptions, SpellingSettings } from '../cells/reader.js';

/** What settles all that a file leaves ambiguous. Each is found from the file if it can be. */
export interface ReadOptions extends SpellingOptions {
  /** Such as `utf-8`, `windows-1250` or `shift_jis`. */
  encoding?: string;
  /** The character between cells. A space stands for any run of spaces and tabs. */
  delimiter?: string;
  /** Whether the first row has the columns' names. Without one, they are `x1`, `x2`, … */
  header?: boolean;
  /** The name of a workbook's sheet. */
  sheet?: string;
  /** `true` keeps the rows that look like totals or averages. */
  summaries?: boolean;
}

/** @internal */
export type ReadSettings = ReadOptions & SpellingSettings;
