// Exact regression: parts, a kernel and a solver. Rasmussen and Williams, "Gaussian Processes for Machine Learning".

import { columnOf, overBlocks } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { amplitudeOf } from '../../../data/statistics.js';
import { invalidOption } from '../../../errors.js';
import type { FitContext } from '../../../gp/context.js';
import { defineFamily, IN_FLOAT64, type Predictive } from '../../../gp/family.js';
import {
  decodeFitted,
  encodeFitted,
  type Fitted,
  readObservations,
  systemOf,
  termsOf,
  valuesOf,
  withRows,
} from '../../../gp/fitted.js';
import { regressionOf } from '../../../gp/hyperparameters.js';
import { fitHyperparameters } from '../../../gp/likelihood-search.js';
import { checkOptimize, checkRegressionSolver, FIT_CHECKS, OPTIMIZE_CHECKS } from '../../../gp/options.js';
import { checkPart, checkParts, hasParts, type Parts, partsFrom, traceParts } from '../../../gp/parts.js';
import type { Posterior } from '../../../gp/posterior.js';
import { Shifted } from '../../../gp/process.js';
import type { RecordReader } from '../../../gp/record.js';
import { type Observations, warping } from '../../../gp/regression.js';
import { reportOf, type Summary, type TrainingReport } from '../../../gp/report.js';
import { solvers } from '../../../gp/solvers/index.js';
import type { Definition, Settings, Solution } from '../../../gp/solvers/solver.js';
import { WarpedPosterior, warpedMoments } from '../../../gp/warped-posterior.js';
import { checkExecutor } from '../../../jobs/executor.js';
import { matern52 } from '../../../kernels/stationary.js';
import { normal } from '../../../likelihoods/distribution.js';
import { Mean } from '../../../means/mean.js';
import { Noise } from '../../../noise/noise.js';
import { Part } from '../../../optim/part.js';
import { compile, evaluate } from '../../../tensor/compile.js';
import { full } from '../../../tensor/primitives/elementwise.js';
import { checkPrecision } from '../../../tensor/primitives/random.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { unwarped, type Warp } from '../../../transforms/transform.js';
import { type LeaveOneOut, learnWithoutOutliers, withOutliersFound } from './outliers.js';

import { warnIfSlow } from './slow-fit.js';

export interface ExactState extends Definition, Summary {
  readonly solution: Solution;
  /** Whether it predicts the targets after their transform, and not in their own units. */
  readonly transformed?: boolean;
}

const checkOptions = check.options({
  ...FIT_CHECKS,
  mean: (value, name) => (value instanceof Part ? checkPart('mean') : check.finite)(value, name),
  noise: (value, name) => (value instanceof Part ? checkPart('noise')(value, name) : value),
  transform: checkPart('transform'),
  parts: checkParts,
  optimize: checkOptimize({ ...OPTIMIZE_CHECKS, conditionals: check.integer(1) }),
  solver: checkRegressionSolver,
  executor: checkExecutor,
});

const checkSettings = check.options({
  solver: checkRegressionSolver,
  memory: FIT_CHECKS.memory,
  precision: checkPrecision,
  seed: check.seed,
});

/** Conditions a regression on its rows, by whichever solver its settings call for. */
export async function solveExactly(
  fitted: Fitted,
  settings: Settings,
  context: FitContext,
  training?: TrainingReport,
): Promise<ExactState> {
  const { regression } = fitted;
  const { y, warped = y, noise: known = Float64Array.of(fitted.noise as number) } = regression.observations;
  const noise = known.reduce((a, b) => Math.min(a, b)) / amplitudeOf(warped, regression.mean);
  const { rows, columns, precision } = regression;
  // A float32 model that was fitted by Cholesky keeps to solvers that have its precision.
  const kernel = precision === 'float64' ? fitted.kernel : undefined;
  const definition = {
    ...fitted,
    settings,
    plan: solvers.plan({ rows, columns, kernel, purpose: 'prediction', noise }, settings),
  };
  const {
    solution,
    logDensity,
    facts,
    plan = definition.plan,
  } = await solvers.of(definition.plan).condition(definition, context);
  return {
    ...definition,
    plan,
    solution,
    logMarginalLikelihood: await inUserUnits(logDensity, fitted),
    report: reportOf(context.history(training), facts),
  };
}

async function inUserUnits(logDensity: number, fitted: Fitted): Promise<number> {
  const { parts, logScale } = fitted.regression;
  const jacobian = parts.transform && (await evaluate(() => systemOf(fitted).logJacobian as Tensor));
  return logDensity - logScale + (jacobian?.data[0] ?? 0);
}

/** The same regression with more rows: by extending its solution if its solver can, and otherwise afresh. */
export async function withMoreRows(state: ExactState, rows: Observations, context: FitContext): Promise<ExactState> {
  const { regression, solution, kernel, noise, settings, plan } = state;
  const known = regression.knowsNoise === (rows.noise !== undefined);
  if (regression.parts.noise?.robust) {
    const fitted = await withOutliersFound(await withRows(state, rows, context), screening(settings), context);
    return solveExactly(fitted, settings, context);
  }
  if (solution.extend && known) {
    const seen = await warping(rows, regression.parts);
    const [whole, added] = [true, false].map((follows) => context.own(regression.alike(seen, follows)));
    const next = { regression: whole, kernel, noise, settings, plan };
    const found = await solution.extend(next, added, context);
    if (found) {
      const gained = await inUserUnits(found.logDensity, { ...next, regression: added });
      const report = reportOf(context.history(), found.facts);
      return { ...next, solution: found.solution, logMarginalLikelihood: state.logMarginalLikelihood + gained, report };
    }
  }
  return solveExactly(await withRows(state, rows, context), settings, context);
}

/** What a regression with parts predicts, from the Gaussian process within it. */
function throughParts(state: ExactState): Partial<Predictive> {
  const { parts } = state.regression;
  const trace = () => {
    const values = valuesOf(state);
    const { mean, noise, warp } = traceParts(state.transformed ? { ...parts, transform: undefined } : parts, values);
    const noiseAt = (x: Tensor) => (noise?.(x) ?? full(x.shape.slice(0, -1), 1)).mul(values.noise);
    const shown = (f: Posterior) => (warp ? new WarpedPosterior(f, warp.inverse) : f);
    return { f: new Shifted(state.solution.posterior(), mean), noiseAt, warp, shown };
  };
  return {
    posterior() {
      const { f, shown } = trace();
      return shown(f);
    },
    observed:
      state.noise === undefined
        ? undefined
        : () => {
            const { f, noiseAt, shown } = trace();
            return shown(new Shifted(f, undefined, noiseAt));
          },
    distribution(x, given) {
      const { f, noiseAt, warp } = trace();
      if (!given && state.noise === undefined)
        throw invalidOption(
          'options.noise is required, since each row had its own noise. Pass the variance of each point.',
        );
      const latent = normal({
        mean: f.mean(x).expand(1),
        variance: f
          .variance(x)
          .expand(1)
          .add(given ?? noiseAt(x).expand(1)),
      });
      return warp ? unwarped(latent, warp) : latent;
    },
    spread: undefined,
  };
}

/** `height` is the most numbers that one point's variance holds at a time, if not one for each row. */
export function exactPredictive(state: ExactState, height?: number): Predictive {
  const { regression, solution, noise, logMarginalLikelihood, report } = state;
  const { posterior, general, partial, linearDraws, costly, cached, spread } = solution;
  const from = (other: Solution) => exactPredictive({ ...state, solution: other }, height);
  return {
    logMarginalLikelihood,
    report,
    columns: regression.columns,
    posterior: () => posterior(),
    general: general && (() => from({ ...solution, posterior: general }).posterior(0)),
    partial: partial && { covers: partial.covers, complete: async (context) => from(await partial.complete(context)) },
    terms: { count: termsOf(state.kernel).length, posterior },
    linearDraws,
    costly,
    ...solution.blocks(height),
    noise,
    cached: cached && (async (context) => from(await cached(context))),
    spread,
    ...(hasParts(regression.parts) && throughParts(state)),
  };
}

/** Given the others, row i is normal with variance 1/A⁻¹ᵢᵢ, and misses its target by αᵢ/A⁻¹ᵢᵢ: equation 5.12. */
export async function leaveOneOut(
  state: ExactState,
  signal?: AbortSignal,
): Promise<{ mean: Float64Array; variance: Float64Array }> {
  const { regression, solution } = state;
  const { y, warped = y, extra } = regression.observations;
  const [precisions, weights] = [await solution.precisions(signal), await solution.weights(signal)];
  const mean = warped.map((value, i) => value - (regression.scale * weights[i]) / precisions[i]);
  // An outlier's own noise is no part of what the others expect of it.
  const variance = precisions.map((precision, i) => {
    const whole = regression.scale ** 2 / precision;
    return Math.max(whole - (extra?.[i] ?? 0), 1e-14 * whole);
  });
  if (!regression.parts.transform || state.transformed) return { mean, variance };
  const program = compile((mean, variance) => {
    const moments = warpedMoments(
      { mean, variance },
      (traceParts(regression.parts, valuesOf(state)).warp as Warp).inverse,
    );
    return [moments.mean, moments.variance];
  });
  const block = (begin: number, end: number) =>
    program.run(
      [mean, variance].map((part) => part.subarray(begin, end)),
      { signal },
    );
  const [means, variances] = await overBlocks(y.length, 2 ** 14, block);
  return { mean: means, variance: variances };
}

/** What finds outliers. Conjugate gradients would take a solve for each row, so Vecchia's approximation stands in. */
function screening(settings: Settings): LeaveOneOut {
  return async (fitted, context) => {
    const { rows, columns, precision } = fitted.regression;
    const { method } = solvers.plan({ rows, columns, kernel: fitted.kernel, purpose: 'prediction' }, settings);
    const quick =
      method === 'cg' && precision === 'float64' ? { ...settings, solver: { method: 'vecchia' as const } } : settings;
    return leaveOneOut({ ...(await solveExactly(fitted, quick, context)), transformed: true }, context.signal);
  };
}

/** `adapt` may put another form of the kernel in its place. */
export async function decodeExact(
  file: RecordReader,
  context: FitContext,
  adapt = ({ kernel }: Fitted) => kernel,
): Promise<ExactState> {
  const saved = file.entries({ settings: checkSettings, parts: partsFrom });
  const { solver = {}, memory, precision, seed = 0 } = saved.settings;
  const settings = { solver, memory, precision: checkPrecision(precision, 'settings.precision'), seed };
  const fitted = await decodeFitted(file, context, settings.precision, saved.parts);
  const { rows, scale } = fitted.regression;
  const summary = file.summary();
  const definition = { ...fitted, kernel: adapt(fitted), settings, ...file.entries({ plan: solvers.checkPlan(rows) }) };
  const found = {
    weights: file.column('weights', rows).map((weight) => weight * scale),
    jitter: summary.report.jitter / scale ** 2,
  };
  return { ...definition, ...summary, solution: await solvers.of(definition.plan).restore(definition, found, context) };
}

export const exactFamily = defineFamily({
  type: 'GaussianProcess',
  targets: 'number',
  float32: true,

  read(X, y, given) {
    const { mean, noise, transform, ...options } = checkOptions(given, 'options');
    const data = readObservations(X, y, noise instanceof Noise ? {} : noise, 'allowed');
    const parts: Parts = {
      ...options.parts,
      ...(mean instanceof Mean && { mean }),
      ...(noise instanceof Noise && { noise }),
      ...(transform && { transform }),
    };
    if (parts.noise && !data.noise)
      throw invalidOption(
        "options.noise lists each row's variance, so options.parts.noise cannot apply. Leave one out.",
      );
    return { data, options: { ...options, parts, mean: typeof mean === 'number' ? mean : undefined } };
  },

  seen: ({ observations }) => observations,

  async fit({ observations, noise }, options, context): Promise<ExactState> {
    const { kernel = matern52(), optimize = {}, solver = {}, memory } = options;
    const [rows, columns] = observations.x.shape;
    const outline = { rows, columns, kernel, purpose: 'prediction' } as const;
    const asked = { solver, memory, precision: options.precision ?? 'float64', seed: context.seed };
    const chosen = solvers.choose(outline, asked);
    // What cannot be solved in the end is refused before any training.
    chosen.plan(outline, asked);
    const settings = chosen.float64 ? { ...asked, precision: 'float64' as const } : asked;
    if (settings.precision !== asked.precision) context.warn(IN_FLOAT64);
    warnIfSlow(outline, settings, optimize, context);
    const learn = async (some: Observations, how = optimize) => {
      const { regression, parameters } = await regressionOf(some, options.parts, { ...options, ...settings });
      const unbiased = optimize && optimize.method === 'adagrad';
      return fitHyperparameters(
        context.own(regression),
        { kernel, noise, optimize: how, parameters },
        { ...settings, unbiased },
        context,
      );
    };
    const { robust } = options.parts.noise ?? {};
    const start = robust && optimize && noise?.value !== undefined ? await learn(observations, false) : undefined;
    const { fitted, training } = await (robust
      ? learnWithoutOutliers(observations, learn, screening(settings), context, start?.fitted)
      : learn(observations));
    context.solving(rows);
    return solveExactly(fitted, settings, context, training);
  },

  predictive: (state) => exactPredictive(state),

  async encode(state) {
    const { regression, settings, plan, solution } = state;
    const weights = (await solution.weights()).map((weight) => weight / regression.scale);
    return encodeFitted(state, { description: { settings, plan }, arrays: { weights: columnOf(weights) } });
  },

  decode: (file, context) => decodeExact(file, context),
});
