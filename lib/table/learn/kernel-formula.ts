// A kernel from a formula, such as `matern32 + periodic(date, period=365.25) * rbf(date)`.

import { foldName, Header } from '../../data/cells/names.js';
import { PLAIN_NUMBER } from '../../data/cells/numbers.js';
import { describe, invalidOption } from '../../errors.js';
import { type KernelName, kernels } from '../../kernels/index.js';
import type { Kernel } from '../../kernels/kernel.js';
import type { Input } from '../inputs.js';

type Name = Exclude<KernelName, 'custom' | 'deep' | 'categorical'>;

export const KERNEL_NAMES = Object.keys(kernels).filter(
  (name) => !['custom', 'deep', 'categorical'].includes(name),
) as Name[];

/** Splits at an operator, except between brackets. */
function split(text: string, operator: string): string[] {
  const parts = [''];
  let depth = 0;
  for (const character of text) {
    depth += Number(character === '(') - Number(character === ')');
    if (depth === 0 && character === operator) parts.push('');
    else parts[parts.length - 1] += character;
  }
  return parts.map((part) => part.trim());
}

function readFactor(text: string, inputs: readonly Input[]): Kernel {
  const [, word = '', list] = text.match(/^([\w-]+) *(?:\((.*)\))?$/) ?? [];
  const name = KERNEL_NAMES.find((known) => foldName(known) === foldName(word));
  if (!name) {
    throw invalidOption(`options.kernel has ${describe(text)}. Use sums and products of: ${KERNEL_NAMES.join(', ')}.`);
  }
  const header = new Header(
    'The model, in options.kernel,',
    inputs.map((input) => input.name),
  );
  const options: Record<string, number | number[]> = {};
  const columns: number[] = [];
  for (const argument of list ? split(list, ',') : []) {
    const [option, value = ''] = argument.split(/ *= */);
    if (PLAIN_NUMBER.test(value)) options[option] = Number(value);
    else {
      const { start, width } = inputs[header.positionOf(argument)];
      columns.push(...Array.from({ length: width }, (_, k) => start + k));
    }
  }
  return kernels[name](columns.length > 0 ? { ...options, columns } : options);
}

export function readKernel(formula: string, inputs: readonly Input[]): Kernel {
  return split(formula, '+')
    .map((term) =>
      split(term, '*')
        .map((factor) => readFactor(factor, inputs))
        .reduce((product, factor) => product.times(factor)),
    )
    .reduce((sum, term) => sum.plus(term));
}
