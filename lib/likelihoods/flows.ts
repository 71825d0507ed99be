// Increasing maps of a latent function, which stack into a flow: Rios and Tobar, "Compositionally-Warped
// Gaussian Processes". A flow transforms the function and not the observations, so it adds no Jacobian.

import type { Shaped } from '../data/arrays.js';
import * as check from '../data/options.js';
import { invalidOption } from '../errors.js';
import {
  type Hyperparameter,
  hyperparameter,
  type Parameter,
  resolveParameter,
  type Spec,
  withValue,
} from '../optim/hyperparameter.js';
import type { Values } from '../optim/parameter-space.js';
import { asinh, odd, sinh, softplus } from '../tensor/special.js';
import type { Tensor } from '../tensor/tensor.js';

interface Family {
  /** Each parameter's start, which is the identity or near it. Those above 0 stay so. */
  readonly starts: Values<number>;
  forward(f: Tensor, parameters: Values<Tensor>): Tensor;
  inverse(y: Tensor, parameters: Values<Tensor>): Tensor;
}

const atanh = (x: Tensor) => x.log1p().sub(x.neg().log1p()).div(2);
/** Keeps a logarithm finite, and a slope that is singular at 0. */
const LEAST = 1e-12;
const signedPower = (x: Tensor, power: Tensor) => odd(x, (size) => size.maximum(LEAST).log().mul(power).exp());

const FAMILIES = {
  /** c·sinh(b·asinh f - a) + d. */
  sal: {
    starts: { a: 0, b: 1, c: 1, d: 0 },
    forward: (f, { a, b, c, d }) => sinh(asinh(f).mul(b).sub(a)).mul(c).add(d),
    inverse: (y, { a, b, c, d }) => sinh(asinh(y.sub(d).div(c)).add(a).div(b)),
  },
  /** a + bf. */
  affine: {
    starts: { a: 0, b: 1 },
    forward: (f, { a, b }) => f.mul(b).add(a),
    inverse: (y, { a, b }) => y.sub(a).div(b),
  },
  /** sinh(b·asinh f - a). */
  sinhArcsinh: {
    starts: { a: 0, b: 1 },
    forward: (f, { a, b }) => sinh(asinh(f).mul(b).sub(a)),
    inverse: (y, { a, b }) => sinh(asinh(y).add(a).div(b)),
  },
  log: { starts: {}, forward: (f) => f.maximum(LEAST).log(), inverse: (y) => y.exp() },
  softplus: { starts: {}, forward: (f) => softplus(f), inverse: (y) => y.add(y.neg().expm1().neg().log()) },
  /** (sgn f |f|^λ - 1)/λ. */
  boxCox: {
    starts: { lambda: 1 },
    forward: (f, { lambda }) => signedPower(f, lambda).sub(1).div(lambda),
    inverse: (y, { lambda }) => signedPower(y.mul(lambda).add(1), lambda.reciprocal()),
  },
  /** a·tanh(b(f + c)) + d. */
  tanh: {
    starts: { a: 4, b: 0.25, c: 0, d: 0 },
    forward: (f, { a, b, c, d }) => f.add(c).mul(b).tanh().mul(a).add(d),
    inverse: (y, { a, b, c, d }) => atanh(y.sub(d).div(a)).div(b).sub(c),
  },
} satisfies Record<string, Family>;

/** The kinds of layer in a flow. */
export type FlowType = 'sal' | 'affine' | 'sinhArcsinh' | 'log' | 'softplus' | 'boxCox' | 'tanh';

/** A layer of a flow: its type alone, or with any of its parameters. */
export type FlowLayer =
  FlowType | ({ type: FlowType } & { [Name in 'a' | 'b' | 'c' | 'd' | 'lambda']?: Hyperparameter<number> });

const checkType = check.oneOf(...(Object.keys(FAMILIES) as FlowType[]));

interface Layer {
  readonly type: FlowType;
  readonly specs: Values<Spec | undefined>;
}

function readLayer(value: unknown, name: string): Layer {
  const { type: given, ...rest } = check.isRecord(value) ? value : { type: value };
  const type = checkType(given, name);
  const checks = Object.entries<number>(FAMILIES[type].starts).map(([key, start]) => [
    key,
    hyperparameter(start > 0 ? 'positive' : 'real'),
  ]);
  return { type, specs: check.options(Object.fromEntries(checks))(rest, name) as Values<Spec> };
}

/** Layers that apply in order. The values of layer l are named `l.…`. */
export class Flow {
  readonly #layers: readonly Layer[];

  private constructor(layers: readonly Layer[]) {
    this.#layers = layers;
  }

  static read(value: unknown, name: string): Flow {
    const given = check.expect<unknown[]>(
      'a list of up to 16 layers',
      (list) => Array.isArray(list) && list.length <= 16,
    )(value, name);
    const layers = given.map((layer, l) => readLayer(layer, `${name}[${l}]`));
    const log = layers.findIndex(({ type }) => type === 'log');
    if (log < 0 || layers.slice(0, log).some(({ type }) => type === 'softplus')) return new Flow(layers);
    throw invalidOption(
      `${name}[${log}] takes the logarithm of a function that can be negative. Put 'softplus' before it.`,
    );
  }

  /** The bounds and priors keep a stack from overflowing at a quadrature's outer nodes. */
  resolve(prefix: string): Parameter[] {
    return this.#layers.flatMap(({ type, specs }, l) =>
      Object.entries<number>(FAMILIES[type].starts).map(([key, start]) => {
        const reach = start > 0 ? 2 : 10;
        const suggestion = { value: [start], below: reach, above: reach, spread: 1, unit: [0.25] };
        return resolveParameter(
          `${prefix}${l}.${key}`,
          specs[key] ?? {},
          start > 0 ? 'positive' : 'real',
          [],
          suggestion,
        );
      }),
    );
  }

  /** As options that make it again with these values. */
  describe(values: Values<Shaped>, prefix: string): FlowLayer[] {
    return this.#layers.map(({ type, specs }, l) => {
      const entries = Object.keys(FAMILIES[type].starts).map((key) => [
        key,
        withValue(specs[key] ?? {}, values[`${prefix}${l}.${key}`]),
      ]);
      return { type, ...Object.fromEntries(entries) };
    });
  }

  forward(f: Tensor, values: Values<Tensor>, prefix: string): Tensor {
    return this.#bind(values, prefix).reduce((x, { family, own }) => family.forward(x, own), f);
  }

  /** NaN outside the flow's range. */
  inverse(y: Tensor, values: Values<Tensor>, prefix: string): Tensor {
    return this.#bind(values, prefix).reduceRight((x, { family, own }) => family.inverse(x, own), y);
  }

  #bind(values: Values<Tensor>, prefix: string): { family: Family; own: Values<Tensor> }[] {
    return this.#layers.map(({ type }, l) => ({
      family: FAMILIES[type],
      own: Object.fromEntries(Object.keys(FAMILIES[type].starts).map((key) => [key, values[`${prefix}${l}.${key}`]])),
    }));
  }
}
