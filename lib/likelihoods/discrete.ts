// Likelihoods of labels, counts and comparisons.

import { readColumn, readFinite, type Shaped } from '../data/arrays.js';
import * as check from '../data/options.js';
import { meanOf, spreadAbout } from '../data/statistics.js';
import { invalidInput } from '../errors.js';
import { SUGGEST_ONE } from '../kernels/scales.js';
import type { Hyperparameter } from '../optim/hyperparameter.js';
import { arange, full, where } from '../tensor/primitives/elementwise.js';
import { lgamma, logNormalCdf, logSumExp } from '../tensor/special.js';
import type { Tensor } from '../tensor/tensor.js';
import { checkWhole, type Family, fromOptions, type Labels, Likelihood } from './likelihood.js';
import { expectedLink, LINKS, type Link, logExpectedLink } from './links.js';
import { chanceBelow, logGammaBump, type Moments } from './quadrature.js';

export type { Link };

const checkLink = check.oneOf('probit', 'logit');

function indicatorMoments(probability: Tensor): Moments {
  return { mean: probability, variance: probability.sub(probability.square()) };
}

/** P(at most k successes in n trials) = P(π(f) < B), for B a beta variable of shapes k + 1 and n - k. */
function successesAtMost(k: Tensor, n: number, link: Link, f: Moments): Tensor {
  const { log, logSlope, inverse } = LINKS[link];
  const a = k
    .maximum(0)
    .minimum(n - 1)
    .add(1);
  const b = a.neg().add(n + 1);
  const centre = inverse(a.div(n + 1));
  const logDensity = (t: Tensor) =>
    log(t)
      .mul(a.sub(1))
      .add(log(t.neg()).mul(b.sub(1)))
      .add(logSlope(t));
  // A tail's length in log-odds, carried to the link's scale.
  const stretch = log(centre).add(log(centre.neg())).sub(logSlope(centre)).exp();
  const tail = (shape: Tensor) =>
    a.reciprocal().add(b.reciprocal()).sqrt().mul(8).add(shape.reciprocal().mul(20)).mul(stretch);
  const bump = {
    logDensity: (u: Tensor) => logDensity(centre.add(u)).sub(logDensity(centre)),
    lower: tail(a).neg(),
    upper: tail(b),
  };
  return where(k.less(0), 0, where(k.less(n), chanceBelow(f, centre, bump), 1));
}

function columnAt({ data, shape: [rows, width] }: Shaped, j: number): Float64Array {
  return new Float64Array(rows).map((_, i) => data[i * width + j]);
}

export interface BernoulliOptions {
  /** `probit` by default. */
  link?: Link;
}

/** y is 1 with probability π(f), and otherwise 0. */
export function bernoulli(options?: BernoulliOptions): Likelihood {
  const { link = 'probit' } = check.options({ link: checkLink })(options, 'bernoulli');
  const { log, amplitude } = LINKS[link];
  const signed = (y: Tensor, f: Tensor) => y.mul(2).sub(1).mul(f);
  return new Likelihood({
    type: 'bernoulli',
    settings: { link },
    rules: {},
    read: (y, rows) => ({
      y: checkWhole(
        readColumn(y, 'y', rows, 'X'),
        () => 1,
        () => 'a Bernoulli label is 0 or 1',
      ),
    }),
    scale: () => ({ mean: 0, amplitude }),
    formulas: () => ({
      logDensity: ({ y }, f) => log(signed(y, f)),
      logPredictive: ({ y }, { mean, variance }) => logExpectedLink(link, { mean: signed(y, mean), variance }),
      response: (f) => indicatorMoments(expectedLink(link, f)),
      cdf: (y, f) => successesAtMost(y, 1, link, f),
      discrete: true,
    }),
  });
}

export interface BinomialOptions {
  /** The same for every row. Left out, each row of y is [successes, trials]. */
  trials?: number;
  /** `logit` by default. */
  link?: Link;
}

function readSuccesses(input: unknown, rows: number, trials?: number): Labels {
  const needs = (most: number) => `successes are a whole number from 0 to the ${most} trials`;
  if (trials !== undefined) {
    return {
      y: checkWhole(
        readColumn(input, 'y', rows, 'X'),
        () => trials,
        () => needs(trials),
      ),
    };
  }
  const table = readFinite(input, 'y');
  if (String(table.shape) !== String([rows, 2])) {
    throw invalidInput(
      `y has shape [${table.shape.join(', ')}]. Pass [successes, trials] for each of the ${rows} rows of X, ` +
        'or give likelihoods.binomial its trials.',
    );
  }
  const known = checkWhole(
    columnAt(table, 1),
    () => Infinity,
    () => 'trials are a whole number',
    (i) => `y[${i}][1]`,
  );
  return {
    known,
    y: checkWhole(
      columnAt(table, 0),
      (i) => known[i],
      (i) => needs(known[i]),
      (i) => `y[${i}][0]`,
    ),
  };
}

/** y counts the successes in some trials, each with probability π(f). */
export function binomial(options?: BinomialOptions): Likelihood {
  const { trials, link = 'logit' } = check.options({ trials: check.integer(1), link: checkLink })(options, 'binomial');
  const { probability, log, amplitude } = LINKS[link];
  const n = trials ?? 1;
  return new Likelihood({
    type: 'binomial',
    settings: { ...(trials && { trials }), link },
    rules: {},
    read: (y, rows) => readSuccesses(y, rows, trials),
    scale: () => ({ mean: 0, amplitude }),
    formulas: () => ({
      logDensity({ y, known = full([], n) }, f) {
        const failures = known.sub(y);
        const ways = lgamma(known.add(1))
          .sub(lgamma(y.add(1)))
          .sub(lgamma(failures.add(1)));
        return log(f).mul(y).add(log(f.neg()).mul(failures)).add(ways);
      },
      cdf: (y, f) => successesAtMost(y, n, link, f),
      discrete: true,
      // E y² = nπ + n(n - 1)π².
      response(_, rule) {
        const p = probability(rule.points);
        const mean = rule.mean(p).mul(n);
        return {
          mean,
          variance: rule
            .mean(p.square())
            .mul(n * (n - 1))
            .add(mean)
            .sub(mean.square()),
        };
      },
    }),
  });
}

/** y is a count with rate exp f. */
export function poisson(options?: Record<string, never>): Likelihood {
  const logDensity = (y: Tensor, f: Tensor, rate: Tensor) =>
    y
      .mul(f)
      .sub(rate)
      .sub(lgamma(y.add(1)));
  const meanRate = ({ mean, variance }: Moments) => mean.add(variance.div(2)).exp();
  return fromOptions(
    {
      type: 'poisson',
      rules: {},
      read: (y, rows) => ({
        y: checkWhole(
          readColumn(y, 'y', rows, 'X'),
          () => Infinity,
          () => 'a Poisson count is 0, 1, 2, …',
        ),
      }),
      // The half counts keep logarithms finite.
      scale: ({ y }, mean = Math.log(meanOf(y) + 0.5 / y.length)) => ({
        mean,
        amplitude: Math.min(
          Math.max(
            spreadAbout(
              y.map((count) => Math.log(count + 0.5)),
              mean,
            ) ** 2,
            0.1,
          ),
          4,
        ),
      }),
      formulas: () => ({
        logDensity: ({ y }, f) => logDensity(y, f, f.exp()),
        expectedLog: ({ y }, f) => logDensity(y, f.mean, meanRate(f)),
        // A count is at most y if the rate is below a gamma variable of shape y + 1.
        cdf(y, f) {
          const shape = y.maximum(0).add(1);
          return chanceBelow(f, shape.log(), logGammaBump(shape)).mul(y.greaterEqual(0));
        },
        discrete: true,
        response(f) {
          const mean = meanRate(f);
          return { mean, variance: mean.add(mean.square().mul(f.variance.expm1())) };
        },
      }),
    },
    options,
  );
}

export interface SoftmaxOptions {
  /** At most 256. By default, one more than the largest label. */
  classes?: number;
}

const MAX_CLASSES = 256;

function softmaxFamily(classes?: number): Family {
  const last = (classes ?? MAX_CLASSES) - 1;
  const logProbabilities = (f: Tensor) => f.sub(logSumExp(f, -2).expand(-2));
  return {
    type: 'softmax',
    settings: classes ? { classes } : {},
    latents: classes,
    rules: {},
    read: (y, rows) => ({
      y: checkWhole(
        readColumn(y, 'y', rows, 'X'),
        () => last,
        () => `a class is a whole number from 0 to ${last}`,
      ),
    }),
    complete({ y }) {
      const count = classes ?? y.reduce((a, b) => Math.max(a, b)) + 1;
      if (count > 1) return softmaxFamily(count);
      throw invalidInput('y has one class only. Add rows of another, or give likelihoods.softmax its classes.');
    },
    scale: () => ({ mean: 0, amplitude: LINKS.logit.amplitude }),
    formulas: () => ({
      logDensity({ y }, f) {
        const chosen = arange(last + 1, 'float64')
          .expand(-1)
          .equal(y.expand(-2));
        return f.mul(chosen).sum(-2).sub(logSumExp(f, -2));
      },
      response: (_, rule) => indicatorMoments(rule.mean(logProbabilities(rule.points).exp())),
    }),
  };
}

/** y is class c, counted from 0, with probability proportional to exp f_c: a latent function for each class. */
export function softmax(options?: SoftmaxOptions): Likelihood {
  return new Likelihood(
    softmaxFamily(check.options({ classes: check.integer(2, MAX_CLASSES) })(options, 'softmax').classes),
  );
}

export interface PreferenceOptions {
  /** The variance of the noise in judging each point. It trades off with the kernel's, so it is fixed at 1 by default. */
  noise?: Hyperparameter<number>;
}

function readComparisons(input: unknown, rows: number): Labels {
  const table = readFinite(input, 'y');
  if (table.shape.length !== 2 || table.shape[1] !== 2) {
    throw invalidInput(`y has shape [${table.shape.join(', ')}]. Pass comparisons as [winner, loser] rows of X.`);
  }
  checkWhole(
    table.data,
    () => rows - 1,
    () => `the rows of X go from 0 to ${rows - 1}`,
    (i) => `y[${i >> 1}][${i % 2}]`,
  );
  const [winners, losers] = [0, 1].map((j) => Int32Array.from(columnAt(table, j)));
  const same = winners.findIndex((row, i) => row === losers[i]);
  if (same >= 0) throw invalidInput(`y[${same}] compares row ${winners[same]} with itself. Remove it.`);
  return { y: new Float64Array(winners.length).fill(1), pairs: [winners, losers] };
}

/**
 * Row i beats row j with probability Φ((fᵢ - fⱼ) / √(2·noise)), and y lists [winner, loser]: Chu and
 * Ghahramani, "Preference Learning with Gaussian Processes". The formulas' f is that difference.
 */
export function preference(options?: PreferenceOptions): Likelihood {
  const family: Family<'noise'> = {
    type: 'preference',
    rules: { noise: { domain: 'positive', suggest: () => SUGGEST_ONE } },
    read: readComparisons,
    scale: () => ({ mean: 0, amplitude: 2 }),
    formulas: ({ noise }) => ({
      logDensity: (_, f) => logNormalCdf(f.div(noise.mul(2).sqrt())),
      logPredictive: (_, f) => logNormalCdf(f.mean.div(noise.mul(2).add(f.variance).sqrt())),
    }),
  };
  const given = fromOptions(family, options);
  return options?.noise === undefined ? fromOptions(family, { noise: { value: 1, fixed: true } }) : given;
}
