// The mirror map F = ∇h* of one block of weights, for the input-convex conjugate
//
//   aᵢ = act(Wᵢᵀaᵢ₋₁ + Mᵢᵀz + bᵢ),  a₀ = z,      h*(z) = a_I + zᵀPz/2,
//
// where each of Wᵢ ≥ 0, Mᵢ and P is a Kronecker product with a factor for each mode of z.

import type { Shaped } from '../../data/arrays.js';
import { mapNamed } from '../../data/named.js';
import type { Random } from '../../data/random.js';
import type { Shape } from '../../data/shape.js';
import { activations } from '../../nn/functional.js';
import { tabulate, type Weights } from '../../nn/named.js';
import { sigmoid } from '../../tensor/special.js';
import type { Tensor } from '../../tensor/tensor.js';
import { alongModes, factorsOf, identityFactors, type Structure } from './blocks.js';

export interface MapSettings {
  /** I, the layers of the convex network. */
  readonly depth: number;
  readonly activation: 'softplus' | 'elu';
  readonly quadratic: 'psd' | 'free';
  readonly structure: Structure;
}

const SLOPES = { softplus: sigmoid, elu: (u: Tensor) => u.minimum(0).exp() };

/** The norm of each Wᵢ and Mᵢ starts below this, so that F starts close to the identity. */
const SMALL = 1e-3;

/** Raw parameters `name.P.j`, and `name.i.W.j`, `name.i.M.j` and `name.i.b` for layer i and mode j. */
export function initialMap(name: string, modes: Shape, settings: MapSettings, random: Random): [string, Shaped][] {
  const { depth, structure } = settings;
  const entries = identityFactors(`${name}.P`, modes, structure, Math.atanh(1 / 2));
  const share = SMALL ** (1 / modes.length);
  for (let i = 0, before = modes; i < depth; i++) {
    const after = before.map((size) => (i === depth - 1 ? 1 : Math.ceil(size / 2)));
    for (const [j, size] of after.entries()) {
      const weight = (): number => (share * random.uniform(0.5, 1)) / before[j];
      entries.push(
        [`${name}.${i}.W.${j}`, tabulate([before[j], size], () => -Math.log(1 / weight() - 1))],
        [`${name}.${i}.M.${j}`, tabulate([modes[j], size], () => (share * random.signed()) / Math.sqrt(modes[j]))],
      );
    }
    entries.push([`${name}.${i}.b`, tabulate(after, () => 0)]);
    before = after;
  }
  return entries;
}

/** Bounds each factor. The 2 lets P be the identity; if it is to be semidefinite, each factor is QQᵀ. */
export function constrain(raw: Weights, { quadratic }: MapSettings): Weights {
  return mapNamed(raw, (x, name) => {
    if (name.endsWith('.b')) return x;
    const kind = name.split('.').at(-2);
    if (kind !== 'P') return kind === 'W' ? sigmoid(x) : x.tanh();
    const bounded = x.tanh().mul(2);
    if (quadratic === 'free') return bounded;
    return x.rank === 1 ? bounded.square() : bounded.matmul(bounded.transpose());
  });
}

/** F(z) = W₁e₁ + ΣᵢMᵢeᵢ + (P + Pᵀ)z/2, where e_I = act′(u_I) and eᵢ = act′(uᵢ)∘Wᵢ₊₁eᵢ₊₁. */
export function mirrorMap(z: Tensor, name: string, map: Weights, settings: MapSettings): Tensor {
  const { depth, activation, quadratic } = settings;
  const forward = (x: Tensor, matrix: string): Tensor => alongModes(x, factorsOf(map, `${name}.${matrix}`, z));
  const backward = (x: Tensor, matrix: string): Tensor =>
    alongModes(
      x,
      factorsOf(map, `${name}.${matrix}`, z).map((factor) => factor.transpose()),
    );

  const u: Tensor[] = [];
  for (let i = 0; i < depth; i++) {
    const a = i === 0 ? z : activations[activation](u[i - 1]);
    u.push(
      forward(a, `${i}.W`)
        .add(forward(z, `${i}.M`))
        .add(map[`${name}.${i}.b`]),
    );
  }
  let result = quadratic === 'psd' ? forward(z, 'P') : forward(z, 'P').add(backward(z, 'P')).div(2);
  let above: Tensor | undefined;
  for (let i = depth - 1; i >= 0; i--) {
    const slope = SLOPES[activation](u[i]);
    const e = above?.mul(slope) ?? slope;
    result = result.add(backward(e, `${i}.M`));
    above = backward(e, `${i}.W`);
  }
  return above?.add(result) ?? result;
}
