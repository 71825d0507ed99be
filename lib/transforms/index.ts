import * as check from '../data/options.js';
import { meanOf, robustUnitsOf } from '../data/statistics.js';
import { invalidInput } from '../errors.js';
import type { Hyperparameter } from '../optim/hyperparameter.js';
import { where } from '../tensor/primitives/elementwise.js';
import { asinh, sinh } from '../tensor/special.js';
import type { Tensor } from '../tensor/tensor.js';
import { Transform, type TransformForm } from './transform.js';

export interface LogOptions {
  /** Added to the targets first, so that they may be as low as its negative; 0 by default. */
  offset?: number;
}

export interface BoxCoxOptions extends LogOptions {
  /** The power: 0 is the logarithm, and 1 changes nothing. It is learned between 0 and 2 by default. */
  lambda?: Hyperparameter<number>;
  /** What the targets are divided by; by default, their geometric mean. */
  scale?: number;
}

export interface SinhArcsinhOptions {
  /** Above 0 it evens out a long upper tail, and below 0 a long lower one. */
  skew?: Hyperparameter<number>;
  /** Below 1 it draws in both tails. */
  tail?: Hyperparameter<number>;
  /** What the targets are measured from, and in: by default, their median and their median distance from it. */
  centre?: number;
  scale?: number;
}

/** Nearer 0 than this, a power's own formula cancels, and the first terms of its series serve. */
const SMALL_POWER = 1e-7;

function requireAbove(type: string, offset: number, y: Float64Array): void {
  const low = y.findIndex((value) => !(value + offset > 0));
  if (low < 0) return;
  throw invalidInput(
    `y[${low}] is ${y[low]}, but transforms.${type} needs targets above ${0 - offset}. Give it an offset, or use transforms.sinhArcsinh().`,
  );
}

const readOffset = (type: string, { offset = 0 }: LogOptions = {}): number => check.finite(offset, `${type}.offset`);

/** log(y + offset), for positive targets whose errors are in proportion to them. */
export function log(options?: LogOptions): Transform {
  const offset = readOffset('log', options ?? {});
  const form: TransformForm = {
    type: 'log',
    settings: { offset },
    rules: {},
    complete({ y }) {
      requireAbove('log', offset, y);
      return form;
    },
    trace: () => ({
      forward: (y) => y.add(offset).log(),
      inverse: (z) => z.exp().sub(offset),
      logSlope: (y) => y.add(offset).log().neg(),
    }),
    plain: () => ({
      forward: (y) => Math.log(y + offset),
      inverse: (z) => Math.exp(z) - offset,
      logSlope: (y) => -Math.log(y + offset),
    }),
  };
  return new Transform(form, options);
}

function boxCoxForm(offset: number, scale?: number): TransformForm<'lambda'> {
  return {
    type: 'boxCox',
    settings: { offset, scale },
    // Below 0, the way back reaches infinity, and a prediction has no mean.
    rules: {
      lambda: { domain: 'real', suggest: () => ({ value: [0.5], below: 0.5, above: 1.5, spread: 1, unit: [0.25] }) },
    },
    complete({ y }) {
      requireAbove('boxCox', offset, y);
      return boxCoxForm(offset, scale ?? Math.exp(meanOf(y.map((value) => Math.log(value + offset)))));
    },
    trace({ lambda }) {
      const unit = scale ?? 1;
      const small = lambda.abs().less(SMALL_POWER);
      const power = where(small, 1, lambda);
      const logOf = (y: Tensor) => y.add(offset).div(unit).log();
      return {
        forward: (y) =>
          where(small, logOf(y).mul(lambda).div(2).add(1).mul(logOf(y)), logOf(y).mul(power).expm1().div(power)),
        inverse: (z) =>
          where(
            small,
            z,
            z
              .mul(power)
              .maximum(Number.EPSILON - 1)
              .log1p()
              .div(power),
          )
            .exp()
            .mul(unit)
            .sub(offset),
        logSlope: (y) => logOf(y).mul(lambda.sub(1)).sub(Math.log(unit)),
      };
    },
    plain({ lambda }) {
      const [unit, power] = [scale ?? 1, lambda || Number.EPSILON];
      const logOf = (y: number) => Math.log((y + offset) / unit);
      return {
        forward: (y) => Math.expm1(power * logOf(y)) / power,
        inverse: (z) => unit * Math.exp(Math.log1p(Math.max(power * z, Number.EPSILON - 1)) / power) - offset,
        logSlope: (y) => (lambda - 1) * logOf(y) - Math.log(unit),
      };
    },
  };
}

/** (u^λ - 1)/λ with u = (y + offset)/scale, for positive targets: Box and Cox, "An Analysis of Transformations". */
export function boxCox(options?: BoxCoxOptions): Transform {
  const scale = check.optional(check.positive)(options?.scale, 'boxCox.scale');
  return new Transform(boxCoxForm(readOffset('boxCox', options ?? {}), scale), options);
}

function sinhArcsinhForm(centre?: number, scale?: number): TransformForm<'skew' | 'tail'> {
  return {
    type: 'sinhArcsinh',
    settings: { centre, scale },
    rules: {
      skew: { domain: 'real', suggest: () => ({ value: [0], below: 3, above: 3, spread: 1, unit: [0.5] }) },
      tail: {
        domain: 'positive',
        suggest: () => ({ value: [1], below: Math.log(4), above: Math.log(2), spread: 0.5, unit: [0.5] }),
      },
    },
    complete({ y }) {
      const units = robustUnitsOf(y, centre);
      return sinhArcsinhForm(units.mean, scale ?? units.scale);
    },
    trace({ skew, tail }) {
      const [from, unit] = [centre ?? 0, scale ?? 1];
      const standard = (y: Tensor) => y.sub(from).div(unit);
      const forward = (y: Tensor) => sinh(asinh(standard(y)).mul(tail).sub(skew));
      return {
        forward,
        inverse: (z) => sinh(asinh(z).add(skew).div(tail)).mul(unit).add(from),
        logSlope: (y) => forward(y).square().log1p().sub(standard(y).square().log1p()).div(2).add(tail.div(unit).log()),
      };
    },
    plain({ skew, tail }) {
      const [from, unit] = [centre ?? 0, scale ?? 1];
      const forward = (y: number) => Math.sinh(tail * Math.asinh((y - from) / unit) - skew);
      return {
        forward,
        inverse: (z) => from + unit * Math.sinh((Math.asinh(z) + skew) / tail),
        logSlope: (y) => Math.log((tail * Math.hypot(1, forward(y))) / Math.hypot(unit, y - from)),
      };
    },
  };
}

/**
 * sinh(tail·asinh(u) - skew) with u = (y - centre)/scale, for targets of any sign: Jones and Pewsey, "Sinh-Arcsinh
 * Distributions".
 */
export function sinhArcsinh(options?: SinhArcsinhOptions): Transform {
  const centre = check.optional(check.finite)(options?.centre, 'sinhArcsinh.centre');
  const scale = check.optional(check.positive)(options?.scale, 'sinhArcsinh.scale');
  return new Transform(sinhArcsinhForm(centre, scale), options);
}

/** The constructors of transforms of the targets. */
export const transforms = Object.freeze({ log, boxCox, sinhArcsinh });
