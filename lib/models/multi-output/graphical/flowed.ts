// The transformed model: yᵢ = Tᵢ(fᵢ) + noise, with a sparse variational posterior for each untransformed fᵢ.

import type { Shaped } from '../../../data/arrays.js';
import { invalidOption } from '../../../errors.js';
import type { FitContext } from '../../../gp/context.js';
import {
  divergence,
  evidenceFrom,
  InducingPoints,
  marginals,
  type Natural,
  naturalFactors,
  type Whitened,
} from '../../../gp/inducing/block.js';
import { reportOf, requireFinite } from '../../../gp/report.js';
import { WarpedPosterior } from '../../../gp/warped-posterior.js';
import { gaussian } from '../../../likelihoods/continuous.js';
import { completeDensity, type Density } from '../../../likelihoods/density.js';
import { normal, normalMixture } from '../../../likelihoods/distribution.js';
import type { Flow } from '../../../likelihoods/flows.js';
import { type Moments, Quadrature } from '../../../likelihoods/quadrature.js';
import { traceValues, type Values } from '../../../optim/parameter-space.js';
import { grad } from '../../../tensor/autodiff.js';
import { arange, where } from '../../../tensor/primitives/elementwise.js';
import { concat, stack } from '../../../tensor/primitives/layout.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { type Bounded, solveProcesses } from '../processes.js';
import { type Batch, itemOf } from '../table.js';
import { Attended, type Structure } from './attention.js';
import type { Conditioned } from './exact.js';

const DENSITY_NODES = 96;
const BLOCK_ROWS = 2048;
/** A quantile mixes this many equally likely values of the function, so its level errs by at most half of one. */
const QUANTILE_NODES = 512;

/** Output i at traced values. Its function is less the attended mean, and in standard deviations. */
export class FlowedOutput {
  readonly inducing: InducingPoints;
  /** From the function to the user's units, and back. A target outside the flow's range has no finite inverse. */
  readonly warp: (f: Tensor) => Tensor;
  readonly #unwarp: (y: Tensor) => Tensor;
  /** Of a target given the function. */
  readonly #density: Density;
  readonly #noise: Tensor;
  readonly #output: number;

  constructor(model: Attended, { scales, flows }: FlowedStructure, values: Values<Tensor>, i: number, factor?: Tensor) {
    const [{ mean, amplitude }, prefix] = [scales[i], `${i}.flow.`];
    const { logDensity } = gaussian().density(values, `${i}.`);
    this.inducing = new InducingPoints(model.covariance(i), values[`${i}.inducing`], { factor });
    this.warp = (f) =>
      flows[i]
        .forward(f.add(model.mean(i)), values, prefix)
        .mul(Math.sqrt(amplitude))
        .add(mean);
    this.#unwarp = (y) => flows[i].inverse(model.standardise(i, y), values, prefix).sub(model.mean(i));
    this.#density = completeDensity({ logDensity: (targets, f) => logDensity(targets, this.warp(f)) }, 'hermite');
    this.#noise = values[`${i}.noise`];
    this.#output = i;
  }

  /** What each target says of f if the flow is straightened at T⁻¹(y). It is exact for an affine flow. */
  linearised(y: Tensor): Natural {
    const inverse = this.#unwarp(y);
    const usable = inverse.abs().less(Infinity);
    const f = where(usable, inverse, 0);
    const precision = grad((at: Tensor) => this.warp(at).sum())(f)
      .square()
      .div(this.#noise)
      .mul(usable);
    return { precision, shift: precision.mul(f) };
  }

  /** log E N(y; T(f), σ²). Small noise would fall between nodes spread over f, so they go where f is given y. */
  logPredictive(y: Tensor, f: Moments): Tensor {
    const { precision, shift } = this.linearised(y);
    const prior = f.variance.maximum(1e-16);
    const variance = prior.reciprocal().add(precision).reciprocal();
    const mean = f.mean.div(prior).add(shift).mul(variance);
    const logRatio = (at: Tensor) =>
      at.sub(mean).square().div(variance).sub(at.sub(f.mean).square().div(prior)).add(variance.div(prior).log()).div(2);
    const rule = Quadrature.hermite({ mean, variance }, DENSITY_NODES);
    return rule.logMeanExp(this.#density.logDensity({ y }, rule.points).add(logRatio(rule.points)));
  }

  /** Of T(f) plus the noise: levels [count, 1, 1] → [count, m, 1]. */
  quantiles(levels: Tensor, f: Moments): Tensor {
    const nodes = arange(QUANTILE_NODES, 'float64').add(0.5).div(QUANTILE_NODES).reshape([-1, 1, 1]);
    const values = normal({ mean: f.mean.expand(1), variance: f.variance.expand(1) }).quantiles(nodes);
    return normalMixture({ mean: this.warp(values), variance: this.#noise }).quantiles(levels);
  }

  /** Σ E log N(y; T(f), σ²) over a batch. */
  expectedLog(q: Whitened, batch: Batch): Tensor {
    return this.#fit(marginals(q, this.inducing.project({ x: batch[0] })), batch);
  }

  /** The bound, from a batch that stands for `weight` times as many points. */
  bound(q: Whitened, batch: Batch, weight: number): Tensor {
    return this.expectedLog(q, batch).mul(weight).sub(divergence(q));
  }

  /** Where a natural-gradient step of length 1 leads. A flow is not log-concave, so negative precisions count as 0. */
  target(q: Whitened, batch: Batch, weight: number): Natural {
    const projection = this.inducing.project({ x: batch[0] });
    const f = marginals(q, projection);
    const slopes = grad((at: { mean: Tensor; variance: Tensor }) => this.#fit(at, batch).mul(weight))(f);
    return evidenceFrom(projection.weights, naturalFactors(f, { ...slopes, variance: slopes.variance.minimum(0) }));
  }

  #fit(f: Moments, [, y, seen]: Batch): Tensor {
    return this.#density
      .expectedLog({ y: itemOf(y, this.#output) }, f)
      .mul(itemOf(seen, this.#output))
      .sum();
  }
}

export interface FlowedStructure extends Structure {
  readonly flows: readonly Flow[];
}

export function flowedOutputs(structure: FlowedStructure, values: Values<Tensor>): FlowedOutput[] {
  const model = new Attended(structure, values);
  return structure.flows.map((_, i) => new FlowedOutput(model, structure, values, i));
}

export interface FlowedDefinition extends Bounded {
  readonly structure: FlowedStructure;
  readonly values: Values<Shaped>;
  readonly evidence: readonly Natural<Shaped>[];
}

export async function conditionFlowed(definition: FlowedDefinition, context: FitContext): Promise<Conditioned> {
  const { structure, values, evidence, history } = definition;
  const logMarginalLikelihood = requireFinite(definition.logMarginalLikelihood);
  const outputAt = (i: number, factor?: Tensor) => {
    const traced = traceValues(values);
    return new FlowedOutput(new Attended(structure, traced), structure, traced, i, factor);
  };
  const processes = await solveProcesses((i, factor) => outputAt(i, factor).inducing, evidence, context);
  const posteriors = () => evidence.map((_, i) => new WarpedPosterior(processes.posterior(i), outputAt(i).warp));
  return {
    logMarginalLikelihood,
    report: reportOf(history, { likelihood: 'bound' }),
    blockRows: BLOCK_ROWS,
    posteriors,
    distribution(x, noise) {
      if (noise) throw invalidOption('options.noise does not apply to a model with a flow. Leave it out.');
      const each = posteriors().map(({ latent }, i) => ({
        output: outputAt(i),
        f: { mean: latent.mean(x), variance: latent.variance(x) },
      }));
      return {
        logDensity: (y) =>
          stack(
            each.map(({ output, f }, i) => output.logPredictive(itemOf(y.transpose(), i), f)),
            1,
          ),
        quantiles: (levels) =>
          concat(
            each.map(({ output, f }) => output.quantiles(levels, f)),
            -1,
          ),
      };
    },
  };
}
