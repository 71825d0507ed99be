// Brings a stream's inputs to the scale that the default rates suit, from the rows so far.

import type { HostArray } from '../data/arrays.js';
import { mapNamed, type Named } from '../data/named.js';
import { medianOf } from '../data/statistics.js';
import { MatheronError } from '../errors.js';
import type { Network } from '../nn/network.js';
import type { Row } from './rows.js';

/** A row's mean square length afterwards, unless it has fewer columns. */
const SQUARED_LENGTH = 64;
/** No value so far is more than this many of its column's scales from another. */
const REACH = 4;

/**
 * After this many rows, a value counts in the tallies and in training as no further from its column's mean than `far`
 * scales, so that a placeholder spoils neither. One that is `absurd` times as far is refused.
 */
const OUTLYING = { after: 8, far: 8, absurd: 1e20 };

const TALLIES = ['mean', 'squares', 'low', 'high', 'zeros'] as const;
type Tallies = Readonly<Record<(typeof TALLIES)[number], Float64Array>>;

/** Whether a scaling can be folded into the network's first layer, so that its weights still take the user's rows. */
export function isScalable(network: Network): boolean {
  return ['linear', 'mlp'].includes(network.definition.description.type);
}

/** It is immutable. */
export class InputScaling {
  readonly rows: number;
  readonly tallies: Tallies;
  /** What each centred column is multiplied by. */
  readonly #factors: Float64Array;
  /** Each column's scale, or infinity until it has shown one. */
  readonly #known: Float64Array;

  constructor(rows: number, tallies: Tallies) {
    const { mean, squares, low, high, zeros } = tallies;
    const own = squares.map((sum, j) => (rows > 0 ? Math.max(Math.sqrt(sum / rows), (high[j] - low[j]) / REACH) : 0));
    // A column that is mostly 0, as a pixel at the edge is, has not yet shown its scale, so it takes that of its like.
    const isSparse = (j: number) => zeros[j] > rows / 2;
    const sparse = medianOf(own.filter((scale, j) => scale > 0 && isSparse(j))) ?? 0;
    const scales = own.map((scale, j) => Math.max(scale, isSparse(j) ? sparse : 0) || Math.abs(mean[j]) || 1);
    const length = squares.reduce((total, sum, j) => total + sum / rows / scales[j] ** 2, 0);
    const gain = length > 0 ? Math.sqrt(Math.min(SQUARED_LENGTH, own.filter((scale) => scale > 0).length) / length) : 1;
    this.rows = rows;
    this.tallies = tallies;
    this.#known = scales.map((scale, j) => (rows >= OUTLYING.after && own[j] > 0 ? scale : Infinity));
    this.#factors = scales.map((scale) => gain / scale);
  }

  static empty(columns: number): InputScaling {
    const entries = TALLIES.map((name) => [name, new Float64Array(columns)]);
    return new InputScaling(0, Object.fromEntries(entries));
  }

  /** With these rows too, by Welford's updates. */
  with(batch: readonly Row[]): InputScaling {
    const tallies = mapNamed(this.tallies, (values) => values.slice()) as Tallies;
    const { mean, squares, low, high, zeros } = tallies;
    let { rows } = this;
    for (const row of batch) {
      const absurd = row.X.findIndex(
        (value, j) => this.rows > 0 && Math.abs(value - mean[j]) * this.#factors[j] > OUTLYING.absurd,
      );
      if (absurd >= 0) {
        const message = `Column ${absurd} has ${row.X[absurd]}, out of all proportion to its earlier values, so the learner is as it was. Correct it.`;
        throw new MatheronError('NUMERICAL_FAILURE', message);
      }
      const X = Float64Array.from(row.X, (value, j) => this.#held(value, j));
      rows++;
      for (let j = 0; j < X.length; j++) {
        const gap = X[j] - mean[j];
        mean[j] += gap / rows;
        squares[j] += gap * (X[j] - mean[j]);
        low[j] = rows > 1 ? Math.min(low[j], X[j]) : X[j];
        high[j] = rows > 1 ? Math.max(high[j], X[j]) : X[j];
        zeros[j] += Number(X[j] === 0);
      }
    }
    return new InputScaling(rows, tallies);
  }

  /** Scales a matrix of rows in place. */
  apply<Matrix extends HostArray>(matrix: Matrix, training = false): Matrix {
    const [{ data }, { mean }, factors] = [matrix, this.tallies, this.#factors];
    for (let begin = 0; begin < data.length; begin += mean.length) {
      for (let j = 0; j < mean.length; j++)
        data[begin + j] = ((training ? this.#held(data[begin + j], j) : data[begin + j]) - mean[j]) * factors[j];
    }
    return matrix;
  }

  /** The weights that give, on the user's rows, what these give on scaled ones. The first two are the first layer's. */
  folded(weights: Named<HostArray>): Record<string, HostArray> {
    const [[weightName, weight], [biasName, bias]] = Object.entries(weights);
    const width = bias.data.length;
    const slopes = weight.data.map((value, i) => value * this.#factors[Math.floor(i / width)]);
    const levels = bias.data.map((value, k) =>
      this.tallies.mean.reduce((sum, mean, j) => sum - mean * slopes[j * width + k], value),
    );
    return { ...weights, [weightName]: { ...weight, data: slopes }, [biasName]: { ...bias, data: levels } };
  }

  toArrays(): Named<HostArray> {
    return mapNamed(this.tallies, (data) => ({ data, shape: [data.length] }));
  }

  #held(value: number, j: number): number {
    const reach = OUTLYING.far * this.#known[j];
    return Math.min(Math.max(value, this.tallies.mean[j] - reach), this.tallies.mean[j] + reach);
  }
}
