import * as check from '../data/options.js';
import { networkFrom } from '../nn/catalogue.js';
import type { NetworkDescription } from '../nn/network.js';
import { type CategoricalOptions, categorical } from './categorical.js';
import { type CustomOptions, custom } from './custom.js';
import { deep } from './deep.js';
import { linear, polynomial } from './dot-product.js';
import { checkFeatures, FeatureKernel } from './features.js';
import { globe, rotated } from './geometry.js';
import { combine, type Kernel, type KernelDescription } from './kernel.js';
import { periodic, spectralMixture } from './periodic.js';
import { constant, matern12, matern32, matern52, rationalQuadratic, rbf, white } from './stationary.js';
import type { CovarianceFunction } from './terms.js';

/** The kernels' constructors. Formulas follow Rasmussen and Williams. */
export const kernels = Object.freeze({
  rbf,
  matern12,
  matern32,
  matern52,
  rationalQuadratic,
  periodic,
  linear,
  polynomial,
  constant,
  white,
  spectralMixture,
  globe,
  rotated,
  categorical,
  deep,
  custom,
});

export type KernelName = keyof typeof kernels;

/** The inverse of `Kernel.toJSON`. The description is checked as any options are. */
export function kernelFrom(
  { type, format: _, ...options }: KernelDescription,
  covarianceOf: (name: string) => CovarianceFunction,
): Kernel {
  if (type === 'sum' || type === 'product') {
    return combine(
      type,
      (options.parts as KernelDescription[]).map((part) => kernelFrom(part, covarianceOf)),
    );
  }
  if (type === 'features') {
    const { features, kernel } = check.fields({ features: checkFeatures, kernel: check.later })(options, type);
    return new FeatureKernel(features, kernelFrom(kernel as KernelDescription, covarianceOf));
  }
  const name = check.oneOf(...(Object.keys(kernels) as KernelName[]))(type, 'kernel.type');
  if (name === 'deep') {
    const kernel = kernelFrom(options.kernel as KernelDescription, covarianceOf);
    return deep({ ...options, kernel, network: networkFrom(options.network as NetworkDescription) });
  }
  if (name === 'categorical') return categorical(options as unknown as CategoricalOptions);
  if (name !== 'custom') return kernels[name](options);
  return custom({ ...options, covariance: covarianceOf(String(options.name)) } as CustomOptions);
}
