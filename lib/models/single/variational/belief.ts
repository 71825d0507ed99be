// A variational GP as plain data, and the factors that it predicts with.

import type { Shaped } from '../../../data/arrays.js';
import type { FitContext } from '../../../gp/context.js';
import { constants, fromNatural, InducingPoints, type Natural, type Places } from '../../../gp/inducing/block.js';
import {
  jointAt,
  marginalsAt,
  SitePosterior,
  type Sites,
  SparsePosterior,
  updateOf,
} from '../../../gp/inducing/posterior.js';
import type { Posterior } from '../../../gp/posterior.js';
import { type Report, reportOf, requireFinite, type Summary } from '../../../gp/report.js';
import type { Kernel } from '../../../kernels/kernel.js';
import type { Likelihood } from '../../../likelihoods/likelihood.js';
import type { Moments } from '../../../likelihoods/quadrature.js';
import { traceValues } from '../../../optim/parameter-space.js';
import { evaluate, keep } from '../../../tensor/compile.js';
import type { DeviceArray } from '../../../tensor/device-array.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { full } from '../../../tensor/primitives/elementwise.js';
import { stack } from '../../../tensor/primitives/layout.js';

/** The posterior of any sparse GP, in the user's units. */
export interface Belief {
  /** With all its values set. */
  readonly kernel: Kernel;
  readonly mean: number;
  /** Z [m, d]. */
  readonly inducing: Shaped;
  /** The fraction of its mean that is added to the diagonal of k(Z, Z). */
  readonly jitter: number;
  readonly q: Natural<Shaped>;
  /** Rows that it was conditioned on exactly. */
  readonly sites?: Sites<Shaped>;
}

/** Everything that determines a variational GP, and that a file keeps of it. */
export interface Definition {
  readonly belief: Belief;
  /** With all its values set. */
  readonly likelihood: Likelihood;
  /** Whether each row had its own noise, so that the likelihood's says nothing of a new one. */
  readonly knownNoise: boolean;
  /** How many inducing points were asked for. There are fewer while there are fewer rows. */
  readonly capacity: number;
  /** The log marginal likelihood, but for the normaliser of any sites. */
  readonly evidence: number;
  readonly summary: Pick<Report, 'iterations' | 'residual' | 'converged' | 'likelihood' | 'training'>;
  /** Those of the fit that made it. */
  readonly warnings: readonly string[];
}

export interface State extends Definition, Summary {
  /** L; q's mean and root; and the factor and weights of any sites' update. */
  readonly arrays: readonly DeviceArray[];
}

export function inducingOf(
  { kernel, inducing, jitter }: Omit<Belief, 'q' | 'mean'>,
  factor?: DeviceArray,
): InducingPoints {
  const z = tensor(inducing);
  const covariance = kernel.covariance(traceValues(kernel.valuesFor(z.shape[1], '')), z, 'float64');
  return new InducingPoints(covariance, z, { jitter, factor: factor && tensor(factor) });
}

/** The posterior of the latent function, or of one of several. */
export function posteriorOf({ belief, arrays: [inducing, ...rest] }: State, latent?: number): Posterior {
  const [mean, root, factor, weights] = rest.map((array) => {
    const all = tensor(array);
    return latent === undefined ? all : all.slice(latent, latent + 1).reshape(all.shape.slice(1));
  });
  const sparse = new SparsePosterior(inducingOf(belief, inducing), { mean, root }, belief.mean);
  return belief.sites ? new SitePosterior(sparse, constants(belief.sites), { factor, weights }) : sparse;
}

export async function solveBelief(definition: Definition, context: FitContext): Promise<State> {
  const [{ belief, evidence }, { signal }] = [definition, context];
  const { arrays, scalars } = await evaluate(
    () => {
      const inducing = inducingOf(belief);
      const q = fromNatural(constants(belief.q));
      const sites = belief.sites && constants(belief.sites);
      const update =
        sites && updateOf(jointAt(new SparsePosterior(inducing, q, belief.mean), sites, belief.mean), sites);
      return {
        arrays: [inducing.factor, q.mean, q.root, ...(update ? [update.factor, update.weights] : [])].map(keep),
        scalars: [update?.logNormaliser ?? full([], 0), inducing.jitter, q.mean.sum().add(inducing.factor.sum())],
      };
    },
    { signal },
  );
  context.ownAll(arrays);
  const [normaliser, jitter, total] = scalars.map(({ data }) => data[0]);
  requireFinite(evidence + normaliser + total);
  const { training, ...facts } = definition.summary;
  const warnings = facts.converged
    ? []
    : [`The posterior was still changing after ${facts.iterations} steps, so it may be rough.`];
  const report = reportOf({ training, warnings: definition.warnings }, { ...facts, jitter, warnings });
  return { ...definition, arrays, logMarginalLikelihood: evidence + normaliser, report };
}

/** The latent moments at some places: [n], or [functions, n] if there are several. */
export function latentMoments(state: State, places: Places): Moments {
  const { latents } = state.likelihood.family;
  if (!latents) return marginalsAt(posteriorOf(state), places);
  const each = Array.from({ length: latents }, (_, c) => marginalsAt(posteriorOf(state, c), places));
  return { mean: stack(each.map(({ mean }) => mean)), variance: stack(each.map(({ variance }) => variance)) };
}
