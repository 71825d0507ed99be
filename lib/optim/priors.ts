import * as check from '../data/options.js';
import { invalidOption } from '../errors.js';
import type { Tensor } from '../tensor/tensor.js';

/** A density over a hyperparameter's value, in its own units. Priors are plain data. */
export type Prior =
  | { readonly type: 'normal'; readonly mean: number; readonly sd: number }
  | { readonly type: 'logNormal'; readonly mean: number; readonly sd: number }
  | { readonly type: 'gamma'; readonly shape: number; readonly rate: number }
  | { readonly type: 'flat' };

const FIELDS: Record<Prior['type'], Record<string, check.Check<number>>> = {
  normal: { mean: check.finite, sd: check.positive },
  logNormal: { mean: check.finite, sd: check.positive },
  gamma: { shape: check.positive, rate: check.positive },
  flat: {},
};

export const checkPrior: check.Check<Prior> = (value, name) => {
  if (!check.isRecord(value)) throw invalidOption(`${name} must be a prior, such as priors.gamma(3, 6).`);
  const type = check.oneOf('normal', 'logNormal', 'gamma', 'flat')(value.type, `${name}.type`);
  for (const [field, test] of Object.entries(FIELDS[type])) test(value[field], `${name}.${field}`);
  return Object.freeze(check.options({ type: check.text, ...FIELDS[type] })(value, name)) as Prior;
};

/** Priors for hyperparameters. Fitting maximises the marginal likelihood times these densities. */
export const priors = {
  normal: (mean: number, sd: number): Prior => checkPrior({ type: 'normal', mean, sd }, 'prior'),
  /** The value's logarithm is normal with this mean and standard deviation. */
  logNormal: (mean: number, sd: number): Prior => checkPrior({ type: 'logNormal', mean, sd }, 'prior'),
  /** With mean shape / rate. */
  gamma: (shape: number, rate: number): Prior => checkPrior({ type: 'gamma', shape, rate }, 'prior'),
  /** No prior at all, in place of the default weak one. */
  flat: (): Prior => checkPrior({ type: 'flat' }, 'prior'),
};

/** The log-density of all the elements of `x`, up to a constant. */
export function logDensity(prior: Exclude<Prior, { type: 'flat' }>, x: Tensor): Tensor {
  switch (prior.type) {
    case 'normal':
      return x.sub(prior.mean).div(prior.sd).square().mul(-0.5).sum();
    case 'logNormal':
      return x.log().sub(prior.mean).div(prior.sd).square().mul(-0.5).sub(x.log()).sum();
    case 'gamma':
      return x
        .log()
        .mul(prior.shape - 1)
        .sub(x.mul(prior.rate))
        .sum();
  }
}
