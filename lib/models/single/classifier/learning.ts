// Learns the kernel and the mean that the latent functions share.

import { columnsOf } from '../../../data/statistics.js';
import type { FitContext } from '../../../gp/context.js';
import type { OptimizeOptions } from '../../../gp/options.js';
import type { TrainingReport } from '../../../gp/report.js';
import type { Settings } from '../../../gp/solvers/solver.js';
import type { Kernel } from '../../../kernels/kernel.js';
import { LINKS } from '../../../likelihoods/links.js';
import { resolveParameter } from '../../../optim/hyperparameter.js';
import { ParameterSpace } from '../../../optim/parameter-space.js';
import type { ApproximationName } from './approximation.js';
import type { Classification } from './classification.js';
import { APPROXIMATIONS } from './posterior.js';

const DEFAULT_ROWS = 5000;
/** The prior's standard deviation of the mean, in those of a latent function that spans the link. */
const MEAN_SPREAD = 3;

export interface Request {
  readonly kernel: Kernel;
  readonly mean?: number;
  readonly approximation: ApproximationName;
  readonly optimize: OptimizeOptions | false;
  readonly settings: Settings;
}

export function spaceOf(
  { points, labels, link }: Classification,
  { kernel, mean, approximation }: Request,
): ParameterSpace {
  const { amplitude } = LINKS[link];
  const unit = Math.sqrt(amplitude);
  const residuals = labels.codes.map((code) => (code === 1 ? unit : -unit));
  const spec = { value: mean ?? 0, fixed: mean !== undefined || approximation === 'laplace' };
  const suggestion = { value: [0], unit: [unit], below: Infinity, above: Infinity, spread: MEAN_SPREAD * unit };
  return new ParameterSpace([
    ...kernel.resolve({ columns: columnsOf(points), residuals, amplitude, detail: 1 }, ''),
    resolveParameter('mean', spec, 'real', [], suggestion),
  ]);
}

export async function learnPrior(
  all: Classification,
  request: Request,
  context: FitContext,
): Promise<{ kernel: Kernel; mean: number; training?: TrainingReport }> {
  const { kernel, approximation, optimize, settings } = request;
  const space = spaceOf(all, request);
  const at = (theta: Float64Array) => {
    const values = space.decode(theta);
    return { kernel: kernel.withValues(values, ''), mean: values.mean.data[0] };
  };
  if (!optimize || space.size === 0) return at(new Float64Array(space.size));
  const rows = Math.min(all.rows, Math.max(optimize.rows ?? DEFAULT_ROWS, all.labels.classes.length));
  const study = { all, kernel, space, optimize, settings };
  const { x, converged } = await APPROXIMATIONS[approximation].learn(study, rows, context);
  return { ...at(x), training: context.trained(rows, converged) };
}
