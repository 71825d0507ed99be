// The standard ways to make a stream from a labelled data set.

import { readColumn, readFinite, type Shaped } from '../data/arrays.js';
import * as check from '../data/options.js';
import { Random } from '../data/random.js';
import { invalidInput, invalidOption } from '../errors.js';
import type { Examples } from '../nn/examples.js';
import { checkExtents } from '../nn/network.js';
import { sample } from './buffer.js';
import { checkShare } from './method.js';
import { permutation, type RowMap, rotation } from './transforms.js';

/** Labelled rows to learn from, and others to be tested on. */
export interface DataSet {
  readonly train: Examples;
  readonly test: Examples;
}

/** One task of a sequence. Its rows are made when they are asked for, and are the same each time. */
export interface StreamTask {
  /** Its classes, in order. */
  readonly classes: readonly number[];
  train(): Examples<Shaped>;
  test(): Examples<Shaped>;
}

/** The size of a sequence of tasks. */
export interface SequenceOptions {
  /** 20 by default, and 5 for split classes. */
  tasks?: number;
  /** The most training rows in a task; 1,000 by default, and all for split classes. */
  examples?: number;
  seed?: number;
}

/** The size of a sequence of rotations, and of its images. */
export interface RotationOptions extends SequenceOptions {
  /** [height, width, channels]. */
  image: readonly number[];
}

/** How uneven the classes become. */
export interface ImbalanceOptions {
  /** The size of the largest class over that of the smallest; 2 by default. */
  ratio?: number;
  /** Whether the classes shrink with their label, as by default, grow, or have their sizes at random. */
  order?: 'normal' | 'reversed' | 'random';
  seed?: number;
}

/** The form of a stream with hidden switches. */
export interface SwitchOptions {
  /** The number of batches; 1,000 by default. */
  steps?: number;
  /** The probability that a batch has the task of the one before; 0.98 by default. */
  stay?: number;
  /** The classes in a task; 10 by default. */
  ways?: number;
  /** The rows of each class in a batch; 1 by default. */
  shots?: number;
  /** How often each source gives the new task, in proportion; equally by default. */
  shares?: readonly number[];
  seed?: number;
}

/** A batch of a stream whose tasks are hidden from the learner, with the truth for scoring. */
export interface HiddenBatch extends Examples<Shaped> {
  /** Whether a new task began with it. */
  readonly switched: boolean;
  /** The position of the data set that it came from. */
  readonly source: number;
}

/** A checked copy of labelled rows. */
class Table {
  readonly width: number;
  readonly labels: Float64Array;
  /** The numbers of the rows of each class, by ascending label. */
  readonly byClass: ReadonlyMap<number, readonly number[]>;
  readonly #values: Float64Array;

  constructor(given: Examples | undefined, name: string) {
    const { data, shape } = readFinite(given?.X, `${name}.X`);
    this.#values = data;
    this.width = data.length / shape[0];
    this.labels = readColumn(given?.y, `${name}.y`, shape[0], `${name}.X`);
    const bad = this.labels.findIndex((label) => !Number.isInteger(label) || label < 0);
    if (bad >= 0) throw invalidInput(`${name}.y[${bad}] is ${this.labels[bad]}, but labels are the integers 0, 1, ….`);
    const byClass = new Map([...new Set(this.labels.toSorted())].map((label) => [label, [] as number[]]));
    for (const [row, label] of this.labels.entries()) byClass.get(label)?.push(row);
    this.byClass = byClass;
  }

  rowsOf(classes: readonly number[]): number[] {
    return classes.flatMap((label) => this.byClass.get(label) ?? []);
  }

  pick(rows: readonly number[], transform: RowMap = (from, to) => to.set(from)): Examples<Shaped> {
    const { width } = this;
    const data = new Float64Array(rows.length * width);
    const rowOf = (values: Float64Array, i: number): Float64Array => values.subarray(i * width, (i + 1) * width);
    for (const [i, row] of rows.entries()) transform(rowOf(this.#values, row), rowOf(data, i));
    const labels = Float64Array.from(rows, (row) => this.labels[row]);
    return { X: { data, shape: [rows.length, width] }, y: { data: labels, shape: [rows.length] } };
  }
}

const SEQUENCE_CHECKS = { tasks: check.integer(1, 10_000), examples: check.integer(1), seed: check.seed };

/** What sets one task apart. */
type Variant = (train: Table, task: number, random: Random) => { classes?: number[]; transform?: RowMap };

function sequence(data: DataSet, options: SequenceOptions, variant: Variant): StreamTask[] {
  const { tasks = 20, examples = 1000, seed = 0 } = options;
  const [train, test] = (['train', 'test'] as const).map((part) => new Table(data?.[part], `data.${part}`));
  if (train.width !== test.width) {
    throw invalidInput(`The rows of data.test.X have ${test.width} numbers, but data.train.X's have ${train.width}.`);
  }
  return Array.from({ length: tasks }, (_, task) => {
    const { classes = [...train.byClass.keys()], transform } = variant(train, task, new Random(seed, 3, task));
    return {
      classes,
      train: () => train.pick(sample(train.rowsOf(classes), new Random(seed, 4, task), examples), transform),
      test: () => test.pick(test.rowsOf(classes), transform),
    };
  });
}

/** Each task shuffles the columns in its own way. */
function permutations(data: DataSet, options?: SequenceOptions): StreamTask[] {
  const given = check.options(SEQUENCE_CHECKS)(options, 'options');
  return sequence(data, given, ({ width }, _, random) => ({ transform: permutation(random.choose(width)) }));
}

/** Each task turns the images by its own angle. Task t of T draws it from the t-th of T equal parts of [0, π]. */
function rotations(data: DataSet, options: RotationOptions): StreamTask[] {
  const checkImage = checkExtents('[28, 28, 1], for height, width and channels', 3);
  const given = check.options({ ...SEQUENCE_CHECKS, image: checkImage })(options, 'options');
  const image = checkImage(given.image, 'options.image');
  const { tasks = 20 } = given;
  return sequence(data, given, ({ width }, task, random) => {
    if (image[0] * image[1] * image[2] !== width) {
      throw invalidOption(`options.image is ${image.join(' × ')}, but a row has ${width} numbers.`);
    }
    return { transform: rotation(image, (Math.PI * (task + random.uniform())) / tasks) };
  });
}

/** Each task brings the next few classes. */
function splitClasses(data: DataSet, options?: SequenceOptions): StreamTask[] {
  const given = { tasks: 5, examples: Infinity, ...check.options(SEQUENCE_CHECKS)(options, 'options') };
  return sequence(data, given, ({ byClass }, task) => {
    if (byClass.size < given.tasks) {
      throw invalidOption(`options.tasks is ${given.tasks}, but there are only ${byClass.size} classes.`);
    }
    const edge = (i: number): number => Math.ceil((i * byClass.size) / given.tasks);
    return { classes: [...byClass.keys()].slice(edge(task), edge(task + 1)) };
  });
}

/** A subset in which the i-th of C classes has ⌊n·ratio^(-i/(C - 1))⌋ rows, where the smallest given class has n. */
function imbalanced(examples: Examples, options?: ImbalanceOptions): Examples<Shaped> {
  const given = check.options({
    ratio: check.expect<number>('a number of at least 1', (value) => Number.isFinite(value) && Number(value) >= 1),
    order: check.oneOf('normal', 'reversed', 'random'),
    seed: check.seed,
  })(options, 'options');
  const { ratio = 2, order = 'normal', seed = 0 } = given;
  const [table, random] = [new Table(examples, 'examples'), new Random(seed, 5)];
  const classes = [...table.byClass.values()];
  const most = classes.reduce((least, { length }) => Math.min(least, length), Infinity);
  const ranked = { normal: classes, reversed: classes.toReversed(), random: sample(classes, random) }[order];
  const sizeAt = (i: number): number => Math.floor(most / ratio ** (i / Math.max(1, classes.length - 1)));
  return table.pick(ranked.flatMap((rows, i) => sample(rows, random, sizeAt(i))).sort((a, b) => a - b));
}

/** Batches from tasks that change unannounced. A task is some classes of one source, labelled in a random order. */
function hiddenSwitches(sources: readonly Examples[], options?: SwitchOptions): Iterable<HiddenBatch> {
  const checkList = check.expect<unknown[]>('a non-empty array', (value) => Array.isArray(value) && value.length > 0);
  const given = check.options({
    steps: check.integer(1),
    stay: checkShare,
    ways: check.integer(2),
    shots: check.integer(1),
    shares: (value, name) => checkList(value, name).map((share, i) => check.positive(share, `${name}[${i}]`)),
    seed: check.seed,
  })(options, 'options');
  const tables = checkList(sources, 'sources').map((source, i) => new Table(source as Examples, `sources[${i}]`));
  const { steps = 1000, stay = 0.98, ways = 10, shots = 1, shares = tables.map(() => 1), seed = 0 } = given;
  if (shares.length !== tables.length) throw invalidOption('options.shares must have one number for each source.');
  const pools = tables.map(({ byClass, width }, i) => {
    const pool = [...byClass.values()].filter(({ length }) => length >= shots);
    if (width !== tables[0].width) throw invalidInput(`The rows of sources[${i}] and sources[0] differ in length.`);
    if (pool.length >= ways) return pool;
    throw invalidInput(`sources[${i}] has ${pool.length} classes of ${shots} rows or more, but a task needs ${ways}.`);
  });

  return {
    *[Symbol.iterator]() {
      const random = new Random(seed, 6);
      let [source, classes] = [0, pools[0]];
      for (let step = 0; step < steps; step++) {
        const switched = step > 0 && random.uniform() >= stay;
        if (switched || step === 0) {
          // The first of independent exponential times wins in proportion to its rate.
          const times = shares.map((share) => -Math.log(random.uniform()) / share);
          source = times.indexOf(Math.min(...times));
          classes = sample(pools[source], random, ways);
        }
        const drawn = classes.flatMap((rows, label) => sample(rows, random, shots).map((row) => ({ row, label })));
        const order = sample(drawn, random);
        const { X } = tables[source].pick(order.map(({ row }) => row));
        yield {
          X,
          y: { data: Float64Array.from(order, ({ label }) => label), shape: [order.length] },
          switched,
          source,
        };
      }
    },
  };
}

/** Streams made from labelled rows. */
export const streams = Object.freeze({ permutations, rotations, splitClasses, imbalanced, hiddenSwitches });
