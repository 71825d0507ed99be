// Where mixing weights start: the principal components of the outputs.

import type { Shaped } from '../../data/arrays.js';
import type { LatentScale } from '../../likelihoods/likelihood.js';
import { compile } from '../../tensor/compile.js';
import { tensor } from '../../tensor/primitives/constants.js';
import { eye } from '../../tensor/primitives/layout.js';
import { eigh } from '../../tensor/primitives/orthogonal.js';
import { random } from '../../tensor/primitives/random.js';
import type { Tensor } from '../../tensor/tensor.js';
import type { Batch } from './table.js';

/** Of the random part, which parts equal columns and leaves no weight at the saddle of 0. */
const SCATTER = 0.05;

/** The outputs' prior means and standard deviations, as columns [outputs, 1]. */
export function tracedUnits(scales: readonly LatentScale[]): { mean: Tensor; deviation: Tensor } {
  return {
    mean: tensor(scales.map(({ mean }) => [mean])),
    deviation: tensor(scales.map(({ amplitude }) => [Math.sqrt(amplitude)])),
  };
}

/** Targets [outputs, b] in standard deviations from their prior means, and 0 in the gaps. */
export function standardised([, y, seen]: Batch, scales: readonly LatentScale[]): Tensor {
  const { mean, deviation } = tracedUnits(scales);
  return y.sub(mean).div(deviation).mul(seen);
}

/** W [outputs, count] whose WWᵀ is near the correlations, each taken over the points that its pair shares. */
export async function loadingsOf(
  sample: Batch<Shaped>,
  scales: readonly LatentScale[],
  count: number,
  seed: number,
): Promise<Shaped> {
  const outputs = scales.length;
  const program = compile((x, y, seen) => {
    const z = standardised([x, y, seen], scales);
    const [identity, shared] = [eye(outputs), seen.matmul(seen.transpose())];
    // Two imagined points of slight agreement settle a pair that shares none.
    const correlations = z.matmul(z.transpose()).add(0.5).div(shared.add(2));
    const { values, vectors } = eigh(correlations.add(identity.mul(correlations.neg().add(1))));
    const scatter = random.normal(random.fold(random.key(seed), 7), [outputs, count]).mul(SCATTER);
    const largest = tensor(
      Array.from({ length: count }, (_, j) => outputs - 1 - (j % outputs)),
      'int32',
    );
    const leading = vectors
      .mul(
        values
          .maximum(0)
          .div(Math.ceil(count / outputs))
          .sqrt(),
      )
      .take(largest, 1);
    return leading.mul(leading.mul(scatter).sum(0).sign()).add(scatter);
  });
  return (await program(...sample)) as Shaped;
}
