import type { Distribution } from '../likelihoods/distribution.js';
import type { Values } from '../optim/parameter-space.js';
import { Part, type PartForm } from '../optim/part.js';
import { where } from '../tensor/primitives/elementwise.js';
import type { Tensor } from '../tensor/tensor.js';

/** @internal An increasing map from the targets to the scale on which they are Gaussian, elementwise. */
export interface Warp {
  forward(y: Tensor): Tensor;
  inverse(z: Tensor): Tensor;
  /** The log of the derivative of `forward`. */
  logSlope(y: Tensor): Tensor;
}

/** A warp of single numbers. */
export type PlainWarp = Record<'forward' | 'inverse' | 'logSlope', (value: number) => number>;

/**
 * A learned map of the targets: Snelson, Rasmussen and Ghahramani, "Warped Gaussian Processes". The kernel, the
 * noise and the mean describe the targets after it. `transforms` makes them.
 */
export class Transform extends Part {
  /** @internal */
  declare trace: (values: Values<Tensor>, prefix: string) => Warp;

  /** @internal At its present values, which must all be set. */
  plain(): PlainWarp {
    return (this.form as TransformForm<string>).plain(this.parameters as Values<number>);
  }

  /** @internal Throws unless it can take these targets. */
  admit(y: Float64Array): void {
    this.resolve({ columns: [], y }, '');
  }
}

/** @internal */
export type TransformForm<Name extends string = never> = PartForm<Warp, Name> & {
  plain(values: Readonly<Record<Name, number>>): PlainWarp;
};

/** @internal The distribution of targets that have this one after a transform. Outside its domain, they have no density. */
export function unwarped({ logDensity, quantiles }: Distribution, warp: Warp): Distribution {
  return {
    logDensity(y) {
      const density = logDensity(warp.forward(y)).add(warp.logSlope(y));
      return where(density.equal(density), density, -Infinity);
    },
    quantiles: (levels) => warp.inverse(quantiles(levels)),
  };
}
