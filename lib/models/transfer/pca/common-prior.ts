// Learns the kernel, then the shared prior, then the subspace.

import { pickPoints, type Shaped } from '../../../data/arrays.js';
import { requireMemory } from '../../../data/memory.js';
import * as check from '../../../data/options.js';
import { type Units, unitsOf } from '../../../data/statistics.js';
import { Stream } from '../../../data/stream.js';
import type { FitContext } from '../../../gp/context.js';
import { fittedHyperparameters, resolveHyperparameters } from '../../../gp/hyperparameters.js';
import { constants } from '../../../gp/inducing/block.js';
import { readInducing, selectInducing } from '../../../gp/inducing/selection.js';
import { checkOptimize, FIT_CHECKS, OPTIMIZER_CHECKS } from '../../../gp/options.js';
import { normalAt, type Padded, PriorProcess, paddedLogDensity } from '../../../gp/process.js';
import { Regression } from '../../../gp/regression.js';
import { type History, requireFinite } from '../../../gp/report.js';
import { optimise } from '../../../gp/training.js';
import { rbf } from '../../../kernels/stationary.js';
import { hyperparameter } from '../../../optim/hyperparameter.js';
import { compileLoss } from '../../../optim/loss.js';
import { ParameterSpace } from '../../../optim/parameter-space.js';
import { evaluate } from '../../../tensor/compile.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { full } from '../../../tensor/primitives/elementwise.js';
import { eye } from '../../../tensor/primitives/layout.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { pooled, type Task } from '../tasks.js';
import { type Basis, basisFor, traceBasis } from './features.js';
import { type Gaussian, GEOMETRIES } from './geometry.js';
import {
  expectationMaximisation,
  type Hierarchy,
  logEvidence,
  maximisation,
  NOISE_FLOOR,
  posteriorsOf,
  type Statistics,
  statisticsOf,
} from './hierarchy.js';
import { fitSubspace, gaussiansOf, type Subspace, tracedSubspace } from './subspace.js';

/** What the tasks have in common. */
export interface Population {
  readonly basis: Basis;
  readonly form: keyof typeof GEOMETRIES;
  /** Whether the anchors are all the training inputs. */
  readonly exact: boolean;
  readonly prior: Hierarchy<Shaped>;
  readonly subspace: Subspace<Shaped>;
  /** The sum of the training tasks' divergences from their projections. */
  readonly divergence: number;
  readonly history: History;
}

export const checkForm = check.oneOf('e', 'm');

const checkHierarchy = check.options({
  steps: check.integer(0),
  subspaceSteps: check.integer(0),
  pi: check.positive,
  tau: check.positive,
});

const { memory: _, ...shared } = FIT_CHECKS;

export const checkPcaOptions = check.options({
  ...shared,
  rank: check.integer(0),
  form: checkForm,
  noise: hyperparameter('positive'),
  inducing: check.later,
  optimize: checkOptimize(OPTIMIZER_CHECKS),
  em: (value, name) => check.orFlag(checkHierarchy)(value, name) || { steps: 0 },
  iterations: check.integer(1),
});

type Given = ReturnType<typeof checkPcaOptions>;

const DEFAULTS = { rank: 3, inducing: 64, iterations: 150, em: { steps: 30, subspaceSteps: 0, pi: 1, tau: 1 } };
/** The kernel is only a starting point for EM, so it is learned from at most this much. */
const KERNEL_SAMPLE = { tasks: 128, rows: 64 };

/** The chosen rows of each task, standardised and padded to one length: [tasks, n, columns] and [tasks, n]. */
function batchOf(
  tasks: readonly Task[],
  { mean, scale }: Units,
  rowsOf = ({ y }: Task) => [...y.keys()],
): Padded<Shaped, Shaped> {
  const chosen = tasks.map(rowsOf);
  const n = chosen.reduce((most, { length }) => Math.max(most, length), 0);
  const filled = chosen.map((rows) => Array.from({ length: n }, (_, j) => rows[j] ?? 0));
  const { x, y } = pooled(
    tasks.map((task, i) => ({
      x: pickPoints(task.x, filled[i]),
      y: Float64Array.from(filled[i], (row) => task.y[row]),
    })),
  );
  const shape = [tasks.length, n];
  return {
    x: { data: x.data, shape: [...shape, x.shape[1]] },
    y: { data: y.map((value) => (value - mean) / scale), shape },
    mask: { data: y.map((_, k) => Number(k % n < chosen[Math.floor(k / n)].length)), shape },
  };
}

/** The kernel and noise under which the tasks are likeliest, as independent draws. */
async function learnKernel(tasks: readonly Task[], all: Task, units: Units, given: Given, context: FitContext) {
  const [{ kernel = rbf(), noise = {}, optimize = {} }, { seed, signal }] = [given, context];
  const regression = new Regression(all, units.mean);
  const space = new ParameterSpace(resolveHyperparameters(regression, { kernel, noise }, NOISE_FLOOR));
  regression.dispose();
  let theta: Float64Array = new Float64Array(space.size);
  if (optimize && space.size > 0) {
    const stream = new Stream(seed);
    const sample = batchOf(stream.choose(tasks, KERNEL_SAMPLE.tasks), units, ({ y }) =>
      stream.choose([...y.keys()], KERNEL_SAMPLE.rows),
    );
    const loss = compileLoss((at) => {
      const [values, rows] = [space.trace(at), constants(sample)];
      const prior = new PriorProcess(
        kernel.covariance(values, tensor(tasks[0].x), 'float64', units.scale ** 2),
        full([], 0),
      );
      const logDensity = paddedLogDensity(normalAt(prior, rows.x), values.noise.div(units.scale ** 2), rows);
      return { value: logDensity.sum().add(space.logPrior(at)).neg() };
    }, signal);
    theta = (await optimise({ loss, space, rows: sample.y.data.length }, optimize, context)).x;
  }
  return fittedHyperparameters({ kernel, noise }, space.decode(theta));
}

function distinctPoints(x: Shaped): Shaped {
  const [n, d] = x.shape;
  const rows = new Map(Array.from({ length: n }, (_, i) => [x.data.subarray(i * d, (i + 1) * d).join(), i]));
  return pickPoints(x, [...rows.values()]);
}

export async function learnPopulation(
  tasks: readonly Task[],
  given: Given,
  context: FitContext,
): Promise<Population & { logEvidence: number }> {
  const [{ form = 'e', iterations = DEFAULTS.iterations }, { seed, signal }] = [given, context];
  const { steps, subspaceSteps, pi, tau } = { ...DEFAULTS.em, ...given.em };
  const wanted = check.integer(0, tasks.length - 1)(
    given.rank ?? Math.min(DEFAULTS.rank, tasks.length - 1),
    'options.rank',
  );
  const all = pooled(tasks);
  const distinct = distinctPoints(all.x);
  const inducing =
    given.inducing === 'all' ? Infinity : readInducing(given.inducing ?? DEFAULTS.inducing, all.x.shape[1]);
  const units = unitsOf(all.y, given.mean);

  const { kernel, noise } = await learnKernel(tasks, all, units, given, context);
  const exact = typeof inducing === 'number' && inducing >= distinct.shape[0];
  const anchors =
    typeof inducing !== 'number'
      ? inducing
      : exact
        ? distinct
        : await selectInducing(distinct, inducing, { kernel, selection: 'pivoted', seed, signal });
  const basis = await basisFor(kernel, anchors, units, signal);
  const [, d] = basis.whitener.shape;
  const rank =
    given.rank === undefined ? Math.min(wanted, d) : check.integer(0, (d * (d + 3)) / 2)(wanted, 'options.rank');
  requireMemory(
    160 * tasks.length * d * d,
    `GP-PCA of ${tasks.length} tasks at ${d} anchors`,
    'Lower options.inducing.',
  );

  const statistics = (await evaluate(
    () => {
      const { x, y, mask } = constants(batchOf(tasks, units));
      return statisticsOf(traceBasis(basis).features(x), y, mask);
    },
    { signal },
  )) as Statistics<Shaped>;
  const hyperprior = () => ({ pi: tensor(pi), tau: tensor(tau), learnsNoise: tensor(Number(!given.noise?.fixed)) });
  const onIteration = context.counting(all.y.length);

  /** The subspace of the posteriors under the prior that `make` traces. */
  async function fitUnder(make: (seen: Statistics) => Hierarchy) {
    const { prior, posteriors, evidence } = await evaluate(
      () => {
        const seen = constants(statistics);
        const prior = make(seen);
        return { prior, posteriors: posteriorsOf(prior, seen), evidence: logEvidence(prior, seen).sum() };
      },
      { signal },
    );
    const fitted = await fitSubspace(GEOMETRIES[form], posteriors as Gaussian<Shaped>, {
      rank,
      iterations,
      signal,
      onIteration,
    });
    requireFinite(fitted.error + evidence.data[0]);
    return { ...fitted, prior: prior as Hierarchy<Shaped>, evidence: evidence.data[0] };
  }

  const start = (): Hierarchy<Tensor> => ({
    mean: full([d], 0),
    covariance: eye(d),
    noise: tensor((noise as number) / units.scale ** 2),
  });
  let fitted = await fitUnder((seen) => expectationMaximisation(start(), seen, hyperprior(), steps));
  for (let step = 0; step < subspaceSteps; step++) {
    const last = fitted;
    fitted = await fitUnder((seen) => {
      const subspace = tracedSubspace(last.subspace);
      return maximisation(
        constants(last.prior),
        gaussiansOf(GEOMETRIES[form], subspace, subspace.weights),
        seen,
        hyperprior(),
      );
    });
  }
  const { prior, subspace, error, converged, evidence } = fitted;
  context.solving(all.y.length);
  return {
    basis,
    form,
    exact,
    prior,
    subspace,
    divergence: error,
    history: context.history(context.trained(all.y.length, converged)),
    logEvidence: evidence - all.y.length * Math.log(units.scale),
  };
}
