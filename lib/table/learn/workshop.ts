// Fits and judges designs for one target of numbers, on some of a table's rows.

import { joinAll, pickPoints, pickRows } from '../../data/arrays.js';
import type { Support } from '../../data/schema.js';
import { borrowing } from '../../gp/context.js';
import { GaussianProcess, type RegressionOptions } from '../../models/single/exact/gaussian-process.js';
import { pickExamples } from '../dataset.js';
import type { Examples } from '../inputs.js';
import type { Settings } from '../options.js';
import { Outcome } from '../outcome.js';
import { crpsAt } from '../scores.js';
import { calibrate, errorsOf, supportOf, type Unseen } from './calibrate.js';
import { type Design, designOf, freedomOf, kernelOf } from './design.js';
import { type Bench, runOptionsOf, type Trial } from './search.js';

export interface NumberTrial extends Trial {
  /** The rows that judged it, what it believed of them, and their errors in standard deviations. */
  readonly rows: readonly number[];
  readonly unseen: Unseen;
  readonly errors: Float64Array;
}

/** How a design is solved, and for Vecchia's approximation how many conditionals it is learned from. */
export interface Method {
  readonly solver: RegressionOptions['solver'];
  readonly conditionals?: number;
}

/** With fewer other rows than this to judge on, a design's own are left out in turn too. */
const ENOUGH_JUDGES = 1000;

/** Rows that were learned from flatter a design by its degrees of freedom, as in Akaike's final prediction error. */
export const optimismOf = (design: Design, rows: number): number => Math.min(2, 1 + (2 * freedomOf(design)) / rows);

export class Workshop {
  readonly support: Support;
  readonly #examples: Examples;
  readonly #run: RegressionOptions;

  constructor(examples: Examples, settings: Settings) {
    this.support = supportOf(examples.Y.data);
    this.#examples = examples;
    this.#run = { ...runOptionsOf(settings), executor: settings.executor };
  }

  /** With no iterations it only conditions on the rows, which are all by default. */
  fit(
    design: Design,
    { solver, conditionals }: Method,
    iterations: number,
    rows?: readonly number[],
  ): Promise<GaussianProcess> {
    const { X, Y } = rows ? pickExamples(this.#examples, rows) : this.#examples;
    const warm = design.rest.noise !== undefined;
    const optimize = iterations > 0 && { iterations, conditionals, ...(warm && { restarts: 0 }) };
    return GaussianProcess.fit(X, Y.data, {
      ...(design.rest as object),
      kernel: kernelOf(design),
      solver,
      optimize,
      ...this.#run,
    });
  }

  /** What a model believes of the `others`, and then of its `own` rows as each is left out. */
  async beliefs(gp: GaussianProcess, others: readonly number[], own: readonly number[] = []): Promise<Unseen> {
    const [{ X, Y }, { signal }] = [this.#examples, this.#run];
    const parts = [
      ...(others.length > 0 ? [await gp.gaussian().predict(pickPoints(X, others), { noise: true, signal })] : []),
      ...(own.length > 0 ? [await gp.gaussian().leaveOneOut({ signal })] : []),
    ];
    return {
      mean: joinAll(parts.map(({ mean }) => mean)),
      variance: joinAll(parts.map(({ variance }) => variance)),
      y: pickRows(Y.data, 1, [...others, ...own]),
      warp: gp.hyperparameters.parts?.transform?.plain(),
    };
  }

  /** Designs learn from the `own` rows, and are judged by the CRPS of their calibrated predictions. */
  bench(method: Method, own: readonly number[], others: readonly number[]): Bench<NumberTrial> {
    const left = others.length < ENOUGH_JUDGES && method.solver === 'cholesky' ? own : [];
    const judge = async (gp: GaussianProcess): Promise<NumberTrial> => {
      const [design, unseen] = [designOf(gp.hyperparameters), await this.beliefs(gp, others, left)];
      const flattery = Math.sqrt(optimismOf(design, own.length));
      const shape = { ...calibrate(unseen, this.support), whole: false };
      const losses = unseen.y.map(
        (y, i) =>
          crpsAt(new Outcome(unseen.mean[i], unseen.variance[i], unseen.warp, shape), y) *
          (i < others.length ? 1 : flattery),
      );
      return { design, losses, rows: [...others, ...left], unseen, errors: errorsOf(unseen, this.support) };
    };
    return {
      score: 'CRPS',
      try: async (design, iterations) => borrowing(await this.fit(design, method, iterations, own), judge),
    };
  }
}
