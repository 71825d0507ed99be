/** What the command line refuses to go past. docs/reference/data-files.md states the same numbers. */
export const LIMITS = {
  /** Of a file that is read whole, once decompressed. `predict` streams, and has no such limit. */
  bytes: 2 ** 30,
  rows: 20_000_000,
  rowBytes: 2 ** 24,
  columns: 100_000,
  /** In one column. */
  categories: 1000,
} as const;
