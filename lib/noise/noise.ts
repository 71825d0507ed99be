import type { Values } from '../optim/parameter-space.js';
import { Part, type PartForm } from '../optim/part.js';
import type { Tensor } from '../tensor/tensor.js';

/** A learned factor by which the noise variance changes from point to point. `noises` makes them. */
export class Noise extends Part {
  /** @internal Points [..., d] → [...]. */
  declare trace: (values: Values<Tensor>, prefix: string) => (x: Tensor) => Tensor;
}

/** @internal */
export type NoiseForm<Name extends string> = PartForm<(x: Tensor) => Tensor, Name>;
