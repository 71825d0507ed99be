#!/usr/bin/env node
import { MatheronError } from '../errors.js';
import { program } from './program.js';
import { inFlags, offerFlags, printable } from './terminal.js';

// A reader such as `head` may close the pipe early, which is no failure, and leaves nothing more to do.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code === 'EPIPE') process.exit();
  console.error(`error: Cannot write to standard output: ${error.message}. [FILE_ERROR]`);
  process.exit(1);
});

let json = false;
program.hook('preAction', (_, command) => {
  json = command.opts().json === true;
  offerFlags(command.options.map(({ long }) => long ?? ''));
});

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof MatheronError)) throw error;
  const [code, message] = [error.code, inFlags(error.message)];
  console.error(json ? JSON.stringify({ error: { code, message } }) : `error: ${printable(message)} [${code}]`);
  process.exitCode = 1;
  // Input that is still arriving would keep the process alive.
  if (program.args.includes('-')) process.stdin.destroy();
}
