// One latent function under any likelihood, by expectation propagation over Vecchia's approximation.

import { columnOf, joinRows, joinValues, readPoints, type Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { columnsOf } from '../../../data/statistics.js';
import { invalidOption } from '../../../errors.js';
import type { FitContext } from '../../../gp/context.js';
import { defineFamily } from '../../../gp/family.js';
import { checkRegressionSolver, FIT_CHECKS, type OptimizeOptions } from '../../../gp/options.js';
import type { Settings } from '../../../gp/solvers/solver.js';
import type { Kernel } from '../../../kernels/kernel.js';
import { matern32 } from '../../../kernels/stationary.js';
import { checkLikelihood, type Labels, type Likelihood, observedThrough } from '../../../likelihoods/likelihood.js';
import { resolveParameter } from '../../../optim/hyperparameter.js';
import { ParameterSpace } from '../../../optim/parameter-space.js';
import { exactPredictive } from '../exact/family.js';
import { decodePropagated, encodePropagated, LIKELIHOOD, type Propagated, propagate } from './propagation.js';

export interface LatentState extends Propagated {
  /** With all its values set. */
  readonly likelihood: Likelihood;
  readonly labels: Labels;
}

interface Request {
  readonly kernel: Kernel;
  readonly likelihood: Likelihood;
  readonly mean?: number;
  readonly optimize: OptimizeOptions | false;
  readonly settings: Settings;
}

const { noise: _, ...shared } = FIT_CHECKS;
const checkOptions = check.options({
  ...shared,
  likelihood: checkLikelihood,
  solver: (value, name) =>
    checkRegressionSolver(
      check.isRecord(value) ? { method: 'vecchia', ...value } : check.oneOf('vecchia')(value, name),
      name,
    ),
});

async function solveLatent(x: Shaped, labels: Labels, request: Request, context: FitContext): Promise<LatentState> {
  const { kernel, likelihood, mean, optimize, settings } = request;
  const scale = likelihood.scale(labels, mean);
  const unit = Math.sqrt(scale.amplitude);
  const level = { value: [scale.mean], unit: [unit], below: Infinity, above: Infinity, spread: 3 * unit };
  const space = new ParameterSpace([
    ...kernel.resolve({ columns: columnsOf(x), residuals: labels.y, amplitude: scale.amplitude, detail: 1 }, ''),
    resolveParameter('mean', { value: scale.mean, fixed: mean !== undefined }, 'real', [], level),
    ...likelihood.resolve(scale, labels.y, LIKELIHOOD),
  ]);
  const { values, ...found } = await propagate(
    {
      ...{ x, kernel, space, optimize, settings },
      observed: [labels.known ? [labels.y, labels.known] : [labels.y]],
      logPredictive: ([y, known], f, at) => likelihood.density(at, LIKELIHOOD).logPredictive({ y, known }, f),
    },
    context,
  );
  return { ...found, labels, likelihood: likelihood.withValues(values, LIKELIHOOD) };
}

/** The same hyperparameters over these rows too. */
export function withObserved(
  { regressions: [own], labels, likelihood }: LatentState,
  x: Shaped,
  y: unknown,
  context: FitContext,
) {
  const [{ regression, kernel, settings }, added] = [own, likelihood.read(y, x.shape[0])];
  const ones = ({ y: targets, known }: Labels) => known ?? targets.map(() => 1);
  const all = {
    y: joinValues(labels.y, added.y),
    known: (labels.known ?? added.known) && joinValues(ones(labels), ones(added)),
  };
  const request = { kernel, likelihood, mean: regression.mean, optimize: false, settings } as const;
  return solveLatent(joinRows(regression.observations.x, x), all, request, context);
}

export const latentFamily = defineFamily({
  type: 'LatentGP',
  targets: 'number',

  read(X, y, given) {
    const [x, options] = [readPoints(X, 'X'), checkOptions(given, 'options')];
    const chosen = checkLikelihood(options.likelihood, 'options.likelihood');
    const labels = chosen.read(y, x.shape[0]);
    const likelihood = chosen.complete(labels);
    if (likelihood.family.latents || labels.pairs) {
      throw invalidOption(`The ${likelihood} likelihood ties several latent values together. Use VariationalGP.`);
    }
    return { data: { x, labels }, options: { ...options, likelihood } };
  },

  fit(
    { x, labels },
    { kernel = matern32(), likelihood, mean, optimize = {}, solver = { method: 'vecchia' as const } },
    context,
  ) {
    const settings = { solver, precision: 'float64', seed: context.seed } as const;
    return solveLatent(x, labels, { kernel, likelihood, mean, optimize, settings }, context);
  },

  predictive({ regressions: [own], likelihood, logMarginalLikelihood, report }: LatentState) {
    const latent = exactPredictive(own);
    return {
      ...latent,
      logMarginalLikelihood,
      report,
      noiseRefusal: `the likelihood is ${likelihood}. Use quantiles or logPredictiveDensity`,
      distribution(x, noise) {
        const f = latent.posterior(0);
        return observedThrough(likelihood, { mean: f.mean(x), variance: f.variance(x).maximum(0) }, noise);
      },
    };
  },

  encode({ likelihood, labels: { y, known }, ...rest }) {
    return encodePropagated(rest, {
      description: { likelihood },
      arrays: { y: columnOf(y), ...(known && { known: columnOf(known) }) },
    });
  },

  async decode(file, context): Promise<LatentState> {
    const found = await decodePropagated(file, 1, context);
    const { rows } = found.regressions[0].regression;
    const labels = { y: file.column('y', rows), known: file.has('known') ? file.column('known', rows) : undefined };
    return { ...found, labels, ...file.entries({ likelihood: file.likelihood() }) };
  },
});
