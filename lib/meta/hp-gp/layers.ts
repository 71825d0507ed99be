// Layers whose weights are generated from their own inputs. They stand in for a network's layers by
// name, so the network's function stays as it is.

import { invalidOption } from '../../errors.js';
import type { Moments } from '../../likelihoods/quadrature.js';
import type { Weights } from '../../nn/named.js';
import { type Pass, Scope } from '../../nn/scope.js';
import { concat } from '../../tensor/primitives/layout.js';
import { map } from '../../tensor/primitives/loops.js';
import { type ConvolutionOptions, checkImages, conv2d } from '../../tensor/primitives/windows.js';
import type { Tensor } from '../../tensor/tensor.js';
import { factor } from './factor.js';
import { flow } from './flow.js';
import type { Settings } from './options.js';
import { drawProduct, drawVector, type Noise } from './pooling.js';

/** Pools an axis into `count` windows that cover it evenly, and may overlap. */
function pooledAlong(x: Tensor, axis: number, count: number, reduction: Settings['reduction']): Tensor {
  const length = x.shape[axis];
  const windows = Array.from({ length: count }, (_, i) => {
    const window = x.slice(Math.floor((i * length) / count), Math.ceil(((i + 1) * length) / count), axis);
    return (reduction === 'max' ? window.max(axis) : window.mean(axis)).expand(axis);
  });
  return concat(windows, axis);
}

/** Feature maps [n, height, width, channels] as short rows: adaptive pooling, then a 1 × 1 convolution. */
export function reduced(scope: Scope, maps: Tensor, { reduction, rescaling }: Settings): Tensor {
  const [height, width, channels] = maps.shape.slice(1).map((extent) => Math.round(extent ** rescaling));
  const pooled = pooledAlong(pooledAlong(maps, 1, height, reduction), 2, width, reduction);
  return scope.linear(pooled, channels).reshape([maps.shape[0], -1]);
}

/** One draw of the generated layers' weights, as a pass through the network comes to each. */
export class Generator {
  readonly settings: Settings;
  readonly layers: readonly string[];
  /** Each factor's KL term. */
  readonly divergences: Tensor[] = [];
  /** What each layer's GPs were given, [n, d], in the order of the pass. */
  readonly inputs = new Map<string, Tensor>();
  /** Where the GPs and flows find their own weights. */
  readonly #scope: Scope;
  readonly #noise: Noise;

  constructor(scope: Scope, layers: readonly string[], settings: Settings, noise: Noise) {
    this.#scope = scope;
    this.layers = layers;
    this.settings = settings;
    this.#noise = noise;
  }

  /** Weights [draws, p, q] and a bias [draws, 1, q]: one draw for the inputs x together, or one for each. */
  draw(layer: string, x: Tensor, p: number, q: number): { weight: Tensor; bias: Tensor } {
    const { settings } = this;
    const scope = this.#scope.within(layer);
    const inputs = x.rank === 4 ? reduced(scope.within('reduction'), x, settings) : x;
    // The product of the first two starts with He's variance, 2/p.
    const factors = [
      factor(scope.within('input'), inputs, { width: p, size: Math.sqrt(2 / p) }, settings),
      factor(scope.within('output'), inputs, { width: q, size: Math.sqrt(2 / p) }, settings),
      factor(scope.within('bias'), inputs, { width: q, size: 1 / (3 * p) }, settings),
    ];
    this.inputs.set(layer, inputs);
    this.divergences.push(...factors.map(({ divergence }) => divergence));

    const axis = settings.pooling === 'episode' ? 0 : 1;
    const [a, b, c] = factors.map((f): Moments => ({ mean: f.mean.expand(axis), variance: f.variance.expand(axis) }));
    const omega = concat([drawProduct(a, b, this.#noise), drawVector(c, this.#noise).expand(1)], 1);
    const rows = omega.reshape([-1, settings.flatten ? (p + 1) * q : q]);
    const theta = flow(scope.within('flow'), rows, settings).reshape(omega.shape);
    return { weight: theta.slice(0, p, 1), bias: theta.slice(p, undefined, 1) };
  }
}

/** The scope of a pass in which some layers are generated, and the rest have the given weights. */
export class GeneratedScope extends Scope {
  readonly #pass: Pass;
  readonly #generator: Generator;
  readonly #path: readonly (string | number)[];

  private constructor(pass: Pass, generator: Generator, path: readonly (string | number)[]) {
    super(pass, path.map((name) => `${name}.`).join(''));
    this.#pass = pass;
    this.#generator = generator;
    this.#path = path;
  }

  static of(weights: Weights, generator: Generator): Scope {
    return new GeneratedScope({ weight: (name) => weights[name], recorded: {}, onFeatures() {} }, generator, []);
  }

  get #name(): string {
    return this.#path.join('.');
  }

  get #isGenerated(): boolean {
    return this.#generator.layers.includes(this.#name);
  }

  override within(name: string | number): Scope {
    return new GeneratedScope(this.#pass, this.#generator, [...this.#path, name]);
  }

  /** Each token of a sequence is an input. */
  override linear(x: Tensor, outputs: number): Tensor {
    if (!this.#isGenerated) return super.linear(x, outputs);
    const p = x.shape[x.rank - 1];
    const { weight, bias } = this.#generator.draw(this.#name, x.reshape([-1, p]), p, outputs);
    return x.reshape([weight.shape[0], -1, p]).matmul(weight).add(bias).reshape(x.shape.with(-1, outputs));
  }

  override conv2d(
    x: Tensor,
    outputs: number,
    options?: ConvolutionOptions & { size?: number; bias?: boolean },
  ): Tensor {
    if (!this.#isGenerated) return super.conv2d(x, outputs, options);
    const { size = 3, bias: biased = true, ...geometry } = options ?? {};
    const { filters, bias } = this.#drawFilters(x, outputs, size);
    const images = x.reshape([filters.shape[0], -1, ...x.shape.slice(1)]);
    const stacks = map(([some, own]: Tensor[]) => conv2d(some, own, geometry), [images, filters]);
    const maps = stacks.reshape([x.shape[0], ...stacks.shape.slice(2)]);
    return biased ? maps.add(bias.expand(1)) : maps;
  }

  override filters(x: Tensor, outputs: number, size: number): Tensor {
    if (!this.#isGenerated) return super.filters(x, outputs, size);
    if (this.#generator.settings.pooling === 'input') {
      throw invalidOption(
        `Layer '${this.#name}' applies one set of filters to all its images. Use pooling: 'episode'.`,
      );
    }
    const { filters } = this.#drawFilters(x, outputs, size);
    return filters.reshape(filters.shape.slice(1));
  }

  #drawFilters(x: Tensor, outputs: number, size: number): { filters: Tensor; bias: Tensor } {
    const channels = checkImages(x, 'conv2d').shape[3];
    const { weight, bias } = this.#generator.draw(this.#name, x, size * size * channels, outputs);
    return { filters: weight.reshape([-1, size, size, channels, outputs]), bias };
  }
}
