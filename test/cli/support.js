import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as assert from 'uvu/assert';
import { readDataset } from '../../dist/cli/data/dataset.js';
import { root, runNode, scratchFolder } from '../support/child.js';

export const cwd = scratchFolder();
export const main = join(root, 'dist/cli/main.js');

/** Writes bytes, text or rows in the scratch folder, and returns the path. */
export function write(name, content) {
  const path = join(cwd, name);
  writeFileSync(path, Array.isArray(content) ? content.map((row) => `${row}\n`).join('') : content);
  return path;
}

/** Runs a command line, given as words with spaces between, or as a list. */
export function matheron(words, options) {
  return runNode([main, ...(Array.isArray(words) ? words : words.split(' '))], { cwd, ...options });
}

/** What a command that must succeed prints. */
export async function output(words, options) {
  const { status, stdout, stderr } = await matheron(words, options);
  assert.is(status, 0, stderr);
  return stdout;
}

/** A file as `fit` reads it, with the target y. */
export async function read(content, flags) {
  const warnings = [];
  const settings = { target: ['y'], warn: (message) => warnings.push(message), ...flags };
  const data = await readDataset(write('table.csv', content), settings);
  return { ...data, values: [[...data.X.data], [...data.Y.data]], said: warnings.join('\n') };
}

/** A version 1 `.npy` file, written from the format's description. */
export function npy(descr, shape, bytes, fortran = 'False') {
  const header = `${`{'descr': '${descr}', 'fortran_order': ${fortran}, 'shape': (${shape},), }`.padEnd(117)}\n`;
  return Buffer.concat([Buffer.from(`\x93NUMPY\x01\x00\x76\x00${header}`, 'latin1'), Buffer.from(bytes.buffer)]);
}
