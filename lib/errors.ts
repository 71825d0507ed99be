/** Why a call failed. Codes are stable; later releases may add more. */
export type ErrorCode =
  | 'INVALID_INPUT'
  | 'INVALID_OPTION'
  | 'NUMERICAL_FAILURE'
  | 'OUT_OF_MEMORY'
  | 'BAD_MODEL_FILE'
  | 'FILE_ERROR'
  | 'DEVICE_UNAVAILABLE'
  | 'DEVICE_FAILURE'
  | 'DISPOSED'
  | 'SPACE_EXHAUSTED'
  | 'ALL_TRIALS_FAILED'
  | 'TRIAL_PRUNED'
  | 'QUEUE_UNAVAILABLE'
  | 'JOB_FAILED'
  | 'NOT_DIFFERENTIABLE'
  | 'ADDON_UNAVAILABLE'
  | 'BLAS_FAULT'
  | 'INVALID_PROGRAM'
  | 'INTERNAL';

/** Every failure of this library. The message names the argument, the position and a remedy. */
export class MatheronError extends Error {
  override readonly name = 'MatheronError';
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}

export function invalidInput(message: string): MatheronError {
  return new MatheronError('INVALID_INPUT', message);
}

export function invalidOption(message: string): MatheronError {
  return new MatheronError('INVALID_OPTION', message);
}

export function disposed(what: string): MatheronError {
  return new MatheronError('DISPOSED', `The ${what} has been disposed. Dispose of it after its last use.`);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

const REASONS: Readonly<Record<string, string>> = {
  ENOENT: 'the file or its folder does not exist. Check the path',
  EISDIR: 'it is a folder. Name a file',
  EACCES: 'permission was denied. Check who owns it',
  EPERM: 'it is read-only, or in use. Close any program that has it open',
  EBUSY: 'it is in use. Close any program that has it open',
  ENOSPC: 'the disk is full. Free some space',
};

/** A failure to read or write, with a remedy if its cause is a common one. */
export function fileError(action: string, path: string, cause: unknown): MatheronError {
  const reason = REASONS[(cause as { code?: string }).code ?? ''] ?? messageOf(cause);
  return new MatheronError('FILE_ERROR', `Cannot ${action} ${path}: ${reason}.`, { cause });
}

/** A short rendering of any value, for a message. */
export function describe(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value.length > 40 ? `${value.slice(0, 40)}…` : value);
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value === 'function') return 'a function';
  if (value instanceof Date) return value.toJSON() ?? 'an invalid Date';
  if (Array.isArray(value) || ArrayBuffer.isView(value)) return 'an array';
  return typeof value === 'object' && value !== null ? 'an object' : String(value);
}

export function formatBytes(bytes: number): string {
  const units = ['bytes', 'kB', 'MB', 'GB', 'TB', 'PB'];
  const power = Math.min(units.length - 1, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${units[power]}`;
}
