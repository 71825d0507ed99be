// The loss that training minimises, and the v that CGLB carries from one evaluation to the next.

import type { HostArray } from '../../../data/arrays.js';
import type { Regression, System } from '../../../gp/regression.js';
import type { Kernel } from '../../../kernels/kernel.js';
import { compileLoss, type Loss } from '../../../optim/loss.js';
import type { ParameterSpace } from '../../../optim/parameter-space.js';
import { full, where } from '../../../tensor/primitives/elementwise.js';
import { stack } from '../../../tensor/primitives/layout.js';
import { insideBody } from '../../../tensor/subgraph.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { Variable } from '../../../tensor/variable.js';
import { tighten } from './bounds.js';
import { type Approximation, approximate, blocksFor, evidence } from './evidence.js';
import type { Settings } from './method.js';

const TRAINING_ITERATIONS = 100;

export class Objective {
  readonly #regression: Regression;
  readonly #kernel: Kernel;
  readonly #settings: Settings;
  readonly #blocks?: HostArray;
  readonly #v: Variable;
  /** Warm-started solves, and their steps. */
  readonly #counts = new Variable([0, 0]);

  constructor(regression: Regression, kernel: Kernel, settings: Settings) {
    this.#regression = regression;
    this.#kernel = kernel;
    this.#settings = settings;
    this.#blocks = blocksFor(regression, settings);
    this.#v = new Variable({ data: new Float64Array(regression.rows), shape: [regression.rows, 1] });
  }

  /**
   * The negative evidence and log prior. Besides the kernel's parameters and the noise, `space` has the
   * `inducing` points, an `offset` to the prior mean and, if v is learned with them, `auxiliary`.
   */
  over(space: ParameterSpace, signal?: AbortSignal): Loss {
    const { method, cglb } = this.#settings;
    return compileLoss((theta) => {
      const values = space.trace(theta);
      const centred = this.#regression.system(this.#kernel, values);
      const system = { ...centred, targets: centred.targets.sub(values.offset.div(this.#regression.scale)) };
      const approximation = approximate(system, values.inducing, this.#settings, this.#blocks);
      const v = method === 'cglb' && cglb.auxiliary === 'cg' ? this.#solve(system, approximation) : values.auxiliary;
      return { value: evidence(system, approximation.q, this.#settings, v).value.add(space.logPrior(theta)).neg() };
    }, signal);
  }

  async counts(): Promise<{ solves: number; solverIterations: number }> {
    const [solves, solverIterations] = (await this.#counts.read()).data;
    return { solves, solverIterations };
  }

  dispose(): void {
    for (const variable of [this.#v, this.#counts]) variable.dispose();
  }

  #solve(system: System, { features, q }: Approximation): Tensor {
    const { trainingSlack: slack, maxIterations = TRAINING_ITERATIONS, restart } = this.#settings.cglb;
    // Adam's steps run in a native loop, which cannot assign a variable, so they start from zero.
    if (insideBody()) return tighten(system, features, q, { slack, maxIterations, restart }).v;
    const start = this.#v.value;
    const { v, steps } = tighten(system, features, q, { start, slack, maxIterations, restart });
    // A line search may try parameters that overflow, and that must not spoil the next start.
    this.#v.assign(where(v.square().sum().less(Infinity), v, start));
    this.#counts.assign(this.#counts.value.add(stack([full([], 1), steps])));
    return v;
  }
}
