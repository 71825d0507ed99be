import type { Shaped } from '../data/arrays.js';
import * as check from '../data/options.js';
import { describe, invalidOption } from '../errors.js';
import type { Model } from '../gp/model.js';
import { checkDevice, currentChoice, type DeviceOptions } from '../tensor/device.js';
import type { Tensor } from '../tensor/tensor.js';
import type { LinearConstraint } from './constraints.js';
import { type Fidelity, readFidelity } from './fidelity.js';
import { checkDirection, checkNumbers, type Direction, forEachObjective, signOf } from './pareto.js';
import { requireRoom } from './region.js';
import { type Params, SearchSpace, type Settings, type Space } from './space.js';

/** How trials are chosen. docs/reference/acquisitions.md describes each. */
export type Acquisition =
  | { readonly type: 'auto' | 'thompson' }
  | { readonly type: 'ei' | 'noisyEI' | 'knowledgeGradient' | 'gibbon' | 'ehvi' | 'parego'; readonly samples?: number }
  | { readonly type: 'ucb'; readonly beta?: number }
  | { readonly type: 'lookAheadThompson'; readonly paths?: number; readonly depth?: number }
  | { readonly type: 'integratedVariance'; readonly sites?: readonly object[] }
  | {
      readonly type: 'hotspotEntropy';
      readonly threshold: number;
      readonly sites?: readonly object[];
      readonly samples?: number;
    };

/** What a surrogate's function is told besides the data. */
export interface SurrogateContext {
  /** The variance of each value, if every one is known. */
  readonly noise?: Float64Array;
  readonly seed: number;
  readonly signal?: AbortSignal;
}

/** Fits a model to X [n, features] in the unit cube, and to y [n] or a composite's outputs [n, …] as they were told. */
export type SurrogateFunction = (X: Shaped, y: Shaped, context: SurrogateContext) => Promise<Model>;

/** Objectives that are a known, cheap function of many expensive outputs. */
export interface Composite {
  /** Traced: from outputs [n, …] to values [n], or [n, objectives]. */
  objective(outputs: Tensor): Tensor;
  /** Traced likewise, to [n] or [n, constraints]. A trial is feasible if none is above 0. */
  constraints?(outputs: Tensor): Tensor;
}

/** When a trust region grows, shrinks and restarts. */
export interface TrustRegionOptions {
  /** The side of a new region, as a fraction of the space's; 0.8 by default. */
  length?: number;
  /** Below this side the search restarts; 2⁻⁷ by default. */
  minLength?: number;
  /** 1.6 by default. */
  maxLength?: number;
  /** So many improving batches in a row double the side; 3 by default. */
  successes?: number;
  /** So many trials in a row, in batches that do not improve, halve it: by default the parameters' count, or 4. */
  failures?: number;
}

/** The trials of a run on a related task: a list of them, or anything that has one, such as an optimiser or a study. */
export type EarlierRun<P> =
  EarlierTrials<P> | { readonly trials: EarlierTrials<P> } | { trials(): Promise<EarlierTrials<P>> };
type EarlierTrials<P> = readonly { readonly params: P; readonly value?: number | null }[];

const SURROGATES = ['auto', 'exact', 'sparse', 'independent', 'pca', 'multiTask', 'highOrder'] as const;

/** The options of a `BayesianOptimizer`. */
export interface OptimizerOptions<S extends Space = Space> extends DeviceOptions {
  space: S;
  /** Linear limits on the parameters, which no trial breaks. */
  constraints?: readonly LinearConstraint[];
  /** A parameter that trades cost for truth. Cheap trials guide the search, and only full ones can be its best. */
  fidelity?: Fidelity;
  /** Whether a discrete space's points may be tried again: by default, if the objective is known to be noisy. */
  repeats?: boolean;
  /** 0 by default. The same seed and outcomes give the same suggestions. */
  seed?: number;
  /** `minimize` by default. A list means several objectives. */
  direction?: Direction | readonly Direction[];
  /** For several objectives: the worst value of each that is still of interest. By default it follows the front. */
  reference?: readonly number[];
  /** How many trials are spread evenly before a model chooses: by default one more than the parameters, and at least 5. */
  initial?: number;
  /** The variance of the objective's noise, if it is known. */
  noise?: number;
  /** How values are rescaled for the model. `auto` learns how far to compress the poor ones. */
  transform?: 'auto' | 'none' | 'copula';
  acquisition?: Acquisition | Exclude<Acquisition['type'], 'hotspotEntropy'>;
  /** `exact` or `sparse`; for a composite, `multiTask`, `highOrder`, `independent` or `pca`; or your own. */
  surrogate?: (typeof SURROGATES)[number] | SurrogateFunction;
  composite?: Composite;
  /** Search within a box about the best trial: TuRBO or, with constraints, SCBO. */
  trustRegion?: boolean | TrustRegionOptions;
  /** Runs or studies on related tasks in the same space, which guide this one from its first trial. */
  earlier?: readonly EarlierRun<NoInfer<Params<S>>>[];
  /** How many points are screened for each suggestion; 512 by default, or up to 2,000 for Thompson sampling. */
  rawSamples?: number;
  /** How many of those start a climb by L-BFGS-B; 10 by default. */
  restarts?: number;
}

/** The options that a file cannot hold. */
export type FunctionOptions = { composite?: Composite; surrogate?: SurrogateFunction };

const checkList = check.expect<unknown[]>('a list', Array.isArray);
const samples = check.integer(1, 2 ** 14);
const ACQUISITION_CHECKS = {
  auto: {},
  ei: { samples },
  noisyEI: { samples },
  ucb: { beta: check.nonNegative },
  thompson: {},
  lookAheadThompson: { paths: check.integer(1, 100), depth: check.integer(1, 100) },
  knowledgeGradient: { samples },
  gibbon: { samples },
  integratedVariance: { sites: checkList },
  hotspotEntropy: { threshold: check.finite, sites: checkList, samples },
  ehvi: { samples },
  parego: { samples },
} satisfies Record<Acquisition['type'], object>;

/** An acquisition with any of the settings that some type has. */
export type AcquisitionSettings = { readonly type: Acquisition['type']; readonly sites?: readonly object[] } & {
  readonly [Name in 'samples' | 'beta' | 'paths' | 'depth' | 'threshold']?: number;
};

function checkAcquisition(value: unknown, name: string): AcquisitionSettings {
  const types = check.oneOf(...(Object.keys(ACQUISITION_CHECKS) as Acquisition['type'][]));
  const given = check.isRecord(value) ? value : { type: types(value, name) };
  const type = types(given.type, `${name}.type`);
  if (type === 'hotspotEntropy') check.finite(given.threshold, `${name}.threshold`);
  return check.options({ type: types, ...ACQUISITION_CHECKS[type] })(given, name) as AcquisitionSettings;
}

const checkTrust = check.options({
  length: check.positive,
  minLength: check.positive,
  maxLength: check.positive,
  successes: check.integer(1),
  failures: check.integer(1),
});
const checkComposite = check.options({ objective: check.callback(), constraints: check.callback() });

export const OPTIMIZER_CHECKS = {
  space: check.later,
  constraints: check.later,
  fidelity: check.later,
  repeats: check.boolean,
  seed: check.seed,
  device: checkDevice,
  direction: checkDirection,
  reference: checkNumbers,
  initial: check.integer(0),
  noise: check.nonNegative,
  transform: check.oneOf('auto', 'none', 'copula'),
  acquisition: checkAcquisition,
  surrogate: (value: unknown, name: string) =>
    typeof value === 'function' ? (value as SurrogateFunction) : check.oneOf(...SURROGATES)(value, name),
  composite(value: unknown, name: string): Composite {
    const composite = checkComposite(value, name);
    check.callback()(composite.objective, `${name}.objective`);
    return composite as Composite;
  },
  trustRegion: (value: unknown, name: string): TrustRegionOptions | false =>
    check.isRecord(value) ? checkTrust(value, name) : check.boolean(value, name) && {},
  earlier: checkList,
  rawSamples: check.integer(1, 2 ** 20),
  restarts: check.integer(1, 1000),
};

const checkOptions = check.options(OPTIMIZER_CHECKS);

export type Run = readonly { readonly params: Settings; readonly value: number }[];

/** What a study answers with its trials so far, without waiting for its store. */
export const KNOWN_TRIALS = Symbol('known trials');

/** The trials that ran to the end, have a value and lie in the space. */
function readRun(run: unknown, name: string, space: SearchSpace): Run {
  const trials = checkList(check.isRecord(run) ? (Reflect.get(run, KNOWN_TRIALS) ?? run.trials) : run, name);
  const required = space.names.filter((_, j) => !space.conditions.isConditional(j));
  const usable = trials.flatMap((trial, i) => {
    const { params, value, status } = check.isRecord(trial) ? trial : ({} as Record<string, unknown>);
    if (!check.isRecord(params) || !required.every((key) => Object.hasOwn(params, key))) {
      throw invalidOption(`${name}[${i}] must be { params, value }, with the parameters ${required.join(', ')}.`);
    }
    if (value !== undefined && value !== null && typeof value !== 'number') {
      throw invalidOption(`${name}[${i}].value is ${describe(value)}. Pass a number.`);
    }
    const own = Object.fromEntries(Object.entries(params).filter(([key]) => space.names.includes(key))) as Settings;
    const counts = Number.isFinite(value) && status !== 'pruned' && space.spans(own);
    return counts ? [{ params: structuredClone(own), value: value as number }] : [];
  });
  if (usable.length > 0) return usable;
  throw invalidOption(`${name} has no trial with a value inside the space. Leave it out, or widen the space.`);
}

const SEVERAL_OBJECTIVES: readonly string[] = ['ehvi', 'parego'];
const FROM_SAMPLES: readonly string[] = ['auto', 'ei', 'noisyEI', 'thompson', ...SEVERAL_OBJECTIVES];

function checkCombination({ signs, acquisition: { type }, ...options }: Configuration): void {
  const { composite, surrogate, earlier, trustRegion, noise, reference, transform, fidelity } = options;
  const several = signs.length > 1;
  const ofOutputs = SURROGATES.slice(3).some((name) => name === surrogate);
  const ofValues = surrogate === 'exact' || surrogate === 'sparse';
  const conflicts: [unknown, string][] = [
    [
      type !== 'auto' && several !== SEVERAL_OBJECTIVES.includes(type),
      `acquisition '${type}' does not suit ${signs.length} objective${several ? 's' : ''}`,
    ],
    [composite && !FROM_SAMPLES.includes(type), `acquisition '${type}' does not suit a composite objective`],
    [
      composite ? ofValues : ofOutputs,
      `surrogate '${surrogate}' ${composite ? 'does not suit' : 'needs'} options.composite`,
    ],
    [
      earlier.length > 0 && (several || composite || surrogate !== 'auto'),
      'earlier needs one plain objective and the default surrogate',
    ],
    [fidelity && (composite || trustRegion), 'fidelity does not suit a composite objective or a trust region'],
    [trustRegion && several, 'trustRegion needs a single objective'],
    [noise !== undefined && (several || composite), 'noise needs one plain objective'],
    [reference && !several, 'reference needs a direction for each of several objectives'],
    [
      transform === 'copula' && (several || composite || earlier.length > 0 || typeof surrogate === 'function'),
      "transform 'copula' needs one plain objective and a built-in surrogate, without earlier runs",
    ],
  ];
  const conflict = conflicts.find(([found]) => found);
  if (conflict) throw invalidOption(`options.${conflict[1]}. Change it, or leave it out.`);
  if (reference) forEachObjective(reference, signs.length, 'options.reference');
}

/** Checked options, with their defaults. */
export type Configuration = ReturnType<typeof withDefaults>;

function withDefaults(options: unknown) {
  const { space: description, constraints, fidelity, earlier = [], ...given } = checkOptions(options, 'options');
  const space = new SearchSpace(description, constraints);
  requireRoom(space);
  const { direction = 'minimize', acquisition = { type: 'auto' } } = given;
  if (acquisition.sites?.length === 0) throw invalidOption('options.acquisition.sites is empty. List some points.');
  const sites = acquisition.sites?.map((site, i) => space.locate(site, `options.acquisition.sites[${i}]`));
  return {
    seed: 0,
    device: currentChoice(),
    initial: earlier.length > 0 ? 0 : defaultInitial(space.d),
    transform: 'auto' as NonNullable<OptimizerOptions['transform']>,
    surrogate: 'auto' as NonNullable<OptimizerOptions['surrogate']>,
    ...given,
    direction,
    acquisition: structuredClone(acquisition),
    space,
    sites,
    fidelity: fidelity === undefined ? undefined : readFidelity(fidelity, space),
    /** 1 for each objective that is maximised, and -1 for each that is minimised. */
    signs: [direction].flat().map(signOf),
    earlier: earlier.map((run, i) => readRun(run, `options.earlier[${i}]`, space)),
  };
}

/** Enough to fix a plane. The model spends trials better than a larger design would. */
export function defaultInitial(d: number): number {
  return Math.max(5, d + 1);
}

export function configure(options: unknown): Configuration {
  const configuration = withDefaults(options);
  checkCombination(configuration);
  return configuration;
}
