// Earlier runs as the sources of a transfer model. They are fitted once, and the target at every step.
//
// Only where a task is best matters to a search, not its level. So each run is standardised on its own, and the target
// has a free offset: otherwise the first few trials would spend the weights on matching its level.

import { observe, type Padded } from '../../gp/process.js';
import { constant, matern52 } from '../../kernels/stationary.js';
import {
  noiseOf,
  residualOf,
  type Transfer,
  TransferPrior,
  transferLoss,
  transferParameters,
} from '../../models/transfer/scaml/scaml.js';
import { Sources } from '../../models/transfer/scaml/sources.js';
import { rowsOf, transferOf } from '../../models/transfer/scaml/target.js';
import { pooled } from '../../models/transfer/tasks.js';
import { minimiseFrom } from '../../optim/multi-start.js';
import { ParameterSpace } from '../../optim/parameter-space.js';
import { priors } from '../../optim/priors.js';
import { recipe } from '../../optim/recipe.js';
import type { Tensor } from '../../tensor/tensor.js';
import type { Process } from '../acquisitions/belief.js';
import type { Configuration } from '../options.js';
import { fencedScale, linearScale, quantile, type Scale } from './scales.js';
import { type Evidence, type Fitted, SEARCH } from './standard.js';
import { rescaled, type Workshop } from './workshop.js';

/** A start, and a prior that peaks there and is normal in the logarithm. */
const about = (value: number, sd: number) => ({ value, prior: priors.logNormal(Math.log(value) + sd ** 2, sd) });

/** In standardised units: the target is expected to depart from the earlier runs by a fraction of their spread. */
const RESIDUAL = { variance: about(0.3, 2), lengthscale: about(0.7, 1), offset: 25 };
const NOISE = { ...about(1e-3, 3), min: 1e-8 };
/** The weights' gamma priors together peak where they are equal and sum to 1, with the force of this many trials. */
const WEIGHT_STRENGTH = 2;
const UNITS = { mean: 0, scale: 1 };

type Model = Transfer & { space: ParameterSpace };

function transferProcess(inputs: Padded & Record<'theta' | 'known', Tensor> & { model: Model }): Process {
  const { model, theta, known, ...rows } = inputs;
  const values = model.space.trace(theta);
  const prior = new TransferPrior(residualOf(model, values), model.sources, values.weights);
  const noise = noiseOf(model, values, known).maximum(NOISE.min);
  return { f: observe(prior, noise, rows), noise: () => noise.slice(0, 1).reshape([]) };
}

function scaleOf({ transform, signs }: Configuration, values: Float64Array, spread?: number): Scale {
  return (transform === 'none' ? linearScale : fencedScale)(values, signs[0], spread);
}

async function prepare(configuration: Configuration, signal?: AbortSignal) {
  const { earlier, space: domain, seed } = configuration;
  const values = earlier.map((run) => Float64Array.from(run, ({ value }) => value));
  const scales = values.map((y) => scaleOf(configuration, y));
  const tasks = earlier.map((run, m) => ({
    x: domain.features(run.map(({ params }) => domain.locate(params, 'params'))),
    y: values[m].map(scales[m].forward),
  }));
  const sources = await Sources.fit(tasks, { kernel: matern52(), seed, signal });

  const { variance, lengthscale, offset } = RESIDUAL;
  const each = { ...lengthscale, value: Array.from(domain.sources, () => lengthscale.value) };
  const kernel = matern52({ variance, lengthscale: each }).plus(constant({ variance: { value: offset, fixed: true } }));
  const weights = {
    min: 1e-3 / tasks.length,
    prior: priors.gamma(1 + WEIGHT_STRENGTH / tasks.length, WEIGHT_STRENGTH),
  };
  const space = new ParameterSpace(
    transferParameters({ kernel, noise: NOISE, weights }, pooled(tasks), tasks.length, UNITS),
  );
  return {
    sources,
    space,
    model: recipe((): Model => ({ ...transferOf(sources, kernel, UNITS), space }), {}),
    /** That of a typical run, in the user's units. */
    spread: quantile(
      scales.map(({ inverse }) => Math.abs(inverse(1) - inverse(0))),
      0.5,
    ),
  };
}

/** The fitted sources of one search. */
export class EarlierRuns {
  #prepared?: Awaited<ReturnType<typeof prepare>>;

  /** The surrogate of the objective. With no trials it is the average of the earlier runs. */
  async fit(workshop: Workshop, evidence: Evidence): Promise<Fitted & { scale: Scale }> {
    const { configuration } = workshop;
    this.#prepared ??= await prepare(configuration, workshop.signal);
    const { sources, space, model, spread } = this.#prepared;
    // A search's first values are all good ones, so their own spread is too small, unless the target's units differ.
    const values = evidence.y.length > 0 ? evidence.y : Float64Array.of(0);
    const scale = scaleOf(configuration, values, Math.max(spread, quantile(values, 0.75) - quantile(values, 0.25)));
    const { x, y, noise } = rescaled(evidence, scale);
    const rows = rowsOf(sources, { x, y, known: noise }, UNITS);
    return workshop.resume('transfer', async ({ warm, signal }) => {
      let theta: Float64Array = new Float64Array(space.size);
      if (y.length > 1) {
        const starts = [...(warm?.length === space.size ? [Float64Array.from(warm)] : []), theta];
        const search = { ...SEARCH, lower: space.lower, upper: space.upper, signal };
        theta = (await minimiseFrom(recipe(transferLoss, { model, ...rows }), starts, search)).x;
      }
      return { process: recipe(transferProcess, { model, theta, ...rows }), theta: [...theta], scale };
    });
  }
}
