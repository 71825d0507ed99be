import type { ArrayInput, Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { type OutputData, type OutputTable, readNewTable } from '../../../data/outputs.js';
import type { Resource } from '../../../gp/context.js';
import { fitModel, type ModelFamily } from '../../../gp/family.js';
import { Model } from '../../../gp/model.js';
import { blockRowsFor } from '../../../gp/predictor.js';
import type { Kernel } from '../../../kernels/kernel.js';
import type { Likelihood } from '../../../likelihoods/likelihood.js';
import { traceValues } from '../../../optim/parameter-space.js';
import { compile, evaluate, type RunOptions } from '../../../tensor/compile.js';
import { keepsDevice } from '../../../tensor/device.js';
import { where } from '../../../tensor/primitives/elementwise.js';
import { random } from '../../../tensor/primitives/random.js';
import type { CommonOptions, PerOutput, StochasticOptions } from '../options.js';
import { mapOver } from '../table.js';
import type { Definition } from './descent.js';
import { groupedFamily } from './family.js';
import type { Grouping } from './grouping.js';
import { isGaussian, isJoint, Observed } from './likelihood.js';
import { Mixture } from './mixture.js';
import { readLabels } from './setup.js';

/** How a `GroupedGP` is trained: by default 600 steps of 256 points, at a rate of 0.02. */
export interface GroupedOptimizeOptions extends StochasticOptions {
  /** Draws for each point in a step. By default 16, or none for Gaussian likelihoods, whose expectation is exact. */
  samples?: number;
}

/** The options of `GroupedGP.fit`. */
export interface GroupedOptions extends CommonOptions {
  /** `groupings.network({ outputs })` by default. */
  grouping?: Grouping;
  /** For any group that has none; `kernels.matern52()` by default. */
  kernel?: Kernel;
  /** How many inducing points a group has, unless it says; 64 by default. */
  inducing?: number;
  /** Each output's, or a joint one of them all. By default Gaussian, with the variance `noise`. */
  likelihood?: PerOutput<Likelihood>;
  /** How many Gaussians the posterior mixes; 1 by default. */
  components?: number;
  /** The form of each one's covariance within a group; `kronecker` by default. */
  covariance?: 'kronecker' | 'diagonal';
  /** Added to k(Z, Z), as a fraction of its diagonal: by default 1e-6, or 0.01 for the diagonal form. */
  jitter?: number;
  /** `false` keeps every starting value, and fits only the posterior. */
  optimize?: boolean | GroupedOptimizeOptions;
}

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

/**
 * Outputs that are made of latent functions in correlated groups, by default as a network y = W(x)g(x): Dahl and
 * Bonilla, "Grouped Gaussian Processes for Solar Power Prediction". For outputs whose relation changes with the inputs.
 */
@keepsDevice
export class GroupedGP extends Model {
  /** @internal */
  static readonly family: ModelFamily<Definition> = groupedFamily;

  readonly #state: Definition;

  /** @internal */
  constructor(state: Definition, owned: Resource[]) {
    super(state, owned);
    this.#state = state;
  }

  /** Fits inputs X [n, d] and a table Y [n, outputs] with any gaps, or each output's own data, in any units. */
  static fit(X: ArrayInput, Y: OutputTable, options?: GroupedOptions): Promise<GroupedGP>;
  static fit(outputs: readonly OutputData[], options?: GroupedOptions): Promise<GroupedGP>;
  static fit(...args: unknown[]): Promise<GroupedGP> {
    return fitModel(GroupedGP, ...args);
  }

  /** The fitted values, which are also valid options for another fit. */
  get hyperparameters(): GroupedHyperparameters {
    const { structure } = this.#state;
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
    const { structure, values } = this.#state;
    this.checkLive();
    return (await evaluate(() =>
      new Mixture(structure, traceValues(values)).priors.map((prior) => prior.correlation),
    )) as Shaped[];
  }

  /** The log density [m, outputs] of each new observation on its own, or [m, 1] if the likelihood is joint. NaN for a gap. */
  override async logPredictiveDensity(X: ArrayInput, Y: OutputTable, options?: DensityOptions): Promise<Shaped> {
    const { structure, values } = this.#state;
    const table = readNewTable(this.readPoints(X), Y, structure.targets);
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
}
