// Training on the conditionals of some rows, then of all: Katzfuss, Guinness and Lawrence, "Scaled Vecchia
// Approximation for Fast Computer-Model Emulation". Each stage finds neighbours by the lengthscales of the last.

import { type Covariance, metricOf } from '../../../linalg/kernel-operator.js';
import { vecchiaDensity } from '../../../linalg/vecchia.js';
import type { OptimizerOptions, Optimum } from '../../../optim/learn.js';
import type { Loss } from '../../../optim/loss.js';
import { evaluate, keep } from '../../../tensor/compile.js';
import type { DeviceArray } from '../../../tensor/device-array.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { arange, full, where } from '../../../tensor/primitives/elementwise.js';
import { earlierNeighbours, neighbourTree, type Sets, type Tree } from '../../../tensor/primitives/neighbours.js';
import { smallest } from '../../../tensor/primitives/select.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { type FitContext, scoped } from '../../context.js';
import { pickObservations, type System } from '../../regression.js';
import { optimise, trainingRows } from '../../training.js';
import { trainingNoise } from '../sequential.js';
import { lossFrom, type Training } from '../solver.js';
import { chooseWidth, neighboursFor } from './kriging.js';
import { keepTree, traceTree, type VecchiaPlan } from './plan.js';

/** Each stage's rows, and how many of their conditionals it sums. One with `refresh` first finds neighbours anew. */
const STAGES = [
  { rows: 2 ** 15, conditionals: 2 ** 11, refresh: true },
  { rows: 2 ** 15, conditionals: 2 ** 12, refresh: true },
  { rows: Infinity, conditionals: 2 ** 14, refresh: true },
  { rows: Infinity, conditionals: Infinity, refresh: false },
];

/**
 * About `count` sets whose weighted sum estimates that of all. The first rows in the order tell most about long ranges,
 * so a quarter are those. The rest are spread evenly through the tree, and so through space.
 */
function sampleSets(tree: Tree, neighbours: number, count: number): { sets: Sets; weight: number }[] {
  const n = tree.rows.size;
  if (count >= n) return [{ sets: earlierNeighbours(tree, neighbours), weight: 1 }];
  const first = count / 4;
  const stride = n / (count - first);
  const spread = arange(count - first, 'float64')
    .mul(stride)
    .cast('int32');
  const later = earlierNeighbours(tree, neighbours, spread);
  return [
    { sets: earlierNeighbours(tree, neighbours, smallest(tree.ranks, first).indices), weight: 1 },
    { sets: { ...later, rows: where(tree.ranks.take(spread).less(first), -1, later.rows) }, weight: stride },
  ];
}

function systemAtStart({ regression, kernel, space, start }: Training): System {
  return regression.system(kernel, space.trace(tensor(start)));
}

/** The tree of a regression's rows, by the lengthscales at its start. */
export function treeAtStart(training: Training, context: FitContext): Promise<Tree<DeviceArray>> {
  const { covariance, x } = systemAtStart(training);
  return keepTree(() => neighbourTree(metricOf(covariance, x)(x)), context);
}

async function neighboursAtStart(training: Training, tree: Tree<DeviceArray>, signal?: AbortSignal): Promise<number> {
  const trace = () => {
    const system = systemAtStart(training);
    const { covariance, x, targets } = system;
    return {
      covariance,
      x,
      noise: trainingNoise(system),
      y: targets.reshape([-1]),
      tree: traceTree(tree),
      metric: metricOf(covariance, x),
    };
  };
  return neighboursFor(await chooseWidth(trace, training.regression.rows, 0, signal));
}

/** A traced estimate of the log-density of a tree's rows, from about `count` conditionals. The context owns their sets. */
export async function sampledDensity(tree: Tree<DeviceArray>, neighbours: number, count: number, context: FitContext) {
  const sample = sampleSets(traceTree(tree), Math.min(neighbours, tree.rows.shape[0] - 1), count);
  const kept = await evaluate(() => sample.map(({ sets }) => [keep(sets.rows), keep(sets.neighbours)]), {
    signal: context.signal,
  });
  context.ownAll(kept.flat());
  return (covariance: Covariance, x: Tensor, noise: Tensor, y: Tensor): Tensor =>
    kept
      .map(([own, others]) =>
        vecchiaDensity(covariance, x, noise, y, { rows: tensor(own), neighbours: tensor(others) }),
      )
      .reduce((sum, { value }, k) => sum.add(value.mul(sample[k].weight)), full([], 0));
}

/** The loss of about `count` conditionals, scaled up to that of `rows` rows. */
export async function vecchiaLoss(
  training: Training,
  neighbours: number,
  tree: Tree<DeviceArray>,
  context: FitContext,
  count = Infinity,
  rows = training.regression.rows,
): Promise<Loss> {
  const [density, share] = [await sampledDensity(tree, neighbours, count, context), rows / training.regression.rows];
  const logDensity = (system: System) => {
    const { covariance, x, targets, logJacobian } = system;
    const total = density(covariance, x, trainingNoise(system), targets.reshape([-1])).mul(share);
    return { value: logJacobian && share > 1 ? total.add(logJacobian.mul(share - 1)) : total };
  };
  return lossFrom(training, logDensity, context.signal);
}

export async function learnByVecchia(
  training: Training,
  plan: Pick<VecchiaPlan, 'neighbors'>,
  options: OptimizerOptions,
  context: FitContext,
): Promise<Optimum> {
  const { regression: all, space } = training;
  // A stage that would use every row anyway is the last, once the neighbours have been refreshed.
  const { conditionals: budget } = options;
  const usual = STAGES.filter((_, k) => k < 2 || STAGES[k - 1].conditionals < all.rows);
  const stages = budget ? [{ rows: Infinity, conditionals: budget, refresh: true }] : usual;
  let neighbours = plan.neighbors ?? neighboursFor(0);
  let earlier: Optimum | undefined;
  let tree: Tree<DeviceArray> | undefined;
  return scoped(context, async (trees) => {
    for (const stage of stages) {
      const chosen = await trainingRows(all.rows, stage.rows, context.seed);
      earlier = await scoped(context, async (lent) => {
        const regression = chosen ? lent.own(all.alike(pickObservations(all.observations, chosen))) : all;
        const own = { ...training, regression, start: earlier?.x ?? training.start };
        if (stage.refresh || !tree) tree = await treeAtStart(own, trees);
        if (stage === STAGES[1] || budget)
          neighbours = plan.neighbors ?? (await neighboursAtStart(own, tree, context.signal));
        const count = budget ? 4 * Math.ceil((budget / 4) * (neighboursFor(0) / neighbours) ** 2) : stage.conditionals;
        const loss = await vecchiaLoss(own, neighbours, tree, lent, count, all.rows);
        const rows = Math.min(count, regression.rows);
        return optimise({ loss, space, rows, observations: all.rows, earlier, offset: all.logScale }, options, context);
      });
    }
    return earlier as Optimum;
  });
}
