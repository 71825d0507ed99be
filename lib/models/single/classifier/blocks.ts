// A classifier's rows in blocks of neighbours, each small enough for expectation propagation by Cholesky.

import { pickPoints, pickRows, type Shaped } from '../../../data/arrays.js';
import { positiveClasses } from '../../../data/labels.js';
import { neighbourhoods } from '../../../data/neighbourhoods.js';
import { flatSites, leaveOut, type Sites, type Sweep, settleSites, sweepSites } from '../../../gp/sites.js';
import type { Kernel } from '../../../kernels/kernel.js';
import { type Link, logExpectedLink } from '../../../likelihoods/links.js';
import type { Moments } from '../../../likelihoods/quadrature.js';
import { gaussianLogDensity } from '../../../linalg/gaussian.js';
import { kernelOperator } from '../../../linalg/kernel-operator.js';
import { operators } from '../../../linalg/operators.js';
import type { AwaitedLoss } from '../../../optim/loss.js';
import type { Values } from '../../../optim/parameter-space.js';
import { accumulate } from '../../../optim/vectors.js';
import { valueAndGrad, vjp } from '../../../tensor/autodiff.js';
import { type Compiled, compile } from '../../../tensor/compile.js';
import { full } from '../../../tensor/primitives/elementwise.js';
import type { Tensor } from '../../../tensor/tensor.js';
import type { Study } from './approximation.js';
import type { Classification } from './classification.js';

/** In nats, for each block. Its evidence errs by about as much. */
export const BLOCK_TOLERANCE = 0.003;

/** One latent function on some of the rows. */
export interface Block {
  readonly rows: Int32Array;
  readonly x: Shaped;
  /** 1 for the function's class, and otherwise -1. */
  readonly signs: Float64Array;
}

/** For each latent function, its blocks of at most `limit` rows. */
export function blocksOf({ points, labels }: Classification, limit: number): Block[][] {
  const { data, shape } = neighbourhoods(points, limit);
  const places = Array.from({ length: shape[0] }, (_, i) => {
    const rows = data.subarray(i * shape[1], (i + 1) * shape[1]).filter((row) => row >= 0);
    return { rows, x: pickPoints(points, rows), codes: pickRows(labels.codes, 1, rows) };
  });
  return positiveClasses(labels).map((own) =>
    places.map(({ codes, ...place }) => ({ ...place, signs: codes.map((code) => (code === own ? 1 : -1)) })),
  );
}

export function predictiveOf(link: Link, signs: Tensor): (f: Moments) => Tensor {
  return ({ mean, variance }) => logExpectedLink(link, { mean: mean.mul(signs), variance });
}

/** With the regression's log-density and the cavities' variances. */
export type DenseSweep<T = Tensor> = Sweep<T> & { readonly logDensity: T; readonly variance: T };

export function denseSweep(kernel: Kernel, link: Link, values: Values<Tensor>, inputs: Tensor[]): DenseSweep {
  const [x, signs, precision, shift] = inputs;
  const K = kernelOperator(kernel.covariance(values, x, 'float64'), x);
  const { logDensity, cavities } = leaveOut({ precision, shift }, (targets, noise) => {
    const operator = operators.sum(K, operators.diagonal(noise));
    return gaussianLogDensity(operator, targets.sub(values.mean).expand(1), { method: 'cholesky' }).value;
  });
  const sweep = sweepSites({ precision, shift }, cavities, predictiveOf(link, signs));
  return { ...sweep, logDensity, variance: cavities.variance };
}

/** A program of some arrays and then the sites, as a function of the sites. */
export function sweeper<Name extends string>(
  program: Compiled<Record<Name, Tensor>>,
  arrays: readonly (Shaped | Float64Array)[],
  signal?: AbortSignal,
): (sites: Sites<Float64Array>) => Promise<Record<Name, Float64Array>> {
  return async ({ precision, shift }) => {
    const found = await program.run([...arrays, precision, shift], { signal });
    const entries = Object.entries(found as Record<string, Shaped>).map(([name, { data }]) => [name, data]);
    return Object.fromEntries(entries);
  };
}

/** The negative sum of the blocks' evidences, and log prior. Each evaluation starts from the last one's sites. */
export function blockLoss({ kernel, space, all }: Study, blocks: readonly Block[], signal?: AbortSignal): AwaitedLoss {
  const program = compile((theta, ...inputs) => {
    let sweep = {} as DenseSweep;
    const { pullback } = vjp((at: Tensor) => {
      sweep = denseSweep(kernel, all.link, space.trace(at), inputs);
      return sweep.logDensity;
    }, theta);
    return { ...sweep, gradient: pullback(full([], 1)) };
  });
  const prior = compile(valueAndGrad((theta: Tensor) => space.logPrior(theta).neg()));
  const starts = blocks.map(({ rows }) => flatSites(rows.length));
  async function withGradient(theta: Float64Array) {
    const ofPrior = await prior.run([theta], { signal });
    let [value, gradient] = [ofPrior.value.data[0], ofPrior.gradient.data as Float64Array];
    for (const [i, { x, signs }] of blocks.entries()) {
      const sweep = sweeper(program, [theta, x, signs], signal);
      const { last, next, change } = await settleSites(starts[i], sweep, BLOCK_TOLERANCE);
      if (Number.isFinite(change)) starts[i] = next;
      value -= last.logDensity[0] + last.correction[0];
      gradient = accumulate(gradient, last.gradient, -1);
    }
    return { value, gradient, uncertainty: blocks.length * BLOCK_TOLERANCE };
  }
  return { withGradient, value: async (theta) => (await withGradient(theta)).value };
}
