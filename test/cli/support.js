import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as assert from 'uvu/assert';
import { bundledProject } from '../support/bundled.js';
import { runNode, scratchFolder } from '../support/child.js';

export const cwd = scratchFolder();
export const main = join(bundledProject(), 'node_modules/matheron/dist/cli/main.js');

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
