// Runs a task's trials for a peer: `evaluator.js TASK`. A line of JSON starts a trial, and an empty one continues it. Each
// is answered by the next value, or by null once the trial is over.
import { createInterface } from 'node:readline';
import { tasks } from './tasks.js';

const task = tasks[process.argv[2]]();
let curve;
for await (const line of createInterface({ input: process.stdin })) {
  if (line) curve = task.curve(JSON.parse(line));
  console.log(JSON.stringify((await curve.next()).value ?? null));
}
