// Whose fault a failure is, while a file's contents become a model.

import { describe, invalidOption, MatheronError, messageOf } from '../errors.js';
import { badFile } from './safetensors.js';

const requests = new WeakSet<Error>();

/** Asks the caller for a part of the model that is code, and so is in no file. */
export function missingPart(message: string): MatheronError {
  const error = invalidOption(message);
  requests.add(error);
  return error;
}

/** Whatever the checks of a user's input find wrong in a file's contents is the file's fault. */
export function blameFile(error: unknown): unknown {
  const aboutFile = !(error instanceof MatheronError) || (error.code.startsWith('INVALID_') && !requests.has(error));
  return aboutFile ? badFile(`its contents are invalid (${messageOf(error)})`, error) : error;
}

/** Reads a file's contents. */
export function restoring<T>(read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw blameFile(error);
  }
}

/** A key that this release does not know could change what a model predicts, so it is never passed over. */
export function refuseUnknown(keys: Iterable<string>, known: Iterable<string>): void {
  const expected = new Set(known);
  const stray = [...keys].find((key) => !expected.has(key));
  if (stray === undefined) return;
  throw new MatheronError(
    'BAD_MODEL_FILE',
    `The model file has ${describe(stray)}, which this release does not know. Upgrade matheron.`,
  );
}
