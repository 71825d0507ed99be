// Tucker's decomposition over the output modes: De Lathauwer, De Moor and Vandewalle, "On the Best Rank-1
// and Rank-(R1, R2, …, RN) Approximation of Higher-Order Tensors".

import type { Shaped } from '../../../data/arrays.js';
import { compile, evaluate } from '../../../tensor/compile.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { modeGram, modeProducts } from '../../../tensor/primitives/kronecker.js';
import { eye } from '../../../tensor/primitives/layout.js';
import { eigh, oriented } from '../../../tensor/primitives/orthogonal.js';
import type { Tensor } from '../../../tensor/tensor.js';
import type { FactorSpec } from './candidates.js';

const TOLERANCE = 1e-4;
const MAX_SWEEPS = 50;

/** The core of E [n, t₁, t₂, …]. A basis that is `undefined` leaves its mode alone. */
export function project(e: Tensor, bases: readonly (Tensor | undefined)[]): Tensor {
  return modeProducts(
    e,
    bases.map((basis) => basis?.transpose()),
  );
}

/** What the bases leave unexplained of E. */
export function remainder(e: Tensor, bases: readonly Tensor[]): Tensor {
  return e.sub(modeProducts(project(e, bases), bases));
}

/** The leading left singular vectors of an unfolding. */
function leading(e: Tensor, mode: number, rank: number): Tensor {
  return oriented(eigh(modeGram(e, e, mode + 1)).vectors.slice(-rank, undefined, 1));
}

/** Orthonormal bases, and the core's sum of squares after each sweep. Given bases stay as they are. */
export async function tucker(
  e: () => Tensor,
  specs: readonly FactorSpec[],
  signal?: AbortSignal,
): Promise<{ bases: Shaped[]; energies: number[] }> {
  const isFree = ({ basis, features }: FactorSpec): boolean => !basis && !features;
  const start = (spec: FactorSpec, k: number): Tensor =>
    isFree(spec) ? leading(e(), k, spec.rank) : spec.basis ? tensor(spec.basis) : eye(spec.size);
  const sweep = compile((...before) => {
    const after = specs.reduce((now, spec, k) => {
      const others = now.map((basis, j) => (j === k ? undefined : basis));
      return isFree(spec) ? now.with(k, leading(project(e(), others), k, spec.rank)) : now;
    }, before);
    return { after, energy: project(e(), after).square().sum() };
  });

  let bases = (await evaluate(() => specs.map(start), { signal })) as Shaped[];
  const energies: number[] = [];
  let improving = specs.some((spec) => isFree(spec) && spec.rank < spec.size);
  while (improving && energies.length < MAX_SWEEPS) {
    const { after, energy } = await sweep.run(bases, { signal });
    improving = energy.data[0] > (energies.at(-1) ?? 0) * (1 + TOLERANCE);
    energies.push(energy.data[0]);
    bases = after as Shaped[];
  }
  return { bases, energies };
}
