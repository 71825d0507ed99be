import { invalidInput } from '../errors.js';

/** The extent of each axis. A scalar's shape is `[]`. */
export type Shape = readonly number[];

export function sizeOf(shape: Shape): number {
  let size = 1;
  for (const extent of shape) size *= extent;
  return size;
}

export function sameShape(a: Shape, b: Shape): boolean {
  return a.length === b.length && a.every((extent, axis) => extent === b[axis]);
}

export function formatShape(shape: Shape): string {
  return `[${shape.join(', ')}]`;
}

export function checkShape(shape: Shape, operation: string): Shape {
  if (!Array.isArray(shape) || !shape.every((extent) => Number.isSafeInteger(extent) && extent >= 0)) {
    throw invalidInput(`${operation}: a shape must be an array of whole numbers, but is [${shape}].`);
  }
  return [...shape];
}

/** The strides of a contiguous row-major array. */
export function stridesOf(shape: Shape): number[] {
  const strides = new Array<number>(shape.length);
  for (let axis = shape.length - 1, stride = 1; axis >= 0; stride *= shape[axis--]) strides[axis] = stride;
  return strides;
}

/** The shape that all of `shapes` stretch to, aligned on their last axes. */
export function broadcastShapes(operation: string, ...shapes: Shape[]): Shape {
  const rank = Math.max(...shapes.map((shape) => shape.length));
  const result = new Array<number>(rank).fill(1);
  for (const shape of shapes) {
    shape.forEach((extent, i) => {
      const axis = rank - shape.length + i;
      if (result[axis] === 1) result[axis] = extent;
      else if (extent !== 1 && extent !== result[axis]) {
        throw invalidInput(`${operation}: shapes ${shapes.map(formatShape).join(' and ')} do not broadcast.`);
      }
    });
  }
  return result;
}

/** The strides that read an array of shape `from` as if stretched to `to`. */
export function broadcastStrides(from: Shape, strides: readonly number[], to: Shape): number[] {
  const added = to.length - from.length;
  return to.map((_, axis) => (axis < added || from[axis - added] === 1 ? 0 : strides[axis - added]));
}

/** An axis counted from the front; negative ones count from the back. */
export function resolveAxis(axis: number, rank: number, operation: string): number {
  if (!Number.isInteger(axis) || axis < -rank || axis >= rank) {
    throw invalidInput(`${operation}: axis ${axis} does not exist in a tensor of rank ${rank}.`);
  }
  return axis < 0 ? axis + rank : axis;
}

/** [outer, length, inner] for the axes from `first` to `last`, inclusive. */
export function around(shape: Shape, first: number, last = first): number[] {
  return [sizeOf(shape.slice(0, first)), sizeOf(shape.slice(first, last + 1)), sizeOf(shape.slice(last + 1))];
}
