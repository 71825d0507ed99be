import { type ArrayInput, readPoints, type Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { sizeOf } from '../../../data/shape.js';
import { LEAST_NOISE } from '../../../gp/kronecker/parameters.js';
import { type Loader, Model } from '../../../gp/model.js';
import type { Report } from '../../../gp/report.js';
import type { ModelRecord } from '../../../io/model-file.js';
import type { Kernel } from '../../../kernels/kernel.js';
import { evaluate, type RunOptions } from '../../../tensor/compile.js';
import { keepsDevice, takesDevice } from '../../../tensor/device.js';
import { readFields } from '../fields.js';
import { directReport, precisionWarnings } from '../report.js';
import { blockRowsFor, scoreFields } from '../rows.js';
import { removeFixedEffect } from './fixed-effect.js';
import { checkTensorGPOptions, readCandidates, type TensorGPOptions } from './options.js';
import { TensorPosterior } from './posterior.js';
import { fromRecord, type State, toRecord } from './record.js';
import { type RankScore, scoreRanks } from './selection.js';
import { type FittedMode, fitCovariance } from './training.js';

/** How a `TensorGP` was computed. */
export interface TensorGPReport extends Report {
  /** For each mode, the singular values of the noise's basis against the signal's. Near 0, that signal is unseen. */
  readonly overlaps: readonly (readonly number[])[];
  /** Each candidate's score, if the ranks were chosen. */
  readonly selection?: readonly RankScore[];
}

/** Fitted values. The kernel and the noise are in the user's units, for an output of average variance. */
export interface TensorGPHyperparameters {
  readonly kernel: Kernel;
  readonly noise: number;
  readonly modes: readonly Pick<FittedMode, 'signal' | 'noise'>[];
  /** The sizes of the modes. */
  readonly fold: readonly number[];
}

/** The targets, their residuals before and after projection, the coefficients, and two arrays for mode products. */
const FIELD_COPIES = 7;
/** Below this overlap, the likelihood hardly sees a mode's signal. */
const FAINT = 0.1;

function posteriorOf({ solution, kernel, pooled, modes }: State): TensorPosterior {
  return new TensorPosterior(solution.trace(), kernel, pooled, modes.length);
}

function reportOf({ history, noise, pooled, projected, overlaps, selection }: State): TensorGPReport {
  const report = directReport(history, Math.max(0, LEAST_NOISE * pooled ** 2 - noise));
  const hidden = overlaps.flatMap(([largest], i) =>
    largest < FAINT ? [`The noise's basis hides the signal in mode ${i}. Raise its rank, or set fullNoise.`] : [],
  );
  return {
    ...report,
    ...structuredClone({ overlaps, ...(selection && { selection }) }),
    likelihood: projected ? 'approximation' : 'exact',
    warnings: [...report.warnings, ...hidden],
  };
}

/**
 * A linear fixed effect, a tensor-normal random effect and tensor-normal noise: Kia, Beckmann and Marquand,
 * "Scalable Multi-Task Gaussian Process Tensor Regression for Normative Modeling of Structured Variation in
 * Neuroimaging Data". `predict` gives the epistemic variance, to which `noise: true` adds the aleatoric.
 */
@keepsDevice
export class TensorGP extends Model {
  declare readonly report: TensorGPReport;
  readonly #state: State;
  readonly #aleatoric: Float64Array;
  readonly #blockRows: number;

  private constructor(state: State, aleatoric: Float64Array) {
    const { solution, outputs } = state;
    const [rows, columns] = solution.trace().inputs.shape;
    const blockRows = blockRowsFor(rows + sizeOf(outputs));
    const posterior = () => posteriorOf(state);
    super(state.logMarginalLikelihood, reportOf(state), columns, { posterior, outputs, blockRows, tolerance: 0 });
    this.#state = state;
    this.#aleatoric = aleatoric;
    this.#blockRows = blockRows;
  }

  /** @internal */
  static async from(state: State): Promise<TensorGP> {
    const { data } = await evaluate(() => posteriorOf(state).aleatoric);
    return new TensorGP(state, data as Float64Array);
  }

  /** Fits inputs X [n, d] to fields Y [n, …] of any shape, float32 or float64, with no gaps. */
  @takesDevice
  static async fit(X: ArrayInput, Y: ArrayInput, options?: TensorGPOptions): Promise<TensorGP> {
    const x = readPoints(X, 'X');
    const request = checkTensorGPOptions(options, 'options');
    request.signal?.throwIfAborted();
    const fields = readFields(Y, 'Y', x.shape[0], FIELD_COPIES);
    try {
      const { outputs } = fields;
      const candidates = readCandidates(request, outputs, x.shape[0]);
      const selection = candidates.length > 1 ? await scoreRanks(x, fields, candidates, request) : undefined;
      const best = selection?.reduce((at, { loss }, i) => (loss < selection[at].loss ? i : at), 0) ?? 0;
      const residuals = await removeFixedEffect(x, () => fields.trace(), request);
      fields.dispose();
      const fitting = fitCovariance(x, residuals, candidates[best], request);
      const { training, ...fitted } = await fitting.finally(residuals.solution.dispose);
      const history = { training, warnings: [...residuals.warnings, ...precisionWarnings(request.precision)] };
      return await TensorGP.from({ ...fitted, outputs, selection, history });
    } finally {
      fields.dispose();
    }
  }

  /** The fitted values, which are also valid options for another fit. */
  get hyperparameters(): TensorGPHyperparameters {
    const { kernel, noise, modes } = this.#state;
    const copy = ({ kernel: own, ...arrays }: FittedMode['signal']) => ({ kernel: own, ...structuredClone(arrays) });
    return {
      kernel,
      noise,
      modes: modes.map((mode) => ({ signal: copy(mode.signal), noise: copy(mode.noise) })),
      fold: modes.map(({ signal }) => signal.basis.shape[0]),
    };
  }

  /** For each mode, the δ that `fullNoise` added to the noise's covariance. */
  get nuggets(): number[] {
    return this.#state.modes.map(({ nugget }) => nugget);
  }

  /** The noise variance of each output, which is the same at every input. */
  get aleatoricVariance(): Shaped {
    return { data: this.#aleatoric.slice(), shape: [...this.#state.outputs] };
  }

  /** Deviation maps [m, …]: (Y - mean) / √(epistemic + aleatoric), and 0 at outputs that were constant in training. */
  async deviations(X: ArrayInput, Y: ArrayInput, options?: RunOptions): Promise<Shaped> {
    const points = this.readPoints(X);
    const { outputs } = this.#state;
    const settings = { outputs, blockRows: this.#blockRows, ...check.runOptions(options, 'options') };
    const data = await scoreFields(points, Y, settings, (x, y) => this.posterior().deviations(x, y));
    return { data, shape: [points.shape[0], ...outputs] };
  }

  /** @internal The fields are flattened into one last axis. */
  override posterior(): TensorPosterior {
    return super.posterior() as TensorPosterior;
  }

  /** @internal */
  protected sharedNoise(): Float64Array {
    return this.#aleatoric;
  }

  /** @internal */
  protected record(): Promise<ModelRecord> {
    return toRecord(this.#state);
  }

  /** @internal */
  protected release(): void {
    this.#state.solution.dispose();
  }
}

export const loadTensorGP: Loader = (record, covarianceOf) => {
  const state = fromRecord(record, covarianceOf);
  return () => TensorGP.from(state);
};
