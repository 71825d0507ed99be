import { type ArrayInput, readPoints, type Shaped } from '../data/arrays.js';
import type { DType, Precision } from '../data/dtype.js';
import * as check from '../data/options.js';
import { formatShape } from '../data/shape.js';
import { describe, invalidInput, invalidOption } from '../errors.js';
import { type Chain, timesChain } from '../linalg/chains.js';
import { type Covariance, kernelOperator } from '../linalg/kernel-operator.js';
import type { LinearOperator } from '../linalg/operator.js';
import { fromPlain, type Parameter, type PlainValue } from '../optim/hyperparameter.js';
import { traceValues, type Values } from '../optim/parameter-space.js';
import { compile } from '../tensor/compile.js';
import { checkTensor } from '../tensor/graph.js';
import { stopGradient } from '../tensor/primitives/aliases.js';
import { MAX_FACTORS, MAX_TERMS } from '../tensor/primitives/kernel.js';
import { checkPrecision } from '../tensor/primitives/random.js';
import type { Tensor } from '../tensor/tensor.js';
import { ExpandedCovariance } from './covariance.js';
import type { Scales } from './scales.js';
import type { CovarianceFunction, Term } from './terms.js';

/** A kernel as plain data: its type, and the options that make it again or its parts. */
export interface KernelDescription {
  readonly type: string;
  readonly [option: string]: unknown;
}

/** A kernel's native factors, and its terms once multiplied out. */
export interface Complexity {
  readonly factors: number;
  readonly terms: number;
}

export interface KernelOperatorOptions {
  /** Points [m, d] for the operator's columns, in place of the rows' own. */
  other?: Tensor;
  /** Traced hyperparameters, named as in `kernel.parameters`, in place of the kernel's own. */
  parameters?: Readonly<Record<string, Tensor>>;
  /** By default, that of the points. */
  precision?: Precision;
}

const checkOperatorOptions = check.options({
  other: (value) => checkTensor(value, 'operator'),
  parameters: check.expect<Values<Tensor>>('an object of tensors', check.isRecord),
  precision: checkPrecision,
});

/** Beyond this size, a value among smaller ones is a fill value, such as 1e20. Subtracting it would round them away. */
const FILL = 1e14;

/** The mean of the points [n, d]. */
function originOf(points: Tensor): Tensor {
  const sizes = points.abs();
  const kept = sizes.lessEqual(sizes.min(0).mul(1e3).maximum(FILL));
  return points.mul(kept).sum(0).div(kept.sum(0));
}

/** A covariance function. Kernels are immutable; `kernels` makes them. */
export abstract class Kernel {
  /** The name of its constructor in `kernels`, or `sum` or `product`. */
  abstract readonly type: string;
  /** The terms of a sum or the factors of a product; otherwise empty. */
  abstract readonly parts: readonly Kernel[];
  /** The hyperparameters that have values. Those of part i are named `i.name`. */
  abstract readonly parameters: Readonly<Record<string, PlainValue>>;
  /** @internal */
  abstract readonly complexity: Complexity;

  /** @internal Its hyperparameters, completed from the data. */
  abstract resolve(scales: Scales, prefix: string): Parameter[];
  /** @internal Its hyperparameters for d columns, with 1 for any that was left out. */
  abstract valuesFor(d: number, prefix: string): Values<Shaped>;
  /** @internal The same kernel with new starting values. */
  abstract withValues(values: Values<Shaped>, prefix: string): Kernel;
  /** @internal `origin` [d] is any point near the data: stationary features are measured from it. */
  abstract expand(values: Values<Tensor>, origin: Tensor, prefix: string): Term[];

  abstract toJSON(): KernelDescription;

  plus(other: Kernel): Kernel {
    return combine('sum', [this, other]);
  }

  times(other: Kernel): Kernel {
    return combine('product', [this, other]);
  }

  /**
   * The matrix k(X, X2), or the covariance of X with any white noise on its diagonal. Hyperparameters
   * that were left out are 1.
   */
  async matrix(X: ArrayInput, X2?: ArrayInput): Promise<Shaped> {
    const points = [readPoints(X, 'X')];
    if (X2 !== undefined) points.push(readPoints(X2, 'X2', points[0].shape[1]));
    return (await compile((a, other) => this.operator(a, { other }).dense())(...points)) as Shaped;
  }

  /** As `matrix`, for traced points [n, d]: an operator whose products never store the matrix. */
  operator(X: Tensor, options?: KernelOperatorOptions): LinearOperator {
    const { other, parameters = {}, precision } = checkOperatorOptions(options, 'options');
    if (checkTensor(X, 'operator').rank !== 2 || (other && (other.rank !== 2 || other.shape[1] !== X.shape[1]))) {
      const shapes = [X, ...(other ? [other] : [])].map(({ shape }) => formatShape(shape)).join(' and ');
      throw invalidInput(`operator: points must be [rows, columns], with the same columns, but are ${shapes}.`);
    }
    const values = { ...traceValues(this.valuesFor(X.shape[1], '')) };
    const names = check.oneOf(...Object.keys(values));
    for (const [name, value] of Object.entries(parameters)) {
      values[names(name, 'each name in options.parameters')] = checkTensor(value, 'operator').cast('float64');
    }
    const points = X.cast('float64');
    const dtype = precision ?? (X.dtype === 'float32' ? 'float32' : 'float64');
    return kernelOperator(this.covariance(values, points, dtype), points, other?.cast('float64'));
  }

  /** @internal The traced kernel, divided by `scale`, for use on points near `points`. */
  covariance(values: Values<Tensor>, points: Tensor, dtype: DType, scale = 1, prefix = ''): Covariance {
    const terms = this.expand(values, stopGradient(originOf(points)), prefix);
    return new ExpandedCovariance(
      terms.map((term) => ({ ...term, weight: term.weight.div(scale) })),
      dtype,
    );
  }

  /**
   * @internal Its state-space form over one column, without any white noise, if it has one. A series is cut off where
   * the rest is `tolerance` of its variance, at the kernel's own values.
   */
  chains(_values: Values<Tensor>, _origin: Tensor, _tolerance: number, _prefix: string): Chain[] | undefined {
    return undefined;
  }

  /** @internal The function of each custom kernel in it, by name. */
  functions(): Record<string, CovarianceFunction> {
    return Object.assign({}, ...this.parts.map((part) => part.functions()));
  }

  /** @internal The kernel that this one approximates, which is quicker on few rows; usually itself. */
  exact(): Kernel {
    return this;
  }

  /** A formula such as `rbf + rbf × periodic`. */
  toString(): string {
    if (this.parts.length === 0) return this.type;
    const parts = this.parts.map((part) => (part.type === 'sum' ? `(${part})` : `${part}`));
    return parts.join(this.type === 'sum' ? ' + ' : ' × ');
  }
}

export const checkKernel: check.Check<Kernel> = (value, name) => {
  if (value instanceof Kernel) return value;
  throw invalidOption(`${name} must be a kernel, such as kernels.matern52(), but is ${describe(value)}.`);
};

class Composite extends Kernel {
  readonly type: 'sum' | 'product';
  readonly parts: readonly Kernel[];
  readonly parameters: Values<PlainValue>;
  readonly complexity: Complexity;

  constructor(type: 'sum' | 'product', parts: readonly Kernel[]) {
    super();
    this.type = type;
    this.parts = Object.freeze(parts);
    const named = parts.flatMap((part, i) =>
      Object.entries(part.parameters).map(([name, value]) => [`${i}.${name}`, value]),
    );
    this.parameters = Object.freeze(Object.fromEntries(named));
    this.complexity = parts
      .map(({ complexity }) => complexity)
      .reduce((a, b) => ({
        factors: a.factors + b.factors,
        terms: type === 'sum' ? a.terms + b.terms : a.terms * b.terms,
      }));
    Object.freeze(this);
  }

  /** The terms of a sum share the amplitude; in a product it goes to the first factor. */
  resolve(scales: Scales, prefix: string): Parameter[] {
    const isPeriod = (name: string) => name.endsWith('period');
    const resolved: Parameter[] = [];
    for (const [i, part] of this.parts.entries()) {
      const share =
        this.type === 'sum'
          ? {
              amplitude: scales.amplitude / this.parts.length,
              detail:
                scales.detail / 4 ** this.parts.slice(0, i).filter((earlier) => `${earlier}` === `${part}`).length,
              summed: true,
            }
          : { amplitude: i === 0 ? scales.amplitude : 1 };
      const given = this.parts.slice(i + 1).flatMap(({ parameters }) => Object.entries(parameters));
      const periods = [
        ...(scales.periods ?? []),
        ...resolved.flatMap(({ name, start }) => (isPeriod(name) ? [...start.data] : [])),
        ...given.flatMap(([name, value]) => (isPeriod(name) ? [...fromPlain(value).data] : [])),
      ];
      resolved.push(...part.resolve({ ...scales, ...share, periods }, `${prefix}${i}.`));
    }
    return resolved;
  }

  valuesFor(d: number, prefix: string): Values<Shaped> {
    return Object.assign({}, ...this.parts.map((part, i) => part.valuesFor(d, `${prefix}${i}.`)));
  }

  withValues(values: Values<Shaped>, prefix: string): Kernel {
    return new Composite(
      this.type,
      this.parts.map((part, i) => part.withValues(values, `${prefix}${i}.`)),
    );
  }

  expand(values: Values<Tensor>, origin: Tensor, prefix: string): Term[] {
    const expanded = this.parts.map((part, i) => part.expand(values, origin, `${prefix}${i}.`));
    if (this.type === 'sum') return expanded.flat();
    return expanded.reduce((left, right) =>
      left.flatMap((a) =>
        right.map((b) => ({
          weight: a.weight.mul(b.weight),
          factors: [...a.factors, ...b.factors],
          white: a.white || b.white,
        })),
      ),
    );
  }

  override chains(values: Values<Tensor>, origin: Tensor, tolerance: number, prefix: string): Chain[] | undefined {
    const each = this.parts.map((part, i) => part.chains(values, origin, tolerance, `${prefix}${i}.`));
    if (!each.every((chains) => chains !== undefined)) return undefined;
    if (this.type === 'sum') return each.flat();
    return each.reduce((left, right) => left.flatMap((a) => right.map((b) => timesChain(a, b))));
  }

  toJSON(): KernelDescription {
    return { type: this.type, parts: this.parts.map((part) => part.toJSON()) };
  }
}

/** A sum or product, flattened: (a + b) + c has three parts. */
export function combine(type: 'sum' | 'product', operands: readonly Kernel[]): Kernel {
  const parts = operands.flatMap((kernel) =>
    checkKernel(kernel, `each part of a ${type}`).type === type ? kernel.parts : kernel,
  );
  const kernel = new Composite(type, parts);
  const { factors, terms } = kernel.complexity;
  if (factors > MAX_FACTORS || terms > MAX_TERMS) {
    throw invalidOption(
      `This kernel has ${factors} factors and multiplies out to ${terms} terms; ` +
        `the limits are ${MAX_FACTORS} and ${MAX_TERMS}. Use fewer parts.`,
    );
  }
  return kernel;
}
