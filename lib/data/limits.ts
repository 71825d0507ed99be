/** What tables are refused for going past. docs/reference/data-files.md states the same numbers. */
export const LIMITS = {
  /** Of a file that is read whole, once decompressed. `matheron predict` streams, and has no such limit. */
  bytes: 2 ** 30,
  rows: 20_000_000,
  rowBytes: 2 ** 24,
  columns: 100_000,
  /** In one column, and in one that is to be an input for each. */
  categories: 100_000,
  indicators: 1000,
} as const;
