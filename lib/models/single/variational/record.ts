// A variational GP to and from the plain data of a model file.

import { readFinite, readPoints, type Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { formatShape, sameShape } from '../../../data/shape.js';
import { invalidInput } from '../../../errors.js';
import type { ModelRecord } from '../../../io/model-file.js';
import { kernelFrom } from '../../../kernels/index.js';
import type { KernelDescription } from '../../../kernels/kernel.js';
import type { CovarianceFunction } from '../../../kernels/terms.js';
import type { LogDensityFunction } from '../../../likelihoods/density.js';
import { likelihoodFrom } from '../../../likelihoods/index.js';
import type { LikelihoodDescription } from '../../../likelihoods/likelihood.js';
import type { Definition } from './state.js';

interface Description extends Pick<Definition, 'knownNoise' | 'capacity' | 'evidence' | 'summary'> {
  readonly kernel: KernelDescription;
  readonly likelihood: LikelihoodDescription;
  readonly mean: number;
  readonly jitter: number;
}

export function toRecord(definition: Definition): ModelRecord<Description> {
  const { belief, likelihood, knownNoise, capacity, evidence, summary } = definition;
  const { kernel, mean, jitter, inducing, q, sites } = belief;
  return {
    type: 'VariationalGP',
    description: {
      kernel: kernel.toJSON(),
      likelihood: likelihood.toJSON(),
      mean,
      jitter,
      knownNoise,
      capacity,
      evidence,
      summary,
    },
    arrays: {
      Z: inducing,
      ...q,
      ...(sites && { X: sites.x, rowPrecision: sites.precision, rowShift: sites.shift }),
      ...(sites?.against && { against: sites.against }),
    },
  };
}

const checkSummary = check.options({
  iterations: check.integer(0),
  residual: check.nonNegative,
  converged: check.boolean,
  likelihood: check.oneOf('bound', 'approximation'),
  training: check.options({ rows: check.integer(1), iterations: check.integer(0), converged: check.boolean }),
});

/** Checks a record as closely as a user's input, since a checksum does not say who wrote a file. */
export function fromRecord(
  { description, arrays }: ModelRecord,
  covarianceOf: (name: string) => CovarianceFunction,
  logDensityOf: (name: string) => LogDensityFunction,
): Definition {
  const saved = description as Description;
  const read = (name: string, ...shape: number[]): Shaped => {
    const array = readFinite(arrays[name], name);
    if (sameShape(array.shape, shape)) return array;
    throw invalidInput(`${name} has shape ${formatShape(array.shape)}, not ${formatShape(shape)}.`);
  };
  const inducing = readPoints(arrays.Z, 'Z');
  const [m, d] = inducing.shape;
  const kernel = kernelFrom(saved.kernel, covarianceOf);
  const likelihood = likelihoodFrom(saved.likelihood, logDensityOf);
  kernel.valuesFor(d, '');
  likelihood.values('');
  const { latents } = likelihood.family;
  const functions = latents ? [latents] : [];
  const b = latents ? undefined : arrays.X?.shape[0];
  const sites =
    b === undefined
      ? undefined
      : {
          x: read('X', b, d),
          against: arrays.against && read('against', b, d),
          precision: read('rowPrecision', b),
          shift: read('rowShift', b),
        };
  return {
    belief: {
      kernel,
      mean: check.finite(saved.mean, 'mean'),
      jitter: check.nonNegative(saved.jitter, 'jitter'),
      inducing,
      q: { precision: read('precision', ...functions, m, m), shift: read('shift', ...functions, m) },
      sites,
    },
    likelihood,
    knownNoise: check.boolean(saved.knownNoise, 'knownNoise'),
    capacity: check.integer(1)(saved.capacity, 'capacity'),
    evidence: check.finite(saved.evidence, 'evidence'),
    summary: checkSummary(saved.summary, 'summary') as Definition['summary'],
  };
}
