// A classifier to and from the plain data of a model file.

import { readColumn, readFinite, readPoints } from '../../../data/arrays.js';
import { type Label, positiveClasses, readLabels } from '../../../data/labels.js';
import * as check from '../../../data/options.js';
import { sameShape } from '../../../data/shape.js';
import { invalidInput } from '../../../errors.js';
import { readSummary } from '../../../gp/fitted.js';
import type { Report } from '../../../gp/report.js';
import type { Plan } from '../../../gp/solvers/plan.js';
import type { ModelRecord } from '../../../io/model-file.js';
import { readKernel } from '../../../kernels/index.js';
import type { KernelDescription } from '../../../kernels/kernel.js';
import type { CovarianceFunction } from '../../../kernels/terms.js';
import type { Link } from '../../../likelihoods/discrete.js';
import { readPlan } from '../exact/record.js';
import { Classification } from './classification.js';
import { checkLink } from './options.js';
import type { Approximation, ClassifierState } from './state.js';

interface Description {
  readonly classes: readonly Label[];
  readonly kernel: KernelDescription;
  readonly link: Link;
  readonly mean: number;
  readonly plan: Plan;
  readonly seed: number;
  readonly logMarginalLikelihood: number;
  readonly report: Report;
}

export function toRecord({ data, kernel, latents, ...rest }: ClassifierState): ModelRecord<Description> {
  const { points, labels, link, mean, rows } = data;
  const table = (name: keyof Approximation) => ({
    data: Float64Array.from(latents.flatMap((latent) => [...latent[name]])),
    shape: [latents.length, rows],
  });
  return {
    type: 'GPClassifier',
    description: { classes: labels.classes, kernel: kernel.toJSON(), link, mean, ...rest },
    arrays: { X: points, y: { data: labels.codes, shape: [rows] }, weights: table('weights'), roots: table('roots') },
  };
}

/** Checks a record as closely as a user's input, since a checksum does not say who wrote a file. */
export function fromRecord(
  { description, arrays }: ModelRecord,
  covarianceOf: (name: string) => CovarianceFunction,
): ClassifierState<Approximation> {
  const { classes, link, mean, plan, seed, logMarginalLikelihood, report, ...saved } = description as Description;
  const points = readPoints(arrays.X, 'X');
  const [rows, columns] = points.shape;
  const labels = readLabels(
    Array.from(readColumn(arrays.y, 'y', rows, 'X'), (code) => classes[code]),
    rows,
  );
  const codes = positiveClasses(labels);
  const [weights, roots] = ['weights', 'roots'].map((name) => {
    const { data, shape } = readFinite(arrays[name], name);
    if (!sameShape(shape, [codes.length, rows])) throw invalidInput(`${name} must be [${codes.length}, ${rows}].`);
    return codes.map((_, i) => data.subarray(i * rows, (i + 1) * rows));
  });
  return {
    kernel: readKernel(saved.kernel, covarianceOf, columns),
    plan: readPlan(plan, rows),
    seed: check.seed(seed, 'seed'),
    latents: codes.map((_, i) => ({ weights: weights[i], roots: roots[i] })),
    ...readSummary({ logMarginalLikelihood, report }),
    data: new Classification(points, labels, checkLink(link, 'link'), check.finite(mean, 'mean')),
  };
}
