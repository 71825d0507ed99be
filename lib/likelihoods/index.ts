import * as check from '../data/options.js';
import { gaussian, studentT, volatility } from './continuous.js';
import { type CustomLikelihoodOptions, custom } from './custom.js';
import type { LogDensityFunction } from './density.js';
import { bernoulli, binomial, poisson, preference, softmax } from './discrete.js';
import type { Likelihood, LikelihoodDescription } from './likelihood.js';

/** The likelihoods' constructors. */
export const likelihoods = Object.freeze({
  gaussian,
  studentT,
  bernoulli,
  binomial,
  poisson,
  softmax,
  preference,
  volatility,
  custom,
});

type LikelihoodName = keyof typeof likelihoods;

/** The inverse of `Likelihood.toJSON`. The description is checked as any options are. */
export function likelihoodFrom(
  { type, ...options }: LikelihoodDescription,
  logDensityOf: (name: string) => LogDensityFunction,
): Likelihood {
  const name = check.oneOf(...(Object.keys(likelihoods) as LikelihoodName[]))(type, 'likelihood.type');
  if (name !== 'custom') return likelihoods[name](options as Record<string, never>);
  return custom({ ...options, logDensity: logDensityOf(String(options.name)) } as CustomLikelihoodOptions);
}
