// A search space and its constraints, from flags.

import { SearchSpace } from '../../bayesopt/space.js';
import { streamBytes } from '../../data/files/bytes.js';
import type { ReadSettings } from '../../data/files/settings.js';
import { decode } from '../../data/files/text.js';
import { isRecord } from '../../data/options.js';
import { invalidOption, messageOf } from '../../errors.js';
import { readCandidates } from './trials.js';

/** JSON, given as it is or in a file. */
export async function readJson(flag: string, given: string, settings: ReadSettings): Promise<unknown> {
  let text = /^\s*[{[]/.test(given) ? given : '';
  if (!text) for await (const piece of decode(streamBytes(given), given, settings)) text += piece;
  try {
    return JSON.parse(text);
  } catch (error) {
    throw invalidOption(`${flag} is not valid JSON: ${messageOf(error)}`);
  }
}

/** A space from JSON or from a table of candidates. The JSON may hold the constraints too, as `{ space, constraints }`. */
export async function readSpace(
  flags: { space: string; constraints?: string },
  settings: ReadSettings,
): Promise<SearchSpace> {
  const tabled = /\.(csv|tsv|txt)(\.gz)?$/i.test(flags.space);
  let space = await (tabled ? readCandidates(flags.space, settings) : readJson('--space', flags.space, settings));
  const constraints =
    flags.constraints === undefined ? [] : [await readJson('--constraints', flags.constraints, settings)].flat();
  if (isRecord(space) && Array.isArray(space.constraints)) {
    const { constraints: own, ...rest } = space;
    constraints.unshift(...own);
    space = Object.keys(rest).join() === 'space' ? rest.space : rest;
  }
  try {
    return new SearchSpace(space, constraints);
  } catch (error) {
    throw invalidOption(`--space is not valid: ${messageOf(error).replace(/options\.(?=space|constraints)/g, '')}`);
  }
}
