import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readTable } from 'matheron/data';
import { scratchFolder } from '../support/child.js';

const folder = scratchFolder();

/** Writes bytes, text or lines to a scratch file, and returns its path. */
export function write(content, name = 'table') {
  const path = join(folder, name);
  writeFileSync(path, Array.isArray(content) ? content.map((row) => `${row}\n`).join('') : content);
  return path;
}

/** A file's rows, their names and values, and what was said of it. */
export async function read(content, options) {
  const warnings = [];
  const path = content instanceof URL ? content : write(content);
  const rows = await readTable(path, { ...options, onWarning: (message) => warnings.push(message) });
  return { rows, names: Object.keys(rows[0] ?? {}), values: rows.map(Object.values), said: warnings.join('\n') };
}

/** A version 1 `.npy` file, written from the format's description. */
export function npy(descr, shape, bytes, fortran = 'False') {
  const header = `${`{'descr': '${descr}', 'fortran_order': ${fortran}, 'shape': (${shape},), }`.padEnd(117)}\n`;
  return Buffer.concat([Buffer.from(`\x93NUMPY\x01\x00\x76\x00${header}`, 'latin1'), Buffer.from(bytes.buffer)]);
}
