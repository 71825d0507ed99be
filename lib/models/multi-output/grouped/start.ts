// Where a grouped model's posterior starts. Zero weights and zero nodes are a saddle, so each function is
// regressed on a guess at its values: constant weights W, and the nodes that best explain the targets given those.

import { pickPoints, type Shaped, span } from '../../../data/arrays.js';
import { evidenceFrom, fromNatural } from '../../../gp/inducing/block.js';
import type { Kernel } from '../../../kernels/kernel.js';
import type { LatentScale } from '../../../likelihoods/likelihood.js';
import { traceValues, type Values } from '../../../optim/parameter-space.js';
import { compile } from '../../../tensor/compile.js';
import { cholesky, solveTriangular } from '../../../tensor/primitives/cholesky.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { full } from '../../../tensor/primitives/elementwise.js';
import { concat, diag, eye } from '../../../tensor/primitives/layout.js';
import { random } from '../../../tensor/primitives/random.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { GaussianProcess } from '../../single/exact/gaussian-process.js';
import { standardised } from '../loadings.js';
import { type Batch, someSeen } from '../table.js';
import { priorPrecisions } from './component.js';
import type { CheckedGrouping } from './grouping.js';
import type { Structure } from './mixture.js';
import { GroupPrior } from './prior.js';

/** Values [functions, n] at a sample of the points, and how much each is to be trusted, from 0 to 1. */
export interface Guess {
  readonly values: Shaped;
  readonly trust: Shaped;
}

/** The variance of a fully trusted guess's error. */
const GUESS_NOISE = 0.1;
/** The rows of the exact GP that gives a node's kernel its start. */
const PILOT_ROWS = 300;

/** `weights` are [targets, nodes]. */
export async function guessFunctions(
  { link }: CheckedGrouping,
  weights: Shaped,
  sample: Batch<Shaped>,
  scales: readonly LatentScale[],
) {
  const program = compile((x, y, seen, w) => {
    const evidence = w.square().transpose().matmul(seen);
    const nodes = w
      .transpose()
      .matmul(standardised([x, y, seen], scales))
      .div(evidence.add(1e-3));
    // A function that no target speaks of is guessed to be 0, since a start as wide as the prior has wild gradients.
    const most = evidence.max(1).expand(1);
    const trust = evidence.div(most.maximum(1)).add(most.equal(0));
    if (link !== 'network') return { values: nodes, trust };
    const constant = w.reshape([-1, 1]).broadcastTo([w.size, x.shape[0]]);
    return { values: concat([constant, nodes]), trust: concat([full(constant.shape, 1), trust]) };
  });
  return (await program(...sample, weights)) as Guess;
}

/** The kernel of an exact GP that is fitted to some trusted guesses of one function, at the points x. */
export async function pilotKernel(
  kernel: Kernel,
  x: Shaped,
  guess: Guess,
  f: number,
  options: { seed: number; signal?: AbortSignal },
) {
  const [values, trust] = [guess.values, guess.trust].map((table) => pickPoints(table, [f]).data);
  const rows = span(0, trust.length).filter((i) => trust[i] > 0.25);
  if (rows.length < 8) return kernel;
  const some = await someSeen({ rows, y: Float64Array.from(rows, (i) => values[i]) }, PILOT_ROWS, options.seed);
  const pilot = await GaussianProcess.fit(pickPoints(x, some.rows), some.y, {
    kernel,
    mean: 0,
    optimize: { iterations: 25, restarts: 0 },
    ...options,
  });
  pilot.dispose();
  return pilot.hyperparameters.kernel;
}

/** The inverse of the posterior's `rootFrom`, for a covariance. */
function rawRoot(covariance: Tensor): Tensor {
  const { factor } = cholesky(covariance, { jitter: true });
  const scales = factor.diagonal();
  return factor.div(scales.expand(1)).add(diag(scales.log().sub(1)));
}

/** The arrays of `posteriorShapes`, for hyperparameters at these values. */
export async function startingPosterior(
  structure: Structure,
  values: Values<Shaped>,
  x: Shaped,
  guess: Guess,
  seed: number,
) {
  const { components, covariance, jitter } = structure;
  const { groups } = structure.grouping;
  const program = compile((points, guessed, trust) => {
    const traced = traceValues(values);
    const arrays = groups.flatMap((group, r) => {
      const prior = new GroupPrior(group, traced, `${r}.`, jitter);
      const members = tensor(group.functions, 'int32');
      const a = prior.inducing.whiten(prior.select(points));
      const precision = trust.take(members).mean(0).div(GUESS_NOISE);
      const q = fromNatural(evidenceFrom(a, { precision, shift: guessed.take(members).mul(precision) }));
      // Whitening by a nearly singular Kh would make the means vast, so it is damped: Lhᵀ(Kh + εI)⁻¹.
      const damped = cholesky(prior.correlation.add(eye(members.size).mul(0.01))).factor;
      const mean = solveTriangular(damped, prior.factor).transpose().matmul(solveTriangular(damped, q.mean));
      const seenBy = solveTriangular(prior.inducing.factor, a, { transpose: true }).square().mul(precision).sum(1);
      const spread =
        covariance === 'diagonal'
          ? { spread: seenBy.div(priorPrecisions(prior)).log1p().mul(-0.5) }
          : { left: full([members.size, members.size], 0), right: rawRoot(q.root.matmul(q.root.transpose())) };
      // Each component starts at a draw of its own, or they would never part.
      const base = random.normal(random.fold(random.key(seed), r), [components, ...mean.shape]);
      const apart = base.matmul(q.root.transpose()).mul(components > 1 ? 1 : 0.1);
      const each = Object.entries<Tensor | undefined>(spread).map(([name, part]) => [
        name,
        part?.broadcastTo([components, ...part.shape]),
      ]);
      return [['mean', apart.add(mean)], ...each].map(([name, part]) => [`${r}.q.${name}`, part]);
    });
    return { logits: full([components], 0), ...Object.fromEntries(arrays) };
  });
  return (await program(x, guess.values, guess.trust)) as Values<Shaped>;
}
