// What a learner has been told of tasks and classes. It is immutable plain data.

import type { Label } from '../data/labels.js';
import type { Row, TaskName } from './rows.js';

export interface History {
  /** The batches and rows learned from. */
  readonly batches: number;
  readonly rows: number;
  /** The latest batch's task. */
  readonly task?: TaskName;
  /** For each class, the number of the last row that had it, from 1; 0 if none has. */
  readonly lastSeen: readonly number[];
  /** The label of each output in use, unless the labels are numbers. */
  readonly names?: { readonly labels: readonly Label[]; readonly format: 2 };
  /** The classes of the latest task, and of those that the buffer had rows of when it began. */
  readonly tasks: readonly { readonly name: TaskName; readonly classes: readonly number[] }[];
}

/** Where no task is named, its classes are taken to be those of this many latest rows. */
const RECENT_ROWS = 50;

export function emptyHistory(classes: number): History {
  return { batches: 0, rows: 0, lastSeen: new Array(classes).fill(0), tasks: [] };
}

/** The history with one more batch. `declared` are classes of its task that it need not contain. */
export function extended(
  history: History,
  batch: readonly Row[],
  declared: readonly number[],
  buffered: readonly Row[],
): History {
  const [{ task }] = batch;
  const rows = history.rows + batch.length;
  const classes = new Set(history.lastSeen.length === 0 ? [] : [...declared, ...batch.map(({ y }) => y[0])]);
  const lastSeen = history.lastSeen.map((row, label) => (classes.has(label) ? rows : row));

  for (const label of history.tasks.find(({ name }) => name === task)?.classes ?? []) classes.add(label);
  // Forgetting the tasks that nothing refers to bounds this list.
  const held = task === history.task ? undefined : new Set(buffered.map((row) => row.task));
  const others = history.tasks.filter(({ name }) => name !== task && (held?.has(name) ?? true));
  const tasks = task === undefined ? others : [...others, { name: task, classes: [...classes] }];
  return { ...history, batches: history.batches + 1, rows, task, lastSeen, tasks };
}

/** 1 for each class that has been met; for all of them until one has. */
export function seenClasses({ lastSeen, rows }: History): number[] {
  return lastSeen.map((row) => Number(row > 0 || rows === 0));
}

/** 1 for each class of a row's task. */
export function classesOf({ lastSeen, rows, tasks }: History, { task, y }: Row): number[] {
  const known = tasks.find(({ name }) => name === task)?.classes;
  const isRecent = (row: number): boolean => row > Math.max(0, rows - RECENT_ROWS);
  return lastSeen.map((row, label) => Number(label === y[0] || (known ? known.includes(label) : isRecent(row))));
}
