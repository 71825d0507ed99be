// Scoring a classifier as it goes through a stream.

import { readFinite } from '../data/arrays.js';
import * as check from '../data/options.js';
import { invalidInput, invalidOption } from '../errors.js';
import { type Estimate, estimate } from '../meta/estimate.js';
import type { Examples } from '../nn/examples.js';
import type { RunOptions } from '../tensor/compile.js';
import { itemsOf } from './iteration.js';
import { type Batch, ContinualLearner } from './learner.js';
import type { StreamTask } from './streams.js';

/** What a table of accuracies says of a learner. */
export interface Retention {
  /** The mean accuracy on all the tasks at the end. */
  readonly retainedAccuracy: number;
  /** The mean change in each earlier task's accuracy since it ended. Forgetting makes it negative. */
  readonly backwardTransfer: number;
  /** The mean, over the ends of tasks, of the mean accuracy on those so far. NaN if the table has gaps. */
  readonly anytimeAccuracy: number;
  /** Row j holds the accuracies on tasks 0 to j just after task j; NaN where they were not measured. */
  readonly accuracies: readonly (readonly number[])[];
}

/** How a sequence of tasks is taught and tested. */
export interface TaskEvaluationOptions extends RunOptions {
  /** The passes over each task; 1 by default. Rows are offered to the buffer in the first only. */
  epochs?: number;
  /** Whether every earlier task is tested after each, as by default. The anytime accuracy needs that. */
  anytime?: boolean;
}

/** How a learner did on batches that it had not yet learned from. */
export interface OnlineScores {
  /** Over all the rows. */
  readonly accuracy: number;
  /** The accuracy on each batch. */
  readonly byBatch: readonly number[];
  /** Of the switches that the learner declared, against those that the batches' `switched` tell of. */
  readonly detection: { readonly precision: number; readonly recall: number };
}

const checkLearner = check.expect('a ContinualLearner', (value) => value instanceof ContinualLearner);
const mean = (values: readonly number[]): number => values.reduce((sum, value) => sum + value, 0) / values.length;

async function score(learner: ContinualLearner, { X, y }: Examples, signal?: AbortSignal) {
  const { labels } = await learner.predict(X, { signal });
  if (!labels) throw invalidOption('Accuracy needs a learner whose loss is a cross-entropy.');
  const { data } = readFinite(y, 'y');
  if (data.length !== labels.length) throw invalidInput(`y has ${data.length} labels, but needs ${labels.length}.`);
  return { right: labels.filter((label, i) => label === data[i]).length, count: labels.length };
}

/** The measures of a table whose row j holds the accuracies on tasks 0 to j, or more, just after task j. */
function retention(table: readonly (readonly number[])[]): Retention {
  if (!Array.isArray(table) || table.length === 0 || !table.every((row, j) => row?.length > j)) {
    throw invalidInput('accuracies must have a row for each task, and row j at least j + 1 numbers.');
  }
  const accuracies = table.map((row, j) => Array.from<number>(row).slice(0, j + 1));
  const last = accuracies[accuracies.length - 1];
  const changes = last.slice(0, -1).map((accuracy, j) => accuracy - accuracies[j][j]);
  return {
    retainedAccuracy: mean(last),
    backwardTransfer: changes.length > 0 ? mean(changes) : 0,
    anytimeAccuracy: mean(accuracies.map(mean)),
    accuracies,
  };
}

/** Teaches the tasks in order, each named by its position, and tests without naming them. */
async function overTasks(
  learner: ContinualLearner,
  tasks: readonly StreamTask[],
  options?: TaskEvaluationOptions,
): Promise<Retention> {
  const checks = { epochs: check.integer(1), anytime: check.boolean, signal: check.signal };
  const { epochs = 1, anytime = true, signal } = check.options(checks)(options, 'options');
  checkLearner(learner, 'learner');
  if (!Array.isArray(tasks) || tasks.length === 0 || !tasks.every((task) => task?.train && task.test)) {
    throw invalidInput('tasks must be a list of { classes, train, test }, such as streams.splitClasses gives.');
  }
  const table: number[][] = [];
  for (const [task, { classes, train }] of tasks.entries()) {
    const { X, y } = train();
    for (let epoch = 0; epoch < epochs; epoch++) {
      await learner.observe(X, y, { task, classes, remember: epoch === 0, signal });
    }
    const row = new Array(task + 1).fill(Number.NaN);
    for (let i = anytime || task === tasks.length - 1 ? 0 : task; i <= task; i++) {
      const { right, count } = await score(learner, tasks[i].test(), signal);
      row[i] = right / count;
    }
    table.push(row);
  }
  return retention(table);
}

/** Predicts each batch, and only then learns from it: the cumulative online accuracy. */
async function online(
  learner: ContinualLearner,
  stream: Iterable<Batch & { switched?: boolean }> | AsyncIterable<Batch & { switched?: boolean }>,
  options?: RunOptions,
): Promise<OnlineScores> {
  const { signal } = check.runOptions(options, 'options');
  checkLearner(learner, 'learner');
  const byBatch: number[] = [];
  const total = { right: 0, count: 0, declared: 0, actual: 0, found: 0 };
  for await (const batch of itemsOf(stream, signal)) {
    const { X, y, task, classes, remember, switched: actual = false } = batch ?? {};
    const { right, count } = await score(learner, { X, y }, signal);
    const { switched } = await learner.observe(X, y, { task, classes, remember, signal });
    byBatch.push(right / count);
    total.right += right;
    total.count += count;
    total.declared += Number(switched);
    total.actual += Number(actual);
    total.found += Number(switched && actual);
  }
  const detection = { precision: total.found / total.declared, recall: total.found / total.actual };
  return { accuracy: total.right / total.count, byBatch, detection };
}

/** The mean of a measure over runs, with its 95% interval. */
function interval(values: ArrayLike<number>): Estimate {
  return estimate(readFinite(values, 'values').data);
}

/** The measures of continual learning. */
export const metrics = Object.freeze({ overTasks, online, retention, interval });
