import { invalidOption, MatheronError } from '../errors.js';
import { isList, readColumn } from '../input/arrays.js';
import * as check from '../input/options.js';

/** Whether a noise option lists a variance for each row. */
export function isPerRow(noise: unknown): boolean {
  return isList(noise) || (check.isRecord(noise) && 'data' in noise);
}

/** A noise variance for each row, from one for each or one for all. */
export function readVariances(noise: unknown, rows: number): Float64Array {
  const name = 'options.noise';
  if (!isPerRow(noise)) return new Float64Array(rows).fill(check.nonNegative(noise, name));
  let variances: Float64Array;
  try {
    variances = readColumn(noise, name, rows, 'X');
  } catch (error) {
    throw error instanceof MatheronError && error.code === 'INVALID_INPUT' ? invalidOption(error.message) : error;
  }
  const negative = variances.findIndex((variance) => variance < 0);
  if (negative >= 0) check.nonNegative(variances[negative], `${name}[${negative}]`);
  return variances;
}
