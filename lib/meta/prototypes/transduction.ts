// Few-shot classification of all of a task's query rows together, on features from a frozen encoder.

import { type ArrayInput, readColumn, readFinite, type Shaped } from '../../data/arrays.js';
import type { Precision } from '../../data/dtype.js';
import * as check from '../../data/options.js';
import { invalidInput, invalidOption } from '../../errors.js';
import type { Examples } from '../../nn/examples.js';
import { compile } from '../../tensor/compile.js';
import { tensor } from '../../tensor/primitives/constants.js';
import { where } from '../../tensor/primitives/elementwise.js';
import { concat } from '../../tensor/primitives/layout.js';
import { map } from '../../tensor/primitives/loops.js';
import type { Tensor } from '../../tensor/tensor.js';
import { evaluationBatches, stackEpisodes, type Tasks } from '../episodes.js';
import { type Estimate, estimate } from '../estimate.js';
import { Graph } from './graph.js';
import { exactNeighbors, squaredDistances } from './neighbors.js';
import { CHECKS, candidates, checkNeighbors, DEFAULTS, type PrototypeOptions, readRows, unitRows } from './options.js';
import { oneHot, type Partition, type Solved, solve, toPartition, weightedMeans } from './solver.js';

/** The options of `prototypes.classify`. */
export interface TransductionOptions extends PrototypeOptions {
  /** The weight λ of the graph; 0.5 by default. */
  lambda?: number;
  /** Each row's neighbours in the graph; 3 by default. */
  neighbors?: number;
  /** The mean features of the classes that the encoder was trained on, to subtract first. */
  center?: ArrayInput;
  /** Whether rows are then scaled to unit length, as by default. */
  normalize?: boolean;
  /**
   * Whether the query rows are then moved to the support's mean. That assumes like shares of the classes, so by default
   * it is done only if the rows' nearest means are in about the support's shares.
   */
  biasCorrection?: boolean;
}

/** The options of `prototypes.evaluate`. */
export interface TransductionEvaluateOptions extends TransductionOptions {
  /** Episodes; 600 by default. */
  count?: number;
  /** Episodes in one native call, which must have the same shape; 32 by default. */
  batch?: number;
  /** The same seed gives the same episodes. */
  seed?: number;
}

/** The options of `prototypes.tune`. */
export interface TransductionTuneOptions extends Omit<TransductionEvaluateOptions, 'lambda' | 'neighbors'> {
  /** By default 0, 0.1, 0.3, 0.5, 0.7, 0.8 and 1. */
  lambda?: number | readonly number[];
  /** By default 3, 5 and 10. */
  neighbors?: number | readonly number[];
}

const TASK_CHECKS = {
  ...CHECKS,
  lambda: check.nonNegative,
  neighbors: checkNeighbors,
  center: readFinite,
  normalize: check.boolean,
  biasCorrection: check.boolean,
};
const EVALUATE_CHECKS = { ...TASK_CHECKS, count: check.integer(1), batch: check.integer(1, 2 ** 16), seed: check.seed };
const checkTask = check.options(TASK_CHECKS);
const checkEvaluate = check.options(EVALUATE_CHECKS);
const checkTune = check.options({
  ...EVALUATE_CHECKS,
  lambda: candidates(check.nonNegative),
  neighbors: candidates(checkNeighbors),
});

type Given = ReturnType<typeof checkTask>;

/** With fewer query rows than this for each class, they say little of each other, and each takes the nearest mean. */
const LEAST_QUERIES = 2;
/** Shares are alike if they diverge by less than this part of the most that even ones could. */
const UNEVEN = 0.1;

/** 1 if the query rows' nearest class means are in about the shares of the support's classes. */
function sharesAlike(known: Tensor, means: Tensor, query: Tensor): Tensor {
  const [, classes] = known.shape;
  const shares = oneHot(squaredDistances(query, means).neg().argmax(1), classes, query).mean(0);
  const divergence = shares.mul(where(shares, shares, 1).div(known.mean(0)).log()).sum();
  return divergence.less(UNEVEN * Math.log(classes)).mul(Number(query.shape[0] >= LEAST_QUERIES * classes));
}

/** Labels, assignments and prototypes, of the support rows and then the query rows. */
function transduce(support: Examples<Tensor>, query: Tensor, classes: number, given: Given): Solved {
  const { lambda = 0.5, neighbors = 3, center, normalize = true, biasCorrection } = given;
  const alone = query.shape[0] < LEAST_QUERIES * classes && given.lambda === undefined && biasCorrection === undefined;
  const settings = { ...DEFAULTS, ...(alone && { maxIterations: 0 }), ...given };
  const d = support.X.shape[1];
  if (query.shape[1] !== d) {
    throw invalidInput(`The query rows have ${query.shape[1]} columns, but the support rows have ${d}.`);
  }
  if (center && center.data.length !== d) {
    throw invalidOption(`options.center has ${center.data.length} values, but the rows have ${d} columns.`);
  }
  const [labelled, open] = [support.X, query].map((rows) => {
    const centred = center ? rows.sub(tensor(center.data)) : rows;
    return normalize ? unitRows(centred) : centred;
  });
  const origin = labelled.mean(0);
  const members = oneHot(support.y, classes, labelled);
  const corrected =
    biasCorrection === undefined
      ? sharesAlike(members, weightedMeans(members, labelled), open)
      : Number(biasCorrection);
  const shift = origin.add(open.mean(0).sub(origin).mul(corrected));
  const x = concat([labelled.sub(origin), open.sub(shift)]).cast(settings.precision);
  const graph = new Graph(exactNeighbors(x, Math.min(neighbors, x.shape[0] - 1)), settings.graph);
  const known = members.cast(x.dtype);
  const start = weightedMeans(known, x.slice(0, known.shape[0]));
  const found = solve({ x, graph, lambda: tensor(lambda, x.dtype), known }, start, settings);
  return { ...found, prototypes: found.prototypes.cast('float64').add(origin) };
}

function readLabelled(given: unknown, prefix: string, precision: Precision): Examples<Shaped> {
  const { X, y } = check.isRecord(given) ? given : ({} as Examples<unknown>);
  const rows = readRows(X, `${prefix}X`, precision);
  const data = readColumn(y, `${prefix}y`, rows.shape[0], `${prefix}X`);
  const i = data.findIndex((label) => !Number.isInteger(label) || label < 0);
  if (i >= 0) throw invalidInput(`${prefix}y[${i}] is ${data[i]}, but labels are the integers 0, 1, ….`);
  return { X: rows, y: { data, shape: [data.length] } };
}

/** The number of classes, each of which must have a support row. */
function classesIn(labels: Float64Array, name: string): number {
  const present = new Set(labels);
  for (let label = 0; label < present.size; label++) {
    if (!present.has(label)) throw invalidInput(`${name} has no row of class ${label}. Number the classes 0, 1, ….`);
  }
  return present.size;
}

/** Labels the rows X, given `support` rows with labels 0, 1, …. The labels and assignments are those of X alone. */
export async function classify(support: Examples, X: ArrayInput, options?: TransductionOptions): Promise<Partition> {
  const given = checkTask(options, 'options');
  const { precision = DEFAULTS.precision, signal } = given;
  const known = readLabelled(support, 'support.', precision);
  const classes = classesIn(known.y.data, 'support.y');
  const solver = compile((rows, y, query) => {
    const found = transduce({ X: rows, y }, query, classes, given);
    return { ...found, labels: found.labels.slice(y.size), assignments: found.assignments.slice(y.size) };
  });
  return toPartition(await solver.run([known.X, known.y, readRows(X, 'X', precision)], { signal }));
}

/** The accuracy of each of some settings, on the same episodes. */
async function compare(
  tasks: Tasks,
  trials: readonly Given[],
  given: TransductionEvaluateOptions,
): Promise<Estimate[]> {
  const { precision = DEFAULTS.precision, signal } = given;
  check.callback()(tasks, 'tasks');
  let ways: number | undefined;
  const read = (part: unknown, prefix: string, isSupport: boolean): Examples<Shaped> => {
    const examples = readLabelled(part, prefix, precision);
    const labels = examples.y.data;
    const classes = isSupport ? classesIn(labels, `${prefix}y`) : ways;
    ways ??= classes as number;
    if (classes === ways && labels.every((label) => label < (ways as number))) return examples;
    throw invalidInput(
      `${prefix}y does not fit the first episode's classes, 0 to ${ways - 1}. Keep to one number of ways.`,
    );
  };
  const score = compile((...batch) =>
    map(([X, y, query, truth]: Tensor[]) => {
      const labelsBy = (trial: Given): Tensor => transduce({ X, y }, query, ways as number, trial).labels;
      return trials.map((trial) => labelsBy(trial).slice(y.size).cast('float64').equal(truth).mean());
    }, batch),
  );
  const hits = trials.map((): number[] => []);
  for (const { randoms } of evaluationBatches(given)) {
    const found = await score.run(await stackEpisodes(tasks, randoms, read), { signal });
    for (const [i, { data }] of found.entries()) hits[i].push(...data);
  }
  return hits.map(estimate);
}

/** The accuracy over episodes of features, and that of the nearest support mean on the same ones. */
export async function evaluate(
  tasks: Tasks,
  options?: TransductionEvaluateOptions,
): Promise<{ accuracy: Estimate; nearestMean: Estimate }> {
  const given = checkEvaluate(options, 'options');
  const inductive = { ...given, maxIterations: 0, biasCorrection: false };
  const [accuracy, nearestMean] = await compare(tasks, [given, inductive], given);
  return { accuracy, nearestMean };
}

/** The `lambda` and `neighbors` that are most accurate on validation episodes; 500 by default. */
export async function tune(
  tasks: Tasks,
  options?: TransductionTuneOptions,
): Promise<{ lambda: number; neighbors: number; accuracy: Estimate }> {
  const {
    lambda: lambdas = [0, 0.1, 0.3, 0.5, 0.7, 0.8, 1],
    neighbors: counts = [3, 5, 10],
    ...rest
  } = checkTune(options, 'options');
  const grid = counts.flatMap((neighbors) => lambdas.map((lambda) => ({ lambda, neighbors })));
  const scores = await compare(
    tasks,
    grid.map((point) => ({ ...rest, ...point })),
    { count: 500, ...rest },
  );
  const scored = grid.map((point, i) => ({ ...point, accuracy: scores[i] }));
  return scored.reduce((best, next) => (next.accuracy.mean > best.accuracy.mean ? next : best));
}
