// A sparse GP conditioned on its data: its bounds, and its posterior.

import type { Shaped } from '../../../data/arrays.js';
import type { FitContext } from '../../../gp/context.js';
import { type Fitted, systemOf } from '../../../gp/fitted.js';
import { LowRankPosterior } from '../../../gp/inducing/low-rank.js';
import { featuresAt } from '../../../gp/inducing/nystrom.js';
import type { Posterior } from '../../../gp/posterior.js';
import { type History, type Report, reportOf, requireFinite, type Summary } from '../../../gp/report.js';
import { evaluate, keep } from '../../../tensor/compile.js';
import { DeviceArray } from '../../../tensor/device-array.js';
import { solveTriangular } from '../../../tensor/primitives/cholesky.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { DEFAULT_MAX_ITERATIONS } from '../../../tensor/primitives/krylov.js';
import { tighten } from './bounds.js';
import { approximate, blocksFor, evidence } from './evidence.js';
import type { SparseTrainingReport } from './learning.js';
import { isCorrected, type Settings } from './method.js';

export interface Interval {
  readonly lower: number;
  readonly upper: number;
}

/** A `Report`, with what is known of a sparse model's likelihood. */
export interface SparseReport extends Report {
  readonly training?: SparseTrainingReport;
  /** For CGLB and SGPR: where the exact GP's values lie, at these hyperparameters. K includes the noise. */
  readonly bounds?: {
    /** (y - mean)ᵀK⁻¹(y - mean). */
    readonly quadratic: Interval;
    /** log det K. */
    readonly logDeterminant: Interval;
    readonly logMarginalLikelihood: Interval;
  };
}

/** Everything that determines a sparse GP. */
export interface SparseDefinition extends Fitted {
  readonly inducing: Shaped;
  readonly settings: Settings;
}

/** CGLB's v ≈ K⁻¹(y - mean), in the user's units, and the steps that found it. */
export interface Correction {
  readonly v: Float64Array;
  readonly steps: number;
}

export interface SparseState extends SparseDefinition, Summary<SparseReport> {
  readonly correction?: Correction;
  /** In the units of the regression's system: L, L_B, and the mean's weights on the inducing points and the rows. */
  readonly arrays: Readonly<Record<'inducing' | 'factor' | 'core' | 'weights', DeviceArray> & { v?: DeviceArray }>;
}

function inSystemUnits({ regression }: Fitted, v: Float64Array): Shaped {
  return { data: v.map((weight) => weight * regression.scale), shape: [regression.rows, 1] };
}

/** Solves for v, from `start` if there is one. */
export async function correct(
  definition: SparseDefinition,
  signal?: AbortSignal,
  start?: Float64Array,
): Promise<Correction | undefined> {
  const { regression, inducing, settings } = definition;
  if (!isCorrected(settings)) return undefined;
  const { slack, maxIterations = DEFAULT_MAX_ITERATIONS } = settings.cglb;
  const { v, steps } = await evaluate(
    () => {
      const system = systemOf(definition);
      const { features, q } = approximate(system, tensor(inducing), settings);
      const guess = start && tensor(inSystemUnits(definition, start));
      return tighten(system, features, q, {
        start: guess,
        slack,
        maxIterations,
        restart: definition.settings.cglb.restart,
      });
    },
    { signal },
  );
  return { v: Float64Array.from(v.data, (weight) => weight / regression.scale), steps: steps.data[0] };
}

type Scalars = Record<'value' | 'lower' | 'upper' | 'logDetQ' | 'logDetBound' | 'residual' | 'jitter', number>;

function summarise(
  { regression, settings }: SparseDefinition,
  { value, lower, upper, logDetQ, logDetBound, residual, jitter }: Scalars,
  correction: Correction | undefined,
  history: History,
): Summary<SparseReport> {
  const logMarginalLikelihood = value - regression.logScale;
  const units = 2 * regression.logScale;
  const slack = (upper - lower) / 2;
  const bounded = settings.method === 'cglb' || settings.method === 'sgpr';
  const bounds = {
    quadratic: { lower, upper },
    logDeterminant: { lower: logDetQ + units, upper: logDetBound + units },
    logMarginalLikelihood: {
      lower: logMarginalLikelihood,
      upper: logMarginalLikelihood + slack + (logDetBound - logDetQ) / 2,
    },
  };
  const converged = !correction || slack <= settings.cglb.slack;
  const warnings: string[] = [];
  if (!converged) {
    warnings.push(
      `Conjugate gradients stopped after ${correction.steps} iterations with a slack of ${slack.toPrecision(2)} ` +
        `nats, above the ${settings.cglb.slack} asked for. The bound holds, but is looser. Raise ` +
        'cglb.maxIterations, the number of inducing points or the noise.',
    );
  }
  const report = reportOf(history, {
    solver: correction ? 'cg' : 'cholesky',
    iterations: correction?.steps ?? 0,
    residual: correction ? residual : 0,
    converged,
    jitter: jitter * regression.scale ** 2,
    likelihood: bounded ? 'bound' : 'approximation',
    ...(bounded && { bounds }),
    warnings,
  });
  return { logMarginalLikelihood, report };
}

export async function solveSparse(
  definition: SparseDefinition,
  correction: Correction | undefined,
  context: FitContext,
  training?: SparseTrainingReport,
): Promise<SparseState> {
  const { regression, settings } = definition;
  const blocks = blocksFor(regression, settings);
  const { signal } = context;
  const inducing = context.own(DeviceArray.from(definition.inducing));
  const v = correction && context.own(DeviceArray.from(inSystemUnits(definition, correction.v)));
  const { kept, found } = await evaluate(
    () => {
      const system = systemOf(definition);
      const { factor, jitter, q } = approximate(system, tensor(inducing), settings, blocks);
      const { value, quadratic, logDeterminant } = evidence(system, q, settings, v && tensor(v));
      const { lower, upper } = quadratic;
      const size = system.targets.square().sum();
      const residual = quadratic.residual
        .square()
        .sum()
        .div(size.add(size.equal(0)))
        .sqrt();
      const weights = solveTriangular(factor, quadratic.weights, { transpose: true });
      return {
        kept: { factor: keep(factor), core: keep(q.core), weights: keep(weights) },
        found: { value, lower, upper, logDetQ: q.logDeterminant, logDetBound: logDeterminant, residual, jitter },
      };
    },
    { signal },
  );
  const arrays = { ...context.ownAll(kept), inducing, v };
  const scalars = Object.fromEntries(Object.entries(found).map(([name, { data }]) => [name, data[0]])) as Scalars;
  requireFinite(scalars.value);
  return {
    ...definition,
    ...summarise(definition, scalars, correction, context.history(training)),
    correction,
    arrays,
  };
}

/** The mean is k(x, X)v plus the sparse mean of the residual y - Kv. The covariance does not depend on v. */
export function posteriorOf(state: SparseState): Posterior {
  const { factor, core, weights, v } = state.arrays;
  const { covariance, x: rows } = systemOf(state);
  const inducing = tensor(state.arrays.inducing);
  return new LowRankPosterior(
    {
      covariance,
      features: (x) => featuresAt(covariance, inducing, tensor(factor), x),
      expansions: [
        { points: inducing, weights: tensor(weights) },
        ...(v ? [{ points: rows, weights: tensor(v) }] : []),
      ],
      core: tensor(core),
      degenerate: state.settings.method === 'sor',
    },
    state.regression,
  );
}
