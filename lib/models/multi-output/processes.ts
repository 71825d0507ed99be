// What a model needs to keep several sparse processes: their inducing points, their evidence while the
// hyperparameters move, and the factors that they predict with.

import type { Shaped } from '../../data/arrays.js';
import * as check from '../../data/options.js';
import { columnsOf } from '../../data/statistics.js';
import type { FitContext } from '../../gp/context.js';
import { constants, fromNatural, InducingPoints, type Natural, type Whitened } from '../../gp/inducing/block.js';
import { carry } from '../../gp/inducing/carry.js';
import { SparsePosterior } from '../../gp/inducing/posterior.js';
import { inducingParameter, readInducing, requireRoom, selectInducing } from '../../gp/inducing/selection.js';
import { solveOnce } from '../../gp/kept.js';
import { describeHistory, type RecordReader } from '../../gp/record.js';
import type { History } from '../../gp/report.js';
import type { Kernel } from '../../kernels/kernel.js';
import type { Scales } from '../../kernels/scales.js';
import { type Parameter, startsOf } from '../../optim/hyperparameter.js';
import type { Values } from '../../optim/parameter-space.js';
import { stopGradient } from '../../tensor/primitives/aliases.js';
import { solveTriangular } from '../../tensor/primitives/cholesky.js';
import { stack } from '../../tensor/primitives/layout.js';
import type { Tensor } from '../../tensor/tensor.js';

/** What some points, and targets with this variance about 0, suggest of a kernel's hyperparameters. */
export function scalesAt(x: Shaped, residuals: Float64Array, amplitude: number): Scales {
  return { columns: columnsOf(x), residuals, amplitude, detail: 1 };
}

export interface Placement {
  readonly name: string;
  readonly kernel: Kernel;
  /** A count, or the points themselves. */
  readonly inducing: unknown;
  readonly candidates: Shaped;
  readonly scales: Scales;
  /** How many processes of this size there are. */
  readonly processes: number;
  readonly learned: boolean;
  readonly seed: number;
  readonly signal?: AbortSignal;
}

/** Inducing points as a parameter. They are pivots of a kernel about as short as their spacing, so they spread evenly. */
export async function placeInducing(placement: Placement): Promise<Parameter> {
  const { name, kernel, candidates, scales, processes, learned, seed, signal } = placement;
  const [n, d] = candidates.shape;
  const asked = readInducing(placement.inducing, d);
  const count = typeof asked === 'number' ? Math.min(asked, n) : asked.shape[0];
  requireRoom(count, Math.min(n, 1024), processes);
  if (typeof asked !== 'number') return { ...inducingParameter(asked, scales.columns, !learned), name };
  const detail = Math.min(1, 4 * count ** (-1 / d));
  const short = kernel.withValues(startsOf(kernel.resolve({ ...scales, detail }, '')), '');
  const z = await selectInducing(candidates, count, { kernel: short, selection: 'randomlyPivoted', seed, signal });
  // Inducing points at all the distinct points cannot be bettered.
  const complete = asked >= n || z.shape[0] < asked;
  return { ...inducingParameter(z, scales.columns, complete || !learned), name };
}

/** The evidence of process j, among named arrays. */
export function evidenceOf<T>(arrays: Values<T>, j: number): Natural<T> {
  return { precision: arrays[`${j}.precision`], shift: arrays[`${j}.shift`] };
}

export function namedEvidence<T>({ precision, shift }: Natural<T>, j: number): Values<T> {
  return { [`${j}.precision`]: precision, [`${j}.shift`]: shift };
}

/** The evidence of process j as training keeps it, with the inducing points that whitened it. */
export function anchored(q: Natural, { z, factor }: InducingPoints, j: number): Values<Tensor> {
  return { ...namedEvidence(q, j), [`${j}.z`]: z, [`${j}.factor`]: factor };
}

/** That evidence under the present hyperparameters. */
export function carried(state: Values<Tensor>, to: InducingPoints, j: number): Natural {
  const from = new InducingPoints(to.covariance, state[`${j}.z`], { factor: state[`${j}.factor`] });
  return carry('dual', evidenceOf(state, j), from, to);
}

/**
 * The same q, whose mean of f(Z) stays still as the hyperparameters are differentiated. At the best q that
 * changes no gradient; near it, the kernel's no longer carries the noise of the minibatch.
 */
export function pinned({ mean, root }: Whitened, { factor }: InducingPoints): Whitened {
  const values = stopGradient(factor.matmul(mean.expand(-1)));
  return { mean: solveTriangular(factor, values).reshape(mean.shape), root };
}

/** Traces the inducing points of process j. `factor` is that of k(Z, Z), if it is known. */
export type InducingOf = (j: number, factor?: Tensor) => InducingPoints;

/** Fitted sparse processes, with their factors in native memory. */
export interface SparseProcesses {
  /** The most that was added to the diagonal of any k(Z, Z). */
  readonly jitter: number;
  /** Of process j, about a constant prior mean. */
  posterior(j: number, priorMean?: number): SparsePosterior;
}

export async function solveProcesses(
  inducingOf: InducingOf,
  evidence: readonly Natural<Shaped>[],
  context: FitContext,
): Promise<SparseProcesses> {
  const { scalars, solution } = await solveOnce(() => {
    const inducing = evidence.map((_, j) => inducingOf(j));
    const each = evidence.map((q, j) => ({ ...fromNatural(constants(q)), factor: inducing[j].factor }));
    const total = stack(each.map(({ mean, factor }) => mean.sum().add(factor.sum()))).sum();
    return { scalars: [total, ...inducing.map(({ jitter }) => jitter)], solution: each };
  }, context.signal);
  context.own(solution);
  return {
    jitter: Math.max(...scalars.slice(1)),
    posterior(j, priorMean = 0) {
      const { factor, ...q } = solution.trace()[j];
      return new SparsePosterior(inducingOf(j, factor), q, priorMean);
    },
  };
}

/** The saved evidence of process j, which has m inducing points. */
export function readEvidence(file: RecordReader, j: number, m: number): Natural<Shaped> {
  return { precision: file.shaped(`${j}.precision`, [m, m]), shift: file.shaped(`${j}.shift`, [m]) };
}

/** How a variational fit ended. */
export interface Bounded {
  readonly logMarginalLikelihood: number;
  readonly history: History;
}

export function describeBound({ logMarginalLikelihood, history }: Bounded): object {
  return { logMarginalLikelihood, ...describeHistory(history) };
}

export function readBound(file: RecordReader): Bounded {
  return { ...file.entries({ logMarginalLikelihood: check.finite }), history: file.history() };
}
