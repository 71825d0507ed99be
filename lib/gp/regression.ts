import { joinAll, pickPoints, pickRows, type Shaped } from '../data/arrays.js';
import type { Precision } from '../data/dtype.js';
import { mapNamed } from '../data/named.js';
import { type Units, unitsOf } from '../data/statistics.js';
import type { Kernel } from '../kernels/kernel.js';
import { type Covariance, kernelOperator } from '../linalg/kernel-operator.js';
import type { LinearOperator } from '../linalg/operator.js';
import { operators } from '../linalg/operators.js';
import { traceValues, type Values } from '../optim/parameter-space.js';
import { evaluate } from '../tensor/compile.js';
import { DeviceArray } from '../tensor/device-array.js';
import { tensor } from '../tensor/primitives/constants.js';
import type { Tensor } from '../tensor/tensor.js';
import { type Parts, traceParts } from './parts.js';

export interface Observations {
  readonly x: Shaped;
  readonly y: Float64Array;
  /** Known variances, one for each row. */
  readonly noise?: Float64Array;
  /** Variances that are added to the noise of outliers. */
  readonly extra?: Float64Array;
  /** y after a transform, at its present values. */
  readonly warped?: Float64Array;
}

/** The linear system of a regression, traced, in units of its `scale`. */
export interface System {
  readonly covariance: Covariance;

  /** float64 [n, d]. */
  readonly x: Tensor;
  /** K plus the noise. */
  readonly operator: LinearOperator;
  /** The targets, after any transform, less the prior mean: [n, 1]. */
  readonly targets: Tensor;
  /** What a transform adds to their log-density. */
  readonly logJacobian?: Tensor;
}

/** Each row's noise variance, with any white noise of the kernel: [n]. */
export function noiseOf({ operator }: System): Tensor {
  return operator.split().diagonal as Tensor;
}

/** The same observations, with their `warped` targets under these parts. */
export async function warping({ x, y, noise, extra }: Observations, { transform }: Parts): Promise<Observations> {
  if (!transform) return { x, y, noise, extra };
  transform.admit(y);
  const warp = () => transform.trace(traceValues(transform.values(0, '')), '').forward(tensor(y));
  return { x, y, noise, extra, warped: (await evaluate(warp)).data as Float64Array };
}

export function pickObservations({ x, ...columns }: Observations, rows: ArrayLike<number>): Observations {
  const picked = mapNamed(columns, (column) => column && pickRows(column, 1, rows)) as typeof columns;
  return { x: pickPoints(x, rows), ...picked };
}

/** Observations, after any earlier ones that have not been joined to them yet. */
interface Log {
  readonly observations: Observations;
  readonly earlier?: Log;
}

function joinLog(last: Log): Observations {
  const all: Observations[] = [];
  for (let log: Log | undefined = last; log; log = log.earlier) all.push(log.observations);
  all.reverse();
  const { x: first, ...columns } = all[0];
  const joined = mapNamed(
    columns,
    (own, name) => own && joinAll(all.map((each) => each[name as 'y'])),
  ) as typeof columns;
  return { x: { data: joinAll(all.map(({ x }) => x.data)), shape: [joined.y.length, first.shape[1]] }, ...joined };
}

/** Observations T(y) = mean + f(x) + noise. `mean` is a constant, to which a part may add. */
export class Regression implements Units {
  readonly rows: number;
  readonly columns: number;
  readonly mean: number;
  readonly precision: Precision;
  readonly parts: Parts;
  /**
   * The targets' size. Dividing by it keeps float32 in range, and gives it the same problem in any units.
   * For float64 it is a power of two, so that the division loses nothing.
   */
  readonly scale: number;
  /** Whether each row has its own noise. */
  readonly knowsNoise: boolean;
  #log: Log;
  /** Made on first use. The targets are standardised already, unless a transform must be traced first. */
  #arrays?: { x: DeviceArray; targets: DeviceArray; noise?: DeviceArray; extra?: DeviceArray };

  /** By default the mean is that of the targets. One that is `like` another has its scale, and may follow its rows. */
  constructor(
    observations: Observations,
    mean?: number,
    precision: Precision = 'float64',
    parts: Parts = {},
    like?: { other: Regression; follows: boolean },
  ) {
    const { x, y, noise, warped = y } = observations;
    const units = unitsOf(warped, mean);
    const earlier = like?.follows ? like.other : undefined;
    this.rows = y.length + (earlier?.rows ?? 0);
    this.columns = x.shape[1];
    this.mean = units.mean;
    this.precision = precision;
    this.parts = parts;
    this.scale = like?.other.scale ?? (precision === 'float32' ? units.scale : 2 ** Math.round(Math.log2(units.scale)));
    this.knowsNoise = noise !== undefined;
    this.#log = { observations, earlier: earlier ? earlier.#log : undefined };
  }

  get observations(): Observations {
    if (this.#log.earlier) this.#log = { observations: joinLog(this.#log) };
    return this.#log.observations;
  }

  /** Other rows in the same units: alone or, at a cost that does not grow with these, after them. */
  alike(observations: Observations, follows = false): Regression {
    return new Regression(observations, this.mean, this.precision, this.parts, { other: this, follows });
  }

  /** The targets, after any transform, less the constant mean. */
  residuals(): Float64Array {
    const { y, warped = y } = this.observations;
    return warped.map((value) => value - this.mean);
  }

  /** `values` are the kernel's and the parts', with `noise` unless that is known. Jitter is in the system's units. */
  system(kernel: Kernel, values: Values<Tensor>, jitter = 0, precision = this.precision): System {
    this.#arrays ??= this.#upload();
    const [x, given] = [tensor(this.#arrays.x), tensor(this.#arrays.targets)];
    const { mean, noise: varying, warp } = traceParts(this.parts, values);
    const covariance = kernel.covariance(values, x, precision, this.scale ** 2);
    const level = this.#arrays.noise ? tensor(this.#arrays.noise) : values.noise;
    const usual = varying?.(x).mul(level) ?? level;
    const noise = (this.#arrays.extra ? usual.add(tensor(this.#arrays.extra)) : usual).div(this.scale ** 2).add(jitter);
    const diagonal = operators.diagonal(noise.broadcastTo([this.rows]).cast(precision));
    const targets = (warp?.forward(given).sub(this.mean).div(this.scale) ?? given).cast(precision);
    return {
      covariance,
      x,
      operator: operators.sum(kernelOperator(covariance, x), diagonal),
      targets: mean ? targets.sub(mean(x).expand(1).div(this.scale).cast(precision)) : targets,
      logJacobian: warp?.logSlope(given).sum(),
    };
  }

  /** What the log-density of the system's targets exceeds that of the user's by. */
  get logScale(): number {
    return this.rows * Math.log(this.scale);
  }

  subset(rows: ArrayLike<number>): Regression {
    return new Regression(pickObservations(this.observations, rows), this.mean, this.precision, this.parts);
  }

  dispose(): void {
    for (const array of Object.values(this.#arrays ?? {})) array?.dispose();
  }

  #upload() {
    const { x, y, noise, extra } = this.observations;
    const shape = [y.length, 1];
    return {
      x: DeviceArray.from(x),
      targets: this.parts.transform
        ? DeviceArray.from({ data: y, shape })
        : DeviceArray.from({ data: y.map((value) => (value - this.mean) / this.scale), shape }, this.precision),
      noise: noise && DeviceArray.from(noise),
      extra: extra && DeviceArray.from(extra),
    };
  }
}
