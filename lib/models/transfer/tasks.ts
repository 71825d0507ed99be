// The rows of related tasks.

import { joinAll, readArray, readColumn, readPoints, type Shaped } from '../../data/arrays.js';
import * as check from '../../data/options.js';
import { isList } from '../../data/options.js';
import { describe, invalidInput } from '../../errors.js';

export interface Task {
  readonly x: Shaped;
  readonly y: Float64Array;
}

/** A task's rows, of which there may be none. */
export function readTask(X: unknown, y: unknown, columns: number, prefix = ''): Task {
  const isEmpty = (input: unknown, name: string) => (isList(input) ? input : readArray(input, name).data).length === 0;
  if (isEmpty(X, `${prefix}X`) && isEmpty(y, `${prefix}y`)) {
    return { x: { data: new Float64Array(0), shape: [0, columns] }, y: new Float64Array(0) };
  }
  const x = readPoints(X, `${prefix}X`, columns);
  return { x, y: readColumn(y, `${prefix}y`, x.shape[0], `${prefix}X`) };
}

/** The rows of all the tasks. */
export function pooled(tasks: readonly Task[]): Task {
  const y = joinAll(tasks.map((task) => task.y));
  return { x: { data: joinAll(tasks.map(({ x }) => x.data)), shape: [y.length, tasks[0].x.shape[1]] }, y };
}

export function readTasks(tasks: unknown): Task[] {
  if (!Array.isArray(tasks) || tasks.length === 0) {
    throw invalidInput(`tasks is ${Array.isArray(tasks) ? 'empty' : describe(tasks)}. Pass a list of { X, y }.`);
  }
  let columns: number | undefined;
  return Array.from(tasks, (task, i) => {
    if (!check.isRecord(task)) throw invalidInput(`tasks[${i}] is ${describe(task)}. Pass { X, y }.`);
    const x = readPoints(task.X, `tasks[${i}].X`, columns);
    columns = x.shape[1];
    return { x, y: readColumn(task.y, `tasks[${i}].y`, x.shape[0], `tasks[${i}].X`) };
  });
}
