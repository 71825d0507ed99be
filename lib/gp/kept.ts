import type { HostArray } from '../data/arrays.js';
import { mapNamed, type Named } from '../data/named.js';
import type { Shape } from '../data/shape.js';
import { evaluate, keep } from '../tensor/compile.js';
import { DeviceArray } from '../tensor/device-array.js';
import { tensor } from '../tensor/primitives/constants.js';
import { stack } from '../tensor/primitives/layout.js';
import type { Tensor } from '../tensor/tensor.js';
import { leavesOf, withLeaves } from '../tensor/tree.js';
import { holding, type Resource } from './context.js';
import type { RecordReader } from './record.js';
import { unsolvable } from './report.js';

/** Tensors in any nesting, which were computed once and stay in native memory. */
export interface KeptSolution<Solution> extends Resource {
  /** Reads them into the caller's program. */
  trace(): Solution;
}

/** Runs a solve, keeping its arrays and reading its scalars, the first of which must be finite. */
export async function solveOnce<Solution>(
  solve: () => { scalars: Tensor[]; solution: Solution },
  signal?: AbortSignal,
): Promise<{ scalars: number[]; solution: KeptSolution<Solution> }> {
  let form: Solution;
  const program = () => {
    const { scalars, solution } = solve();
    const leaves = leavesOf(solution) as Tensor[];
    form = withLeaves(solution, [...leaves.keys()]);
    return { summary: stack(scalars), arrays: leaves.map(keep) };
  };
  const { summary, arrays } = await evaluate(program, { signal });
  const trace = (): Solution =>
    withLeaves(
      form,
      arrays.map((array) => tensor(array)),
    );
  const { dispose } = holding(arrays);
  if (Number.isFinite(summary.data[0])) return { scalars: [...summary.data], solution: { trace, dispose } };
  dispose();
  throw unsolvable();
}

/** A solution of named arrays, for a file. */
export function readKept(solution: KeptSolution<Named<Tensor>>): Promise<Named<HostArray>> {
  return evaluate(() => solution.trace());
}

/** The same from a file, once each array is known to be finite and of its shape. */
export function restoreKept<Solution>(file: RecordReader, shapes: Named<Shape>): KeptSolution<Solution> {
  const checked = mapNamed(shapes, (shape, name) => file.shaped(name, shape));
  const kept = mapNamed(checked, (array) => DeviceArray.from(array));
  return { ...holding(Object.values(kept)), trace: () => mapNamed(kept, (array) => tensor(array)) as Solution };
}
