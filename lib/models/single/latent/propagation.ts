// Expectation propagation in linear time. A row's cavity is what its nearest other rows' sites say of it, and between
// rounds of sweeps the hyperparameters are learned from Vecchia's likelihood of the sites.

import type { Shaped } from '../../../data/arrays.js';
import { mapNamed, type Named } from '../../../data/named.js';
import * as check from '../../../data/options.js';
import type { FitContext } from '../../../gp/context.js';
import type { Contents } from '../../../gp/family.js';
import type { OptimizeOptions } from '../../../gp/options.js';
import type { RecordReader } from '../../../gp/record.js';
import { Regression } from '../../../gp/regression.js';
import { reportOf, requireFinite, type Summary } from '../../../gp/report.js';
import { asRegression, flatSites, type Settled, type Sites, settleSites, sweepSites } from '../../../gp/sites.js';
import type { Settings } from '../../../gp/solvers/solver.js';
import { krige, neighboursFor } from '../../../gp/solvers/vecchia/kriging.js';
import { sampledDensity } from '../../../gp/solvers/vecchia/learning.js';
import { keepTree, traceTree } from '../../../gp/solvers/vecchia/plan.js';
import { optimise } from '../../../gp/training.js';
import type { Kernel } from '../../../kernels/kernel.js';
import type { Moments } from '../../../likelihoods/quadrature.js';
import { metricOf } from '../../../linalg/kernel-operator.js';
import { inGroups } from '../../../linalg/vecchia.js';
import type { Optimum } from '../../../optim/learn.js';
import { compileLoss } from '../../../optim/loss.js';
import type { ParameterSpace, Values } from '../../../optim/parameter-space.js';
import { compile, evaluate, keep } from '../../../tensor/compile.js';
import { DeviceArray } from '../../../tensor/device-array.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { arange, where } from '../../../tensor/primitives/elementwise.js';
import { nearest, neighbourTree } from '../../../tensor/primitives/neighbours.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { type ExactState, exactFamily, solveExactly } from '../exact/family.js';

export interface LatentProblem {
  readonly x: Shaped;
  /** For each latent function, columns [n] of what is observed. */
  readonly observed: readonly (readonly Float64Array[])[];
  /** log E p(observed | f) of some rows. */
  logPredictive(observed: Tensor[], f: Moments, values: Values<Tensor>): Tensor;
  readonly kernel: Kernel;
  /** It has the kernel's parameters, `mean`, and any of the likelihood's, whose names start with `LIKELIHOOD`. */
  readonly space: ParameterSpace;
  readonly optimize: OptimizeOptions | false;
  readonly settings: Settings;
}

/** Each latent function's posterior is that of a regression on its sites. */
export interface Propagated extends Summary {
  readonly regressions: readonly ExactState[];
}

export const LIKELIHOOD = 'likelihood.';
/** The other rows in a cavity, by default. */
const CAVITY_ROWS = 48;
const CONDITIONALS = 2 ** 14;
/** Learning stops when a round moves no coordinate further than this. */
const ROUNDS = { most: 8, move: 0.1 };
/** In nats for each row. */
const TOLERANCE = { few: 1e-12, many: 2e-5, from: 1000 };
/** About the numbers that one row's quadrature holds. */
const RULE_NUMBERS = 256;

type Found = Settled<Record<'precision' | 'shift' | 'residual' | 'correction' | 'mean' | 'variance', Float64Array>>;

/** Settles the sites at θ. `learn` then finds the best θ for them. */
async function round(
  problem: LatentProblem,
  theta: Float64Array,
  starts: readonly Sites<Float64Array>[],
  context: FitContext,
) {
  const [{ kernel, space, observed, settings }, { signal }, [n]] = [problem, context, problem.x.shape];
  const points = context.own(DeviceArray.from(problem.x));
  const priorAt = (at: Tensor) => {
    const [values, x] = [space.trace(at), tensor(points)];
    const covariance = kernel.covariance(values, x, 'float64');
    return { values, x, covariance, metric: metricOf(covariance, x) };
  };
  const predictive = (columns: Tensor[], values: Values<Tensor>) => (f: Moments) =>
    inGroups([f.mean, f.variance, ...columns], RULE_NUMBERS, ([mean, variance, ...own]) => [
      problem.logPredictive(own, { mean, variance }, values),
    ])[0];
  const start = priorAt(tensor(theta));
  const tree = await keepTree(() => neighbourTree(start.metric(start.x)), context);
  const others = () => {
    const near = nearest(
      traceTree(tree),
      start.metric(start.x),
      Math.min(n, 1 + (settings.solver.neighbors ?? CAVITY_ROWS)),
    );
    // Among copies of a point, the row itself may not come first.
    return keep(where(near.equal(arange(n).expand(1)), near.slice(0, 1, 1), near).slice(1, undefined, 1));
  };
  const around = context.own(await evaluate(others, { signal }));

  const sweep = compile((precision, shift, ...columns) => {
    const { values, x, covariance, metric } = priorAt(tensor(theta));
    const { targets, noise } = asRegression({ precision, shift });
    const rows = {
      covariance,
      x,
      noise: noise.add(covariance.white(x) ?? 0),
      y: targets.sub(values.mean),
      tree: traceTree(tree),
      metric,
    };
    const { mean, variance } = krige(rows, covariance, x, tensor(around));
    const cavities = { mean: mean.add(values.mean), variance: variance.maximum(0).add(covariance.white(x) ?? 0) };
    return { ...sweepSites({ precision, shift }, cavities, predictive(columns, values)), ...cavities };
  });
  const tolerance = n * (n < TOLERANCE.from ? TOLERANCE.few : TOLERANCE.many);
  const settled: Found[] = [];
  for (const [k, columns] of observed.entries()) {
    const once = async ({ precision, shift }: Sites<Float64Array>) =>
      mapNamed(
        (await sweep.run([precision, shift, ...columns], { signal })) as Named<Shaped>,
        ({ data }) => data,
      ) as Found['last'];
    settled.push(await settleSites(starts[k], once, tolerance));
  }

  async function learn(options: OptimizeOptions, earlier?: Optimum): Promise<Optimum> {
    const density = await sampledDensity(
      tree,
      settings.solver.neighbors ?? neighboursFor(0),
      options.rows ?? CONDITIONALS,
      context,
    );
    const shaped = space.parameters.some(({ name }) => name.startsWith(LIKELIHOOD));
    const loss = compileLoss((at) => {
      const { values, x, covariance } = priorAt(at);
      const each = settled.map(({ sites, last }, k) => {
        const { targets, noise } = asRegression({ precision: tensor(sites.precision), shift: tensor(sites.shift) });
        const own = density(covariance, x, noise.add(covariance.white(x) ?? 0), targets.sub(values.mean));
        const cavities = { mean: tensor(last.mean), variance: tensor(last.variance) };
        return shaped
          ? own.add(
              predictive(
                observed[k].map((column) => tensor(column)),
                values,
              )(cavities).sum(),
            )
          : own;
      });
      return { value: each.reduce((a, b) => a.add(b), space.logPrior(at)).neg() };
    }, signal);
    return optimise({ loss, space, rows: n, earlier }, { restarts: 0, ...options }, context);
  }
  return { settled, learn, converged: settled.every(({ change }) => requireFinite(change) <= tolerance) };
}

export async function propagate(
  problem: LatentProblem,
  context: FitContext,
): Promise<Propagated & { values: Values<Shaped> }> {
  const { x, kernel, space, optimize, settings } = problem;
  const learns = optimize && space.size > 0;
  let optimum: Optimum | undefined;
  let [sites, moving] = [problem.observed.map(() => flatSites(x.shape[0])), Boolean(learns)];
  for (let count = 0; ; count++) {
    const theta = optimum?.x ?? new Float64Array(space.size);
    const last = !moving || count === ROUNDS.most;
    const first = context.owned.length;
    const { settled, learn, converged } = await round(problem, theta, sites, context);
    if (learns && !last) optimum = await learn(optimize, optimum);
    for (const resource of context.owned.splice(first)) resource.dispose();
    sites = settled.map(({ next }) => next);
    moving = optimum?.x.some((value, i) => Math.abs(value - theta[i]) > ROUNDS.move) ?? false;
    if (!last) continue;

    context.solving(x.shape[0]);
    const values = space.decode(theta);
    const regressions: ExactState[] = [];
    for (const {
      sites: { precision, shift },
    } of settled) {
      const rows = { x, y: shift.map((own, i) => own / precision[i]), noise: precision.map((own) => 1 / own) };
      const regression = context.own(new Regression(rows, values.mean.data[0]));
      regressions.push(await solveExactly({ regression, kernel: kernel.withValues(values, '') }, settings, context));
    }
    if (!converged)
      context.warn("Expectation propagation did not settle. Lower the kernel's variance, or use VariationalGP.");
    const evidence = regressions.reduce(
      (sum, own, k) => sum + own.logMarginalLikelihood + settled[k].last.correction[0],
      0,
    );
    const history = context.history(learns ? context.trained(x.shape[0], optimum?.converged ?? true) : undefined);
    return {
      values,
      regressions,
      logMarginalLikelihood: evidence,
      report: reportOf(history, { solver: 'vecchia', likelihood: 'approximation', converged }),
    };
  }
}

export async function encodePropagated(
  { regressions, logMarginalLikelihood, report }: Propagated,
  own: Contents,
): Promise<Contents> {
  const records = await Promise.all(regressions.map(exactFamily.encode));
  const arrays = records.flatMap((record, k) =>
    Object.entries(record.arrays).map(([name, array]) => [`regressions.${k}.${name}`, array]),
  );
  return {
    description: {
      ...own.description,
      logMarginalLikelihood,
      report,
      regressions: records.map(({ description }) => description),
    },
    arrays: { ...own.arrays, ...Object.fromEntries(arrays) },
  };
}

export async function decodePropagated(file: RecordReader, count: number, context: FitContext): Promise<Propagated> {
  const saved = file.entries({ regressions: check.listOf(check.later, 1) }).regressions;
  const regressions: ExactState[] = [];
  for (let k = 0; k < Math.max(count, saved.length); k++) {
    const nested = file.nested(saved[k], `regressions.${k}.`);
    regressions.push(await nested.whole(() => exactFamily.decode(nested, context)));
  }
  return { regressions: regressions.slice(0, count), ...file.summary() };
}
