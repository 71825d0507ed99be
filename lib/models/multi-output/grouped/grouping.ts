// Which latent functions there are, how they make the outputs, and how they are grouped.

import { type ArrayInput, checkPoints, type Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { invalidOption } from '../../../errors.js';
import { checkKernel, type Kernel } from '../../../kernels/kernel.js';
import { checkColumns } from '../../../kernels/own-parameters.js';
import { type Hyperparameter, hyperparameter } from '../../../optim/hyperparameter.js';

/** A compactly supported factor of the covariance over features. */
export type Taper = 'wendland' | 'epanechnikov';

/** Latent functions with the joint prior Kh ⊗ k(x, x′), where Kh is their correlation. */
export interface Group {
  /** Their numbers. */
  functions: ArrayLike<number>;
  /** The input columns that the group sees; all by default. Its kernel and inducing points count within these. */
  columns?: readonly number[];
  /** `kernels.matern52()` by default. */
  kernel?: Kernel;
  /** How many inducing points, or the points to start from. */
  inducing?: number | ArrayInput;
  /** A row for each function, such as its site's coordinates, which Kh is a kernel of. Without them Kh is free. */
  features?: ArrayInput;
  /** `kernels.rbf()` by default. */
  featureKernel?: Kernel;
  /** Multiplies the kernel of the features, so that far functions are independent. */
  taper?: Taper;
  /** The distance at which the taper reaches 0. */
  range?: Hyperparameter<number>;
  /** Without features, Kh is the correlation of LLᵀ, for L the identity plus this matrix's part below the diagonal. */
  coupling?: Hyperparameter;
}

/** A partition of the latent functions, and how the outputs are made of them. */
export interface Grouping {
  /**
   * `network`, the default: y = W(x)g(x), where function i·nodes + j is Wᵢⱼ and the nodes g come last. `linear`:
   * y = Wg(x) for a constant W. `identity`: each function is an output.
   */
  link?: 'network' | 'linear' | 'identity';
  groups: readonly Group[];
  /** Where W [outputs, nodes] starts, in the outputs' standard deviations; by default, at their principal components. */
  weights?: ArrayInput;
}

export const checkTaper = check.oneOf('wendland', 'epanechnikov');

const checkFields = check.options({
  functions: check.listOf(check.integer(0)),
  columns: checkColumns,
  kernel: checkKernel,
  inducing: check.later,
  features: checkPoints,
  featureKernel: checkKernel,
  taper: checkTaper,
  range: hyperparameter('positive'),
  coupling: hyperparameter('real', 2),
});

export interface CheckedGroup extends Omit<ReturnType<typeof checkFields>, 'functions'> {
  readonly functions: readonly number[];
}

function checkGroup(value: unknown, name: string): CheckedGroup {
  const { functions = [], ...group } = checkFields(value, name);
  const { features, featureKernel, taper, range, coupling } = group;
  if (functions.length === 0) throw invalidOption(`${name}.functions is empty. List the group's functions.`);
  if (features && features.shape[0] !== functions.length) {
    throw invalidOption(
      `${name}.features has ${features.shape[0]} rows, but there are ${functions.length} functions. Pass one for each.`,
    );
  }
  if (features ? coupling : (featureKernel ?? taper)) {
    throw invalidOption(
      `${name} mixes two kinds of correlation. Give featureKernel and taper with features, and coupling without.`,
    );
  }
  if (range && !taper) throw invalidOption(`${name}.range is that of a taper. Choose one, or leave it out.`);
  return { functions, ...group };
}

const checkGrouping = check.options({
  link: check.oneOf('network', 'linear', 'identity'),
  groups: check.listOf(checkGroup),
  weights: checkPoints,
});

export interface CheckedGrouping<Member = CheckedGroup> {
  readonly link: NonNullable<Grouping['link']>;
  readonly groups: readonly Member[];
  readonly weights?: Shaped;
  /** How many latent functions there are, and how many of them are nodes. */
  readonly functions: number;
  readonly nodes: number;
  /** How many values the link makes. */
  readonly outputs: number;
}

/** Checks a grouping against the data. A joint likelihood may read any number of functions through the identity. */
export function readGrouping(value: unknown, columns: number, targets: number, joint: boolean): CheckedGrouping {
  const name = 'options.grouping';
  const { link = 'network', groups = [], weights } = checkGrouping(value, name);
  const numbers = groups.flatMap((group) => group.functions).sort((a, b) => a - b);
  const functions = numbers.length;
  const stray = numbers.findIndex((number, i) => number !== i);
  if (stray >= 0 || functions === 0) {
    const fault =
      numbers[stray] < stray ? `has function ${numbers[stray]} twice` : `lacks function ${Math.max(stray, 0)}`;
    throw invalidOption(`${name} ${fault}. Put each function, from 0 up, in exactly one group.`);
  }
  const nodes = link === 'network' ? functions / (targets + 1) : functions;
  const outputs = link === 'identity' && joint ? functions : targets;
  if (!Number.isInteger(nodes) || (link === 'identity' && nodes !== outputs)) {
    const needed = link === 'network' ? `${targets + 1} for each node` : targets;
    throw invalidOption(
      `${name} has ${functions} functions, but the ${link} link to ${targets} outputs needs ${needed}.`,
    );
  }
  if (weights && (link === 'identity' || weights.shape.join() !== `${outputs},${nodes}`)) {
    throw invalidOption(
      `${name}.weights must be [${outputs}, ${nodes}], a row for each output, and absent under the identity.`,
    );
  }
  const beyond = groups.flatMap((group) => group.columns ?? []).find((column) => column >= columns);
  if (beyond !== undefined)
    throw invalidOption(`${name} uses column ${beyond}, but the data's go from 0 to ${columns - 1}.`);
  return { link, groups, weights, functions, nodes, outputs };
}
