import type { ArrayInput, Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { type OutputData, type OutputTable, readOutputs } from '../../../data/outputs.js';
import { invalidOption } from '../../../errors.js';
import { type Loader, Model } from '../../../gp/model.js';
import type { ModelRecord } from '../../../io/model-file.js';
import type { Likelihood } from '../../../likelihoods/likelihood.js';
import { traceValues } from '../../../optim/parameter-space.js';
import { compile, evaluate, type RunOptions } from '../../../tensor/compile.js';
import { keepsDevice, takesDevice } from '../../../tensor/device.js';
import { where } from '../../../tensor/primitives/elementwise.js';
import { random } from '../../../tensor/primitives/random.js';
import { blockRowsFor } from '../../fields/rows.js';
import { boundReport } from '../records.js';
import { mapOver, readScoredTable } from '../table.js';
import type { Grouping } from './grouping.js';
import { isGaussian, isJoint, Observed } from './likelihood.js';
import { Mixture } from './mixture.js';
import { type GroupedOptions, readOptions } from './options.js';
import { GroupedPosterior } from './posterior.js';
import { fromRecord, toRecord } from './record.js';
import { readLabels } from './setup.js';
import { type Definition, train } from './training.js';

/** Fitted values, which are also valid options for another fit. */
export interface GroupedHyperparameters extends Required<Pick<GroupedOptions, 'components' | 'covariance' | 'jitter'>> {
  readonly grouping: Grouping;
  /** Each output's, or the joint one. */
  readonly likelihood: readonly Likelihood[] | Likelihood;
  readonly mean: readonly number[];
}

/** The options of `GroupedGP.logPredictiveDensity`. */
export interface DensityOptions extends RunOptions {
  /** Draws for each point; 500 by default. */
  samples?: number;
  /** `density`, the default, gives log E p(y | f). `log` gives E log p(y | f), which is lower. */
  average?: 'density' | 'log';
  /** 0 by default. */
  seed?: number;
}

const checkDensity = check.options({
  samples: check.integer(1, 1e5),
  average: check.oneOf('density', 'log'),
  seed: check.seed,
  signal: check.signal,
});

const BLOCK_ROWS = 512;

/**
 * Outputs that are made of latent functions in correlated groups, by default as a network y = W(x)g(x): Dahl and
 * Bonilla, "Grouped Gaussian Processes for Solar Power Prediction". For outputs whose relation changes with the inputs.
 */
@keepsDevice
export class GroupedGP extends Model {
  readonly #definition: Definition;

  /** @internal */
  constructor(definition: Definition) {
    const { structure, values, columns, logMarginalLikelihood } = definition;
    const likelihood = isGaussian(structure) ? 'bound' : 'approximation';
    super(logMarginalLikelihood, { ...boundReport(definition), likelihood }, columns, {
      posterior: () => new GroupedPosterior(new Mixture(structure, traceValues(values))),
      outputs: [structure.grouping.outputs],
      blockRows: BLOCK_ROWS,
      tolerance: 0,
    });
    this.#definition = definition;
  }

  /** Fits inputs X [n, d] and a table Y [n, outputs] with any gaps, or each output's own data, in any units. */
  static fit(X: ArrayInput, Y: OutputTable, options?: GroupedOptions): Promise<GroupedGP>;
  static fit(outputs: readonly OutputData[], options?: GroupedOptions): Promise<GroupedGP>;
  @takesDevice
  static async fit(first: unknown, second?: unknown, third?: unknown): Promise<GroupedGP> {
    const { outputs, options } = readOutputs(first, second, third);
    return new GroupedGP(await train(outputs, readOptions(options, outputs.series.length)));
  }

  /** The fitted values, which are also valid options for another fit. */
  get hyperparameters(): GroupedHyperparameters {
    const { structure } = this.#definition;
    const {
      grouping: { link, groups, weights },
      likelihoods,
      scales,
      targets,
      components,
      covariance,
      jitter,
    } = structure;
    const copies = groups.map(({ kernel, featureKernel, ...group }) => ({
      ...structuredClone(group),
      kernel,
      featureKernel,
    }));
    return {
      grouping: { link, groups: copies as Grouping['groups'], weights: structuredClone(weights) },
      likelihood: isJoint(structure) ? likelihoods[0] : [...likelihoods],
      mean: Array.from({ length: targets }, (_, i) => scales[i]?.mean ?? 0),
      components,
      covariance,
      jitter,
    };
  }

  /** Each group's learned correlation Kh between its functions. */
  async correlations(): Promise<Shaped[]> {
    const { structure, values } = this.#definition;
    this.checkLive();
    return (await evaluate(() =>
      new Mixture(structure, traceValues(values)).priors.map((prior) => prior.correlation),
    )) as Shaped[];
  }

  /** The log density [m, outputs] of each new observation on its own, or [m, 1] if the likelihood is joint. NaN for a gap. */
  async logPredictiveDensity(X: ArrayInput, Y: OutputTable, options?: DensityOptions): Promise<Shaped> {
    const { structure, values } = this.#definition;
    const table = readScoredTable(this.readPoints(X), Y, structure.targets);
    const { samples = 500, average = 'density', seed = 0, signal } = checkDensity(options, 'options');
    for (const [i, { y }] of table.series.entries()) {
      if (y.length > 0 && !isJoint(structure)) readLabels(structure.likelihoods[i], y, i);
    }
    const program = compile((x, y, seen) => {
      const model = new Observed(structure, traceValues(values));
      const draws = { key: random.key(seed), count: samples };
      const scores =
        average === 'density'
          ? model.logPredictive([x, y, seen], draws)
          : model.expectedLog([x, y, seen], isGaussian(structure) ? undefined : draws);
      return where(model.seen([x, y, seen]), scores, Number.NaN).transpose();
    });
    return mapOver(table, program, { size: blockRowsFor(samples * structure.grouping.functions), signal });
  }

  /** @internal */
  protected sharedNoise(): Float64Array {
    const { structure } = this.#definition;
    if (isGaussian(structure))
      return Float64Array.from(structure.likelihoods, ({ parameters }) => parameters.noise as number);
    throw invalidOption(
      'options.noise cannot be true unless every likelihood is Gaussian. Use sample or logPredictiveDensity.',
    );
  }

  /** @internal */
  protected async record(): Promise<ModelRecord> {
    return toRecord(this.#definition);
  }

  /** @internal It keeps no native arrays but its programs'. */
  protected release(): void {}
}

export const loadGroupedGP: Loader = (record, covarianceOf, logDensityOf) => {
  const definition = fromRecord(record, covarianceOf, logDensityOf);
  return async () => new GroupedGP(definition);
};
