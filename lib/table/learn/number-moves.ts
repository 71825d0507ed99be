// Changes that suit one target of numbers. Most are proposed only if the last trial's errors call for them.

import { pickRows, type Shaped } from '../../data/arrays.js';
import { meanOf, medianOf, spreadAbout } from '../../data/statistics.js';
import { type Feature, levelsOf, sourcesOf } from '../../kernels/features.js';
import { robust, varying } from '../../noise/index.js';
import { boxCox, sinhArcsinh } from '../../transforms/index.js';
import type { Transform } from '../../transforms/transform.js';
import { columnAt, type Examples } from '../inputs.js';
import { NO_WARP } from '../outcome.js';
import { altered, type Design } from './design.js';
import { withFeatures } from './moves.js';
import type { Move } from './search.js';
import { boost, jumpsIn, type Threshold } from './thresholds.js';
import type { NumberTrial } from './workshop.js';

/** The noise may vary with this many columns: those in whose bins the errors' sizes differ by this F statistic. */
const NOISE = { columns: 5, bins: 6, evidence: 2.5 };
/** Trees are worth learning from if their squared error is at most this many times the model's. */
const COMPETITIVE = 1.3;
/** The shares of the squared errors that outliers must hold to be resisted, and to be taken as ruling the fit. */
const OUTLYING = { tried: 0.05, ruling: 0.5 };
/** A Box-Cox power below this leaves no doubt that a transform is wanted. */
const NEAR_LOG = 0.3;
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
    if (Number(design.rest.parts?.transform?.parameters.lambda) < NEAR_LOG) return undefined;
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
    const offered = design.features.filter(isOrdered).flatMap(sourcesOf);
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

/** The share of the squared errors that a few far ones hold. */
function outlyingShare(errors: Float64Array): number {
  const size = medianOf(errors.map(Math.abs)) / 0.6745;
  const squares = (some: Float64Array) => some.reduce((sum, error) => sum + error ** 2, 0);
  return squares(errors.filter((error) => Math.abs(error) > 4.5 * size)) / squares(errors);
}

function resisting(design: Design, afresh: boolean) {
  const { parts } = design.rest;
  const { type, ...options } = parts?.noise?.toJSON() ?? { type: 'robust' };
  const noise = type === 'varying' ? varying({ ...options, robust: true }) : robust();
  return {
    choice: 'Resistance to outliers',
    design: { ...design, rest: { ...design.rest, parts: { ...parts, noise } } },
    afresh,
  };
}

/** Outliers that rule the errors may have spoiled all that was learned, so the search starts again. */
export const rulingOutliers =
  (start: Design): Move<NumberTrial> =>
  ({ errors }) =>
    outlyingShare(errors) > OUTLYING.ruling ? resisting(start, true) : undefined;

/** Milder ones are left to the end, since each fit that resists them costs several. */
export const robustNoise: Move<NumberTrial> = ({ design, errors }) =>
  !design.rest.parts?.noise?.robust && outlyingShare(errors) > OUTLYING.tried ? resisting(design, false) : undefined;

const measuresOf = (design: Design): number[] => [
  ...new Set(design.features.filter(({ type }) => type === 'line' || type === 'bend').map(({ column }) => column)),
];

function withSteps(design: Design, thresholds: readonly Threshold[], afresh: boolean) {
  const isNew = ({ column, at }: Threshold) =>
    !design.features.some((old) => old.type === 'step' && old.column === column && old.at === at);
  const steps = thresholds.filter(isNew).map((threshold): Feature => ({ type: 'step', ...threshold }));
  return steps.length > 0
    ? { choice: 'Steps at sharp thresholds', design: withFeatures(design, steps, afresh), afresh, doubt: 3 }
    : undefined;
}

/** The columns that trees may split, in which a category is its position on the first axis. */
function orderedColumns({ features }: Design, X: Shaped): Map<number, Float64Array> {
  const columns = new Map<number, Float64Array>();
  for (const feature of features) {
    const positions = feature.type === 'levels' ? (feature.learned?.value as number[][]) : undefined;
    for (const column of sourcesOf(feature))
      columns.set(
        column,
        columnAt(X, column).map((x) => (positions ? (positions[x]?.[0] ?? 0) : x)),
      );
  }
  return columns;
}

/** Steps where trees put theirs, if trees do about as well on the rows that judged the trial. */
export const treeSteps =
  ({ X, Y }: Examples, offered: readonly number[], own: number): Move<NumberTrial> =>
  ({ design, rows, unseen }) => {
    const measured = measuresOf(design);
    if (measured.length === 0) return undefined;
    const { forward } = unseen.warp ?? NO_WARP;
    const columns = [...orderedColumns(design, X)];
    const grow = (learned: readonly number[], others: readonly number[]) =>
      boost(
        columns.map(([column, values]) => ({
          column,
          values: pickRows(values, 1, learned),
          others: pickRows(values, 1, others),
        })),
        pickRows(Y.data, 1, learned).map((y) => forward(y)),
      );
    // Trees learn from the design's own rows or, if those are all that there are to judge on, from most of them.
    const taken = new Set(offered.slice(0, rows.length === own && rows[0] === offered[0] ? 0.75 * own : own));
    const tested = [...rows.keys()].filter((k) => !taken.has(rows[k]));
    const { predicted } = grow(
      [...taken],
      tested.map((k) => rows[k]),
    );
    const errorOf = (guess: (i: number) => number) =>
      meanOf(predicted.map((_, i) => (forward(unseen.y[tested[i]]) - guess(i)) ** 2));
    if (errorOf((i) => predicted[i]) > COMPETITIVE * errorOf((i) => unseen.mean[tested[i]])) return undefined;
    const { thresholds } = grow(offered.slice(0, Math.max(own, TREE_CELLS / columns.length)), []);
    return withSteps(
      design,
      thresholds.filter(({ column }) => measured.includes(column)),
      true,
    );
  };

export const jumpSteps =
  ({ X }: Examples): Move<NumberTrial> =>
  ({ design, rows, errors }) => {
    const measures = measuresOf(design).map((column) => ({ column, values: pickRows(columnAt(X, column), 1, rows) }));
    return withSteps(design, jumpsIn(measures, errors), false);
  };
