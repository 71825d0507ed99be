import { readColumn, readFinite } from '../data/arrays.js';
import * as check from '../data/options.js';
import { isList } from '../data/options.js';
import { invalidOption } from '../errors.js';

const NAME = 'options.noise';

/** Whether a noise option lists a variance for each row. */
export function isPerRow(noise: unknown): boolean {
  return isList(noise) || (check.isRecord(noise) && 'data' in noise);
}

function readListed(read: () => Float64Array): Float64Array {
  const variances = check.asOption(read);
  const negative = variances.findIndex((variance) => variance < 0);
  if (negative >= 0) check.nonNegative(variances[negative], `${NAME}[${negative}]`);
  return variances;
}

/** A noise variance for each row, from one for each or one for all. */
export function readVariances(noise: unknown, rows: number): Float64Array {
  if (!isPerRow(noise)) return new Float64Array(rows).fill(check.nonNegative(noise, NAME));
  return readListed(() => readColumn(noise, NAME, rows, 'X'));
}

/** A noise variance for each output, or a single one for them all. */
export function readOutputVariances(noise: unknown, outputs: number): Float64Array {
  if (!isPerRow(noise)) return Float64Array.of(check.nonNegative(noise, NAME));
  const variances = readListed(() => readFinite(noise, NAME).data);
  if (variances.length === outputs) return variances;
  throw invalidOption(`${NAME} has ${variances.length} values, but there are ${outputs} outputs. Pass one for each.`);
}
