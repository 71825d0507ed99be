// Ready-made groupings, among them those of Dahl and Bonilla, "Grouped Gaussian Processes for Solar Power Prediction".

import { type ArrayInput, checkPoints, pickPoints } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { invalidOption } from '../../../errors.js';
import { checkKernel, type Kernel } from '../../../kernels/kernel.js';
import { periodic } from '../../../kernels/periodic.js';
import { constant, matern52, rbf } from '../../../kernels/stationary.js';
import { checkTaper, type Group, type Grouping, type Taper } from './grouping.js';

/** Sites whose inputs are laid out as `lagFeatures` does. */
export interface SiteOptions {
  /** Each site's coordinates, in the order of the outputs. */
  sites: ArrayInput;
  /** 3 by default. */
  lags?: number;
  /** The length of the daily or yearly cycle, in the units of the time column. Left out, time is not used. */
  period?: number;
  /** `wendland` by default, which is positive semidefinite in up to three dimensions. */
  taper?: Taper;
}

/** A network of any inputs. */
export interface NetworkOptions {
  outputs: number;
  /** By default, one for each output up to 8. */
  nodes?: number;
  /** The nodes' kernel. */
  kernel?: Kernel;
  /** The weights' kernel: by default a constant plus `kernels.matern52()`. */
  weightKernel?: Kernel;
}

const DEFAULT_NODES = 8;

const checkSites = check.options({
  sites: checkPoints,
  lags: check.integer(1, 1000),
  period: check.positive,
  taper: checkTaper,
});
const checkNetwork = check.options({
  outputs: check.integer(1, 4096),
  nodes: check.integer(1, 256),
  kernel: checkKernel,
  weightKernel: checkKernel,
});

function count(length: number, first = 0): number[] {
  return Array.from({ length }, (_, i) => first + i);
}

function network(options: NetworkOptions): Grouping {
  const { outputs, kernel, weightKernel = constant().plus(matern52()), ...rest } = checkNetwork(options, 'options');
  if (!outputs) throw invalidOption('options.outputs is required. Say how many outputs there are.');
  const { nodes = Math.min(outputs, DEFAULT_NODES) } = rest;
  const rows = count(outputs).map((i) => ({ functions: count(nodes, i * nodes), kernel: weightKernel }));
  return {
    link: 'network',
    groups: [...rows, ...count(nodes, outputs * nodes).map((node) => ({ functions: [node], kernel }))],
  };
}

/** The parts that every model of sites is made of: `own(i)` sees site i's lags, and `timed(i)` the time too. */
function readSites(options: SiteOptions) {
  const { sites, lags = 3, period, taper = 'wendland' } = checkSites(options, 'options');
  if (!sites) throw invalidOption("options.sites is required. Pass each site's coordinates.");
  const all = count(sites.shape[0]);
  const own = (i: number) => ({ columns: count(lags, i * lags), kernel: rbf() });
  const timed = (i: number) => {
    if (!period) return own(i);
    const cycle = periodic({
      columns: [lags],
      period: { value: period, fixed: true },
      variance: { value: 1, fixed: true },
    });
    return { columns: [...own(i).columns, all.length * lags], kernel: rbf({ columns: count(lags) }).times(cycle) };
  };
  return { sites, taper, all, own, timed, weights: all.map((i) => all.map((j) => Number(i === j))) };
}

/** A node for each site. `split` gives the columns of each group in row i of W. */
function siteNetwork(options: SiteOptions, split: (i: number, all: number[]) => number[][]): Grouping {
  const { sites, taper, all, own, timed, weights } = readSites(options);
  const groupOf = (i: number, columns: number[]): Group => ({
    functions: columns.map((j) => i * all.length + j),
    ...timed(i),
    ...(columns.length > 1 && { features: pickPoints(sites, columns), taper }),
  });
  const rows = all.flatMap((i) => split(i, all).flatMap((columns) => (columns.length > 0 ? groupOf(i, columns) : [])));
  return {
    link: 'network',
    groups: [...rows, ...all.map((j) => ({ functions: [all.length ** 2 + j], ...own(j) }))],
    weights,
  };
}

function siteFunctions(options: SiteOptions, link: 'linear' | 'identity'): Grouping {
  const { all, timed, weights } = readSites(options);
  return { link, groups: all.map((j) => ({ functions: [j], ...timed(j) })), ...(link === 'linear' && { weights }) };
}

/** Groupings for `GroupedGP`. Each is plain data, which you may change. */
export const groupings = Object.freeze({
  /** The default: a network in which each output's weights are a group, with a free correlation. */
  network,
  /** Each site's weights are a group, correlated by the distances between the sites that they weigh. */
  solar: (options: SiteOptions): Grouping => siteNetwork(options, (_, all) => [all]),
  /** As `solar`, but each site's weight on itself is a group of its own. */
  wind: (options: SiteOptions): Grouping => siteNetwork(options, (i, all) => [[i], all.filter((j) => j !== i)]),
  /** The same network with every weight independent. */
  ungrouped: (options: SiteOptions): Grouping => siteNetwork(options, (_, all) => all.map((j) => [j])),
  /** The linear coregional model: constant, learned weights on a function for each site. */
  coregional: (options: SiteOptions): Grouping => siteFunctions(options, 'linear'),
  /** A GP for each site. */
  independent: (options: SiteOptions): Grouping => siteFunctions(options, 'identity'),
});
