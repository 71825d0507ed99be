// One side of the covariance, signal or noise: for each mode, a frozen basis and a kernel within it.

import type { Shaped } from '../../../data/arrays.js';
import { columnsOf } from '../../../data/statistics.js';
import { InputPrior } from '../../../gp/kronecker/input-prior.js';
import { linear } from '../../../kernels/dot-product.js';
import type { Kernel } from '../../../kernels/kernel.js';
import { rbf, white } from '../../../kernels/stationary.js';
import type { Parameter } from '../../../optim/hyperparameter.js';
import type { Values } from '../../../optim/parameter-space.js';
import { evaluate } from '../../../tensor/compile.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { modeGram } from '../../../tensor/primitives/kronecker.js';
import { diag } from '../../../tensor/primitives/layout.js';
import { eigh } from '../../../tensor/primitives/orthogonal.js';
import type { Tensor } from '../../../tensor/tensor.js';
import type { FactorSpec, Side } from './candidates.js';
import { project, tucker } from './tucker.js';

/** A mode's covariance is `basis` · `kernel.matrix(features)` · `basis`ᵀ. */
export interface Factor {
  readonly kernel: Kernel;
  readonly basis: Shaped;
  readonly features: Shaped;
}

export interface FreeFactor {
  readonly basis: Shaped;
  readonly parameters: readonly Parameter[];
  /** The covariance within the basis. */
  trace(values: Values<Tensor>): Tensor;
  decode(values: Values<Shaped>): Factor;
}

/** The noise must be positive definite, so a kernel with no white term has its diagonal raised by this share. */
const NOISE_JITTER = 1e-8;

/** F with FFᵀ = A, for a positive semidefinite A. With `floored`, the median is first taken from its eigenvalues. */
export function rootOf(a: Tensor, floored = false): Tensor {
  const { values, vectors } = eigh(a);
  const middle = (values.size - 1) >> 1;
  const floor = floored && middle > 0 ? values.slice(middle, middle + 1) : 0;
  return vectors.mul(values.sub(floor).maximum(0).sqrt());
}

/**
 * The rows of each unfolding of the core, turned into as few columns as they span, which no isotropic kernel
 * notices. Their mean square length is `gain`, the share of the core's variance that falls to each mode.
 * Noise lifts the whole spectrum, so the signal's features lose its median, which the white term can put back.
 */
function coreFeatures(core: Tensor, side: Side): { gain: Tensor; features: Tensor[] } {
  const energy = core.square().sum().maximum(1e-12);
  const gain = energy.div(core.size).pow(1 / (core.rank - 1));
  const features = core.shape
    .slice(1)
    .map((rank, k) => rootOf(modeGram(core, core, k + 1).mul(gain.mul(rank).div(energy)), side === 'signal'));
  return { gain, features };
}

/** Factorises E [n, t₁, t₂, …], and starts each kernel at the size of the core. */
export async function resolveFactors(
  side: Side,
  e: () => Tensor,
  specs: readonly FactorSpec[],
  signal?: AbortSignal,
): Promise<FreeFactor[]> {
  const { bases } = await tucker(e, specs, signal);
  const traceBases = () => bases.map((basis) => tensor(basis));
  const found = await evaluate(() => coreFeatures(project(e(), traceBases()), side), { signal });
  const [gain] = found.gain.data;

  return specs.map((spec, k) => {
    const prefix = `${side}.${k}.`;
    const features = spec.features ?? (found.features[k] as Shaped);
    const spread = Math.sqrt(gain / spec.rank);
    const alike = { values: Float64Array.of(spread), mean: 0, spread };
    const columns = spec.features ? columnsOf(features) : new Array(spec.rank).fill(alike);
    const [slope, shape] = spec.features ? [{}, {}] : [{ variance: 1 / 3 }, { lengthscale: Math.sqrt(gain) }];
    const kernel =
      spec.kernel ??
      linear(slope)
        .plus(rbf(shape))
        .plus(white({ variance: gain / 3 }));
    return {
      basis: bases[k],
      parameters: kernel.resolve(
        { columns, residuals: new Float64Array(spec.rank), amplitude: gain, detail: 1 },
        prefix,
      ),
      trace(values) {
        const points = tensor(features);
        const covariance = kernel.covariance(values, points, 'float64', 1, prefix);
        const matrix = new InputPrior(covariance, points).matrix();
        const definite = side === 'signal' || covariance.white(points);
        return definite ? matrix : matrix.add(diag(matrix.diagonal().mul(NOISE_JITTER)));
      },
      decode: (values) => ({ kernel: kernel.withValues(values, prefix), basis: bases[k], features }),
    };
  });
}
