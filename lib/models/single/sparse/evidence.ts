// Each method's log marginal likelihood, as -(quadratic + log-determinant + n log 2π)/2.

import type { HostArray } from '../../../data/arrays.js';
import { neighbourhoods } from '../../../data/neighbourhoods.js';
import { independentNoise, type Leftover, LowRankGaussian, logDensityFrom } from '../../../gp/inducing/low-rank.js';
import {
  fullyIndependentNoise,
  type Nystrom,
  nystrom,
  partiallyIndependentNoise,
} from '../../../gp/inducing/nystrom.js';
import { noiseOf, type Regression, type System } from '../../../gp/regression.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { LOG_DETERMINANT_GAPS, type QuadraticBounds, quadraticBounds } from './bounds.js';
import type { Settings } from './method.js';

/** K ≈ Q = VᵀV + Λ. */
export interface Approximation extends Nystrom {
  readonly q: LowRankGaussian;
}

/** PITC's partition of the rows. */
export function blocksFor({ observations }: Regression, { blockSize }: Settings): HostArray | undefined {
  return blockSize ? neighbourhoods(observations.x, blockSize) : undefined;
}

export function approximate(system: System, inducing: Tensor, settings: Settings, blocks?: HostArray): Approximation {
  const parts = nystrom(system, inducing, settings.jitter);
  const noise = (): Leftover => {
    if (blocks) return partiallyIndependentNoise(system, parts.features, tensor(blocks));
    if (settings.method === 'fitc') return fullyIndependentNoise(system, parts.features);
    return independentNoise(noiseOf(system));
  };
  return { ...parts, q: new LowRankGaussian(parts.features, noise()) };
}

export interface Evidence {
  readonly value: Tensor;
  readonly quadratic: QuadraticBounds;
  /** What stands in for log det K. */
  readonly logDeterminant: Tensor;
}

/**
 * CGLB is equation 6 of Artemev et al. At v = 0 with the trace penalty it is Titsias's bound, SGPR, and
 * with no penalty either it is the likelihood of N(0, Q), which the other methods take as their model.
 */
export function evidence(system: System, q: LowRankGaussian, { method, cglb }: Settings, v?: Tensor): Evidence {
  const penalty = method === 'cglb' ? cglb.logDeterminant : method === 'sgpr' ? 'trace' : undefined;
  const logDeterminant = q.logDeterminant.add(penalty ? LOG_DETERMINANT_GAPS[penalty](system, q) : 0);
  const quadratic = quadraticBounds(system, q, v);
  return { value: logDensityFrom(quadratic.upper, logDeterminant, system.targets.size), quadratic, logDeterminant };
}
