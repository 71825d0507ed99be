// Approximate inference over any columns in linear time: each row is conditioned on its nearest earlier ones.

import { requireMemory } from '../../../data/memory.js';
import * as check from '../../../data/options.js';
import { metricOf } from '../../../linalg/kernel-operator.js';
import { vecchiaDensity } from '../../../linalg/vecchia.js';
import { evaluate, keep } from '../../../tensor/compile.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { stack } from '../../../tensor/primitives/layout.js';
import { earlierNeighbours, neighbourTree } from '../../../tensor/primitives/neighbours.js';
import { MAX_NEIGHBOURS } from '../../../tensor/primitives/vecchia.js';
import type { FitContext } from '../../context.js';
import { covarianceOf, systemOf } from '../../fitted.js';
import { checkRegressionSolver } from '../../options.js';
import { noiseOf } from '../../regression.js';
import { factsOf } from '../factors.js';
import { densePosterior, unitsFor } from '../posterior.js';
import { solveWithJitter, verdictOf } from '../sequential.js';
import type { Definition, SavedSolution, Solution, Solver } from '../solver.js';
import { chooseWidth, type Neighbourhoods, neighboursFor } from './kriging.js';
import { learnByVecchia, treeAtStart, vecchiaLoss } from './learning.js';
import { keepTree, traceTree, type VecchiaPlan } from './plan.js';
import { LocalPosterior } from './posterior.js';

/** Points predicted at a time. */
const BLOCK_ROWS = 2 ** 14;

type Settled = Definition<Required<VecchiaPlan>>;

/** The rows as predictions need them, for any jitter. Nothing that is traced from those passes over them all. */
async function arrange(definition: Definition, context: FitContext) {
  const trace = () => {
    const system = systemOf(definition);
    const centre = system.x.mean(0);
    const deviations = system.x.sub(centre).square().mean(0).sqrt();
    // These two points have the centre and the spread of them all.
    return [stack([centre.sub(deviations), centre.add(deviations)]), noiseOf(system), system.targets.reshape([-1])].map(
      keep,
    );
  };
  const [outline, noise, y] = context.ownAll(await evaluate(trace, { signal: context.signal }));
  const traced = () => {
    const covariance = covarianceOf(definition, tensor(outline));
    return {
      covariance,
      x: systemOf(definition).x,
      outline: tensor(outline),
      metric: metricOf(covariance, tensor(outline)),
    };
  };
  const tree = await keepTree(() => neighbourTree(traced().metric(traced().x)), context);
  return (jitter: number) => ({ ...traced(), noise: tensor(noise).add(jitter), y: tensor(y), tree: traceTree(tree) });
}

/** Every row given its neighbours. */
async function passOver(definition: Settled, rows: Neighbourhoods, signal?: AbortSignal) {
  const { covariance, x, noise, y, tree } = rows;
  const sets = earlierNeighbours(tree, Math.min(definition.plan.neighbors, y.size - 1));
  const density = vecchiaDensity(covariance, x, noise, y, sets);
  const found = await evaluate(() => [verdictOf(systemOf(definition), density), density.weights, density.precisions], {
    signal,
  });
  const [verdict, weights, precisions] = found.map(({ data }) => data as Float64Array);
  return { verdict, weights, precisions };
}

function solutionOf(
  definition: Settled,
  rowsWith: Awaited<ReturnType<typeof arrange>>,
  { jitter, weights, precisions }: SavedSolution & { precisions?: Float64Array },
): Solution {
  const { neighbors, predictionNeighbors } = definition.plan;
  const whole = predictionNeighbors >= definition.regression.rows;
  return {
    posterior(term) {
      if (whole) return densePosterior(definition, jitter, term);
      const rows = rowsWith(jitter);
      const counts = { rows: predictionNeighbors, points: neighbors };
      const prior = term === undefined ? rows.covariance : covarianceOf(definition, rows.outline, term);
      return new LocalPosterior(prior, unitsFor(definition, term), rows, counts);
    },
    general: () => densePosterior(definition, jitter),
    linearDraws: !whole,
    costly: !whole && predictionNeighbors > 200,
    blocks: () => ({ blockRows: BLOCK_ROWS }),
    weights: async () => weights,
    precisions: async (signal) => precisions ?? (await passOver(definition, rowsWith(jitter), signal)).precisions,
  };
}

export const vecchiaSolver: Solver<VecchiaPlan> = {
  float64: true,
  suits: () => false,

  plan({ rows, columns = 1 }, { solver: { neighbors, predictionNeighbors } }) {
    const count = Math.min(neighbors ?? neighboursFor(0), rows);
    requireMemory(
      rows * (8 * count + 64 * columns + 128),
      `Conditioning ${rows} rows on ${count} neighbours each`,
      'Lower solver.neighbors.',
    );
    return { method: 'vecchia', format: 2, neighbors, predictionNeighbors };
  },

  readPlan(saved) {
    const { format: _, ...settings } = saved;
    checkRegressionSolver(settings, 'plan');
    for (const name of ['neighbors', 'predictionNeighbors'] as const) check.positive(saved[name], `plan.${name}`);
    return saved;
  },

  loss: async (training, { neighbors = neighboursFor(0) }, context) =>
    vecchiaLoss(training, neighbors, await treeAtStart(training, context), context),
  learn: learnByVecchia,

  async condition(definition, context) {
    const { regression, plan: open } = definition;
    const rowsWith = await arrange(definition, context);
    const least = Math.min(2 * (open.neighbors ?? 0), MAX_NEIGHBOURS + 1);
    const width =
      open.predictionNeighbors ?? (await chooseWidth(() => rowsWith(0), regression.rows, least, context.signal));
    const plan = { ...open, neighbors: open.neighbors ?? neighboursFor(width), predictionNeighbors: width };
    const found = await solveWithJitter(
      (jitter) => passOver({ ...definition, plan }, rowsWith(jitter), context.signal),
      context,
    );
    return {
      plan,
      logDensity: found.verdict[0],
      facts: factsOf(
        { facts: { solver: 'vecchia', likelihood: 'approximation' }, jitter: found.jitter },
        regression.scale,
      ),
      solution: solutionOf({ ...definition, plan }, rowsWith, found),
    };
  },

  restore: async (definition, saved, context) =>
    solutionOf(definition as Settled, await arrange(definition, context), saved),
};
