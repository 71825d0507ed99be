// A grouped model to and from the plain data of a model file.

import { readPoints, type Shaped } from '../../../data/arrays.js';
import { mapNamed } from '../../../data/named.js';
import * as check from '../../../data/options.js';
import type { ModelRecord } from '../../../io/model-file.js';
import { kernelFrom } from '../../../kernels/index.js';
import type { KernelDescription } from '../../../kernels/kernel.js';
import type { CovarianceFunction } from '../../../kernels/terms.js';
import type { LogDensityFunction } from '../../../likelihoods/density.js';
import { likelihoodFrom } from '../../../likelihoods/index.js';
import type { LikelihoodDescription } from '../../../likelihoods/likelihood.js';
import { fromPlain, type PlainValue, shapeOfValue, toPlain } from '../../../optim/hyperparameter.js';
import type { Values } from '../../../optim/parameter-space.js';
import { readSaved, readScales, readSummary, type Summary } from '../records.js';
import { readGrouping } from './grouping.js';
import { isJoint } from './likelihood.js';
import { posteriorShapes, type Structure } from './mixture.js';
import { checkComponents, checkForm, checkLikelihoods } from './options.js';
import type { CompleteGroup } from './prior.js';
import type { Definition } from './training.js';

interface Description extends Summary, Omit<Structure, 'grouping' | 'likelihoods'> {
  readonly columns: number;
  readonly grouping: {
    readonly link: string;
    readonly weights?: PlainValue;
    readonly groups: readonly { kernel: KernelDescription; featureKernel?: KernelDescription }[];
  };
  readonly likelihoods: readonly LikelihoodDescription[];
}

export function toRecord({ structure, values, ...rest }: Definition): ModelRecord<Description> {
  const { link, weights, groups } = structure.grouping;
  const described = groups.map(({ kernel, featureKernel, features, inducing: _, ...group }) => ({
    ...group,
    kernel: kernel.toJSON(),
    featureKernel: featureKernel?.toJSON(),
    features: features && toPlain(features),
  }));
  const counts = groups.map((_, r) => values[`${r}.inducing`].shape[0]);
  const names = [...groups.map((_, r) => `${r}.inducing`), ...Object.keys(posteriorShapes(structure, counts))];
  return {
    type: 'GroupedGP',
    description: {
      ...structure,
      ...rest,
      grouping: { link, weights: weights && toPlain(weights), groups: described },
      likelihoods: structure.likelihoods.map((likelihood) => likelihood.toJSON()),
    },
    arrays: Object.fromEntries(names.map((name) => [name, values[name]])),
  };
}

/** The values of a group, all of which it must have. */
function valuesOf(group: CompleteGroup, prefix: string): Values<Shaped> {
  const {
    functions: { length },
    kernel,
    features,
    featureKernel,
    taper,
    range,
    coupling,
  } = group;
  const z = group.inducing as Shaped;
  const values = { ...kernel.valuesFor(z.shape[1], prefix), [`${prefix}inducing`]: z };
  if (length === 1) return values;
  if (features && featureKernel) {
    const reach = taper && { [`${prefix}range`]: fromPlain(check.positive(range?.value, 'range')) };
    return { ...values, ...featureKernel.valuesFor(features.shape[1], `${prefix}features.`), ...reach };
  }
  const matrix = fromPlain(coupling?.value as PlainValue);
  return { ...values, [`${prefix}coupling`]: { ...matrix, shape: shapeOfValue('coupling', matrix, [length, length]) } };
}

export function fromRecord(
  record: ModelRecord,
  covarianceOf: (name: string) => CovarianceFunction,
  logDensityOf: (name: string) => LogDensityFunction,
): Definition {
  const saved = record.description as Description;
  const [columns, targets] = (['columns', 'targets'] as const).map((name) => check.integer(1)(saved[name], name));
  const listed = saved.likelihoods.map((description) => likelihoodFrom(description, logDensityOf));
  const likelihoods = checkLikelihoods(targets)(listed.length > 1 ? listed : listed[0], 'likelihoods');
  const withKernels = saved.grouping.groups.map((group) => ({
    ...group,
    kernel: kernelFrom(group.kernel, covarianceOf),
    featureKernel: group.featureKernel && kernelFrom(group.featureKernel, covarianceOf),
  }));
  const grouping = readGrouping({ ...saved.grouping, groups: withKernels }, columns, targets, isJoint({ likelihoods }));
  const groups = grouping.groups.map((group, r) => ({
    ...group,
    kernel: withKernels[r].kernel,
    inducing: readPoints(record.arrays[`${r}.inducing`], `${r}.inducing`, group.columns?.length ?? columns),
  }));

  const structure = {
    grouping: { ...grouping, groups },
    likelihoods,
    targets,
    scales: readScales(saved.scales, grouping.outputs),
    components: checkComponents(saved.components, 'components'),
    covariance: checkForm(saved.covariance, 'covariance'),
    jitter: check.fraction(saved.jitter, 'jitter'),
  };
  const shapes = posteriorShapes(
    structure,
    groups.map(({ inducing }) => inducing.shape[0]),
  );
  const values = Object.assign(
    mapNamed(shapes, (shape, name) => readSaved(record, name, shape)),
    grouping.link === 'linear' && { weights: readPoints(grouping.weights, 'weights') },
    ...groups.map((group, r) => valuesOf(group, `${r}.`)),
    ...likelihoods.map((likelihood, i) => likelihood.values(`likelihood.${i}.`)),
  );
  return { structure, columns, values, ...readSummary(saved) };
}
