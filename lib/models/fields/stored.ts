// A model that keeps its solution in place of its data: named arrays, in native memory or in a file.

import { type HostArray, readFinite } from '../../data/arrays.js';
import { mapNamed } from '../../data/named.js';
import { formatShape, type Shape, sameShape } from '../../data/shape.js';
import { invalidInput } from '../../errors.js';
import type { KeptSolution } from '../../gp/kept.js';
import { evaluate } from '../../tensor/compile.js';
import { DeviceArray } from '../../tensor/device-array.js';
import { tensor } from '../../tensor/primitives/constants.js';
import type { Tensor } from '../../tensor/tensor.js';

type Named<T> = Readonly<Record<string, T>>;

export function readStored(solution: KeptSolution<Named<Tensor>>): Promise<Named<HostArray>> {
  return evaluate(() => solution.trace());
}

/** Copies a file's arrays to native memory, once each is known to be finite and of its shape. */
export function restore<Solution>(arrays: Named<HostArray>, shapes: Named<Shape>): KeptSolution<Solution> {
  const checked = mapNamed(shapes, (shape, name) => {
    const array = arrays[name];
    if (array && sameShape(array.shape, shape)) return { ...readFinite(array, name), shape: [...shape] };
    throw invalidInput(`${name} must have shape ${formatShape(shape)}.`);
  });
  const kept = mapNamed(checked, (array) => DeviceArray.from(array));
  return {
    trace: () => mapNamed(kept, (array) => tensor(array)) as Solution,
    dispose() {
      for (const array of Object.values(kept)) array.dispose();
    },
  };
}
