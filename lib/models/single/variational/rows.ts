// Observations on the host. Programs see a few at a time, so their memory does not grow with the data.

import { overBlocks, pickPoints, pickRows, type Shaped, span } from '../../../data/arrays.js';
import { invalidOption } from '../../../errors.js';
import type { Places } from '../../../gp/inducing/block.js';
import { readVariances } from '../../../gp/noise.js';
import type { Targets } from '../../../likelihoods/density.js';
import type { Labels, Likelihood } from '../../../likelihoods/likelihood.js';
import type { Argument, Compiled } from '../../../tensor/compile.js';
import type { Tensor } from '../../../tensor/tensor.js';

export type Batch = Places & Targets;

const BLOCK_ROWS = 2048;
const ABSENT = new Float64Array(0);

export class Rows {
  readonly points: Shaped;
  readonly labels: Labels;
  /** How many observations there are, which for comparisons is not the number of points. */
  readonly count: number;

  constructor(points: Shaped, labels: Labels) {
    this.points = points;
    this.labels = labels;
    this.count = labels.y.length;
  }

  places(rows: Int32Array = span(0, this.count)): Places<Shaped> {
    const [x, against] = (this.labels.pairs?.map((side) => rows.map((row) => side[row])) ?? [rows]).map((chosen) =>
      pickPoints(this.points, chosen),
    );
    return { x, against };
  }

  /** These observations as a program's arguments, which `batchFrom` reads. */
  pick(rows: Int32Array = span(0, this.count)): Argument[] {
    const { x, against = ABSENT } = this.places(rows);
    const { y, known } = this.labels;
    return [x, against, pickRows(y, 1, rows), known ? pickRows(known, 1, rows) : ABSENT];
  }

  *blocks(): Generator<Argument[]> {
    for (let begin = 0; begin < this.count; begin += BLOCK_ROWS)
      yield this.pick(span(begin, Math.min(begin + BLOCK_ROWS, this.count)));
  }

  /** A program's results for all the observations, `size` at a time. */
  map(program: Compiled<Tensor[]>, size: number, signal?: AbortSignal): Promise<Float64Array[]> {
    return overBlocks(this.count, size, (begin, end) => program.run(this.pick(span(begin, end)), { signal }));
  }
}

export function batchFrom([x, against, y, known]: readonly Tensor[]): Batch {
  return { x, y, ...(against.size > 0 && { against }), ...(known.size > 0 && { known }) };
}

/** Known variances, for a likelihood that must be Gaussian. */
export function readKnownNoise(noise: unknown, likelihood: Likelihood, rows: number): Float64Array {
  if (likelihood.type !== 'gaussian') {
    throw invalidOption(`options.noise is for Gaussian rows, but the likelihood is ${likelihood}. Leave it out.`);
  }
  const variances = readVariances(noise, rows);
  if (!variances.includes(0)) return variances;
  throw invalidOption('options.noise must be above 0 in a sparse model. For exact values, use GaussianProcess.');
}
