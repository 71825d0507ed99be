// Hyperparameters of a covariance that is a product of factors.

import type { Shaped } from '../../data/arrays.js';
import type { Kernel } from '../../kernels/kernel.js';
import type { Scales } from '../../kernels/scales.js';
import { type Parameter, resolveParameter, type Spec, toPlain } from '../../optim/hyperparameter.js';
import { withJitter } from '../report.js';

/** As fractions of the targets' variance. */
const NOISE = { start: 0.1, floor: 1e-6, ceiling: 100 };

/** A factor's amplitude trades against the others', so its `variance` is held unless it has a prior. */
export function unitKernelParameters(kernel: Kernel, scales: Omit<Scales, 'amplitude'>, prefix: string): Parameter[] {
  return kernel
    .resolve({ ...scales, amplitude: 1 }, prefix)
    .map((p) => (p.name === `${prefix}variance` && typeof p.prior === 'number' ? { ...p, fixed: true } : p));
}

/** An unbounded vector or matrix, with a normal prior of this spread about its start. */
export function freeParameter(name: string, start: Shaped, spread: number, fixed = false): Parameter {
  const suggestion = { value: [...start.data], below: Infinity, above: Infinity, spread };
  return resolveParameter(name, { value: toPlain(start), fixed }, 'real', start.shape, suggestion);
}

/** The noise variance of targets with these variances: one, or one for each. */
export function noiseParameter(spec: Spec, variances: readonly number[], shape: readonly number[]): Parameter {
  return resolveParameter('noise', spec, 'nonNegative', shape, {
    value: variances.map((variance) => NOISE.start * variance),
    below: Math.log(NOISE.start / NOISE.floor),
    above: Math.log(NOISE.ceiling / NOISE.start),
    spread: 4,
  });
}

/** The least noise that a solve uses, as a fraction of the targets' variance. Any shortfall is jitter. */
export const LEAST_NOISE = 1e-12;

/** The facts of a solve whose noise, for targets of this scale, may have been raised to that floor. */
export function flooredNoise(noise: number, scale: number): { jitter: number; warnings: string[] } {
  return withJitter(Math.max(0, LEAST_NOISE * scale ** 2 - noise));
}
