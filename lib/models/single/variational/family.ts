// A sparse variational Gaussian process under any likelihood.

import { readPoints, type Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { meanOf } from '../../../data/statistics.js';
import { invalidOption } from '../../../errors.js';
import { distinctTask } from '../../../gp/copies.js';
import { defineFamily } from '../../../gp/family.js';
import { readInducing } from '../../../gp/inducing/selection.js';
import { isPerRow } from '../../../gp/noise.js';
import { checkNaturalRate, checkOptimize, FIT_CHECKS, STOCHASTIC_CHECKS } from '../../../gp/options.js';
import { varianceRows } from '../../../gp/predictor.js';
import { checkTraining, describeHistory } from '../../../gp/record.js';
import { matern52 } from '../../../kernels/stationary.js';
import { gaussian } from '../../../likelihoods/continuous.js';
import { checkLikelihood, type Likelihood, observedThrough } from '../../../likelihoods/likelihood.js';
import { hyperparameter } from '../../../optim/hyperparameter.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { type Definition, latentMoments, posteriorOf, type State, solveBelief } from './belief.js';
import { Rows, readKnownNoise } from './rows.js';
import { train } from './schedule.js';

const DEFAULT_INDUCING = 256;

/** `noise` is short for a Gaussian likelihood. */
function readObserved(x: Shaped, y: unknown, given: Likelihood | undefined, noise: unknown) {
  const [n] = x.shape;
  if (isPerRow(noise)) {
    const known = readKnownNoise(noise, given ?? gaussian(), n);
    const likelihood = gaussian({ noise: { value: meanOf(known), fixed: true } });
    return { likelihood, rows: new Rows(x, { ...likelihood.read(y, n), known }) };
  }
  if (given && noise !== undefined) {
    throw invalidOption(
      'options.noise and options.likelihood conflict. Pass likelihoods.gaussian({ noise }), or leave one out.',
    );
  }
  const likelihood =
    given ??
    gaussian(
      noise === undefined ? {} : { noise: hyperparameter('positive')(noise, 'options.noise') as { value?: number } },
    );
  const labels = likelihood.read(y, n);
  return { likelihood: likelihood.complete(labels), rows: new Rows(x, labels) };
}

const { memory: _, ...shared } = FIT_CHECKS;

const checkOptions = check.options({
  ...shared,
  likelihood: checkLikelihood,
  inducing: check.later,
  objective: check.oneOf('elbo', 'predictive'),
  klWeight: check.positive,
  optimize: checkOptimize({
    ...STOCHASTIC_CHECKS,
    naturalRate: checkNaturalRate,
    parameterization: check.oneOf('dual', 'whitened', 'unwhitened'),
  }),
});

const checkSummary = check.options({
  iterations: check.integer(0),
  residual: check.nonNegative,
  converged: check.boolean,
  likelihood: check.oneOf('bound', 'approximation'),
  training: checkTraining,
});

export const variationalFamily = defineFamily({
  type: 'VariationalGP',
  targets: 'number',

  read(X, y, given) {
    const x = readPoints(X, 'X');
    const options = checkOptions(given, 'options');
    const { inducing = DEFAULT_INDUCING } = options;
    const data = readObserved(x, y, options.likelihood, options.noise);
    return { data, options: { ...options, inducing: readInducing(inducing, x.shape[1]) } };
  },

  seen: ({ likelihood, rows }) => (likelihood.type === 'gaussian' ? { x: rows.points, y: rows.labels.y } : undefined),

  async fit({ likelihood, rows: all }, options, context): Promise<State> {
    const learned = likelihood.type === 'gaussian' && !all.labels.known;
    const request = { optimize: options.optimize, noise: likelihood.toJSON().noise };
    const distinct = learned && distinctTask({ x: all.points, y: all.labels.y }, request, context);
    const rows = distinct ? new Rows(distinct.x, { y: distinct.y }) : all;
    const { kernel = matern52(), objective = 'elbo', klWeight = 1, optimize = {}, mean, inducing } = options;
    return solveBelief(
      await train(rows, { kernel, likelihood, objective, klWeight, optimize, mean, inducing }, context),
      context,
    );
  },

  predictive(state) {
    const { belief, likelihood, knownNoise, logMarginalLikelihood, report } = state;
    const [m, columns] = belief.inducing.shape;
    const { latents } = likelihood.family;
    const observations =
      likelihood.type === 'gaussian'
        ? { noise: knownNoise ? undefined : (likelihood.parameters.noise as number) }
        : {
            distribution: (x: Tensor, noise?: Tensor) =>
              observedThrough(likelihood, latentMoments(state, { x }), noise),
          };
    return {
      logMarginalLikelihood,
      report,
      columns,
      posterior: (latent) => posteriorOf(state, latents && latent),
      latents,
      blockRows: varianceRows(m + (belief.sites?.x.shape[0] ?? 0)),
      ...observations,
    };
  },

  encode({ belief, likelihood, knownNoise, capacity, evidence, summary, warnings }) {
    const { kernel, mean, jitter, inducing, q, sites } = belief;
    return {
      description: {
        kernel,
        likelihood,
        mean,
        jitter,
        knownNoise,
        capacity,
        evidence,
        summary,
        ...describeHistory({ warnings }),
      },
      arrays: {
        Z: inducing,
        ...q,
        ...(sites && { X: sites.x, rowPrecision: sites.precision, rowShift: sites.shift }),
        ...(sites?.against && { against: sites.against }),
      },
    };
  },

  decode(file, context) {
    const inducing = file.points('Z');
    const [m, d] = inducing.shape;
    const { kernel, mean, jitter, summary, ...saved } = file.entries({
      kernel: file.kernel(d),
      likelihood: file.likelihood(),
      mean: check.finite,
      jitter: check.nonNegative,
      knownNoise: check.boolean,
      capacity: check.integer(1),
      evidence: check.finite,
      summary: checkSummary,
    });
    const { latents } = saved.likelihood.family;
    const functions = latents ? [latents] : [];
    const q = {
      precision: file.shaped('precision', [...functions, m, m]),
      shift: file.shaped('shift', [...functions, m]),
    };
    const x = file.has('X') && !latents ? file.points('X', d) : undefined;
    const sites = x && {
      x,
      against: file.has('against') ? file.shaped('against', x.shape) : undefined,
      precision: file.shaped('rowPrecision', [x.shape[0]]),
      shift: file.shaped('rowShift', [x.shape[0]]),
    };
    const belief = { kernel, mean, jitter, inducing, q, sites };
    return solveBelief(
      { ...saved, belief, summary: summary as Definition['summary'], warnings: file.history().warnings },
      context,
    );
  },
});
