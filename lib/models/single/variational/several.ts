// Conditions a model of several latent functions. A row's likelihood ties them together, so it has no site for each.
// The old posterior becomes the new rows' prior instead: Broderick et al., "Streaming Variational Bayes".

import { joinRows, type Shaped } from '../../../data/arrays.js';
import type { FitContext } from '../../../gp/context.js';
import { constants, type Natural, transport } from '../../../gp/inducing/block.js';
import { requireRoom, selectInducing } from '../../../gp/inducing/selection.js';
import { traceValues } from '../../../optim/parameter-space.js';
import { evaluate } from '../../../tensor/compile.js';
import { type Definition, inducingOf } from './belief.js';
import { LIKELIHOOD } from './objective.js';
import type { Rows } from './rows.js';
import { createSettler } from './settle.js';
import { transportBetween } from './streaming.js';

const EFFORT = { passes: 300, tolerance: 1e-4 };

/** With no `inducing`, the points stay. Otherwise they are those, or so many of the old ones and the new rows. */
export async function conditionSeveral(
  { belief: old, likelihood, knownNoise, capacity, evidence }: Definition,
  rows: Rows,
  { inducing, selection }: { inducing?: number | Shaped; selection: 'pivoted' | 'random' },
  { seed, signal }: FitContext,
): Promise<Definition> {
  const { kernel, mean } = old;
  const points = joinRows(old.inducing, rows.points);
  const asked = typeof inducing === 'object' ? inducing.shape[0] : (inducing ?? capacity);
  requireRoom(Math.min(asked, points.shape[0]), rows.count, likelihood.family.latents);
  const z =
    typeof inducing === 'number'
      ? await selectInducing(points, inducing, { kernel, selection, seed, signal })
      : inducing;
  const belief = { ...old, inducing: z ?? old.inducing };
  const carried = () => transport(constants(old.q), transportBetween(inducingOf(old), inducingOf(belief)));
  const prior = z ? ((await evaluate(carried, { signal })) as Natural<Shaped>) : old.q;

  const values = {
    ...kernel.valuesFor(points.shape[1], ''),
    ...likelihood.values(LIKELIHOOD),
    inducing: belief.inducing,
  };
  const problem = { kernel, likelihood, mean, objective: 'elbo', klWeight: 1 } as const;
  const settle = createSettler(problem, { trace: () => traceValues(values) }, signal, prior);
  const { q, bound, iterations, residual, converged } = await settle(
    new Float64Array(0),
    prior,
    () => rows.blocks(),
    EFFORT,
  );
  return {
    belief: { ...belief, q },
    likelihood,
    knownNoise,
    capacity: asked,
    evidence: evidence + bound,
    summary: { iterations, residual, converged, likelihood: 'approximation' },
    warnings: [],
  };
}
