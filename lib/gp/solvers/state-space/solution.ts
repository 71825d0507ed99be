// A series, filtered and smoothed. Later rows carry on from its last state, and leave the smoothing until it is asked for.

import { mapNamed, type Named } from '../../../data/named.js';
import { type Chain, featuresOf, fuseChains, linkedCovariance, linkedDraws, statesOf } from '../../../linalg/chains.js';
import { evaluate, keep } from '../../../tensor/compile.js';
import type { DeviceArray } from '../../../tensor/device-array.js';
import { withGradientOf } from '../../../tensor/primitives/aliases.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import {
  type Instants,
  linkSeries,
  type Marks,
  predictSeries,
  type Series,
  smoothSeries,
} from '../../../tensor/primitives/state-space.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { type FitContext, scoped } from '../../context.js';
import { covarianceOf, systemOf, valuesOf } from '../../fitted.js';
import { blockRowsFor } from '../../predictor.js';
import { noiseOf, type Regression } from '../../regression.js';
import { factsOf } from '../factors.js';
import { densePosterior, unitsFor } from '../posterior.js';
import { isSound, ListPosterior, solveWithJitter, verdictOf } from '../sequential.js';
import type { Conditioned, Definition, Solution } from '../solver.js';
import { chainsByTerm, inTimeOrder, type StateSpacePlan, seriesOf } from './form.js';

type Arrays<T> = Series<T> & Marks<T> & { readonly end: T; readonly weights: T; readonly precisions: T };

/** Some rows, solved. */
interface Track {
  readonly arrays: Arrays<DeviceArray>;
  readonly order?: Int32Array;
  readonly jitter: number;
  /** The time that phases are measured from, and that of the last row. */
  readonly origin: number;
  readonly last: number;
}

class SeriesPosterior extends ListPosterior {
  readonly #arrays: Arrays<Tensor>;
  readonly #chains: readonly Chain[];
  readonly #shown: readonly Chain[];
  readonly #scale: number;

  constructor(definition: Definition<StateSpacePlan>, { arrays, origin }: Track, term?: number) {
    super(covarianceOf(definition, tensor([[origin]]), term), unitsFor(definition, term));
    const byTerm = chainsByTerm(definition.kernel, valuesOf(definition), origin, definition.plan);
    this.#arrays = mapNamed(arrays, (array) => tensor(array)) as Arrays<Tensor>;
    this.#chains = byTerm.flat();
    this.#shown = term === undefined ? this.#chains : byTerm[term];
    this.#scale = definition.regression.scale;
  }

  /** The mean's derivative is that of k(x, X)·A⁻¹y, which takes a pass over the rows. */
  protected moments(x: Tensor) {
    const { mean, variance } = predictSeries(...this.#operands(x));
    const { times, weights } = this.#arrays;
    const dense = this.prior.product(x, times.expand(1), weights.expand(1)).reshape([-1]);
    return { mean: withGradientOf(mean, dense, 'the state-space mean'), variance };
  }

  protected joint(x: Tensor): Tensor {
    return linkedCovariance(linkSeries(...this.#operands(x)));
  }

  protected deviations(x: Tensor, nugget: Tensor, base: Tensor): Tensor {
    return linkedDraws(linkSeries(...this.#operands(x)), nugget, base);
  }

  #operands(x: Tensor): Parameters<typeof predictSeries> {
    const at: Instants = {
      times: x.reshape([-1]),
      features: featuresOf(this.#chains, x, (chain) => this.#shown.includes(chain)),
    };
    return [fuseChains(this.#chains, this.#scale ** 2), this.#arrays, this.#arrays, at];
  }
}

/** Solves some rows in the units of the definition, after those of any `earlier` track. */
async function follow(
  definition: Definition<StateSpacePlan>,
  rows: Regression,
  jitter: number,
  context: FitContext,
  earlier?: Track,
) {
  return scoped(context, async (lent) => {
    const { sorted, order } = await inTimeOrder(rows, lent);
    const { data: times } = sorted.observations.x;
    const origin = earlier?.origin ?? times[0];
    const trace = () => {
      const system = systemOf({ ...definition, regression: sorted }, jitter);
      const chains = chainsByTerm(definition.kernel, valuesOf(definition), origin, definition.plan).flat();
      const series = seriesOf(system, chains, noiseOf(system));
      const found = smoothSeries(fuseChains(chains, rows.scale ** 2), series, earlier && tensor(earlier.arrays.end));
      const { start, marks, end, weights, precisions } = found;
      const arrays: Named<Tensor> = { ...series, start, marks, end, weights, precisions };
      return { arrays: mapNamed(arrays, keep), verdict: verdictOf(system, found) };
    };
    const { arrays, verdict } = await evaluate(trace, { signal: context.signal });
    const kept = context.ownAll(arrays) as Arrays<DeviceArray>;
    return {
      arrays: kept,
      verdict: verdict.data as Float64Array,
      order,
      jitter,
      origin,
      last: times[times.length - 1],
    };
  });
}

async function inRowOrder(array: DeviceArray, order?: Int32Array): Promise<Float64Array> {
  const sorted = (await array.read()).data as Float64Array;
  const values = sorted.slice();
  for (const [i, row] of order?.entries() ?? []) values[row] = sorted[i];
  return values;
}

/** If the track has only the rows `since` some time, so has the solution. */
function solutionOf(definition: Definition<StateSpacePlan>, track: Track, since?: number): Solution {
  const { arrays, order, jitter, origin, last } = track;
  const complete = async (context: FitContext) => (await conditionSeries(definition, context)).solution;
  const byRow = (name: 'weights' | 'precisions') => (signal?: AbortSignal) =>
    since === undefined
      ? inRowOrder(arrays[name], order)
      : scoped({ signal }, async (context) => (await complete(context))[name]());
  const states = statesOf(chainsByTerm(definition.kernel, valuesOf(definition), origin, definition.plan).flat());
  return {
    posterior: (term) => new SeriesPosterior(definition, track, term),
    general: () => densePosterior(definition, jitter),
    linearDraws: true,
    blocks: () => ({ blockRows: blockRowsFor(8 * states) }),
    weights: byRow('weights'),
    precisions: byRow('precisions'),
    async extend(whole, added, context) {
      if (added.observations.x.data.some((time) => time < last)) return undefined;
      const next = { ...whole, plan: definition.plan };
      const found = await follow(next, added, jitter, context, track);
      return isSound(found.verdict) ? conditioned(next, found, last) : undefined;
    },
    partial: since === undefined ? undefined : { covers: ({ data }) => data.every((time) => time >= since), complete },
  };
}

function conditioned(
  definition: Definition<StateSpacePlan>,
  track: Track & { verdict: Float64Array },
  since?: number,
): Conditioned {
  return {
    logDensity: track.verdict[0],
    facts: factsOf({ facts: { solver: 'state-space' }, jitter: track.jitter }, definition.regression.scale),
    solution: solutionOf(definition, track, since),
  };
}

export async function conditionSeries(
  definition: Definition<StateSpacePlan>,
  context: FitContext,
): Promise<Conditioned> {
  const attempt = (jitter: number, trial: FitContext) => follow(definition, definition.regression, jitter, trial);
  return conditioned(definition, await solveWithJitter(attempt, context));
}
