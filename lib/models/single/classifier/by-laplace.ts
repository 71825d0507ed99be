// A classifier by the Laplace approximation: at the mode, each latent function is a regression with noise W⁻¹.

import { positiveClasses } from '../../../data/labels.js';
import { borrowing } from '../../../gp/context.js';
import { requireFinite } from '../../../gp/report.js';
import { matrixSolvers } from '../../../gp/solvers/index.js';
import type { Settings } from '../../../gp/solvers/solver.js';
import { inStages, onRows, optimise } from '../../../gp/training.js';
import type { Kernel } from '../../../kernels/kernel.js';
import { compileLoss, type TracedLoss } from '../../../optim/loss.js';
import type { ParameterSpace } from '../../../optim/parameter-space.js';
import { evaluate } from '../../../tensor/compile.js';
import { where } from '../../../tensor/primitives/elementwise.js';
import { concat, stack } from '../../../tensor/primitives/layout.js';
import { random } from '../../../tensor/primitives/random.js';
import { LOG_2PI } from '../../../tensor/special.js';
import { insideBody } from '../../../tensor/subgraph.js';
import { Variable } from '../../../tensor/variable.js';
import { type Approximated, type Approximation, balancedProblem, priorOf } from './approximation.js';
import type { Classification } from './classification.js';
import { expansionAt, latentMode, logEvidence, logJoint } from './laplace.js';

/** Of a step to the mode. Newton's method converges quadratically, so one of this size leaves about its square. */
const TOLERANCE = { training: 1e-3, final: 1e-6 };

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
    const values = space.trace(theta);
    const terms = data.problems(data.prior(kernel, values), values.mean, plan, key).map((problem, i) => {
      const mode = latentMode(problem, TOLERANCE.training, modes.value.slice(i, i + 1, 1));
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

export const byLaplace: Approximation = {
  learn: ({ all, kernel, space, optimize, settings }, most, context) =>
    inStages(most, settings, async ({ rows, earlier, ...stage }) =>
      onRows(all, await all.sample(rows, context.seed), (data) => {
        const shape = [data.rows, positiveClasses(all.labels).length];
        return borrowing(new Variable({ data: new Float64Array(shape[0] * shape[1]), shape }), (modes) => {
          const loss = compileLoss(lossOf(data, kernel, space, stage.settings, modes), context.signal);
          return optimise({ loss, space, rows: data.rows, earlier }, optimize, context);
        });
      }),
    ),

  async approximate(definition, context) {
    const [{ data, mean, plan, seed }, { signal }] = [definition, context];
    const search = () =>
      data.problems(priorOf(definition), mean, plan, random.key(seed)).map((problem) => {
        const mode = latentMode(problem, TOLERANCE.final);
        return { a: mode.a, S: expansionAt(problem, mode.f).S, scalars: [logJoint(problem, mode), mode.change] };
      });
    const found: Approximated[] = [];
    for (const { a, S, scalars } of await evaluate(search, { signal })) {
      const [joint, change] = scalars.map((scalar) => requireFinite(scalar.data[0]));
      const [weights, roots] = [a.data as Float64Array, S.data as Float64Array];
      const solved = await matrixSolvers.of(plan).solve(balancedProblem(definition, roots, signal), plan, context);
      const unsettled = change > TOLERANCE.final ? "Newton's method stopped with the mode still moving." : undefined;
      found.push({
        weights,
        roots,
        solved,
        evidence: joint + solved.logDensity + (data.rows * LOG_2PI) / 2,
        unsettled,
      });
    }
    return found;
  },
};
