#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Command, InvalidArgumentError, Option } from 'commander';
import { MatheronError } from '../errors.js';
import { fit, info, predict } from './commands.js';

function parseSeed(text: string): number {
  if (/^-?\d{1,15}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('It must be an integer.');
}

const program = new Command('matheron')
  .description('Gaussian process regression on CSV files.')
  .version(createRequire(import.meta.url)('../../package.json').version)
  .showHelpAfterError('(add --help for usage)');

program
  .command('fit')
  .description('fit a model that predicts one column from all the others')
  .argument('<data>', 'a CSV file of numbers, with a header row')
  .requiredOption('--target <column>', 'the column to predict')
  .requiredOption('--out <file>', 'where to save the model')
  .addOption(new Option('--solver <name>', 'how to solve; auto by default').choices(['auto', 'cholesky', 'cg']))
  .option('--seed <integer>', 'the seed for any random choices; 0 by default', parseSeed)
  .action(fit);

program
  .command('predict')
  .description("print a CSV file's rows with TARGET_mean and TARGET_sd, the spread of a new observation")
  .argument('<model>', 'a saved model')
  .argument('<data>', "a CSV file with the model's input columns, in any order")
  .action(predict);

program.command('info').description('describe a saved model').argument('<model>', 'a saved model').action(info);

// A reader such as `head` may close the pipe early, which is no failure.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
});

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof MatheronError)) throw error;
  console.error(`error: ${error.message} [${error.code}]`);
  process.exitCode = 1;
}
