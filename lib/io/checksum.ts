import { createHash } from 'node:crypto';
import { isRecord } from '../data/options.js';

/** JSON that is equal for equal values, whatever the order of their keys. */
export function canonical(value: unknown): string {
  const byKey = ([a]: [string, unknown], [b]: [string, unknown]): number => (a < b ? -1 : 1);
  return JSON.stringify(value, (_, part) =>
    isRecord(part) ? Object.fromEntries(Object.entries(part).sort(byKey)) : part,
  );
}

/** Of a JSON value. It survives reformatting, and detects damage, though not tampering. */
export function checksumOf(value: unknown): string {
  return createHash('sha256').update(canonical(value)).digest('hex').slice(0, 16);
}
