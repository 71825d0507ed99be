// A target conditioned on its rows, for given sources and hyperparameters.

import type { Shaped } from '../../../data/arrays.js';
import { columnsOf, meanOf, spreadAbout, type Units, unitsOf } from '../../../data/statistics.js';
import type { FitContext } from '../../../gp/context.js';
import type { Posterior } from '../../../gp/posterior.js';
import {
  AffineProcess,
  knownNoise,
  normalAt,
  ObservedProcess,
  pad,
  paddedLogDensity,
  type Solved,
  solveRows,
} from '../../../gp/process.js';
import { type History, reportOf, requireFinite, type Summary, withJitter } from '../../../gp/report.js';
import type { Kernel } from '../../../kernels/kernel.js';
import { traceValues, type Values } from '../../../optim/parameter-space.js';
import { evaluate, keep } from '../../../tensor/compile.js';
import type { DeviceArray } from '../../../tensor/device-array.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { full } from '../../../tensor/primitives/elementwise.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { pooled, type Task } from '../tasks.js';
import { noiseOf, residualOf, type Transfer, TransferPrior } from './scaml.js';
import type { Sources } from './sources.js';

export interface Target extends Task {
  /** The variance of each row, if they are known. */
  readonly known?: Float64Array;
}

/** Everything that determines the model. */
export interface Definition {
  readonly sources: Sources;
  readonly target: Target;
  /** With all its values set. */
  readonly kernel: Kernel;
  readonly noise: number;
  readonly weights: Float64Array;
  readonly mean: number;
  readonly prune: number;
  readonly history: History;
}

export interface State extends Definition, Summary {
  readonly solved: Solved<DeviceArray>;
}

/** The spread of the target's and all the sources' values together, about their mean or a given one. */
export function pooledUnits(sources: Sources, target: Task, mean?: number): Units {
  return unitsOf(pooled([...sources.tasks, target]).y, mean);
}

export function transferOf(
  sources: Sources,
  kernel: Kernel,
  units: Units,
  kept = [...sources.states.keys()],
): Transfer {
  const origin = tensor([columnsOf(sources.tasks[0].x).map(({ mean }) => mean)]);
  return { sources: kept.map((m) => sources.posterior(m, units)), kernel, origin, scale: units.scale };
}

/** The target's rows, standardised and padded. With none, the padding lies at a source's first point. */
export function rowsOf(sources: Sources, { x, y, known }: Target, { mean, scale }: Units) {
  const [, d] = x.shape;
  const points: Shaped = y.length > 0 ? x : { data: sources.tasks[0].x.data.subarray(0, d), shape: [1, d] };
  const rows = pad(
    points,
    y.map((value) => (value - mean) / scale),
  );
  return { ...rows, mask: rows.mask.fill(0, y.length), known: knownNoise(known, rows.y.length, scale) };
}

/** The sources whose share |wₘ|sₘ of the spread is not negligible. */
function keptSources({ sources, weights, prune }: Definition): number[] {
  const shares = sources.tasks.map(({ y }, m) => Math.abs(weights[m]) * spreadAbout(y, meanOf(y)));
  const average = shares.reduce((a, b) => a + b) / shares.length;
  // A constant source has no spread, but its level still counts.
  return [...shares.keys()].filter((m) => shares[m] >= prune * average || (shares[m] === 0 && weights[m] !== 0));
}

export function valuesOf({ kernel, noise, target }: Definition): Values<Tensor> {
  return { ...traceValues(kernel.valuesFor(target.x.shape[1], '')), noise: tensor(noise) };
}

function trace(definition: Definition) {
  const { sources, target, kernel, weights, mean } = definition;
  const units = pooledUnits(sources, target, mean);
  const kept = keptSources(definition);
  const model = transferOf(sources, kernel, units, kept);
  const values = valuesOf(definition);
  const { x, y, mask, known } = rowsOf(sources, target, units);
  return {
    units,
    prior: new TransferPrior(residualOf(model, values), model.sources, tensor(kept.map((m) => weights[m]))),
    rows: { x: tensor(x), y: tensor(y), mask: tensor(mask) },
    noise: noiseOf(model, values, tensor(known)),
  };
}

export async function solveTarget(definition: Definition, context: FitContext): Promise<State> {
  const [{ sources, target, mean, history }, { signal }] = [definition, context];
  const { solved, scalars } = await evaluate(
    () => {
      const { prior, rows, noise } = trace(definition);
      const atRows = normalAt(prior, rows.x);
      const { whitener, surprise, jitter } = solveRows(atRows, noise, rows);
      return {
        solved: { whitener: keep(whitener), surprise: keep(surprise) },
        scalars: [paddedLogDensity(atRows, noise, rows), jitter],
      };
    },
    { signal },
  );
  const [logDensity, added] = scalars.map(({ data }) => data[0]);
  context.ownAll(solved);
  const { scale } = pooledUnits(sources, target, mean);
  const { jitter, warnings } = withJitter(added * scale ** 2);
  const theirs = sources.states.flatMap((state, m) =>
    state.report.warnings.map((warning) => `Source ${m}: ${warning}`),
  );
  return {
    ...definition,
    solved,
    logMarginalLikelihood: requireFinite(logDensity) - target.y.length * Math.log(scale),
    report: reportOf(history, { jitter, warnings: [...warnings, ...theirs] }),
  };
}

export function posteriorOf(state: State): Posterior {
  const { units, prior, rows } = trace(state);
  const solved = { whitener: tensor(state.solved.whitener), surprise: tensor(state.solved.surprise) };
  return new AffineProcess(new ObservedProcess(prior, rows.x, solved), full([], units.mean), full([], units.scale));
}
