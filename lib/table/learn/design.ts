// A model's structure with its hyperparameters, as a search changes it.

import type { TableSchema } from '../../data/schema.js';
import type { Parts } from '../../gp/parts.js';
import { categorical } from '../../kernels/categorical.js';
import { type Feature, FeatureKernel, widthOf } from '../../kernels/features.js';
import { kernelFrom, kernels } from '../../kernels/index.js';
import { combine, type Kernel } from '../../kernels/kernel.js';
import { priors } from '../../optim/priors.js';
import { inputsOf } from '../inputs.js';

/** The kernel is the sum of the terms and the levels. */
export interface Design {
  readonly features: readonly Feature[];
  /** Kernels of the features. The first is of them all. */
  readonly terms: readonly Kernel[];
  /** Kernels of single columns, by which each of many levels has an effect of its own. */
  readonly levels: readonly Kernel[];
  /** The rest of the model's hyperparameters. */
  readonly rest: { readonly noise?: unknown; readonly mean?: unknown; readonly parts?: Parts };
}

/** The columns with most levels get kernels of their own, if they have more than a few. */
const LEVELS = { columns: 4, few: 8 };

/** The lengthscales at which the profiles fit about alike. */
export const REACH = { rbf: 0.6, matern52: 1, matern32: 1.5, matern12: 4.5 };
/** So many features make a table wide. */
export const WIDE = 20;

const sumOf = (terms: readonly Kernel[]): Kernel => (terms.length > 1 ? combine('sum', terms) : terms[0]);
const termsOf = (kernel: Kernel): readonly Kernel[] => (kernel.type === 'sum' ? kernel.parts : [kernel]);

/** The positions of some features' numbers among those of all. */
export function columnsOf(features: readonly Feature[], wanted: (feature: Feature) => boolean = () => true): number[] {
  const owners = features.flatMap((feature) => new Array<Feature>(widthOf(feature)).fill(feature));
  return [...owners.keys()].filter((j) => wanted(owners[j]));
}

/** A kernel with some of its options changed, or left to the data again. */
export function altered(kernel: Kernel, options: object): Kernel {
  return kernelFrom({ ...kernel.toJSON(), ...options }, undefined as never);
}

/**
 * The first term, with any lengthscales to start from. Of many features few can matter much, so each lengthscale has a
 * prior about a long one, which is longer for a rougher profile since that falls off sooner.
 */
export function mainTerm(
  features: readonly Feature[],
  type: keyof typeof REACH,
  lengthscale?: number[],
  variance?: number,
): Kernel {
  const columns = columnsOf(features);
  const typical = REACH[type] * Math.sqrt(columns.length);
  if (columns.length < WIDE) return kernels[type]({ columns, lengthscale, variance });
  // The density over the value peaks a factor of e below its median.
  const prior = priors.logNormal(Math.log(3 * typical) + 1, 1);
  return kernels[type]({
    columns,
    lengthscale: { value: lengthscale ?? columns.map(() => 2 * typical), prior },
    variance,
  });
}

export function startingDesign(features: readonly Feature[], schema: TableSchema): Design {
  const levels = inputsOf(schema)
    .flatMap((input) => (input.kind === 'category' ? { columns: [input.start], levels: input.categories.length } : []))
    .filter(({ levels }) => levels > LEVELS.few)
    .sort((a, b) => b.levels - a.levels)
    .slice(0, LEVELS.columns)
    .map((options) => categorical({ ...options, rank: 0, own: { value: 100, fixed: true } }));
  return { features, terms: [mainTerm(features, 'matern52')], levels, rest: {} };
}

/** The same design, in which the categories whose positions are fixed take those of some other features. */
export function withPositions(design: Design, others: readonly Feature[]): Design {
  const renewed = (own: Feature) =>
    others.find(({ type, column }) => type === 'levels' && column === own.column) ?? own;
  return {
    ...design,
    features: design.features.map((own) => (own.type === 'levels' && own.learned?.fixed ? renewed(own) : own)),
  };
}

export function kernelOf({ features, terms, levels }: Design): Kernel {
  return sumOf([new FeatureKernel(features, sumOf(terms)), ...levels]);
}

/** The design that a model of `kernelOf` has learned. */
export function designOf({ kernel, ...rest }: { kernel: Kernel | readonly Kernel[] }): Design {
  const [first, ...levels] = termsOf(kernel as Kernel);
  const { features, parts } = first as FeatureKernel;
  return { features, terms: termsOf(parts[0]), levels, rest };
}

/** How many numbers were fitted to the targets. A lengthscale, or a level's position, uses about half a degree of freedom. */
export function freedomOf({ features, terms, levels, rest }: Design): number {
  const positions = features.map(({ type, learned }) =>
    learned && (type === 'levels' || !learned.fixed) ? learned.value : [],
  );
  const parts = [...terms, ...levels, ...Object.values(rest.parts ?? {})];
  return [positions, parts.map(({ parameters }) => Object.values(parameters))].flat(4).length / 2;
}
