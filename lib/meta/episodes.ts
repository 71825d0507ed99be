// Episodes: the samplers that draw them, and the checks that make a batch of them.

import { type ArrayInput, pickRows, readFinite, type Shaped } from '../data/arrays.js';
import type { Precision } from '../data/dtype.js';
import * as check from '../data/options.js';
import { isList } from '../data/options.js';
import { Random } from '../data/random.js';
import { formatShape, sameShape, sizeOf } from '../data/shape.js';
import { describe, invalidInput, invalidOption } from '../errors.js';
import { type Examples, type Objective, readExamples } from '../nn/examples.js';
import { tabulate } from '../nn/named.js';
import { checkExtents } from '../nn/network.js';
import type { Tensor } from '../tensor/tensor.js';

/** One task: rows to adapt to, and rows to be judged on. */
export interface Episode<T = ArrayInput> {
  readonly support: Examples<T>;
  readonly query: Examples<T>;
}

/**
 * Draws an episode. `random` depends only on the seed and on which episode this is, so a sampler
 * that uses nothing else makes training repeat, and resume, to the same bits.
 */
export type Tasks = (random: Random) => Episode | Promise<Episode>;

/** A built-in sampler. Called with no generator, it uses one of its own. */
export type Sampler = (random?: Random) => Episode<Shaped>;

/** Checks one part of an episode. Errors put `prefix` before their names. */
type Reader = (part: unknown, prefix: string, isSupport: boolean) => Examples<Shaped>;

/** Draws and checks an episode from each generator, and stacks them: support X and y, then query X and y. */
export async function stackEpisodes(tasks: Tasks, randoms: readonly Random[], read: Reader): Promise<Shaped[]> {
  const names = ['support.X', 'support.y', 'query.X', 'query.y'];
  let stacks: Shaped[] | undefined;
  for (const [i, random] of randoms.entries()) {
    const episode: unknown = await tasks(random);
    if (!check.isRecord(episode)) {
      throw invalidInput(`tasks returned ${describe(episode)}. Return { support: { X, y }, query: { X, y } }.`);
    }
    const parts = ['support', 'query'].map((part) => read(episode[part], `An episode's ${part}.`, part === 'support'));
    const arrays = parts.flatMap(({ X, y }) => [X, y]);
    stacks ??= arrays.map(({ data, shape }) => ({
      data: new Float64Array(randoms.length * data.length),
      shape: [randoms.length, ...shape],
    }));
    for (const [k, { data, shape }] of arrays.entries()) {
      const first = stacks[k].shape.slice(1);
      if (!sameShape(shape, first)) {
        throw invalidInput(
          `An episode's ${names[k]} has shape ${formatShape(shape)}, but the first of its batch has ` +
            `${formatShape(first)}. Draw the same number of rows each time, or use a batch of 1.`,
        );
      }
      stacks[k].data.set(data, i * data.length);
    }
  }
  return stacks as Shaped[];
}

/** The same, for episodes that a network is to be given. */
export function drawBatch(tasks: Tasks, randoms: readonly Random[], objective: Objective): Promise<Shaped[]> {
  return stackEpisodes(tasks, randoms, (part, prefix) => readExamples(part, prefix, objective));
}

/** Keeps evaluation's draws apart from those of meta-training's steps. */
const EVALUATION_STREAM = -1;

/** The numbers and generators of an evaluation's episodes, a batch at a time. */
export function* evaluationBatches({ count = 600, batch = 32, seed = 0 }) {
  for (let done = 0; done < count; done += batch) {
    const numbers = Int32Array.from({ length: Math.min(batch, count - done) }, (_, i) => done + i);
    yield { numbers, randoms: Array.from(numbers, (number) => new Random(seed, EVALUATION_STREAM, number)) };
  }
}

/** The arrays of `drawBatch`, traced. */
export function tracedBatch(arrays: readonly Tensor[], precision: Precision) {
  const [supportX, supportY, queryX, queryY] = arrays.map((array) => array.cast(precision));
  return { support: { X: supportX, y: supportY }, query: { X: queryX, y: queryY } };
}

function sampler(draw: (random: Random) => Episode<Shaped>): Sampler {
  const own = new Random(0);
  return (random = own) => draw(random);
}

/** How many examples an episode has. */
export interface EpisodeSizes {
  /** Support rows, of each class if there are classes. */
  shots?: number;
  /** Query rows, likewise. */
  queries?: number;
}

const SIZE_CHECKS = { shots: check.integer(1, 2 ** 20), queries: check.integer(1, 2 ** 20) };
const checkSizes = check.options(SIZE_CHECKS);

/** A·sin(x - phase) with A in [0.1, 5], the phase in [0, π] and x in ±5; 10 shots and 10 queries by default. */
function sinusoids(options?: EpisodeSizes): Sampler {
  const { shots = 10, queries = 10 } = checkSizes(options, 'sinusoids');
  return sampler((random) => {
    const [amplitude, phase] = [random.uniform(0.1, 5), random.uniform(0, Math.PI)];
    const examples = (rows: number): Examples<Shaped> => {
      const x = new Float64Array(rows).map(() => random.uniform(-5, 5));
      const y = x.map((value) => amplitude * Math.sin(value - phase));
      return { X: { data: x, shape: [rows, 1] }, y: { data: y, shape: [rows, 1] } };
    };
    return { support: examples(shots), query: examples(queries) };
  });
}

/** How episodes are drawn from a series. */
export interface SeriesEpisodeOptions extends EpisodeSizes {
  /** The earlier values that make a row; 1 by default. */
  lags?: number;
}

const checkSeriesOptions = check.options({ ...SIZE_CHECKS, lags: check.integer(1, 2 ** 20) });

/** Consecutive values of a series, each with those before it as its row: 5 shots, then 5 queries, by default. */
function fromSeries(series: ArrayInput, options?: SeriesEpisodeOptions): Sampler {
  const { shots = 5, queries = 5, lags = 1 } = checkSeriesOptions(options, 'fromSeries');
  const { data, shape } = readFinite(series, 'series');
  const span = lags + shots + queries;
  if (data.length !== shape[0] || data.length < span) {
    throw invalidInput(`series has shape ${formatShape(shape)}. Pass one column of at least ${span} values.`);
  }
  const examples = (first: number, rows: number): Examples<Shaped> => ({
    X: tabulate([rows, lags], (i) => data[first + Math.floor(i / lags) + (i % lags)]),
    y: tabulate([rows, 1], (i) => data[first + lags + i]),
  });
  return sampler((random) => {
    const first = random.integer(data.length - span + 1);
    return { support: examples(first, shots), query: examples(first + shots, queries) };
  });
}

function rowsOf({ data, shape }: Shaped, rows: readonly number[]): Shaped {
  return { data: pickRows(data, data.length / shape[0], rows), shape: shape.with(0, rows.length) };
}

/** Picks one of some tasks, and disjoint rows of it; 5 shots and 5 queries by default. */
function fromTasks(tasks: readonly Examples[], options?: EpisodeSizes): Sampler {
  const { shots = 5, queries = 5 } = checkSizes(options, 'fromTasks');
  if (!Array.isArray(tasks) || tasks.length === 0) throw invalidInput('tasks must be a non-empty array of { X, y }.');
  const tables = tasks.map((task, i) => {
    const [X, y] = [readFinite(task?.X, `tasks[${i}].X`), readFinite(task?.y, `tasks[${i}].y`)];
    if (X.shape[0] === y.shape[0] && X.shape[0] >= shots + queries) return { X, y };
    throw invalidInput(
      `tasks[${i}] has ${X.shape[0]} rows and ${y.shape[0]} targets. Give it as many of each, at least ${shots + queries}.`,
    );
  });
  return sampler((random) => {
    const { X, y } = tables[random.integer(tables.length)];
    const chosen = random.choose(X.shape[0], shots + queries);
    const examples = (rows: number[]) => ({ X: rowsOf(X, rows), y: rowsOf(y, rows) });
    return { support: examples(chosen.slice(0, shots)), query: examples(chosen.slice(shots)) };
  });
}

/** How episodes are drawn from labelled examples. */
export interface ClassEpisodeOptions extends EpisodeSizes {
  /** Classes in an episode; 5 by default. */
  ways?: number;
  /** [size, size, channels], if the rows are square images whose quarter turns are to be further classes. */
  rotate?: readonly number[];
}

const checkClassOptions = check.options({
  ...SIZE_CHECKS,
  ways: check.integer(2),
  rotate: checkExtents('[28, 28, 1]', 3),
});

/** For 0 to 3 quarter turns, the position in a row that each number comes from. */
function quarterTurns([size, width, channels]: readonly number[], inputs: number): Int32Array[] {
  if (size !== width || size * width * channels !== inputs) {
    throw invalidOption(`fromClasses.rotate must be the shape of a square image of ${inputs} numbers, as a row is.`);
  }
  const turned = (position: number): number => {
    const pixel = Math.floor(position / channels);
    return ((pixel % size) * size + size - 1 - Math.floor(pixel / size)) * channels + (position % channels);
  };
  const turns = [Int32Array.from({ length: inputs }, (_, i) => i)];
  while (turns.length < 4) turns.push(turns[turns.length - 1].map(turned));
  return turns;
}

/** Picks `ways` classes, labels them 0, 1, … in random order, and takes disjoint rows of each; 1 shot and 15 queries by default. */
function fromClasses(X: ArrayInput, labels: ArrayLike<number | string>, options?: ClassEpisodeOptions): Sampler {
  const { ways = 5, shots = 1, queries = 15, rotate } = checkClassOptions(options, 'fromClasses');
  const table = readFinite(X, 'X');
  const inputs = sizeOf(table.shape.slice(1));
  if (!isList(labels) || labels.length !== table.shape[0]) {
    throw invalidInput(`labels must be a list with one label for each of the ${table.shape[0]} rows of X.`);
  }
  const members = new Map<unknown, number[]>();
  for (let i = 0; i < labels.length; i++) if (!members.get(labels[i])?.push(i)) members.set(labels[i], [i]);
  for (const [label, { length }] of members) {
    if (length >= shots + queries) continue;
    throw invalidInput(`Class ${describe(label)} has ${length} rows, but needs ${shots + queries}. Ask for fewer.`);
  }
  const classes = [...members.values()];
  const turns = rotate && quarterTurns(rotate, inputs);
  const count = classes.length * (turns?.length ?? 1);
  if (count < ways) throw invalidInput(`There are ${count} classes, too few for ${ways} ways.`);

  return sampler((random) => {
    const drawn = random.choose(count, ways).map((id) => {
      const rows = classes[id % classes.length];
      const turn = turns?.[Math.floor(id / classes.length)];
      return { turn, rows: random.choose(rows.length, shots + queries).map((i) => rows[i]) };
    });
    const examples = (first: number, each: number): Examples<Shaped> => {
      const y = Float64Array.from({ length: ways * each }, (_, i) => Math.floor(i / each));
      const data = new Float64Array(y.length * inputs);
      for (const [i, label] of y.entries()) {
        const { turn, rows } = drawn[label];
        const from = rows[first + (i % each)] * inputs;
        for (let j = 0; j < inputs; j++) data[i * inputs + j] = table.data[from + (turn ? turn[j] : j)];
      }
      return { X: { data, shape: table.shape.with(0, y.length) }, y: { data: y, shape: [y.length] } };
    };
    return { support: examples(0, shots), query: examples(shots, queries) };
  });
}

/** Samplers to pass as `tasks`. */
export const episodes = Object.freeze({ sinusoids, fromTasks, fromClasses, fromSeries });
