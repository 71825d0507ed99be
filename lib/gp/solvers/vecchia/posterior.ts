// A point is predicted from the rows around it, whatever other points are asked for. Joint draws add its nearest
// earlier points: Katzfuss et al., "Vecchia Approximations of Gaussian-Process Predictions".

import type { Units } from '../../../data/statistics.js';
import type { Covariance } from '../../../linalg/kernel-operator.js';
import { inGroups, membersOf, whiteningRows } from '../../../linalg/vecchia.js';

import { arange, full } from '../../../tensor/primitives/elementwise.js';
import { sparseProduct } from '../../../tensor/primitives/indexing.js';
import { diag, eye } from '../../../tensor/primitives/layout.js';
import { whileLoop } from '../../../tensor/primitives/loops.js';
import { nearest, neighboursByRow } from '../../../tensor/primitives/neighbours.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { ListPosterior } from '../sequential.js';
import { krige, type Neighbourhoods, whitenedAround } from './kriging.js';

export class LocalPosterior extends ListPosterior {
  readonly #rows: Neighbourhoods;
  /** How many rows, and how many earlier points, each point has. */
  readonly #counts: { rows: number; points: number };

  constructor(prior: Covariance, units: Units, rows: Neighbourhoods, counts: { rows: number; points: number }) {
    super(prior, units);
    this.#rows = rows;
    this.#counts = counts;
  }

  protected moments(x: Tensor) {
    return krige(this.#rows, this.prior, x, this.#around(x));
  }

  /** The correlations of the draws, with each point's own variance. */
  protected joint(x: Tensor): Tensor {
    const root = this.deviations(x, this.leastVariance(x), eye(x.shape[0]));
    const scaled = root.mul(this.moments(x).variance.maximum(0).div(root.square().sum(0)).sqrt());
    return scaled.transpose().matmul(scaled);
  }

  /** δ = Bδ + Dε for a B that is triangular in the points' max-min order, so repeating that reaches it exactly. */
  protected deviations(x: Tensor, nugget: Tensor, base: Tensor): Tensor {
    const [m] = x.shape;
    const count = Math.min(this.#counts.points, m - 1);
    const members = membersOf({ rows: arange(m), neighbours: neighboursByRow(this.#rows.metric(x), count) });
    const [entries] = inGroups([x, members], (this.#counts.rows + count) ** 2, ([own, others]) => {
      const [points, extra] = [x, nugget].map((all) => all.take(others.maximum(0)));
      const { cross } = whitenedAround(this.#rows, this.prior, this.#around(own), points);
      return [
        whiteningRows(this.prior.matrix(points, points).sub(cross.transpose().matmul(cross)).add(diag(extra)), others),
      ];
    });
    const precision = entries.slice(count, undefined, 1);
    const shocks = base.transpose().div(precision);
    if (count === 0) return shocks.transpose();
    const [positions, slopes] = [members.maximum(0), entries.div(precision).neg()].map((all) => all.slice(0, count, 1));
    const advance = ([draws, , steps]: Tensor[]) => {
      const next = sparseProduct(positions, slopes, m, draws, false).add(shocks);
      return [next, next.equal(draws).min(), steps.add(1)];
    };
    const moving = ([, settled, steps]: Tensor[]) => settled.equal(0).mul(steps.less(m));
    return whileLoop(moving, advance, [shocks, full([], 0), full([], 0)])[0].transpose();
  }

  #around(x: Tensor): Tensor {
    return nearest(this.#rows.tree, this.#rows.metric(x), this.#counts.rows);
  }
}
