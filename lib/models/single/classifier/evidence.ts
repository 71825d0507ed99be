// Learns the kernel that the latent functions share, from the sum of their Laplace evidences.

import { positiveClasses } from '../../../data/labels.js';
import { columnsOf } from '../../../data/statistics.js';
import { borrowing, type FitContext } from '../../../gp/context.js';
import type { OptimizeOptions } from '../../../gp/options.js';
import type { TrainingReport } from '../../../gp/report.js';
import type { Settings } from '../../../gp/solvers/solver.js';
import { inStages, onRows, optimise } from '../../../gp/training.js';
import type { Kernel } from '../../../kernels/kernel.js';
import { bernoulli } from '../../../likelihoods/discrete.js';
import { shuffled } from '../../../optim/draws.js';
import { compileLoss, type TracedLoss } from '../../../optim/loss.js';
import { ParameterSpace } from '../../../optim/parameter-space.js';
import { where } from '../../../tensor/primitives/elementwise.js';
import { concat, stack } from '../../../tensor/primitives/layout.js';
import { random } from '../../../tensor/primitives/random.js';
import { insideBody } from '../../../tensor/subgraph.js';
import { Variable } from '../../../tensor/variable.js';
import type { Classification } from './classification.js';
import { latentMode, logEvidence } from './laplace.js';

const DEFAULT_ROWS = 5000;
/** Newton's method converges quadratically, so a step of this size leaves about its square. */
const MODE_TOLERANCE = 1e-3;

function spaceOf({ points, labels, link }: Classification, kernel: Kernel): ParameterSpace {
  const { amplitude } = bernoulli({ link }).scale({ y: labels.codes });
  const residuals = labels.codes.map((code) => (code === 1 ? 1 : -1) * Math.sqrt(amplitude));
  return new ParameterSpace(kernel.resolve({ columns: columnsOf(points), residuals, amplitude, detail: 1 }, ''));
}

/** Random rows, with at least one of each class. */
async function sampleRows({ labels: { codes, classes }, rows }: Classification, count: number, seed: number) {
  const order = await shuffled(rows, seed, 4);
  const chosen = new Set(classes.map((_, code) => order.find((row) => codes[row] === code) as number));
  for (const row of order) if (chosen.size < count) chosen.add(row);
  return Int32Array.from(chosen);
}

/** `modes` [n, latents] carries each evaluation's modes to the next as a start, except within a native loop. */
function lossOf(
  data: Classification,
  kernel: Kernel,
  space: ParameterSpace,
  settings: Settings,
  modes: Variable,
): TracedLoss {
  const plan = data.plan(settings);
  return (theta, step) => {
    const key = random.fold(random.key(settings.seed), step.add(16));
    const terms = data.problems(data.prior(kernel, space.trace(theta)), plan, key).map((problem, i) => {
      const mode = latentMode(problem, MODE_TOLERANCE, modes.value.slice(i, i + 1, 1));
      return { ...logEvidence(problem, mode), mode: where(mode.change.less(Infinity), mode.f, 0) };
    });
    if (!insideBody())
      modes.assign(
        concat(
          terms.map(({ mode }) => mode),
          1,
        ),
      );
    return {
      value: stack(terms.map(({ value }) => value))
        .sum()
        .add(space.logPrior(theta))
        .neg(),
      standardError: stack(terms.map(({ standardError }) => standardError))
        .square()
        .sum()
        .sqrt(),
    };
  };
}

export async function fitKernel(
  all: Classification,
  kernel: Kernel,
  optimize: OptimizeOptions | false,
  settings: Settings,
  context: FitContext,
): Promise<{ kernel: Kernel; training?: TrainingReport }> {
  const space = spaceOf(all, kernel);
  const at = (theta: Float64Array) => kernel.withValues(space.decode(theta), '');
  if (!optimize || space.size === 0) return { kernel: at(new Float64Array(space.size)) };
  const latents = positiveClasses(all.labels).length;
  let rows = 0;
  const { x, converged } = await inStages(
    Math.min(all.rows, optimize.rows ?? DEFAULT_ROWS),
    settings,
    async ({ earlier, ...stage }) =>
      onRows(all, stage.rows < all.rows ? await sampleRows(all, stage.rows, context.seed) : undefined, (data) => {
        rows = data.rows;
        return borrowing(new Variable({ data: new Float64Array(rows * latents), shape: [rows, latents] }), (modes) => {
          const loss = compileLoss(lossOf(data, kernel, space, stage.settings, modes), context.signal);
          return optimise({ loss, space, rows, earlier }, optimize, context);
        });
      }),
  );
  return { kernel: at(x), training: context.trained(rows, converged) };
}
