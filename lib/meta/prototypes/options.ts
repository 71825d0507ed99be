// What clustering and few-shot inference share: their options, their rows and their results.

import { place, readFinite, type Shaped } from '../../data/arrays.js';
import type { Precision } from '../../data/dtype.js';
import * as check from '../../data/options.js';
import { sizeOf } from '../../data/shape.js';
import { invalidInput, invalidOption } from '../../errors.js';
import { checkDevice, type DeviceOptions } from '../../tensor/device.js';
import { where } from '../../tensor/primitives/elementwise.js';
import { checkPrecision } from '../../tensor/primitives/random.js';
import type { Tensor } from '../../tensor/tensor.js';
import type { GraphForm } from './graph.js';

/** How Laplacian K-prototypes are found. */
export interface PrototypeOptions extends DeviceOptions {
  /** `modes` of a Gaussian kernel density, by default, or `means`. */
  prototypes?: 'modes' | 'means';
  /** `directed` by default. */
  graph?: GraphForm;
  /** Whether a row pulls only on its likeliest prototype, as by default, or on each by its `soft` assignment. */
  update?: 'hard' | 'soft';
  /** Whether each pass starts its assignments afresh from the scores, as by default. */
  restart?: boolean;
  /** The kernel's σ. By default, the root mean square distance to a neighbour. */
  width?: number;
  /** Passes over assignments and prototypes; at most 100 by default. */
  maxIterations?: number;
  /** The relative change of the relaxed objective that ends them; 1e-4 by default. */
  tolerance?: number;
  /** `float64` by default. */
  precision?: Precision;
  signal?: AbortSignal;
}

export type Settings = Required<Omit<PrototypeOptions, 'width' | 'device' | 'signal'>> &
  Pick<PrototypeOptions, 'width'>;

export const DEFAULTS: Settings = {
  prototypes: 'modes',
  graph: 'directed',
  update: 'hard',
  restart: true,
  maxIterations: 100,
  tolerance: 1e-4,
  precision: 'float64',
};

export const CHECKS = {
  prototypes: check.oneOf('modes', 'means'),
  graph: check.oneOf('directed', 'symmetric', 'semidefinite'),
  update: check.oneOf('hard', 'soft'),
  restart: check.boolean,
  width: check.positive,
  maxIterations: check.integer(0, 100_000),
  tolerance: check.nonNegative,
  precision: checkPrecision,
  device: checkDevice,
  signal: check.signal,
};

export const checkNeighbors = check.integer(1, 256);

/** A check for one value or several to choose from. */
export function candidates(checkOne: check.Check<number>): check.Check<number[]> {
  return (value, name) => {
    if (!Array.isArray(value)) return [checkOne(value, name)];
    if (value.length === 0) throw invalidOption(`${name} is empty. List at least one value.`);
    return value.map((item, i) => checkOne(item, `${name}[${i}]`));
  };
}

/** Beyond these, sums of squares could overflow. */
const LARGEST = { float32: 1e12, float64: 1e70 };

/** Finite rows [N, d]. A flat array is one column, and any further axes are flattened. */
export function readRows(input: unknown, name: string, precision: Precision): Shaped {
  const { data, shape } = readFinite(input, name);
  for (let i = 0; i < data.length; i++) {
    if (Math.abs(data[i]) <= LARGEST[precision]) continue;
    throw invalidInput(`${place(name, shape, i)} is ${data[i]}, too large for distances in ${precision}. Rescale it.`);
  }
  return { data, shape: [shape[0] ?? 1, sizeOf(shape.slice(1))] };
}

/** Each row at unit length, unless it is zero. */
export function unitRows(x: Tensor): Tensor {
  const lengths = x.square().sum(1).sqrt().expand(1);
  return x.div(where(lengths, lengths, 1));
}
