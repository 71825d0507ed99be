// Every kind of job that a worker takes.

import { trialTask } from '../bayesopt/loop.js';
import { seriesTask } from '../forecast/fitting.js';
import { batchTask } from '../gp/batches.js';
import { restartTask } from '../gp/restarts.js';
import { gradientTask, productTask } from '../gp/solvers/cg/shards.js';
import type { Task } from '../jobs/executor.js';
import { foldTask } from '../models/cross-validation.js';
import { shareTask } from '../models/multi-output/graphical/queued.js';
import { fitTask } from './fleet.js';

const TASKS = [fitTask, foldTask, seriesTask, restartTask, shareTask, trialTask, batchTask, productTask, gradientTask];

export const CATALOGUE: ReadonlyMap<string, Task<never, unknown, unknown>> = new Map(
  TASKS.map((task) => [task.name, task as Task<never, unknown, unknown>]),
);
