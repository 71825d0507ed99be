// Learns the kernel that the latent functions share, from the sum of their Laplace evidences.

import { positiveClasses } from '../../../data/labels.js';
import { columnsOf } from '../../../data/statistics.js';
import type { OptimizeOptions } from '../../../gp/options.js';
import type { TrainingReport } from '../../../gp/report.js';
import type { Settings } from '../../../gp/solvers/plan.js';
import { inStages } from '../../../gp/stages.js';
import type { Request } from '../../../gp/training.js';
import type { Kernel } from '../../../kernels/kernel.js';
import { bernoulli } from '../../../likelihoods/discrete.js';
import { shuffled } from '../../../optim/draws.js';
import { learn } from '../../../optim/learn.js';
import { compileLoss, type TracedLoss } from '../../../optim/loss.js';
import { ParameterSpace } from '../../../optim/parameter-space.js';
import { where } from '../../../tensor/primitives/elementwise.js';
import { concat, stack } from '../../../tensor/primitives/layout.js';
import { random } from '../../../tensor/primitives/random.js';
import { insideBody } from '../../../tensor/subgraph.js';
import { Variable } from '../../../tensor/variable.js';
import type { Classification } from './classification.js';
import { findMode, logEvidence } from './laplace.js';
import { noMode } from './state.js';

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
      const mode = findMode(problem, MODE_TOLERANCE, modes.value.slice(i, i + 1, 1));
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

async function train(
  all: Classification,
  space: ParameterSpace,
  { kernel, signal, onProgress }: Request,
  options: OptimizeOptions,
  settings: Settings,
): Promise<{ theta: Float64Array; report: TrainingReport }> {
  const { seed } = settings;
  const most = Math.min(all.rows, options.rows ?? DEFAULT_ROWS);
  const latents = positiveClasses(all.labels).length;
  let [iteration, rows] = [0, 0];
  const onIteration = (loss: number): void => {
    iteration++;
    onProgress?.({ stage: 'optimize', iteration, rows, loss });
  };
  const { x, converged } = await inStages(most, settings, async ({ earlier, ...stage }) => {
    const data = stage.rows < all.rows ? all.subset(await sampleRows(all, stage.rows, seed)) : all;
    rows = data.rows;
    const modes = new Variable({ data: new Float64Array(rows * latents), shape: [rows, latents] });
    try {
      const loss = compileLoss(lossOf(data, kernel, space, stage.settings, modes), signal);
      const optimum = await learn({ loss, space, rows, seed, earlier, signal, onIteration }, options);
      if (!Number.isFinite(optimum.value)) throw noMode();
      return optimum;
    } finally {
      modes.dispose();
      if (data !== all) data.dispose();
    }
  });
  return { theta: x, report: { rows, iterations: iteration, converged } };
}

export async function fitKernel(
  data: Classification,
  request: Request,
  settings: Settings,
): Promise<{ kernel: Kernel; training?: TrainingReport }> {
  const { kernel, optimize } = request;
  const space = spaceOf(data, kernel);
  const trained = optimize && space.size > 0 ? await train(data, space, request, optimize, settings) : undefined;
  const values = space.decode(trained?.theta ?? new Float64Array(space.size));
  return { kernel: kernel.withValues(values, ''), training: trained?.report };
}
