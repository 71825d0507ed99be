// The flags that several commands share.

import { type Command, InvalidArgumentError, Option } from 'commander';
import { MODEL_NAMES, SOLVER_NAMES } from '../table/options.js';

export function integer(least = -Infinity): (text: string) => number {
  return (text) => {
    if (/^-?\d{1,15}$/.test(text) && Number(text) >= least) return Number(text);
    throw new InvalidArgumentError(`It must be an integer${least > -Infinity ? ` of at least ${least}` : ''}.`);
  };
}

export function positive(text: string): number {
  if (Number(text) > 0 && Number(text) < Infinity) return Number(text);
  throw new InvalidArgumentError('It must be a positive number.');
}

/** Numbers with commas between them, that each pass a test. */
export function numbers(
  expectation: string,
  test: (all: number[]) => boolean,
  separator = ',',
): (text: string) => number[] {
  return (text) => {
    const all = text.split(separator).map((part) => (part.trim() === '' ? Number.NaN : Number(part)));
    if (all.every(Number.isFinite) && test(all)) return all;
    throw new InvalidArgumentError(`It must be ${expectation}.`);
  };
}

function delimiter(text: string): string {
  const character = /^(tab|\\t)$/i.test(text) ? '\t' : text.replace(/^space$/i, ' ');
  if (/^[^"\r\n]$/.test(character)) return character;
  throw new InvalidArgumentError('It must be one character, tab or space.');
}

export function oneOf(flag: string, help: string, choices: readonly string[]): Option {
  return new Option(flag, help).choices(choices);
}

/** A flag that may be repeated. */
export function list(flag: string, help: string): Option {
  return new Option(flag, help).argParser((value, earlier: string[] = []) => [...earlier, value]);
}

export function targetFlag(): Option {
  return list('--target <columns>', 'the column to predict, several with commas, or a .npy file of fields');
}

export function seedFlag(): Option {
  return new Option('--seed <integer>', 'the seed for any random choices; 0 by default').argParser(integer());
}

export function deviceFlag(): Option {
  return oneOf('--device <name>', 'where to compute; cpu by default', ['auto', 'cpu', 'cuda']);
}

export function missingFlag(help: string): Option {
  return oneOf('--missing <what>', help, ['error', 'drop', 'fill']);
}

export function addFittingFlags(command: Command): Command {
  return command
    .optionsGroup('Columns:')
    .addOption(list('--inputs <columns>', 'the columns to predict from; all the others by default'))
    .addOption(list('--ignore <columns>', 'columns to leave out'))
    .addOption(list('--categorical <columns>', 'columns of labels, even if they look like numbers'))
    .addOption(list('--location <columns>', 'the longitude and latitude; found by their names by default'))
    .option('--no-location', 'take them as plain numbers')
    .addOption(missingFlag('what to do with a row that lacks a value; by default, a blank is information'))
    .optionsGroup('Model:')
    .addOption(
      oneOf('--model <name>', 'a class to fit as it is; by default, a model is searched for', ['auto', ...MODEL_NAMES]),
    )
    .option('--kernel <formula>', 'such as rbf, or "matern32 + periodic(date, period=365.25)"')
    .addOption(oneOf('--solver <name>', 'how an exact model solves', SOLVER_NAMES))
    .addOption(seedFlag())
    .addOption(deviceFlag());
}

export function addFoldFlags(command: Command): Command {
  return command
    .optionsGroup('Cross-validation:')
    .option('--folds <count>', 'how many parts to hold out in turn; 5 by default', integer(2))
    .option('--no-shuffle', 'hold out runs of consecutive rows')
    .option('--group <column>', 'keep the rows that agree in this column in one fold')
    .option('--time <column>', 'predict each period from those before it')
    .option('--spatial', 'hold out blocks of the map');
}

export function addReadingFlags(command: Command): Command {
  return command
    .optionsGroup('Reading files (all detected by default):')
    .option('--encoding <name>', 'such as utf-8, windows-1250 or shift_jis')
    .option('--delimiter <character>', 'what separates cells, such as ";", tab or space', delimiter)
    .option('--header', "the first row has the columns' names")
    .option('--no-header', 'the first row is data, and the columns are x1, x2, …')
    .option('--sheet <name>', "which of a workbook's sheets to read")
    .option('--summaries', 'keep rows that look like totals or averages')
    .addOption(oneOf('--decimal <mark>', 'point reads 1,234 as 1234, and comma as 1.234', ['point', 'comma']))
    .addOption(oneOf('--date-order <order>', 'dmy reads 01/02/2024 as 1 February', ['dmy', 'mdy', 'ymd']));
}
