import { pickRows, type Shaped } from '../data/arrays.js';
import type { Precision } from '../data/dtype.js';
import { amplitudeOf } from '../data/statistics.js';
import type { Kernel } from '../kernels/kernel.js';
import { type Covariance, kernelOperator } from '../linalg/kernel-operator.js';
import type { LinearOperator } from '../linalg/operator.js';
import { operators } from '../linalg/operators.js';
import type { Values } from '../optim/parameter-space.js';
import { DeviceArray } from '../tensor/device-array.js';
import { tensor } from '../tensor/primitives/constants.js';
import type { Tensor } from '../tensor/tensor.js';

export interface Observations {
  readonly x: Shaped;
  readonly y: Float64Array;
  /** Known variances, one for each row. */
  readonly noise?: Float64Array;
}

/** The linear system of a regression, traced, in units of its `scale`. */
export interface System {
  readonly covariance: Covariance;
  /** float64 [n, d]. */
  readonly x: Tensor;
  /** K plus the noise. */
  readonly operator: LinearOperator;
  /** The targets less the prior mean, [n, 1]. */
  readonly targets: Tensor;
}

/** Observations y = f(x) + noise, in native memory, with a constant prior mean. */
export class Regression {
  readonly observations: Observations;
  readonly mean: number;
  readonly precision: Precision;
  /**
   * The targets' size. Dividing by it keeps float32 in range, and gives it the same problem in any units.
   * For float64 it is a power of two, so that the division loses nothing.
   */
  readonly scale: number;
  readonly #x: DeviceArray;
  readonly #targets: DeviceArray;
  readonly #noise?: DeviceArray;

  constructor(observations: Observations, mean: number, precision: Precision) {
    const { x, y, noise } = observations;
    this.observations = observations;
    this.mean = mean;
    this.precision = precision;
    const size = Math.sqrt(amplitudeOf(y, mean));
    this.scale = precision === 'float32' ? size : 2 ** Math.round(Math.log2(size));
    this.#x = DeviceArray.from(x);
    this.#targets = DeviceArray.from(
      { data: y.map((value) => (value - mean) / this.scale), shape: [y.length, 1] },
      precision,
    );
    this.#noise = noise && DeviceArray.from(noise);
  }

  get rows(): number {
    return this.observations.y.length;
  }

  /** `values` are the kernel's, with `noise` unless that is known. Jitter is in the system's units. */
  system(kernel: Kernel, values: Values<Tensor>, jitter = 0): System {
    const x = tensor(this.#x);
    const covariance = kernel.covariance(values, x, this.precision, this.scale ** 2);
    const noise = (this.#noise ? tensor(this.#noise) : values.noise).div(this.scale ** 2).add(jitter);
    const diagonal = operators.diagonal(noise.broadcastTo([this.rows]).cast(this.precision));
    return {
      covariance,
      x,
      operator: operators.sum(kernelOperator(covariance, x), diagonal),
      targets: tensor(this.#targets),
    };
  }

  /** A log-density of the system's targets, as one of the user's. */
  inUserUnits(logDensity: number): number {
    return logDensity - this.rows * Math.log(this.scale);
  }

  subset(rows: ArrayLike<number>): Regression {
    const { x, y, noise } = this.observations;
    const d = x.shape[1];
    const picked = {
      x: { data: pickRows(x.data, d, rows), shape: [rows.length, d] },
      y: pickRows(y, 1, rows),
      noise: noise && pickRows(noise, 1, rows),
    };
    return new Regression(picked, this.mean, this.precision);
  }

  dispose(): void {
    for (const array of [this.#x, this.#targets, this.#noise]) array?.dispose();
  }
}
