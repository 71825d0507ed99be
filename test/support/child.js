import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('../..', import.meta.url));

export const windows = process.platform === 'win32';

/** The status of a process that was sent SIGKILL. Windows has no signals, and only ends it. */
export const KILLED = windows ? 1 : 'SIGKILL';

/** Runs a program to its end. `status` is its exit code, or the signal that ended it. */
export function runProgram(command, args, { env, cwd = root, timeout = 120_000, input = '' } = {}) {
  return new Promise((resolve) => {
    const options = { cwd, timeout, killSignal: 'SIGKILL', maxBuffer: 2 ** 28, env: { ...process.env, ...env } };
    const child = execFile(command, args, options, (error, stdout, stderr) => {
      resolve({ status: error ? (error.signal ?? error.code) : 0, stdout, stderr });
    });
    child.stdin.on('error', () => {}).end(input);
  });
}

export function runNode(args, options) {
  return runProgram(process.execPath, args, options);
}

/** Runs a module's source from the project's root, where `matheron` resolves to this package. */
export function runScript(source, { flags = [], ...options } = {}) {
  return runNode([...flags, '--input-type=module', '--eval', source], options);
}

const scratchFolders = [];
process.on('exit', () => {
  for (const folder of scratchFolders) rmSync(folder, { recursive: true, force: true });
});

/** A folder that is removed when the process exits. */
export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'matheron-'));
  scratchFolders.push(folder);
  return folder;
}
