// Tighineanu et al., "Scalable Meta-Learning with Gaussian Processes". The target is a weighted sum of the sources'
// functions plus one of its own. Given the sources' data, its prior has the mean Σ wₘμₘ and the covariance
// k + Σ wₘ²Σₘ, where μₘ and Σₘ are each source's own posterior. All is traced in standardised units.

import { bulkOf, columnsOf, type Units } from '../../../data/statistics.js';
import type { Stream } from '../../../data/stream.js';
import { Posterior } from '../../../gp/posterior.js';
import { normalAt, type Padded, PriorProcess, paddedLogDensity } from '../../../gp/process.js';
import type { Kernel } from '../../../kernels/kernel.js';
import { type Parameter, resolveParameter, type Spec } from '../../../optim/hyperparameter.js';
import type { ParameterSpace, Values } from '../../../optim/parameter-space.js';
import { priors } from '../../../optim/priors.js';
import { full, where } from '../../../tensor/primitives/elementwise.js';
import { stack } from '../../../tensor/primitives/layout.js';
import type { Tensor } from '../../../tensor/tensor.js';
import type { Task } from '../tasks.js';

/** The residual function plus the weighted sources. */
export class TransferPrior extends Posterior {
  readonly #residual: Posterior;
  readonly #sources: readonly Posterior[];
  readonly #weights: Tensor;

  constructor(residual: Posterior, sources: readonly Posterior[], weights: Tensor) {
    super();
    this.#residual = residual;
    this.#sources = sources;
    this.#weights = weights;
  }

  mean(x: Tensor): Tensor {
    return this.#combine(this.#weights, (f) => f.mean(x));
  }

  variance(x: Tensor): Tensor {
    return this.#combine(this.#weights.square(), (f) => f.variance(x));
  }

  covariance(a: Tensor, b?: Tensor): Tensor {
    return this.#combine(this.#weights.square(), (f) => f.covariance(a, b));
  }

  roundOff(x: Tensor): Tensor {
    return this.#combine(this.#weights.square(), (f) => f.roundOff(x));
  }

  #combine(weights: Tensor, of: (f: Posterior) => Tensor): Tensor {
    const term = (f: Posterior, m: number) => of(f).mul(weights.slice(m, m + 1).reshape([]));
    return this.#sources.reduce((sum, f, m) => sum.add(term(f, m)), of(this.#residual));
  }
}

/** A target's model, apart from its rows and its hyperparameters' values. */
export interface Transfer {
  /** Standardised. */
  readonly sources: readonly Posterior[];
  readonly kernel: Kernel;
  /** A point [1, d] amid the data. */
  readonly origin: Tensor;
  /** The unit of the kernel's and the noise's values is its square. */
  readonly scale: number;
}

export function residualOf({ kernel, origin, scale }: Transfer, values: Values<Tensor>): Posterior {
  return new PriorProcess(kernel.covariance(values, origin, 'float64', scale ** 2), full([], 0));
}

/** Each row's noise: its `known` variance, or the shared one where that is negative. */
export function noiseOf({ scale }: Transfer, values: Values<Tensor>, known: Tensor): Tensor {
  return where(known.less(0), values.noise.div(scale ** 2), known);
}

type Rows = Padded & { known: Tensor };

/** The sources' posteriors at the rows do not depend on θ. They are computed once, so a step costs O(Mn² + n³). */
export function transferLoss({ model, ...rows }: Rows & { model: Transfer & { space: ParameterSpace } }) {
  const [n] = rows.x.shape;
  const cached = model.sources.map((f) => normalAt(f, rows.x));
  const means = stack(cached.map(({ mean }) => mean));
  const covariances = stack(cached.map(({ covariance }) => covariance.reshape([n * n])));
  return (theta: Tensor): Tensor => {
    const values = model.space.trace(theta);
    const w = values.weights.broadcastTo([1, cached.length]);
    const covariance = w.square().matmul(covariances).reshape([n, n]).add(residualOf(model, values).covariance(rows.x));
    const prior = { mean: w.matmul(means).reshape([n]), covariance };
    return paddedLogDensity(prior, noiseOf(model, values, rows.known), rows)
      .add(model.space.logPrior(theta))
      .neg();
  };
}

/** The paper's log-normal priors, starts and bounds: lengthscales in each column's range, the rest standardised. */
const DEFAULTS = {
  lengthscale: { mean: 0.5, sd: 1.5, start: 1, min: 1e-4, max: 1e2 },
  variance: { mean: -2, sd: 3, start: 0.1, min: 1e-4, max: 1e2 },
  noise: { mean: -8, sd: 2, start: 1e-3, min: 1e-8, max: 1 },
};
const LEAST_WEIGHT = 1e-10;

/** A log-normal density of a value is a normal one of its logarithm, centred on mean - sd². */
function usualParameter(name: keyof typeof DEFAULTS, units: number[], spec: Spec = {}): Parameter {
  const { mean, sd, start, min, max } = DEFAULTS[name];
  const centre = mean - sd ** 2;
  const inUnits = (x: number) => units.map((unit) => unit * x);
  const within = (x: number) => Math.min(Math.max(x, spec.min ?? 0), spec.max ?? Infinity);
  const value = spec.value ?? (name === 'lengthscale' ? inUnits(start) : within(start * units[0]));
  const suggestion = {
    value: inUnits(Math.exp(centre)),
    below: centre - Math.log(min),
    above: Math.log(max) - centre,
    spread: sd,
  };
  return resolveParameter(
    name,
    { ...spec, value },
    name === 'noise' ? 'nonNegative' : 'positive',
    name === 'lengthscale' ? [units.length] : [],
    suggestion,
  );
}

export interface Specification {
  /** Left out, it has a lengthscale for each column and a variance, with the paper's priors. */
  readonly kernel?: Kernel;
  readonly noise?: Spec;
  readonly weights?: Spec;
  readonly signed?: boolean;
}

/** The hyperparameters of the residual kernel, the noise and the weights. `all` has the rows of every task. */
export function transferParameters(specification: Specification, all: Task, count: number, units: Units): Parameter[] {
  const { kernel, noise, weights = {}, signed } = specification;
  const amplitude = units.scale ** 2;
  const columns = columnsOf(all.x);
  const ranges = columns.map(({ values, spread }) => {
    const { low, high } = bulkOf(values);
    return high - low || spread;
  });
  const residuals = all.y.map((value) => value - units.mean);
  const { value = Math.min(Math.max(1 / count, weights.min ?? 0), weights.max ?? Infinity) } = weights;
  // Weights are learned as they are, under a bound, so that they can reach zero.
  const weightSpec = {
    ...(signed ? { prior: priors.normal(0, 1) } : { min: LEAST_WEIGHT, prior: priors.gamma(1, 1) }),
    ...weights,
    value: typeof value === 'number' ? new Array(count).fill(value) : value,
  };
  const suggestion = { value: [0], below: 1e6, above: 1e6, spread: 1, unit: [0.2] };
  return [
    ...(kernel?.resolve({ columns, residuals, amplitude: DEFAULTS.variance.start * amplitude, detail: 1 }, '') ?? [
      usualParameter('lengthscale', ranges),
      usualParameter('variance', [amplitude]),
    ]),
    usualParameter('noise', [amplitude], noise),
    // A weight that rests on its least is only a source that does not help.
    { ...resolveParameter('weights', weightSpec, 'real', [count], suggestion), limits: { max: weights.max } },
  ];
}

/** A θ from the priors: exponential weights, shared out among the sources, and log-normal positive values. */
export function drawStart(parameters: readonly Parameter[], stream: Stream): Float64Array {
  const coordinates = parameters
    .filter(({ fixed }) => !fixed)
    .flatMap(({ name, start, unit, centre, prior, logarithmic }) =>
      Array.from(start.data, (from, i) => {
        if (name === 'weights') return (-Math.log(stream.uniform()) / start.data.length - from) / unit[i];
        if (!logarithmic || typeof prior !== 'number') return stream.normal();
        return (centre[i] + prior ** 2 + prior * stream.normal() - Math.log(from)) / unit[i];
      }),
    );
  return Float64Array.from(coordinates);
}
