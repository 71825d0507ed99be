// Convolution and pooling of images [batch, height, width, channels]. The derivative of each
// primitive is that primitive again, so they differentiate to any order.

import { dtypeCode } from '../../data/dtype.js';
import * as check from '../../data/options.js';
import { formatShape, type Shape } from '../../data/shape.js';
import { invalidInput } from '../../errors.js';
import { apply, checkTensor, type Primitive } from '../graph.js';
import type { Tensor } from '../tensor.js';
import { realType } from './elementwise.js';

/** `Windows` in native/core/network_primitives.h. */
interface Windows {
  readonly images: Shape;
  readonly size: number;
  readonly stride: number;
  readonly padding: number;
}

/** `kMaxWindow` in native/core/network_primitives.cc. */
const MAX_WINDOW = 2 ** 12;
export const checkWindow = check.integer(1, MAX_WINDOW);

function wordsOf({ images, size, stride, padding }: Windows): number[] {
  return [...images, size, stride, padding];
}

export function checkImages(x: Tensor, operation: string): Tensor {
  if (checkTensor(x, operation).rank === 4 && !x.shape.slice(1).includes(0)) return x;
  throw invalidInput(`${operation} takes images [batch, height, width, channels], not ${formatShape(x.shape)}.`);
}

/** The shape of a result with one pixel for each window. */
function mapsOf({ images, size, stride, padding }: Windows, channels: number, operation: string): Shape {
  const counts = images.slice(1, 3).map((extent) => Math.floor((extent + 2 * padding - size) / stride) + 1);
  if (counts.some((count) => count < 1)) {
    throw invalidInput(`${operation}: a window of ${size} does not fit in images ${formatShape(images)}.`);
  }
  return [images[0], ...counts, channels];
}

/**
 * Σ Y∘(X ⋆ W) is linear in each of the images X, the filters W and the maps Y, in that order. A node
 * takes two of them and gives the derivative by the third.
 */
const convolution: Primitive<{ result: number; windows: Windows; filters: number }> = {
  name: 'convolution',
  kind: 'native',
  encode: ({ outputs: [y], attributes: { result, windows, filters } }) => [
    dtypeCode(y.dtype),
    result,
    ...wordsOf(windows),
    filters,
  ],
  vjp({ inputs, attributes }, [g]) {
    const all = inputs.toSpliced(attributes.result, 0, g as Tensor);
    const without = (result: number): Tensor =>
      apply(convolution, all.toSpliced(result, 1), { ...attributes, result }, [all[result]])[0];
    return [0, 1, 2].filter((i) => i !== attributes.result).map(without);
  },
};

/** The options of `conv2d`. */
export interface ConvolutionOptions {
  /** 1 by default. */
  stride?: number;
  /** The width of the border of zeros, less than the filters' size. By default half that, rounded down. */
  padding?: number;
}

const checkConvolution = check.options({ stride: checkWindow, padding: check.integer(0) });

/** Correlates images [batch, height, width, inputs] with filters [size, size, inputs, outputs]. */
export function conv2d(x: Tensor, filters: Tensor, options?: ConvolutionOptions): Tensor {
  const dtype = realType('conv2d', [checkImages(x, 'conv2d'), filters]);
  const [size, width, inputs, outputs] = filters.shape;
  if (filters.rank !== 4 || size !== width || inputs !== x.shape[3] || filters.size === 0) {
    throw invalidInput(
      `conv2d: the filters must be [size, size, ${x.shape[3]}, outputs], but are ${formatShape(filters.shape)}.`,
    );
  }
  const { stride = 1, padding = size >> 1 } = checkConvolution(options, 'conv2d');
  const windows = { images: x.shape, size, stride, padding: check.integer(0, size - 1)(padding, 'conv2d.padding') };
  const type = { dtype, shape: mapsOf(windows, outputs, 'conv2d') };
  return apply(convolution, [x, filters], { result: 2, windows, filters: outputs }, [type])[0];
}

/** In the order of `Pooling::Kind`. */
const [CHOOSE, PICK, SPREAD] = [0, 1, 2];

const pooling: Primitive<{ kind: number; windows: Windows }> = {
  name: 'pooling',
  kind: 'native',
  encode: ({ inputs: [x], attributes: { kind, windows } }) => [dtypeCode(x.dtype), kind, ...wordsOf(windows)],
  vjp: ({ inputs: [x, choices], attributes: { kind, windows } }, [g]) =>
    apply(pooling, [g as Tensor, choices], { kind: kind === PICK ? SPREAD : PICK, windows }, [x]),
};

/** The maximum of each channel in each whole window. The first of equal maxima takes the derivative. */
export function maxPool(x: Tensor, size = 2, stride = size): Tensor {
  const dtype = realType('maxPool', [checkImages(x, 'maxPool')]);
  const windows = {
    images: x.shape,
    size: checkWindow(size, 'size'),
    stride: checkWindow(stride, 'stride'),
    padding: 0,
  };
  const shape = mapsOf(windows, x.shape[3], 'maxPool');
  const [choices] = apply(pooling, [x], { kind: CHOOSE, windows }, [{ dtype: 'int32', shape }]);
  return apply(pooling, [x, choices], { kind: PICK, windows }, [{ dtype, shape }])[0];
}
