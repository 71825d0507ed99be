// Changes that suit one target of numbers. Most are proposed only if the last trial's errors call for them.

import { pickRows } from '../../data/arrays.js';
import { meanOf, medianOf, spreadAbout } from '../../data/statistics.js';
import { type Feature, levelsOf } from '../../kernels/features.js';
import { robust, varying } from '../../noise/index.js';
import { boxCox, sinhArcsinh } from '../../transforms/index.js';
import type { Transform } from '../../transforms/transform.js';
import { columnAt, type Examples } from '../inputs.js';
import { NO_WARP } from '../outcome.js';
import type { Unseen } from './calibrate.js';
import { altered, type Design } from './design.js';
import { withFeatures } from './moves.js';
import type { Move, Trial } from './search.js';
import { boost, jumpsIn, type Threshold } from './thresholds.js';

export interface NumberTrial extends Trial {
  /** The rows that judged it, what it believed of them, and their errors in standard deviations. */
  readonly rows: readonly number[];
  readonly unseen: Unseen;
  readonly errors: Float64Array;
}

/** The noise may vary with this many columns: those in whose bins the errors' sizes differ by this F statistic. */
const NOISE = { columns: 5, bins: 6, evidence: 2.5 };
/** Trees are worth learning from if their squared error is at most this many times the model's. */
const COMPETITIVE = 1.3;
/** The shares of the squared errors that outliers must hold to be resisted, and to be taken as ruling the fit. */
const OUTLYING = { tried: 0.15, ruling: 0.5 };
const TREE_CELLS = 2 ** 17;

/** Box-Cox if no target is negative, and otherwise one for any sign. */
export function transformFor(y: Float64Array): Transform {
  if (y.some((value) => value < 0)) return sinhArcsinh();
  const positive = y.filter((value) => value > 0).sort();
  return boxCox({ offset: positive.length < y.length ? (positive[Math.floor(positive.length / 10)] ?? 1) : 0 });
}

/** The other of having a transform and having none. Variances are in its units, so they start again. */
export const otherScale =
  (y: Float64Array): Move<NumberTrial> =>
  ({ design }) => {
    const transform = design.rest.parts?.transform ? undefined : transformFor(y);
    const noise = design.rest.parts?.noise;
    const [terms, levels] = [design.terms, design.levels].map((some) =>
      some.map((term) => altered(term, { variance: undefined })),
    );
    const choice = transform ? 'A sinh-arcsinh transform of the target' : 'The target as it is, with no transform';
    return {
      choice,
      design: {
        ...design,
        terms,
        levels,
        rest: { parts: { ...(noise && { noise }), ...(transform && { transform }) } },
      },
      afresh: true,
    };
  };

/** How much some sizes differ between the bins of a column, beside how much they do within them. */
function evidenceOf(values: Float64Array, sizes: Float64Array): number {
  const sorted = values.toSorted();
  const edges = [
    ...new Set(Array.from({ length: NOISE.bins }, (_, k) => sorted[Math.floor((k * sorted.length) / NOISE.bins)])),
  ];
  if (edges.length === 1) edges.push(sorted[sorted.length - 1]);
  const mean = meanOf(sizes);
  const [sums, counts] = [0, 1].map(() => new Float64Array(edges.length));
  for (const [i, value] of values.entries()) {
    const k = edges.findLastIndex((edge) => value >= edge);
    sums[k] += sizes[i] - mean;
    counts[k]++;
  }
  const between = sums.reduce((total, sum, k) => total + (counts[k] ? sum ** 2 / counts[k] : 0), 0);
  return between / (edges.length - 1) / spreadAbout(sizes, mean) ** 2;
}

export const varyingNoise =
  ({ X }: Examples): Move<NumberTrial> =>
  ({ design, rows, errors }) => {
    const sizes = errors.map((error) => Math.min(Math.abs(error), 4));
    const isOrdered = (feature: Feature) => levelsOf(feature) <= NOISE.bins;
    const offered = design.features
      .filter(isOrdered)
      .flatMap((each) => (each.type === 'place' ? [each.column, each.latitude] : each.column));
    const columns = [...new Set(offered)]
      .map((column) => ({ column, evidence: evidenceOf(pickRows(columnAt(X, column), 1, rows), sizes) }))
      .filter(({ evidence }) => evidence > NOISE.evidence)
      .sort((a, b) => b.evidence - a.evidence)
      .slice(0, NOISE.columns)
      .map(({ column }) => column);
    if (columns.length === 0) return undefined;
    const parts = { ...design.rest.parts, noise: varying({ columns, robust: design.rest.parts?.noise?.robust }) };
    return {
      choice: 'Noise that varies with the inputs',
      design: { ...design, rest: { ...design.rest, parts } },
      afresh: rows.length < 500,
    };
  };

/** If a few errors are so far out that they hold much of the squares. They may have spoiled all that was learned. */
export const robustNoise =
  (start: Design): Move<NumberTrial> =>
  ({ design, errors }) => {
    const size = medianOf(errors.map(Math.abs)) / 0.6745;
    const squares = (some: Float64Array) => some.reduce((sum, error) => sum + error ** 2, 0);
    const share = squares(errors.filter((error) => Math.abs(error) > 5 * size)) / squares(errors);
    if (!(share > OUTLYING.tried)) return undefined;
    const afresh = share > OUTLYING.ruling;
    const from = afresh ? start : design;
    const parts = { ...from.rest.parts, noise: robust() };
    return { choice: 'Resistance to outliers', design: { ...from, rest: { ...from.rest, parts } }, afresh };
  };

const measuresOf = (design: Design): number[] => [
  ...new Set(design.features.filter(({ type }) => type === 'line' || type === 'bend').map(({ column }) => column)),
];

function withSteps(design: Design, thresholds: readonly Threshold[], afresh: boolean) {
  const isNew = ({ column, at }: Threshold) =>
    !design.features.some((old) => old.type === 'step' && old.column === column && old.at === at);
  const steps = thresholds.filter(isNew).map((threshold): Feature => ({ type: 'step', ...threshold }));
  return steps.length > 0
    ? { choice: 'Steps at sharp thresholds', design: withFeatures(design, steps, afresh), afresh }
    : undefined;
}

/** Steps where trees put theirs, if trees that are fitted to `learned` do about as well on the `held` rows. */
export const treeSteps =
  ({ X, Y }: Examples, learned: readonly number[], held: readonly number[]): Move<NumberTrial> =>
  ({ design, rows, unseen }) => {
    const columns = measuresOf(design);
    if (columns.length === 0) return undefined;
    const own = learned.slice(0, Math.max(1000, TREE_CELLS / X.shape[1]));
    const tested = [...rows.keys()].filter((k) => held.length === 0 || k < held.length);
    const others = tested.map((k) => rows[k]);
    const measures = design.features
      .filter(({ type }, k, all) => type !== 'cycle' && all.findIndex(({ column }) => column === all[k].column) === k)
      .flatMap((feature) => (feature.type === 'place' ? [feature.column, feature.latitude] : feature.column))
      .map((column) => {
        const positions = design.features.find((each) => each.column === column && each.type === 'levels')?.learned
          ?.value as number[][];
        const values = positions ? columnAt(X, column).map((code) => positions[code]?.[0] ?? 0) : columnAt(X, column);
        return { column, values: pickRows(values, 1, own), others: pickRows(values, 1, others) };
      });
    const { forward } = unseen.warp ?? NO_WARP;
    const { thresholds, predicted } = boost(
      measures,
      pickRows(Y.data, 1, own).map((y) => forward(y)),
    );
    const errorOf = (guess: (k: number) => number) =>
      meanOf(Float64Array.from(tested, (k) => (forward(unseen.y[k]) - guess(k)) ** 2));
    if (process.env.TRACE) console.log('trees', errorOf((k) => predicted[k]) / errorOf((k) => unseen.mean[k]));
    if (errorOf((k) => predicted[k]) > COMPETITIVE * errorOf((k) => unseen.mean[k])) return undefined;
    return withSteps(
      design,
      thresholds.filter(({ column }) => columns.includes(column)),
      true,
    );
  };

export const jumpSteps =
  ({ X }: Examples): Move<NumberTrial> =>
  ({ design, rows, errors }) => {
    const measures = measuresOf(design).map((column) => ({ column, values: pickRows(columnAt(X, column), 1, rows) }));
    return withSteps(design, jumpsIn(measures, errors), false);
  };
