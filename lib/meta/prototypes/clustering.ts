// Laplacian K-prototypes of a large set of rows.

import type { ArrayInput, HostArray, Shaped } from '../../data/arrays.js';
import type { Precision } from '../../data/dtype.js';
import * as check from '../../data/options.js';
import { isList } from '../../data/options.js';
import { formatShape, sameShape } from '../../data/shape.js';
import { invalidInput, invalidOption } from '../../errors.js';
import { compile, keep } from '../../tensor/compile.js';
import type { DeviceOptions } from '../../tensor/device.js';
import type { DeviceArray } from '../../tensor/device-array.js';
import { keyData, random } from '../../tensor/primitives/random.js';
import type { Tensor } from '../../tensor/tensor.js';
import { matchedAccuracy } from './agreement.js';
import { Graph } from './graph.js';
import { approximateNeighbors, exactNeighbors, type Neighbors } from './neighbors.js';
import { CHECKS, candidates, checkNeighbors, DEFAULTS, type PrototypeOptions, readRows, unitRows } from './options.js';
import { drawSeeds, type Partition, solve, toPartition } from './solver.js';

/** How neighbours are found. */
export interface SearchOptions extends DeviceOptions {
  /** By default `exact` up to 20,000 rows, and `approximate` beyond. */
  search?: 'exact' | 'approximate';
  /** The random trees of an approximate search; 8 by default. */
  trees?: number;
  /** Whether rows are first scaled to unit length; not by default. */
  normalize?: boolean;
  seed?: number;
  /** `float64` by default. */
  precision?: Precision;
  signal?: AbortSignal;
}

/** The options of `prototypes.cluster`. */
export interface ClusterOptions extends PrototypeOptions, SearchOptions {
  /** The weight λ of the graph, 1 by default, or several for `labels` to choose from. */
  lambda?: number | readonly number[];
  /** Each row's neighbours in the graph, 5 by default, or several likewise. */
  neighbors?: number | readonly number[];
  /** Draws of K-means++ seeds; 3 by default. */
  starts?: number;
  /** Prototypes [clusters, columns] to start from, in place of those. */
  start?: ArrayInput;
  /** The class of some rows, and `null` for the rest. They only choose among the runs. */
  labels?: ArrayLike<number | string | null>;
}

/** The best run, and the settings that it had. */
export interface Clustering extends Partition {
  readonly lambda: number;
  readonly neighbors: number;
  /** Its matched accuracy on the rows with `labels`. */
  readonly accuracy?: number;
}

const MAX_EXACT_ROWS = 20_000;

const SEARCH_CHECKS = {
  search: check.oneOf('exact', 'approximate'),
  trees: check.integer(1, 1024),
  normalize: check.boolean,
  seed: check.seed,
  precision: CHECKS.precision,
  device: CHECKS.device,
  signal: check.signal,
};
const checkSearch = check.options(SEARCH_CHECKS);
const checkOptions = check.options({
  ...CHECKS,
  ...SEARCH_CHECKS,
  lambda: candidates(check.nonNegative),
  neighbors: candidates(checkNeighbors),
  starts: check.integer(1, 10_000),
  start: (value) => value,
  labels: check.expect<ArrayLike<number | string | null>>('a list with a label or null for each row', isList),
});

/** The rows, centred before they are narrowed, with their centre and their neighbours. */
function searched(rows: Shaped, count: number, options: SearchOptions) {
  const n = rows.shape[0];
  const { search = n > MAX_EXACT_ROWS ? 'approximate' : 'exact', trees = 8, seed = 0 } = options;
  if (count >= n) throw invalidInput(`X has ${n} rows, too few for ${count} neighbours. Ask for fewer.`);
  return (given: Tensor) => {
    const wide = options.normalize ? unitRows(given) : given;
    const centre = wide.mean(0);
    const x = wide.sub(centre).cast(options.precision ?? DEFAULTS.precision);
    const found =
      search === 'exact' ? exactNeighbors(x, count) : approximateNeighbors(x, count, trees, random.key(seed));
    return { x, centre, ...found };
  };
}

/** Each row's `count` nearest other rows and their Euclidean distances, both [rows, count], nearest first. */
export async function neighbors(
  X: ArrayInput,
  count: number,
  options?: SearchOptions,
): Promise<{ indices: Shaped<Int32Array>; distances: HostArray }> {
  const given = checkSearch(options, 'options');
  const rows = readRows(X, 'X', given.precision ?? DEFAULTS.precision);
  const search = searched(rows, checkNeighbors(count, 'count'), given);
  const { indices, distances } = await compile((x) => {
    const { indices, values } = search(x);
    return { indices, distances: values.sqrt() };
  }).run([rows], { signal: given.signal });
  return { indices: indices as Shaped<Int32Array>, distances };
}

/** Scores a run by its matched accuracy on the labelled rows. */
function validator(labels: ArrayLike<number | string | null>, n: number): (found: Int32Array) => number {
  const all = Array.from(labels);
  const rows = all.flatMap((label, i) => (label === null || Number.isNaN(label) ? [] : [i]));
  if (all.length !== n || rows.length === 0) {
    throw invalidOption(`options.labels must have a label or null for each of the ${n} rows, and at least one label.`);
  }
  const stray = rows.find((i) => typeof all[i] !== 'string' && !Number.isFinite(all[i]));
  if (stray !== undefined) throw invalidOption(`options.labels[${stray}] must be a number, a string or null.`);
  const truth = rows.map((i) => all[i] as number | string);
  return (found) =>
    matchedAccuracy(
      truth,
      rows.map((i) => found[i]),
    );
}

/** Shares rows out among `clusters` prototypes, keeping neighbours together. */
export async function cluster(X: ArrayInput, clusters: number, options?: ClusterOptions): Promise<Clustering> {
  const given = checkOptions(options, 'options');
  const { lambda: lambdas = [1], neighbors: counts = [5], starts = 3, seed = 0, signal } = given;
  const settings = { ...DEFAULTS, ...given };
  const rows = readRows(X, 'X', settings.precision);
  const [n, d] = rows.shape;
  check.integer(1, n)(clusters, 'clusters');
  const start = given.start === undefined ? undefined : readRows(given.start, 'options.start', settings.precision);
  if (start && !sameShape(start.shape, [clusters, d])) {
    throw invalidOption(`options.start has shape ${formatShape(start.shape)}, but must be [${clusters}, ${d}].`);
  }
  const accuracyOf = given.labels && validator(given.labels, n);
  if (!accuracyOf && lambdas.length * counts.length > 1) {
    throw invalidOption('Choosing among values of lambda or neighbors needs options.labels for some rows.');
  }
  const search = searched(rows, Math.max(...counts), given);

  const graphOf = ({ values, indices }: Neighbors, count: number): Graph =>
    new Graph({ values: values.slice(0, count, 1), indices: indices.slice(0, count, 1) }, settings.graph);
  const seeds = compile((x, centre, key) => drawSeeds(x, clusters, key).cast('float64').add(centre));
  const solvers = counts.map((count) =>
    compile((x, centre, values, indices, from, lambda) => {
      const problem = { x, graph: graphOf({ values, indices }, count), lambda: lambda.cast(x.dtype) };
      const found = solve(problem, from.sub(centre).cast(x.dtype), settings);
      return { ...found, prototypes: found.prototypes.cast('float64').add(centre) };
    }),
  );

  const held: DeviceArray[] = await compile((all) => {
    const { x, centre, values, indices } = search(all);
    return [x, centre, values, indices].map(keep);
  }).run([rows], { signal });
  const merit = ({ accuracy, objective }: Clustering): number => accuracy ?? -objective.discrete;
  let best: Clustering | undefined;
  try {
    for (let draw = 0; draw < (start ? 1 : starts); draw++) {
      const from = start ?? (await seeds.run([held[0], held[1], keyData(seed + draw)], { signal }));
      for (const [i, solver] of solvers.entries()) {
        for (const lambda of lambdas) {
          const found = toPartition(await solver.run([...held, from, lambda], { signal }));
          const run = {
            ...found,
            lambda,
            neighbors: counts[i],
            ...(accuracyOf && { accuracy: accuracyOf(found.labels) }),
          };
          if (!best || merit(run) > merit(best)) best = run;
        }
      }
    }
    return best as Clustering;
  } finally {
    for (const array of held) array.dispose();
  }
}
