import type { Values } from '../optim/parameter-space.js';
import { Part, type PartForm } from '../optim/part.js';
import type { Tensor } from '../tensor/tensor.js';

/** A learned function that is added to the constant prior mean. `means` makes them. */
export class Mean extends Part {
  /** @internal Points [..., d] → [...], in the units of the targets after any transform. */
  declare trace: (values: Values<Tensor>, prefix: string) => (x: Tensor) => Tensor;
}

/** @internal */
export type MeanForm<Name extends string> = PartForm<(x: Tensor) => Tensor, Name>;
