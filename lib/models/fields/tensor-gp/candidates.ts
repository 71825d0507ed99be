// Checks a tensor GP's options, and lists the sets of factors that they ask for.

import { checkPoints, type Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { formatShape, type Shape } from '../../../data/shape.js';
import { invalidOption } from '../../../errors.js';
import { checkOptimize, FIT_CHECKS, OPTIMIZER_CHECKS } from '../../../gp/options.js';
import { checkKernel } from '../../../kernels/kernel.js';
import { hyperparameter } from '../../../optim/hyperparameter.js';
import { MODE_CHECKS, readModes } from '../modes.js';

/** Tucker ranks: one for every mode, or one for each. A side that is left out has full rank. */
export interface TuckerRanks {
  signal?: number | readonly number[];
  noise?: number | readonly number[];
}

const PAPER_RANKS = [
  { signal: 3, noise: 1 },
  { signal: 5, noise: 3 },
  { signal: 10, noise: 5 },
  { signal: 15, noise: 10 },
];

const checkRank = (value: unknown, name: string) =>
  Array.isArray(value) ? check.listOf(check.integer(1), 1)(value, name) : check.integer(1)(value, name);
const checkRanks = check.options({ signal: checkRank, noise: checkRank });
const checkFactor = check.options({ kernel: checkKernel, basis: checkPoints, features: checkPoints });

export const checkTensorGPOptions = check.options({
  ...FIT_CHECKS,
  noise: hyperparameter('nonNegative'),
  fixedEffect: check.boolean,
  restricted: check.boolean,
  rescale: check.boolean,
  ranks: (value, name): TuckerRanks[] => {
    if (typeof value === 'string') return check.oneOf('auto')(value, name) && PAPER_RANKS;
    return Array.isArray(value) ? check.listOf(checkRanks, 1)(value, name) : [checkRanks(value, name)];
  },
  fullNoise: check.boolean,
  modes: check.listOf(check.options({ signal: checkFactor, noise: checkFactor }), 1),
  fold: MODE_CHECKS.fold,
  optimize: checkOptimize(OPTIMIZER_CHECKS),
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
