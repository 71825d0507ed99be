// Earlier runs as the sources of a transfer model. They are fitted once, and the target at every step.

import { matern52 } from '../../kernels/stationary.js';
import { minimiseFrom } from '../../optim/multi-start.js';
import { ParameterSpace } from '../../optim/parameter-space.js';
import { recipe } from '../../optim/recipe.js';
import { Stream } from '../../optim/stream.js';
import type { Tensor } from '../../tensor/tensor.js';
import { pooled } from '../../transfer/options.js';
import { observe, type Padded } from '../../transfer/process.js';
import {
  drawStart,
  noiseOf,
  residualOf,
  type Transfer,
  TransferPrior,
  transferLoss,
  transferParameters,
} from '../../transfer/scaml.js';
import { Sources } from '../../transfer/sources.js';
import { rowsOf, transferOf } from '../../transfer/state.js';
import type { Process } from '../acquisitions/belief.js';
import type { Configuration } from '../options.js';
import { fencedScale, linearScale, type Scale } from './scales.js';
import { type Evidence, type Fitted, SEARCH } from './standard.js';
import { rescaled, type Workshop } from './surrogate.js';

const KERNEL = matern52();
/** The scale that is shared by all the runs has already standardised them. */
const UNITS = { mean: 0, scale: 1 };

type Model = Transfer & { space: ParameterSpace };

function transferProcess({
  model,
  theta,
  known,
  ...rows
}: Padded & Record<'theta' | 'known', Tensor> & { model: Model }): Process {
  const values = model.space.trace(theta);
  const prior = new TransferPrior(residualOf(model, values), model.sources, values.weights);
  const noise = noiseOf(model, values, known).maximum(1e-8);
  return { f: observe(prior, noise, rows), noise: () => noise.slice(0, 1).reshape([]) };
}

export class EarlierRuns {
  readonly #configuration: Configuration;
  readonly #scale: Scale;
  #prepared?: Awaited<ReturnType<EarlierRuns['prepare']>>;

  constructor(configuration: Configuration) {
    const { earlier, signs, transform } = configuration;
    const values = Float64Array.from(earlier.flat(), ({ value }) => value);
    this.#configuration = configuration;
    this.#scale = (transform === 'none' ? linearScale : fencedScale)(values, signs[0]);
  }

  /** The surrogate of the objective. With no trials it is the average of the earlier runs. */
  async fit(workshop: Workshop, evidence: Evidence): Promise<Fitted & { scale: Scale }> {
    this.#prepared ??= await this.prepare(workshop.signal);
    const { sources, parameters, space, model } = this.#prepared;
    const { x, y, noise } = rescaled(evidence, this.#scale);
    const rows = rowsOf(sources, { x, y, known: noise }, UNITS);
    return workshop.resume('transfer', async ({ warm, signal }) => {
      let theta: Float64Array = new Float64Array(space.size);
      if (y.length > 0) {
        const drawn = drawStart(parameters, new Stream(this.#configuration.seed, y.length));
        const starts = [...(warm?.length === space.size ? [Float64Array.from(warm)] : []), theta, drawn];
        const search = { ...SEARCH, lower: space.lower, upper: space.upper, signal };
        theta = (await minimiseFrom(recipe(transferLoss, { model, ...rows }), starts, search)).x;
      }
      return { process: recipe(transferProcess, { model, theta, ...rows }), theta: [...theta], scale: this.#scale };
    });
  }

  private async prepare(signal?: AbortSignal) {
    const { earlier, space: domain, seed } = this.#configuration;
    const tasks = earlier.map((run) => ({
      x: domain.features(run.map(({ params }) => domain.locate(params, 'params'))),
      y: Float64Array.from(run, ({ value }) => this.#scale.forward(value)),
    }));
    const sources = await Sources.fit(tasks, { kernel: KERNEL, seed, signal });
    const parameters = transferParameters({}, pooled(tasks), tasks.length, UNITS);
    const space = new ParameterSpace(parameters);
    return {
      sources,
      parameters,
      space,
      model: recipe((): Model => ({ ...transferOf(sources, KERNEL, UNITS), space }), {}),
    };
  }
}
