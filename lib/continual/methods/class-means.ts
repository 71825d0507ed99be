// Linear discriminant analysis of a stream: Hayes and Kanan, "Lifelong Machine Learning with Deep Streaming Linear
// Discriminant Analysis". The network's body stays as it is. Its head becomes Σ⁻¹μ and -μᵀΣ⁻¹μ/2, for the classes'
// mean features μ and their shared covariance Σ. Those are sums over the rows, so their order does not matter.

import { mapNamed } from '../../data/named.js';
import * as check from '../../data/options.js';
import { invalidOption } from '../../errors.js';
import type { Weights } from '../../nn/named.js';
import { cholesky, solveFactored } from '../../tensor/primitives/cholesky.js';
import { arange, where } from '../../tensor/primitives/elementwise.js';
import { diag } from '../../tensor/primitives/layout.js';
import type { Operand, Tensor } from '../../tensor/tensor.js';
import { checkShare, Method } from '../method.js';
import { type Rows, rowLosses } from '../rows.js';
import { transition } from '../state.js';
import { filled } from '../vectors.js';

/** The settings of class means. */
export interface ClassMeansOptions {
  /** The weight in the covariance of its own diagonal. By default it falls as the rows come to determine the rest. */
  shrinkage?: number;
}

const BATCH = 4096;
/** Keeps the covariance of collinear features invertible. */
const LEAST_SHRINKAGE = 1e-4;
/** The rows for each feature at which the covariance and its diagonal weigh the same. */
const EVEN = 2;

/** The sums with these features [n, d] too, each class merged by Chan, Golub and LeVeque's update. */
function gathered({ counts, means, scatter, zeros }: Weights, features: Tensor, y: Tensor): Weights {
  const members = y.equal(arange(counts.size, y.dtype)).cast('float64');
  const added = members.sum(0);
  const own = features.transpose().matmul(members).div(added.maximum(1));
  const within = features.sub(members.matmul(own.transpose()));
  const [gaps, share] = [own.sub(means), added.div(counts.add(added).maximum(1))];
  return {
    counts: counts.add(added),
    means: means.add(gaps.mul(share)),
    scatter: scatter.add(within.transpose().matmul(within)).add(gaps.mul(counts.mul(share)).matmul(gaps.transpose())),
    zeros: zeros.add(features.equal(0).sum(0)),
  };
}

/** The head's weight and bias. */
function discriminant({ counts, means, scatter, zeros }: Weights, shrinkage?: number): Tensor[] {
  const rows = counts.sum();
  const freedom = rows.sub(counts.greater(0).sum());
  const centre = means.mul(counts).sum(1).div(rows).expand(1);
  const offsets = means.sub(centre).mul(counts.greater(0));
  // The spread between classes counts as one more row, so that a single row of each is enough.
  const variances = scatter.diagonal().add(offsets.square().mul(counts).sum(1).div(rows)).div(freedom.add(1));
  // A feature that is mostly 0 has not yet shown its scale, so it also takes that of its like.
  const sparse = zeros.div(rows);
  const shared = variances.mul(sparse).sum().div(sparse.sum().maximum(1e-12));
  const target = variances.add(sparse.mul(shared));
  const weight: Operand =
    shrinkage ??
    freedom
      .div(EVEN * zeros.size)
      .add(1)
      .reciprocal();
  const diagonal = diag(where(target.greater(0), target, 1));
  const sample = scatter.div(freedom.add(1));
  const covariance = sample.add(diagonal.sub(sample).mul(weight)).add(diagonal.mul(LEAST_SHRINKAGE));
  const slopes = solveFactored(cholesky(covariance, { jitter: true }).factor, offsets);
  return [slopes, slopes.mul(offsets.div(2).add(centre)).sum(0).neg()];
}

/** The nearest class mean of the network's features, under their shared covariance. It has no rate, and keeps no rows. */
export function classMeans(options?: ClassMeansOptions): Method {
  const settings = check.options({ shrinkage: checkShare })(options, 'classMeans');
  return new Method({ type: 'classMeans', ...settings, format: 2 }, (objective) => {
    const { network, loss, precision } = objective;
    const { head, rules, features: d } = network.definition;
    if (
      loss !== 'crossEntropy' ||
      `${head.map((name) => rules[name].shape)}` !== `${[d, network.outputs, network.outputs]}`
    ) {
      throw invalidOption('methods.classMeans needs a cross-entropy, and a network that ends in one linear layer.');
    }
    const learn = transition(({ weights, statistics, sums, incoming }) => {
      const { output, features } = network.pass(weights, incoming.X, { statistics });
      const after = gathered(
        mapNamed(sums, (sum) => sum.cast('float64')),
        features.cast('float64'),
        incoming.y,
      );
      const [weight, bias] = discriminant(after, settings.shrinkage).map((part) => part.cast(precision));
      return {
        next: {
          sums: mapNamed(after, (sum) => sum.cast(precision)),
          weights: { ...weights, [head[0]]: weight, [head[1]]: bias },
        },
        told: { loss: rowLosses(objective, output, incoming as Rows).mean() },
      };
    });
    const shapes = { counts: [network.outputs], means: [d, network.outputs], scatter: [d, d], zeros: [d] };
    return {
      batch: BATCH,
      buffer: 0,
      moments: 'fixed',
      initial: () => ({
        sums: filled(
          mapNamed(shapes, (shape) => ({ shape })),
          0,
        ),
      }),
      async update(state, { rows, switched }) {
        const { X, y } = state.stack(rows);
        return { loss: (await state.advance(learn, { incoming: { X, y } })).loss.data[0], switched };
      },
    };
  });
}
