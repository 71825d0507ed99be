// Where results go: standard output, or a file that is written whole or not at all.

import { once } from 'node:events';
import { access, constants, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { stringify } from 'csv-stringify/sync';
import { fileError, invalidOption } from '../errors.js';
import { abandonWrites, writeAtomically } from '../io/files.js';
import { printable, warnings } from './terminal.js';

export type Cell = string | number | boolean | null;

export interface OutputFlags {
  json?: boolean;
}

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** A spreadsheet would run text that starts like a formula; an apostrophe keeps it text. */
function asText(cell: string): string {
  return /^[=+\-@\t\r]/.test(cell) && !/^[+-][.,]?\d[\d.,]*(e[+-]?\d+)?$/i.test(cell) ? `'${cell}` : cell;
}

export function formatCsv(rows: readonly (readonly Cell[])[]): string {
  return stringify(rows as unknown[][], { cast: { string: asText, boolean: String } });
}

/** Prints a command's result: as JSON with the warnings, or as lines for a person. */
export function printResult({ json }: OutputFlags, result: object, lines: readonly string[]): void {
  console.log(json ? JSON.stringify({ ...result, warnings: warnings() }, null, 2) : printable(lines.join('\n')));
}

/** Refuses, before any long work, a file that could not be written or that is one of the inputs. */
export async function requireWritable(out: string, inputs: readonly (string | undefined)[]): Promise<void> {
  const find = (path = '') => stat(path, { bigint: true }).catch(() => undefined);
  const existing = await find(out);
  for (const input of inputs) {
    const other = await find(input);
    if (existing && existing.ino === other?.ino && existing.dev === other.dev) {
      throw invalidOption(`--out would overwrite the data in ${input}. Name another file.`);
    }
  }
  if (existing?.isDirectory()) throw fileError('write', out, { code: 'EISDIR' });
  if (existing && !existing.isFile()) throw invalidOption(`--out ${out} is a device or a pipe. Name a file.`);
  await access(dirname(out), constants.W_OK).catch((cause) => {
    throw fileError('write', out, cause);
  });
}

/**
 * Runs work that writes files. At any other time a signal has no handler, and so ends the process at once, even in the
 * middle of a long computation.
 */
export async function writing(work: () => Promise<void>): Promise<void> {
  const stop = (signal: NodeJS.Signals): void => {
    abandonWrites();
    process.kill(process.pid, signal);
  };
  for (const signal of SIGNALS) process.once(signal, stop);
  try {
    await work();
  } finally {
    for (const signal of SIGNALS) process.off(signal, stop);
  }
}

/** Writes pieces as they come, no faster than their reader takes them. */
export async function deliver(
  out: string | undefined,
  pieces: Iterable<string | Uint8Array> | AsyncIterable<string>,
): Promise<void> {
  if (out !== undefined) return writing(() => writeAtomically(out, pieces));
  for await (const piece of pieces) if (!process.stdout.write(piece)) await once(process.stdout, 'drain');
}
