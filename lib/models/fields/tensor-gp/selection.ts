// Chooses Tucker ranks on held-out rows, since likelihoods at different ranks describe different data.

import { pickRows, type Shaped } from '../../../data/arrays.js';
import { invalidOption } from '../../../errors.js';
import type { FitContext } from '../../../gp/context.js';
import { shuffled } from '../../../optim/draws.js';
import { evaluate } from '../../../tensor/compile.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { LOG_2PI } from '../../../tensor/special.js';
import type { Fields } from '../fields.js';
import type { Request, Specs } from './candidates.js';
import { removeFixedEffect } from './fixed-effect.js';
import { fitCovariance } from './likelihood.js';
import { TensorPosterior } from './posterior.js';

/** How one candidate did. */
export interface RankScore {
  readonly signal: readonly number[];
  readonly noise: readonly number[];
  /** The mean negative log predictive density of a held-out value. */
  readonly loss: number;
}

/** One row in this many is held out. */
const HELD_OUT = 4;

export async function scoreRanks(
  x: Shaped,
  fields: Fields,
  candidates: readonly Specs[],
  request: Request,
  context: FitContext,
) {
  const { seed, signal } = context;
  const [n, d] = x.shape;
  if (n < HELD_OUT) {
    throw invalidOption(`Choosing among options.ranks takes ${HELD_OUT} rows, but X has ${n}. Pass one set of ranks.`);
  }
  const order = await shuffled(n, seed, 5);
  const cut = Math.floor(n / HELD_OUT);
  const [held, kept] = [order.slice(0, cut), order.slice(cut)].map((rows) => ({
    x: { data: pickRows(x.data, d, rows), shape: [rows.length, d] },
    y: () => fields.trace().take(tensor(rows)),
  }));

  const residuals = await removeFixedEffect(kept.x, kept.y, request);
  const lossOf = async (specs: Specs): Promise<number> => {
    const { solution, kernel, pooled, modes } = await fitCovariance(kept.x, residuals, specs, request, context, false);
    const loss = () => {
      const arrays = solution.trace();
      const posterior = new TensorPosterior(arrays, kernel, pooled, modes.length);
      const [points, { varying }] = [tensor(held.x), arrays];
      const normaliser = posterior.totalVariance(points).log().add(LOG_2PI).mul(varying);
      return posterior.deviations(points, held.y()).square().add(normaliser).mean().div(2);
    };
    return (await evaluate(loss, { signal }).finally(solution.dispose)).data[0];
  };
  try {
    const scores: RankScore[] = [];
    for (const specs of candidates) {
      const [ofSignal, noise] = [specs.signal, specs.noise].map((side) => side.map(({ rank }) => rank));
      scores.push({ signal: ofSignal, noise, loss: await lossOf(specs) });
    }
    return scores;
  } finally {
    residuals.solution.dispose();
  }
}
