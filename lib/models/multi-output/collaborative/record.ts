// A collaborative model to and from the plain data of a model file.

import { readPoints, type Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { invalidInput } from '../../../errors.js';
import type { ModelRecord } from '../../../io/model-file.js';
import { kernelFrom } from '../../../kernels/index.js';
import type { KernelDescription } from '../../../kernels/kernel.js';
import type { CovarianceFunction } from '../../../kernels/terms.js';
import { fromPlain } from '../../../optim/hyperparameter.js';
import { listOf, perOutput } from '../options.js';
import { namedEvidence } from '../processes.js';
import { readEvidence, readSaved, readSummary, type Summary } from '../records.js';
import { sharedCount } from './bound.js';
import type { Definition } from './training.js';

interface Description extends Summary {
  readonly processes: readonly { readonly kernel: KernelDescription; readonly output?: number }[];
  readonly means: readonly number[];
  readonly noise: readonly number[];
}

export function noiseOf({ structure, values }: Definition): number[] {
  return structure.means.map((_, i) => values[`noise.${i}`].data[0]);
}

export function toRecord(definition: Definition): ModelRecord<Description> {
  const { structure, values, evidence, ...summary } = definition;
  const processes = structure.processes.map(({ kernel, output }) => ({ kernel: kernel.toJSON(), output }));
  const arrays = evidence.map((q, j) => ({ [`${j}.inducing`]: values[`${j}.inducing`], ...namedEvidence(q, j) }));
  return {
    type: 'CollaborativeGP',
    description: { processes, means: structure.means, noise: noiseOf(definition), ...summary },
    arrays: Object.assign({ weights: values.weights }, ...arrays),
  };
}

export function fromRecord(record: ModelRecord, covarianceOf: (name: string) => CovarianceFunction): Definition {
  const saved = record.description as Description;
  const means = listOf(check.finite)(saved.means, 'means');
  const processes = saved.processes.map(({ kernel, output }) => ({
    kernel: kernelFrom(kernel, covarianceOf),
    output: output === undefined ? undefined : check.integer(0, means.length - 1)(output, 'output'),
  }));
  const structure = { processes, means };
  const shared = sharedCount(structure);
  if (processes.slice(0, shared).some(({ output }) => output !== undefined)) {
    throw invalidInput('The shared processes do not come first.');
  }
  const values: Record<string, Shaped> = { weights: readSaved(record, 'weights', [means.length, shared]) };
  for (const [i, noise] of perOutput(check.positive, means.length)(saved.noise, 'noise').entries()) {
    values[`noise.${i}`] = fromPlain(noise);
  }
  const evidence = processes.map(({ kernel }, j) => {
    const z = readPoints(record.arrays[`${j}.inducing`], `${j}.inducing`, values['0.inducing']?.shape[1]);
    const [m, d] = z.shape;
    Object.assign(values, kernel.valuesFor(d, `${j}.`), { [`${j}.inducing`]: z });
    return readEvidence(record, j, m);
  });
  return { structure, values, evidence, ...readSummary(saved) };
}
