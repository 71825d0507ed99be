import * as check from '../data/options.js';
import { checkShape, type Shape } from '../data/shape.js';
import { invalidOption } from '../errors.js';
import { type ConvolutionOptions, checkImages, checkWindow, conv2d } from '../tensor/primitives/windows.js';
import type { Tensor } from '../tensor/tensor.js';
import { batchNorm, channelMoments, layerNorm, type Moments } from './functional.js';
import type { Weights } from './named.js';

/** How one array of weights starts: at `constant` if that is set, and otherwise uniform between ±`limit`. */
export interface WeightRule {
  readonly shape: Shape;
  readonly limit: number;
  readonly constant?: number;
}

/** How batch normalisation works in one pass through a network. */
export interface PassOptions {
  /** Fixed moments, as another pass recorded them. Left out, each layer takes those of the batch. */
  statistics?: Weights;
  /** [rows]: each row's weight in the batch's moments, so that 0 marks padding. */
  rows?: Tensor;
  /** @internal Applied to the input of each linear layer, with the name of its weights. */
  dropout?(x: Tensor, name: string): Tensor;
}

/** What the scopes of one pass share. */
export interface Pass extends PassOptions {
  weight(name: string, rule: WeightRule): Tensor;
  /** The moments that were used. */
  readonly recorded: Record<string, Tensor>;
  onFeatures(features: Tensor): void;
  /** Told of each array that has a row for each column of x. */
  onColumns?(name: string, x: Tensor): void;
}

export const MAX_WIDTH = 2 ** 14;
export const checkWidth = check.integer(1, MAX_WIDTH);

/**
 * Where a network's function finds its weights. It asks for each by name and shape, so one trace of
 * it tells what they are. Names and starting values follow PyTorch's.
 */
export class Scope {
  readonly #pass: Pass;
  readonly #prefix: string;

  /** @internal */
  constructor(pass: Pass, prefix = '') {
    this.#pass = pass;
    this.#prefix = prefix;
  }

  /** The scope whose names start with `name.`. */
  within(name: string | number): Scope {
    return new Scope(this.#pass, `${this.#prefix}${name}.`);
  }

  /** An array of weights, which starts uniform between ±`limit` or at a `constant`. */
  weight(name: string, shape: Shape, start: { limit: number } | { constant: number }): Tensor {
    const rule = { limit: 1, ...start, shape: checkShape(shape, name) };
    if (![rule.limit, 'constant' in rule ? rule.constant : 0].every(Number.isFinite)) {
      throw invalidOption(`The weights '${name}' must start from a finite limit or constant.`);
    }
    return this.#pass.weight(this.#prefix + name, rule);
  }

  /** Marks the output of the body. The weights asked for afterwards are the head. */
  features(x: Tensor): Tensor {
    this.#pass.onFeatures(x);
    return x;
  }

  /** x·weight + bias along the last axis, with `weight` [inputs, outputs]. */
  linear(x: Tensor, outputs: number): Tensor {
    const inputs = x.shape[x.rank - 1];
    const start = { limit: 1 / Math.sqrt(inputs) };
    const weight = this.weight('weight', [inputs, checkWidth(outputs, 'outputs')], start);
    this.#alongColumns(x, 'weight');
    return (this.#pass.dropout?.(x, `${this.#prefix}weight`) ?? x)
      .matmul(weight)
      .add(this.weight('bias', [outputs], start));
  }

  /** A convolution with `weight` [size, size, inputs, outputs]; 3 × 3 and with a `bias` by default. */
  conv2d(x: Tensor, outputs: number, options?: ConvolutionOptions & { size?: number; bias?: boolean }): Tensor {
    const { size = 3, bias = true, ...geometry } = options ?? {};
    const maps = conv2d(x, this.filters(x, outputs, size), geometry);
    return bias ? maps.add(this.weight('bias', [outputs], { limit: 1 / (size * Math.sqrt(x.shape[3])) })) : maps;
  }

  /** Batch normalisation of the last axis, with a gain `weight` and a `bias`. */
  batchNorm(x: Tensor): Tensor {
    this.#alongColumns(x, 'weight', 'bias', 'running_mean', 'running_var');
    const moments = this.moments((rows) => channelMoments(x, rows));
    return batchNorm(x, ...this.affine(x.shape[x.rank - 1]), moments);
  }

  /** Layer normalisation of the last axis, likewise. */
  layerNorm(x: Tensor): Tensor {
    this.#alongColumns(x, 'weight', 'bias');
    return layerNorm(x, ...this.affine(x.shape[x.rank - 1]));
  }

  /** @internal */
  filters(x: Tensor, outputs: number, size: number): Tensor {
    const inputs = checkImages(x, 'conv2d').shape[3];
    const shape = [checkWindow(size, 'size'), size, inputs, checkWidth(outputs, 'outputs')];
    return this.weight('weight', shape, { limit: 1 / (size * Math.sqrt(inputs)) });
  }

  /** @internal */
  affine(channels: number): [gain: Tensor, bias: Tensor] {
    return [this.weight('weight', [channels], { constant: 1 }), this.weight('bias', [channels], { constant: 0 })];
  }

  /** @internal The pass's fixed moments for this scope, or else the batch's. */
  moments(ofBatch: (rows?: Tensor) => Moments): Moments {
    const { statistics, rows, recorded } = this.#pass;
    const [mean, variance] = [`${this.#prefix}running_mean`, `${this.#prefix}running_var`];
    const moments = statistics ? { mean: statistics[mean], variance: statistics[variance] } : ofBatch(rows);
    Object.assign(recorded, { [mean]: moments.mean, [variance]: moments.variance });
    return moments;
  }

  #alongColumns(x: Tensor, ...names: string[]): void {
    for (const name of names) this.#pass.onColumns?.(this.#prefix + name, x);
  }
}
