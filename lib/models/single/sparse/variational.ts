// A sparse GP's posterior is already a q(u), so it can be conditioned online without its rows.

import type { Shaped } from '../../../data/arrays.js';
import { meanOf } from '../../../data/statistics.js';
import type { FitContext } from '../../../gp/context.js';
import { systemOf } from '../../../gp/fitted.js';
import { JITTER, type Natural } from '../../../gp/inducing/block.js';
import { gaussian } from '../../../likelihoods/continuous.js';
import { evaluate } from '../../../tensor/compile.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import type { Definition } from '../variational/belief.js';
import { approximate, blocksFor, evidence } from './evidence.js';
import type { SparseState } from './posterior.js';

/** The natural parameters of the whitened q(u) are AAᵀ and B times its mean, in any units. */
export async function variationalDefinition(state: SparseState, context: FitContext): Promise<Definition> {
  const { regression, kernel, noise, inducing, report } = state;
  // Both models must whiten by the same factor, which round-off would decide if there were no jitter.
  const jitter = Math.max(state.settings.jitter, JITTER);
  const method = state.settings.method === 'cglb' ? 'sgpr' : state.settings.method;
  const settings = { ...state.settings, method, jitter };
  const blocks = blocksFor(regression, settings);
  const { natural, value } = await evaluate(
    () => {
      const system = systemOf(state);
      const { q } = approximate(system, tensor(inducing), settings, blocks);
      const { value, quadratic } = evidence(system, q, settings);
      const shift = q.gram.matmul(quadratic.weights).add(quadratic.weights).reshape([-1]);
      return { natural: { precision: q.gram, shift }, value };
    },
    { signal: context.signal },
  );
  return {
    belief: { kernel, mean: regression.mean, inducing, jitter, q: natural as Natural<Shaped> },
    likelihood: gaussian({ noise: noise ?? meanOf(regression.observations.noise as Float64Array) }),
    knownNoise: noise === undefined,
    capacity: settings.count,
    evidence: value.data[0] - regression.logScale,
    summary: { iterations: 0, residual: 0, converged: true, likelihood: report.likelihood },
    warnings: [],
  };
}
