import { type ArrayInput, readPoints, type Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { formatShape, type Shape } from '../../../data/shape.js';
import { invalidOption } from '../../../errors.js';
import { FIT_CHECKS, type FitOptions } from '../../../gp/options.js';
import { checkKernel, type Kernel } from '../../../kernels/kernel.js';
import { type Hyperparameter, hyperparameter } from '../../../optim/hyperparameter.js';
import type { OptimizerOptions } from '../../../optim/learn.js';
import { readModes } from '../high-order/options.js';

/** One mode's covariance, of the signal or of the noise: `basis` · kernel(`features`) · `basis`ᵀ. */
export interface FactorOptions {
  /** By default linear + RBF + white. */
  kernel?: Kernel;
  /** Orthonormal columns [size, rank], in place of Tucker's. */
  basis?: ArrayInput;
  /** The kernel's inputs, in place of the rows of the core: a row for each column of `basis`, or for each coordinate. */
  features?: ArrayInput;
}

/** Tucker ranks: one for every mode, or one for each. A side that is left out has full rank. */
export interface TuckerRanks {
  signal?: number | readonly number[];
  noise?: number | readonly number[];
}

/** The options of `TensorGP.fit`. */
export interface TensorGPOptions extends Omit<FitOptions, 'kernel' | 'noise' | 'mean' | 'optimize' | 'solver'> {
  /** The covariance between rows, of the inputs less their mean: by default linear + RBF + white. */
  kernel?: Kernel;
  /** ω, which multiplies the noise's covariance. */
  noise?: Hyperparameter<number>;
  /** A fixed prior mean, in place of the fixed effect. */
  mean?: number;
  /** `false` fits each output's mean, and no slopes. */
  fixedEffect?: boolean;
  /**
   * `false` treats the fitted fixed effect as known, as the paper does. By default the likelihood is restricted
   * to what it leaves free, and predictions allow for its error.
   */
  restricted?: boolean;
  /** `false` gives all outputs one scale, where by default each has its own. */
  rescale?: boolean;
  /** Left out, the model is exact. From a list, or the paper's four with `auto`, held-out rows choose. */
  ranks?: TuckerRanks | readonly TuckerRanks[] | 'auto';
  /** Adds δI to each low-rank noise factor, so that no data are projected away. */
  fullNoise?: boolean;
  /** One item for each mode. */
  modes?: readonly { signal?: FactorOptions; noise?: FactorOptions }[];
  /** The sizes of the modes. By default they are the field's axes, with any longer than 256 folded; `false` folds none. */
  fold?: boolean | readonly number[];
  optimize?: boolean | OptimizerOptions;
}

const PAPER_RANKS = [
  { signal: 3, noise: 1 },
  { signal: 5, noise: 3 },
  { signal: 10, noise: 5 },
  { signal: 15, noise: 10 },
];

export function listOf<T>(item: check.Check<T>): check.Check<T[]> {
  const checkList = check.expect<unknown[]>('a list with items', (value) => Array.isArray(value) && value.length > 0);
  return (value, name) => Array.from(checkList(value, name), (entry, i) => item(entry, `${name}[${i}]`));
}

const checkRank = (value: unknown, name: string) =>
  Array.isArray(value) ? listOf(check.integer(1))(value, name) : check.integer(1)(value, name);
const checkRanks = check.options({ signal: checkRank, noise: checkRank });
const checkMatrix = (value: unknown, name: string): Shaped => readPoints(value, name);
const checkFactor = check.options({ kernel: checkKernel, basis: checkMatrix, features: checkMatrix });

const { solver: _, ...SHARED_CHECKS } = FIT_CHECKS;

export const checkTensorGPOptions = check.options({
  ...SHARED_CHECKS,
  noise: hyperparameter('nonNegative'),
  fixedEffect: check.boolean,
  restricted: check.boolean,
  rescale: check.boolean,
  ranks: (value, name): TuckerRanks[] => {
    if (typeof value === 'string') return check.oneOf('auto')(value, name) && PAPER_RANKS;
    return Array.isArray(value) ? listOf(checkRanks)(value, name) : [checkRanks(value, name)];
  },
  fullNoise: check.boolean,
  modes: listOf(check.options({ signal: checkFactor, noise: checkFactor })),
  fold: (value, name) => (typeof value === 'boolean' ? value : listOf(check.integer(1))(value, name)),
  optimize: (value, name): OptimizerOptions | false => {
    const optimize = FIT_CHECKS.optimize(value, name);
    if (optimize && 'rows' in optimize) throw invalidOption(`${name}.rows is not an option: every row is used.`);
    return optimize;
  },
});

export type Request = ReturnType<typeof checkTensorGPOptions>;
export type Side = 'signal' | 'noise';

/** What the user said of one factor, with its shape. */
export interface FactorSpec extends ReturnType<typeof checkFactor> {
  readonly size: number;
  readonly rank: number;
}

export type Specs = Readonly<Record<Side, readonly FactorSpec[]>>;

function isOrthonormal({ data, shape: [size, rank] }: Shaped): boolean {
  for (let a = 0; a < rank; a++) {
    for (let b = 0; b <= a; b++) {
      let product = 0;
      for (let i = 0; i < size; i++) product += data[i * rank + a] * data[i * rank + b];
      if (Math.abs(product - Number(a === b)) > 1e-6) return false;
    }
  }
  return true;
}

function readFactor(given: ReturnType<typeof checkFactor>, size: number, wanted: number, name: string): FactorSpec {
  const { basis, features } = given;
  if (basis && (basis.shape[0] !== size || !isOrthonormal(basis))) {
    throw invalidOption(
      `${name}.basis, of shape ${formatShape(basis.shape)}, must be orthonormal columns of length ${size}.`,
    );
  }
  const rank = basis?.shape[1] ?? (features ? size : Math.min(wanted, size));
  if (features && features.shape[0] !== rank) {
    throw invalidOption(`${name}.features has ${features.shape[0]} rows. Pass ${rank}, one for each basis vector.`);
  }
  return { ...given, size, rank };
}

/** The factors of each candidate model. */
export function readCandidates({ modes, fold, ranks = [{}] }: Request, outputs: Shape, rows: number): Specs[] {
  const listed = [modes, ranks[0].signal, ranks[0].noise].find(Array.isArray);
  const asGiven = fold === undefined && listed?.length === outputs.length;
  const sizes = readModes({ fold: asGiven ? false : fold, modes: modes?.map(() => ({})) }, outputs, rows).map(
    ({ size }) => size,
  );
  const readSide = (side: Side, rank: TuckerRanks[Side] = Infinity): FactorSpec[] => {
    if (typeof rank !== 'number' && rank.length !== sizes.length) {
      throw invalidOption(
        `options.ranks.${side} has ${rank.length} items, but the modes are ${formatShape(sizes)}. Pass one for each.`,
      );
    }
    return sizes.map((size, k) =>
      readFactor(
        modes?.[k][side] ?? {},
        size,
        typeof rank === 'number' ? rank : rank[k],
        `options.modes[${k}].${side}`,
      ),
    );
  };
  return ranks.map(({ signal, noise }) => ({ signal: readSide('signal', signal), noise: readSide('noise', noise) }));
}
