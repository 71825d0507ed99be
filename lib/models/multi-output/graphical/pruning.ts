// Trains a graphical model: on a few rows with every edge, then on more with the weak edges unlinked.

import type { Shaped } from '../../../data/arrays.js';
import type { Outputs } from '../../../data/outputs.js';
import type { FitContext } from '../../../gp/context.js';
import { optimise, scaledUp } from '../../../gp/training.js';
import type { Optimum } from '../../../optim/learn.js';
import { traceValues, type Values } from '../../../optim/parameter-space.js';
import { evaluate } from '../../../tensor/compile.js';
import { attentionOf, type Structure } from './attention.js';
import type { ExactDefinition } from './exact.js';
import { trainFlowed } from './flow-descent.js';
import type { FlowedDefinition } from './flowed.js';
import { queuedWorkers } from './queued.js';
import type { Settings } from './setup.js';
import { distributedLoss, lossOf, type Problem, prepare } from './shares.js';

export type Definition = ExactDefinition | FlowedDefinition;

/** The rows of each output that most iterations are spent on, and the most that refine the result. */
const ROWS = { first: 500, most: 2000 };
const ITERATIONS = { first: 150, refining: 25 };
const THRESHOLD = 0.01;

export async function attentionAt(structure: Structure, values: Values<Shaped>): Promise<Shaped> {
  return (await evaluate(() => attentionOf(structure, traceValues(values)))) as Shaped;
}

async function strongEdges({ structure, settings, space }: Problem, theta: Float64Array): Promise<number[][]> {
  const {
    data: attention,
    shape: [outputs],
  } = await attentionAt(structure, space.decode(theta));
  return structure.parents.map((list, i) =>
    list.filter((j) => attention[i * outputs + j] >= (settings.threshold ?? THRESHOLD)),
  );
}

/** Minimises the loss on up to `rows` of each output, afresh or from an earlier optimum. */
async function minimise(
  problem: Problem,
  rows: number,
  iterations: number,
  context: FitContext,
  earlier?: Optimum,
): Promise<Optimum> {
  const {
    data,
    structure: { parents },
    space,
  } = problem;
  const { executor } = context;
  const workers = executor ? await queuedWorkers(executor, problem) : (problem.settings.workers ?? []);
  const task = { outputs: [...parents.keys()], parents, rows };
  const loss = workers.length > 0 ? distributedLoss(problem, task, workers) : await lossOf(problem, task);
  const observations = data.series.reduce((sum, { y }) => sum + Math.min(rows, y.length), 0);
  return optimise({ loss, space, rows, observations, earlier }, { iterations, restarts: 0 }, context);
}

async function trainExactly(problem: Problem, most: number, iterations: number | undefined, context: FitContext) {
  const rows = Math.min(most, Math.max(...problem.data.series.map(({ y }) => y.length)));
  const few = rows > 1.5 * ROWS.first ? ROWS.first : rows;
  const first = await minimise(problem, few, iterations ?? ITERATIONS.first, context);
  const structure = { ...problem.structure, parents: await strongEdges(problem, first.x) };
  const unchanged = few === rows && structure.parents.flat().length === problem.structure.parents.flat().length;

  const { x, converged } = unchanged
    ? first
    : await minimise(
        { ...problem, structure },
        rows,
        iterations ?? ITERATIONS.refining,
        context,
        scaledUp(first, rows, few),
      );
  return { structure, theta: x, training: context.trained(rows, converged) };
}

export async function train(data: Outputs, settings: Settings, context: FitContext): Promise<Definition> {
  const problem = await prepare(data, settings);
  const { flow, optimize = {}, solver = {}, seed = 0 } = settings;

  // A flow starts from the exact model of a few rows.
  const { structure, theta, training } =
    optimize && problem.space.size > 0
      ? await trainExactly(
          problem,
          optimize.rows ?? (flow ? ROWS.first : ROWS.most),
          flow ? Math.min(ITERATIONS.first, optimize.iterations ?? Infinity) : optimize.iterations,
          context,
        )
      : { structure: problem.structure, theta: new Float64Array(problem.space.size), training: undefined };
  if (flow) return trainFlowed({ ...problem, structure }, theta, flow, context);
  context.solving(data.x.shape[0]);
  return { structure, values: problem.space.decode(theta), data, solver, seed, history: context.history(training) };
}
