// A kernel for labels. Each level has a learned position, so that levels which behave alike share their rows (Zhang et
// al., "A Latent Variable Approach to Gaussian Process Modeling with Qualitative and Quantitative Factors"), and a part
// of its own, which costs one hyperparameter however many levels there are.

import * as check from '../data/options.js';
import { Random } from '../data/random.js';
import { spreadAbout } from '../data/statistics.js';
import { invalidInput, invalidOption } from '../errors.js';
import type { Hyperparameter } from '../optim/hyperparameter.js';
import { tensor } from '../tensor/primitives/constants.js';
import { full, where } from '../tensor/primitives/elementwise.js';
import { concat } from '../tensor/primitives/layout.js';
import type { Tensor } from '../tensor/tensor.js';
import type { Kernel } from './kernel.js';
import { leaf, type ParameterRule } from './leaf.js';
import { type Scales, SUGGEST_ONE } from './scales.js';
import { type ColumnOptions, type VarianceOptions, variance } from './stationary.js';
import type { BuiltInFactor } from './terms.js';

export interface CategoricalOptions extends VarianceOptions, ColumnOptions {
  /** The kernel's one column holds 0, …, levels - 1. Any other value is a new level, at the origin. */
  levels: number;
  /** The coordinates of a position; 2 by default. With 0, all levels are equally alike. */
  rank?: number;
  /** The positions [levels, rank]. They start from the levels' mean targets, under a standard normal prior. */
  embedding?: Hyperparameter;
  /** The variance that a level has to itself, as a multiple of that which goes by position. */
  own?: Hyperparameter<number>;
}

/** Levels this far apart have no correlation in float64. */
const APART = 40;
/** Positions start this close together, and are jittered so that no two coordinates move as one. */
const START = { spread: 0.5, jitter: 0.1 };

/** For codes [..., k], the rows of k embeddings side by side, with zeros for a code that its embedding lacks. */
export function embed(codes: Tensor, embeddings: readonly Tensor[]): Tensor {
  let end = 0;
  const coordinates = embeddings.flatMap(({ shape: [levels, rank], size }, column) => {
    end += size;
    return Array.from({ length: rank }, (_, k) => ({ column, levels, rank, first: end - size + k }));
  });
  const each = (key: keyof (typeof coordinates)[0]) => tensor(coordinates.map((coordinate) => coordinate[key]));
  const code = codes.take(each('column').cast('int32'), -1);
  const known = code
    .greaterEqual(0)
    .mul(code.less(each('levels')))
    .mul(code.floor().equal(code));
  const table = concat([...embeddings.map((embedding) => embedding.reshape([-1])), full([1], 0)]);
  return table.take(where(known, code.mul(each('rank')).add(each('first')), end).cast('int32'));
}

/** 1 between equal codes, and 0 between others. In a search for neighbours, all other levels are about as near. */
function sameLevel(raw: (x: Tensor) => Tensor): BuiltInFactor {
  const scattered = (x: Tensor) =>
    concat(
      [2.4, 5.3, 7.9].map((turn) => raw(x).mul(turn).sin()),
      -1,
    );
  return { profile: 'rbf', features: (x) => raw(x).mul(APART), nearness: scattered };
}

function startingPositions({ columns: [{ values }], residuals }: Scales, levels: number, rank: number): number[] {
  const [sums, counts] = [new Float64Array(levels), new Float64Array(levels)];
  for (const [i, code] of values.entries()) {
    if (!(Number.isInteger(code) && code >= 0 && code < levels))
      throw invalidInput(
        `X[${i}] has the level ${code}, but categorical.levels allows 0 to ${levels - 1}. Number them so.`,
      );
    sums[code] += residuals[i] ?? 0;
    counts[code]++;
  }
  const [scale, random] = [spreadAbout(residuals, 0) || 1, new Random(0)];
  return Array.from({ length: levels * rank }, (_, at) => {
    const level = Math.floor(at / rank);
    const mean = at % rank === 0 ? sums[level] / (counts[level] + 2) / scale : 0;
    return START.spread * mean + START.jitter * random.normal();
  });
}

/** variance · exp(-|e - e′|²/2) · (1 + own·[same level]) / (1 + own), with e a level's position. */
export function categorical(options: CategoricalOptions): Kernel {
  const levels = check.integer(1, 100_000)(options?.levels, 'categorical.levels');
  const rank = check.integer(0, 16)(options.rank ?? 2, 'categorical.rank');
  const requireOneColumn = ({ columns: { length } }: Scales): void => {
    if (length > 1) throw invalidOption(`categorical takes one column, but has ${length}. Name it in its columns.`);
  };
  const own: ParameterRule = {
    domain: 'positive',
    suggest(scales) {
      requireOneColumn(scales);
      return { ...SUGGEST_ONE, value: [0.3] };
    },
  };
  const embedding: ParameterRule = {
    domain: 'real',
    shape: () => [levels, rank],
    suggest: (scales) => ({ value: startingPositions(scales, levels, rank), below: 10, above: 10, spread: 1 }),
  };
  return leaf<string>(
    {
      type: 'categorical',
      format: 2,
      settings: { levels, rank },
      complexity: { factors: rank > 0 ? 2 : 1, terms: 2 },
      rules: { variance, own, ...(rank > 0 && { embedding }) },
      expand(values, { raw }) {
        const positions = (x: Tensor) => embed(raw(x), [values.embedding.broadcastTo([levels, rank])]);
        const near: BuiltInFactor[] = rank > 0 ? [{ profile: 'rbf', features: positions }] : [];
        const weight = values.variance.div(values.own.add(1));
        return [
          { weight, factors: near },
          { weight: weight.mul(values.own), factors: [...near, sameLevel(raw)] },
        ];
      },
    },
    options,
  );
}
