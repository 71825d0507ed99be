// Zhang, Li and Giannakis, "Learnable Loss Geometries with Mirror Descent for Scalable and
// Convergent Meta-Learning".
//
//   z₀ = θ_z,    φₖ = ∇h*(zₖ),    zₖ₊₁ = zₖ - α∇L(φₖ)

import * as check from '../../data/options.js';
import type { Weights } from '../../nn/named.js';
import { grad } from '../../tensor/autodiff.js';
import type { Tensor } from '../../tensor/tensor.js';
import { atRates, descent } from '../descent.js';
import type { MetaParameters } from '../engine.js';
import { DEFAULT_STEPS, DESCENT_CHECKS, type DescentOptions, innerRate, Learner } from '../learner.js';
import { modesOf, overBlocks } from './blocks.js';
import { constrain, initialMap, mirrorMap } from './mirror-map.js';

/** The constants of the paper's adaptive outer rates. */
export interface LipschitzConstants {
  /** G_l and H_l: of the loss's gradient and Hessian. */
  gradient: number;
  hessian: number;
  /** G_h and H_h: of the mirror map and its Jacobian. */
  map: number;
  jacobian: number;
  /** G_lh: of the gradient of the loss after the map. */
  composition: number;
  /** C_β, which divides the rates. Convergence on T tasks needs more than (√T + 1)/2. */
  caution: number;
}

/** The options of `learners.metaMida`. */
export interface MetaMidaOptions extends DescentOptions {
  /** The layers of the convex network; 2 by default. With 0, only the quadratic term is left. */
  depth?: number;
  /** `softplus` by default. */
  activation?: 'softplus' | 'elu';
  /** `psd`, the default, keeps h* convex. `free` is the paper's setting. */
  quadratic?: 'psd' | 'free';
  /** `kronecker`, the default, has a map for each array of weights. `dense` couples them, up to 4,096. */
  structure?: 'kronecker' | 'dense';
  /** A fixed h* in place of the learned one: a scalar function of the dual weights. */
  conjugate?: (z: Weights) => Tensor;
  /** Sets the outer rates at each step from a second batch of tasks, and makes `sgd` the optimiser. */
  lipschitz?: LipschitzConstants;
}

const CONSTANT_CHECKS = {
  gradient: check.positive,
  hessian: check.nonNegative,
  map: check.positive,
  jacobian: check.nonNegative,
  composition: check.positive,
  caution: check.positive,
};

function checkConstants(value: unknown, name: string): LipschitzConstants {
  const given: Record<string, unknown> = check.options(CONSTANT_CHECKS)(value, name);
  for (const [key, checkOne] of Object.entries(CONSTANT_CHECKS)) checkOne(given[key], `${name}.${key}`);
  return given as unknown as LipschitzConstants;
}

const checkOptions = check.options({
  ...DESCENT_CHECKS,
  depth: check.integer(0, 16),
  activation: check.oneOf('softplus', 'elu'),
  quadratic: check.oneOf('psd', 'free'),
  structure: check.oneOf('kronecker', 'dense'),
  conjugate: check.callback<(z: Weights) => Tensor>(),
  lipschitz: checkConstants,
});

/** βⱼ = 1/(C_β(Cⱼ·norm + γ²ᴷG_lh)), with γ = 1 + αG_hG_l, C₁ = γᴷ(γᴷ - 1)(G_hH_l/G_l + H_h/G_h) and C₂ = C₁/γ. */
function adaptiveRates(constants: LipschitzConstants, rate: number, steps: number): (norm: Tensor) => Weights {
  const { gradient, hessian, map, jacobian, composition, caution } = constants;
  const gamma = 1 + rate * map * gradient;
  const growth = gamma ** steps;
  const first = growth * (growth - 1) * ((map * hessian) / gradient + jacobian / map);
  return (norm) => {
    const beta = (c: number): Tensor =>
      norm
        .mul(c)
        .add(growth ** 2 * composition)
        .mul(caution)
        .reciprocal();
    return { weights: beta(first), map: beta(first / gamma) };
  };
}

/** Mirror descent with a learned map, in the group `map`. The group `weights` is the dual start θ_z. */
export function metaMida(options?: MetaMidaOptions): Learner {
  const { conjugate, ...given } = checkOptions(options, 'metaMida');
  const { depth = 2, activation = 'softplus', quadratic = 'psd', structure = 'kronecker', lipschitz } = given;
  const settings = { depth, activation, quadratic, structure };
  const toPrimal = (z: Weights, { map }: MetaParameters): Weights =>
    conjugate ? grad(conjugate)(z) : overBlocks(z, structure, (block, name) => mirrorMap(block, name, map, settings));

  return new Learner(conjugate ? { type: 'custom' } : { type: 'metaMida', ...given }, (objective) => {
    const rate = innerRate(given, objective);
    const dual = atRates(() => rate);
    return {
      ...given,
      parameters(start, random) {
        const blocks = conjugate ? [] : Object.entries(modesOf(start, structure));
        return {
          map: Object.fromEntries(blocks.flatMap(([name, modes]) => initialMap(name, modes, settings, random))),
        };
      },
      derive: ({ weights, map = {} }) => ({ weights, map: constrain(map, settings) }),
      rule: descent((task, sums) => toPrimal(dual(task, sums), task.parameters), given.prior),
      ...(lipschitz && {
        optimizer: 'sgd',
        adaptiveRates: adaptiveRates(lipschitz, rate, given.steps ?? DEFAULT_STEPS),
      }),
    };
  });
}
