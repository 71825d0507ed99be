import { fileURLToPath } from 'node:url';
import { describe, invalidInput } from '../../errors.js';

export function pathOf(path: unknown): string {
  if (path instanceof URL && path.protocol === 'file:') return fileURLToPath(path);
  if (typeof path === 'string' && path !== '') return path;
  throw invalidInput(`path must be a file's path or a file: URL, but is ${describe(path)}.`);
}
