// A graphical model as options that make it again, and to and from the plain data of a model file.

import { readPoints, type Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { fromArrays, toArrays } from '../../../data/outputs.js';
import { invalidInput } from '../../../errors.js';
import type { ModelRecord } from '../../../io/model-file.js';
import { kernelFrom } from '../../../kernels/index.js';
import type { Kernel, KernelDescription } from '../../../kernels/kernel.js';
import type { CovarianceFunction } from '../../../kernels/terms.js';
import type { FlowLayer } from '../../../likelihoods/flows.js';
import type { LatentScale } from '../../../likelihoods/likelihood.js';
import { fromPlain, toPlain } from '../../../optim/hyperparameter.js';
import { perOutput } from '../options.js';
import { namedEvidence, startsOf } from '../processes.js';
import { readEvidence, readSaved, readScales, readSummary, type Summary } from '../records.js';
import { readOptions } from './options.js';
import type { Definition } from './training.js';

type Matrix = readonly (readonly number[])[];

/** Fitted values, which are also valid options for another fit to the same data. */
export interface GraphicalHyperparameters {
  /** Each output's own kernel. */
  readonly kernel: readonly Kernel[];
  readonly noise: readonly number[];
  /** Each output's own constant mean. */
  readonly offset: readonly number[];
  readonly attention: { readonly weights: Matrix; readonly offsets: Matrix; readonly alignment?: Matrix };
  readonly parents: Matrix;
  readonly flow?: readonly (readonly FlowLayer[])[];
  readonly inducing?: readonly Shaped[];
}

export function hyperparametersOf(definition: Definition): GraphicalHyperparameters {
  const {
    structure: { kernels, parents },
    values,
  } = definition;
  const each = (name: string) => kernels.map((_, j) => values[`${j}.${name}`]);
  const matrix = (name: string) => toPlain(values[name]) as Matrix;
  return {
    kernel: kernels.map((kernel, j) => kernel.withValues(values, `${j}.`)),
    noise: each('noise').map(({ data }) => data[0]),
    offset: each('offset').map(({ data }) => data[0]),
    attention: {
      weights: matrix('weights'),
      offsets: matrix('offsets'),
      ...(values.alignment && { alignment: matrix('alignment') }),
    },
    parents: structuredClone(parents),
    ...('evidence' in definition && {
      flow: definition.structure.flows.map((flow, i) => flow.describe(values, `${i}.flow.`)),
      inducing: structuredClone(each('inducing')),
    }),
  };
}

interface Description extends Summary, Pick<GraphicalHyperparameters, 'noise' | 'offset' | 'parents' | 'flow'> {
  readonly kernels: readonly KernelDescription[];
  readonly scales: readonly LatentScale[];
  readonly aligned: boolean;
  readonly solver?: object;
  readonly seed?: number;
}

export function toRecord(definition: Definition, logMarginalLikelihood: number): ModelRecord<Description> {
  const {
    structure: { scales, signatures, origin },
    values,
    training,
  } = definition;
  const { kernel, inducing = [], attention, ...plain } = hyperparametersOf(definition);
  const exact = 'data' in definition;
  const own = exact
    ? [toArrays(definition.data)]
    : definition.evidence.map((q, i) => ({ [`${i}.inducing`]: inducing[i], ...namedEvidence(q, i) }));
  return {
    type: 'GraphicalGP',
    description: {
      ...plain,
      kernels: kernel.map((base) => base.toJSON()),
      scales,
      aligned: 'alignment' in attention,
      ...(exact && { solver: definition.solver, seed: definition.seed }),
      logMarginalLikelihood,
      training,
    },
    arrays: Object.assign(
      { signatures, origin },
      ...Object.keys(attention).map((name) => ({ [name]: values[name] })),
      ...own,
    ),
  };
}

export function fromRecord(record: ModelRecord, covarianceOf: (name: string) => CovarianceFunction): Definition {
  const saved = record.description as Description;
  const kernels = saved.kernels.map((kernel) => kernelFrom(kernel, covarianceOf));
  const outputs = kernels.length;
  const given = { parents: saved.parents ?? null, flow: saved.flow, solver: saved.solver, seed: saved.seed };
  const { parents = [], flow, solver = {}, seed = 0 } = readOptions(given, outputs);
  const origin = readPoints(record.arrays.origin, 'origin');
  const [, d] = origin.shape;
  const rank = saved.aligned ? readPoints(record.arrays.signatures, 'signatures').shape[1] : outputs;
  const signatures = readSaved(record, 'signatures', [outputs, rank]);
  const structure = { kernels, scales: readScales(saved.scales, outputs), parents, signatures, origin };

  const numbers = (name: 'noise' | 'offset', test: check.Check<number>) =>
    perOutput(test, outputs)(saved[name], name).map((value, j) => ({ [`${j}.${name}`]: fromPlain(value) }));
  const values: Record<string, Shaped> = Object.assign(
    {
      weights: readSaved(record, 'weights', [outputs, outputs]),
      offsets: readSaved(record, 'offsets', [outputs, outputs]),
    },
    saved.aligned && { alignment: readSaved(record, 'alignment', [rank, rank]) },
    ...kernels.map((kernel, j) => kernel.valuesFor(d, `${j}.`)),
    ...numbers('noise', check.positive),
    ...numbers('offset', check.finite),
  );
  const summary = readSummary(saved);
  if (!flow) {
    const data = fromArrays(record.arrays);
    if (data.series.length !== outputs || data.x.shape[1] !== d)
      throw invalidInput('The data do not have the shape of the model.');
    return { structure, values, data, solver, seed, training: summary.training };
  }
  const evidence = flow.map((layers, i) => {
    const z = readPoints(record.arrays[`${i}.inducing`], `${i}.inducing`, d);
    Object.assign(values, startsOf(layers.resolve(`${i}.flow.`)), { [`${i}.inducing`]: z });
    return readEvidence(record, i, z.shape[0]);
  });
  return { structure: { ...structure, flows: flow }, values, evidence, ...summary };
}
