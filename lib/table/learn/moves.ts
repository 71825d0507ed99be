// Changes to a kernel, which suit any kind of target.

import { linear } from '../../kernels/dot-product.js';
import { type Feature, levelsOf } from '../../kernels/features.js';
import { rotated } from '../../kernels/geometry.js';
import type { Kernel } from '../../kernels/kernel.js';
import { matern12, matern32 } from '../../kernels/stationary.js';
import { columnsOf, type Design, mainTerm, REACH, WIDE } from './design.js';
import type { Move } from './search.js';

type Profile = keyof typeof REACH;

/** What the first term has learned. */
function mainOf({ terms: [{ type, parameters }] }: Design) {
  return { type, ...parameters } as { type: Profile; lengthscale: number[]; variance: number };
}

const withTerm = (design: Design, term: Kernel): Design => ({ ...design, terms: [...design.terms, term] });

function withMain(design: Design, changes: Partial<ReturnType<typeof mainOf>>): Design {
  const { type, lengthscale, variance } = { ...mainOf(design), ...changes };
  return { ...design, terms: design.terms.with(0, mainTerm(design.features, type, lengthscale, variance)) };
}

/** More features, in the first term. `afresh` leaves all its lengthscales to the data again. */
export function withFeatures(design: Design, added: readonly Feature[], afresh = false): Design {
  const wider = { ...design, features: [...design.features, ...added] };
  if (afresh) return withMain(wider, { lengthscale: undefined, variance: undefined });
  const [{ type, lengthscale }, columns] = [mainOf(design), columnsOf(wider.features)];
  return withMain(wider, {
    lengthscale: columns.map((j) => lengthscale[j] ?? REACH[type] * Math.sqrt(columns.length)),
  });
}

export const localTerm: Move = ({ design }) => {
  const columns = columnsOf(design.features, ({ type }) => type === 'place');
  if (columns.length === 0) return undefined;
  const { lengthscale, variance } = mainOf(design);
  const options = { columns, lengthscale: columns.map((j) => Math.min(lengthscale[j], 1) / 2), variance: variance / 8 };
  const term = columns.length === 2 ? rotated({ ...options, profile: 'matern12' }) : matern12(options);
  return { choice: 'A rough term of the location alone', design: withTerm(design, term), afresh: true };
};

export const linearTerm: Move = ({ design }) => {
  const columns = columnsOf(design.features);
  const { variance } = mainOf(design);
  const term = linear({ columns, variance: variance / 4 / columns.length });
  return { choice: 'A linear trend', design: withTerm(withMain(design, { variance: variance / 2 }), term) };
};

/** Another profile for the first term, if it now has the one before it. */
const profile =
  (from: Profile, type: Profile, choice: string): Move =>
  ({ design }) => {
    if (design.terms[0].type !== from) return undefined;
    const lengthscale = mainOf(design).lengthscale.map((length) => (length * REACH[type]) / REACH[from]);
    return { choice, design: withMain(design, { type, lengthscale }) };
  };

export const profiles: readonly Move[] = [
  profile('matern52', 'matern32', 'A rougher kernel, Matérn-3/2'),
  profile('matern32', 'matern12', 'A rough kernel, Matérn-1/2'),
  profile('matern52', 'rbf', 'A smooth kernel, the RBF'),
];

/** In a wide table no rows are near enough to show it, and in one with thresholds those are the detail. */
export const detailTerm: Move = ({ design }) => {
  const { lengthscale, variance } = mainOf(design);
  const isThreshold = ({ type, column }: Feature) =>
    type === 'step' && design.features.some((other) => other.column === column && other.type !== 'step');
  if (lengthscale.length >= 2 * WIDE || design.features.some(isThreshold)) return undefined;
  const term = matern32({
    columns: columnsOf(design.features),
    lengthscale: lengthscale.map((length) => Math.min(length / 4, Math.sqrt(lengthscale.length))),
    variance: variance / 100,
  });
  return { choice: 'A second term, for finer detail', design: withTerm(design, term), afresh: true };
};

/** Frees the features of one type. A bend that is nearly a line starts nearer a curve, where it has a gradient. */
const freeing =
  (type: Feature['type'], choice: string): Move =>
  ({ design }) => {
    const isFixed = (feature: Feature) =>
      feature.type === type && feature.learned?.fixed && (type === 'bend' || levelsOf(feature) > 2);
    if (!design.features.some(isFixed)) return undefined;
    const free = (feature: Feature): Feature => {
      const value = feature.learned?.value;
      return {
        ...feature,
        learned: {
          value: feature.type === 'bend' ? Math.min(Number(value), feature.span[1] - feature.span[0]) : value,
        },
      };
    };
    return {
      choice,
      design: { ...design, features: design.features.map((each) => (isFixed(each) ? free(each) : each)) },
    };
  };

export const learnedBends = freeing('bend', 'A learned bend of each input, between a line and a logarithm');
export const learnedLevels = freeing('levels', 'Positions for categories that are learned with the kernel');

export const thinLevels =
  (thin: readonly Feature[]): Move =>
  ({ design }) =>
    thin.length > 0
      ? { choice: 'Positions for categories of many levels', design: withFeatures(design, thin), afresh: true }
      : undefined;
