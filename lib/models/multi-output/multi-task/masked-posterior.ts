import type { InputPrior } from '../../../gp/kronecker/input-prior.js';
import {
  type BaseValues,
  matheronDeviations,
  type SamplerOptions,
  SeparablePosterior,
  sumOf,
} from '../../../gp/kronecker/matheron.js';
import type { Outcome } from '../../../linalg/solver.js';
import { overColumns } from '../../../tensor/primitives/matmul.js';
import { eigh } from '../../../tensor/primitives/orthogonal.js';
import type { Tensor } from '../../../tensor/tensor.js';
import type { Table } from './table.js';

/** The covariance Σ k(x, x′)·K_f + I ⊗ diag(noise) of standardised tasks, traced. */
export interface Prior {
  readonly terms: readonly { readonly input: InputPrior; readonly tasks: Tensor }[];
  /** [T]. */
  readonly noise: Tensor;
}

/** C⁻¹B for the observations' covariance C and B [size, c]. An iterative solve adds itself to `solves`. */
export type Inverse = (columns: Tensor, solves: Outcome[]) => Tensor;

/** The posterior given any subset of the table's entries, from the weights C⁻¹y and a way to solve with C. */
export class MaskedPosterior extends SeparablePosterior {
  readonly #table: Table;
  readonly #prior: Prior;
  /** [n, T], with zeros in the gaps. */
  readonly #weights: Tensor;
  readonly #inverse: (columns: Tensor) => Tensor;
  readonly #sampler: SamplerOptions;

  constructor(table: Table, prior: Prior, weights: Tensor, inverse: Inverse, sampler: SamplerOptions) {
    super(table.tracedUnits);
    this.#table = table;
    this.#prior = prior;
    this.#weights = table.spread(weights).reshape(table.shape);
    this.#inverse = (columns) => inverse(columns, this.solves);
    this.#sampler = sampler;
  }

  protected standardMean(x: Tensor): Tensor {
    return this.#sum((input, tasks) => input.crossTimes(x, this.#weights.matmul(tasks)));
  }

  protected standardVariance(x: Tensor): Tensor {
    const prior = this.#sum((input, tasks) => input.variance(x).expand(-1).mul(tasks.diagonal()));
    const cross = this.#cross(x);
    return prior.sub(cross.mul(overColumns(cross, this.#inverse)).sum(-2).reshape(prior.shape));
  }

  protected standardCovariance(x: Tensor): Tensor {
    const prior = this.#sum((input, tasks) => input.covariance(x).expand(-2).expand(-1).mul(tasks.expand(1)));
    const cross = this.#cross(x);
    return prior.sub(cross.transpose().matmul(overColumns(cross, this.#inverse)).reshape(prior.shape));
  }

  protected standardSamples(x: Tensor, count: number, base: BaseValues): Tensor {
    const table = this.#table;
    const terms = this.#prior.terms.map(({ input, tasks }) => {
      const { values, vectors } = eigh(tasks);
      const root = vectors.mul(values.maximum(0).sqrt()).transpose();
      return { input, root: (z: Tensor) => z.matmul(root), covariance: (z: Tensor) => z.matmul(tasks) };
    });
    const observed = {
      terms,
      noise: (z: Tensor) => z.mul(this.#prior.noise.sqrt()),
      solve: (tables: Tensor) => table.spread(this.#inverse(table.gather(tables))),
    };
    const deviations = matheronDeviations(observed, x, [count, table.shape[1]], base, this.#sampler.rank);
    return deviations.add(this.standardMean(x).expand(-3));
  }

  /** The prior covariance of the observations with every task at x: [..., size, m·T]. */
  #cross(x: Tensor): Tensor {
    const { rows, tasks: seen, size } = this.#table;
    const blocks = this.#sum((input, tasks) =>
      input.cross(x).transpose().take(rows, -2).expand(-1).mul(tasks.take(seen).expand(1)),
    );
    return blocks.reshape([...x.shape.slice(0, -2), size, -1]);
  }

  #sum(part: (input: InputPrior, tasks: Tensor) => Tensor): Tensor {
    return sumOf(this.#prior.terms.map(({ input, tasks }) => part(input, tasks)));
  }
}
