import { evaluate, keep } from '../tensor/compile.js';
import { tensor } from '../tensor/primitives/constants.js';
import { stack } from '../tensor/primitives/layout.js';
import type { Tensor } from '../tensor/tensor.js';
import { leavesOf, withLeaves } from '../tensor/tree.js';
import { unsolvable } from './solvers/factors.js';

/** Tensors in any nesting, which were computed once and stay in native memory. */
export interface KeptSolution<Solution> {
  /** Reads them into the caller's program. */
  trace(): Solution;
  dispose(): void;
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
  const dispose = (): void => {
    for (const array of arrays) array.dispose();
  };
  if (Number.isFinite(summary.data[0])) return { scalars: [...summary.data], solution: { trace, dispose } };
  dispose();
  throw unsolvable();
}
