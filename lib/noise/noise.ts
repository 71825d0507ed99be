import type { Values } from '../optim/parameter-space.js';
import { Part, type PartForm } from '../optim/part.js';
import type { Tensor } from '../tensor/tensor.js';

/** A learned factor by which the noise variance changes from point to point. `noises` makes them. */
export class Noise extends Part {
  /** @internal Points [..., d] → [...]. */
  declare trace: (values: Values<Tensor>, prefix: string) => (x: Tensor) => Tensor;

  /** Whether rows that the others cannot account for get a noise of their own. */
  get robust(): boolean {
    return this.type === 'robust' || this.form.settings.robust === true;
  }
}

/** @internal */
export type NoiseForm<Name extends string> = PartForm<(x: Tensor) => Tensor, Name>;
