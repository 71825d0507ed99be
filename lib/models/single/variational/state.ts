// A variational GP as plain data, and the factors that it predicts with.

import type { Shaped } from '../../../data/arrays.js';
import { MatheronError } from '../../../errors.js';
import { fromNatural, InducingPoints, type Natural } from '../../../gp/inducing/block.js';
import { jointAt, SitePosterior, type Sites, SparsePosterior, updateOf } from '../../../gp/inducing/posterior.js';
import type { Posterior } from '../../../gp/posterior.js';
import { type Report, trainingWarnings } from '../../../gp/report.js';
import type { Kernel } from '../../../kernels/kernel.js';
import type { Likelihood } from '../../../likelihoods/likelihood.js';
import { traceValues } from '../../../optim/parameter-space.js';
import { evaluate, keep } from '../../../tensor/compile.js';
import { currentDevice } from '../../../tensor/device.js';
import type { DeviceArray } from '../../../tensor/device-array.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { full } from '../../../tensor/primitives/elementwise.js';
import type { Tensor } from '../../../tensor/tensor.js';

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
}

export interface State extends Definition {
  /** L; q's mean and root; and the factor and weights of any sites' update. */
  readonly arrays: readonly DeviceArray[];
  readonly logMarginalLikelihood: number;
  readonly report: Report;
}

/** Each array of a record as a constant. */
export function constants<T extends { readonly [Key in keyof T]: Shaped | undefined }>(
  arrays: T,
): { [Key in keyof T]: Tensor } {
  const entries = Object.entries<Shaped | undefined>(arrays).flatMap(([name, array]) =>
    array ? [[name, tensor(array)]] : [],
  );
  return Object.fromEntries(entries);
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

function reportOn({ summary }: Definition, jitter: number): Report {
  const warnings: string[] = [];
  if (!summary.converged) {
    warnings.push(`The posterior was still changing after ${summary.iterations} steps, so it may be rough.`);
  }
  warnings.push(...trainingWarnings(summary.training));
  return { solver: 'cholesky', device: currentDevice(), ...summary, jitter, standardError: 0, warnings };
}

export async function solveState(definition: Definition, signal?: AbortSignal): Promise<State> {
  const { belief, evidence } = definition;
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
  const [normaliser, jitter, total] = scalars.map(({ data }) => data[0]);
  if (!Number.isFinite(evidence + normaliser + total)) {
    for (const array of arrays) array.dispose();
    throw new MatheronError(
      'NUMERICAL_FAILURE',
      'The posterior is not finite. Check the data and starting values for extremes, and that any custom kernel is ' +
        'positive semidefinite and any custom likelihood finite; or lower optimize.naturalRate.',
    );
  }
  return { ...definition, arrays, logMarginalLikelihood: evidence + normaliser, report: reportOn(definition, jitter) };
}
