// Von Oswald et al., "Learning Where to Learn: Gradient Sparsity in Meta and Continual Learning".
//
//   φ = θ - s(m)∘Σₖgₖ,    ∂L/∂θ = g_out,    ∂L/∂m = -s′(m)∘g_out∘Σₖgₖ
//
// The sum is of unmasked gradients, so a weight that is frozen can thaw.

import type { Shaped } from '../../data/arrays.js';
import { requireMemory } from '../../data/memory.js';
import { filterNamed, mapNamed, type Named } from '../../data/named.js';
import * as check from '../../data/options.js';
import type { Random } from '../../data/random.js';
import { type Shape, sizeOf } from '../../data/shape.js';
import { invalidOption } from '../../errors.js';
import { tabulate, type Weights } from '../../nn/named.js';
import { random as traced } from '../../tensor/primitives/random.js';
import type { Tensor } from '../../tensor/tensor.js';
import { atRates, descent, gates } from '../descent.js';
import { DESCENT_CHECKS, type DescentOptions, innerRate, Learner } from '../learner.js';

/** The options of `learners.sparseMaml`. */
export interface SparseMamlOptions extends DescentOptions {
  /**
   * The inner rates: `binary`, α·1[m ≥ 0], by default; `relu`, max(m, 0); `exp`, eᵐ; or `stochastic`,
   * sparse-MAML+, which draws the binary masks of filters (without any, of matrices) from a learned Gaussian.
   */
  form?: 'binary' | 'relu' | 'exp' | 'stochastic';
  /** The share of each binary mask that starts off; 0.5 by default. */
  sparsity?: number;
  /** The dimension of the stochastic form's noise; 64 by default. Its matrix has this many numbers for each weight. */
  noise?: number;
}

const checkOptions = check.options({
  ...DESCENT_CHECKS,
  form: check.oneOf('binary', 'relu', 'exp', 'stochastic'),
  sparsity: check.expect<number>(
    'a number from 0 to 1',
    (value) => typeof value === 'number' && value >= 0 && value <= 1,
  ),
  noise: check.integer(1, 2 ** 14),
});

/** Kaiming's deviation for an array whose last axis is its outputs. */
function deviationOf(shape: Shape): number {
  return Math.sqrt(2 / sizeOf(shape.slice(0, -1)));
}

/** A random mask, shifted so that this share of it is negative. */
export function binaryMask(shape: Shape, sparsity: number, random: Random): Shaped {
  const { data } = tabulate(shape, () =>
    shape.length > 1 ? deviationOf(shape) * random.normal() : random.uniform(-0.5, 0.5),
  );
  const sorted = data.toSorted();
  const threshold = sorted[Math.floor(sparsity * data.length)] ?? sorted[data.length - 1] + 1e-3;
  return { data: data.map((value) => value - threshold), shape };
}

/** A, μ and σ of m = A(z∘σ + μ) + b. The noise starts at a quarter of the spread of b, which is the `mask`. */
function generatorFor(start: Named<Shaped>, noise: number, random: Random): Named<Shaped> {
  const rank = Math.max(...Object.values(start).map(({ shape }) => shape.length));
  const drawn = filterNamed(start, (_, { shape }) => shape.length === rank);
  const count = Object.values(drawn).reduce((sum, { data }) => sum + data.length * noise, 0);
  requireMemory(32 * count, 'The generator of masks', 'Lower the noise option.');
  const matrices = mapNamed(drawn, ({ data, shape }) =>
    tabulate([data.length, noise], () => (deviationOf(shape) * random.normal()) / (4 * Math.sqrt(noise))),
  );
  return { ...matrices, mu: tabulate([noise], () => 0), sigma: tabulate([noise], () => 1) };
}

function drawMasks(mask: Weights, { mu, sigma, ...matrices }: Weights, key: Tensor): Weights {
  const z = traced.normal(key, mu.shape).cast(mu.dtype).mul(sigma).add(mu).expand(1);
  return mapNamed(mask, (b, name) => matrices[name]?.matmul(z).reshape(b.shape).add(b) ?? b);
}

/** Learns which weights adapt, in the group `mask`. First order, with 35 inner steps and 100 afterwards by default. */
export function sparseMaml(options?: SparseMamlOptions): Learner {
  const given = checkOptions(options, 'sparseMaml');
  const { form = 'binary', sparsity = 0.5, noise = 64 } = given;
  const gate = gates[form === 'stochastic' ? 'binary' : form];
  if (gate !== gates.binary && given.sparsity !== undefined) {
    throw invalidOption(`sparseMaml.sparsity is for binary masks. The '${form}' form starts with every rate positive.`);
  }
  if (form === 'exp' && given.rate === 0) throw invalidOption("sparseMaml.rate must be positive in the 'exp' form.");

  return new Learner({ type: 'sparseMaml', ...given }, (objective) => {
    const rate = innerRate(given, objective);
    const startingMask = (shape: Shape, random: Random): Shaped => {
      if (gate === gates.binary) return binaryMask(shape, sparsity, random);
      return tabulate(shape, () => (form === 'exp' ? Math.log(rate) : random.uniform(rate / 2, rate)));
    };
    return {
      order: 'first',
      steps: 35,
      testSteps: given.steps ?? 100,
      ...given,
      parameters: (start, random) => ({
        mask: mapNamed(start, ({ shape }) => startingMask(shape, random)),
        ...(form === 'stochastic' && { generator: generatorFor(start, noise, random) }),
      }),
      derive: ({ weights, mask, generator }, key) => ({
        weights,
        rates: mapNamed(generator ? drawMasks(mask, generator, key) : mask, (m) => gate(m, rate)),
      }),
      // The paper's ratio. A `relu` mask is itself a rate, and moves no faster than the weights.
      rateScales: { mask: form === 'relu' ? 1 : 7.5 },
      rule: descent(
        atRates(({ parameters }, name) => parameters.rates[name]),
        given.prior,
      ),
    };
  });
}
