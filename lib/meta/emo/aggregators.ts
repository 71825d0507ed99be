// How a gradient g is combined with recalled ones V. With nothing recalled, each gives g.

import { mapNamed, type Named } from '../../data/named.js';
import { Packing, type Weights } from '../../nn/named.js';
import type { Scope } from '../../nn/scope.js';
import { summarise } from '../../nn/transformer.js';
import { full } from '../../tensor/primitives/elementwise.js';
import { concat } from '../../tensor/primitives/layout.js';
import type { Tensor } from '../../tensor/tensor.js';
import { silentLinear } from '../parts.js';
import type { Recall } from './memory.js';

/** Of a key, and of a token in either Transformer. */
export const WIDTH = 64;

export const encoderOf = (layers: number) => ({ layers, heads: 4, hidden: 2 * WIDTH });

export interface Recalled extends Pick<Recall, 'present' | 'count'> {
  /** V by name, [k, size], with zeros for padding. */
  readonly gradients: Weights;
}

type Aggregator = (g: Weights, recalled: Recalled, scope: Scope, layers: number) => Weights;

/** ΣV in the shapes of g. */
export function totals(g: Weights, { gradients }: Recalled): Weights {
  return mapNamed(g, ({ shape }, name) => gradients[name].sum(0).reshape(shape));
}

/** [rows, size] → [chunks, rows, WIDTH], filled up with zeros. */
function chunksOf(x: Tensor): Tensor {
  const [rows, size] = x.shape;
  const spare = (WIDTH - (size % WIDTH)) % WIDTH;
  const whole = spare === 0 ? x : concat([x, full([rows, spare], 0, x.dtype)], 1);
  return whole.reshape([rows, -1, WIDTH]).transpose([1, 0, 2]);
}

/** (g + ΣV) / (k + 1). */
function mean(g: Weights, recalled: Recalled): Weights {
  return mapNamed(totals(g, recalled), (total, name) => g[name].add(total).div(recalled.count.add(1)));
}

/** g + ΣV / k. */
function sum(g: Weights, recalled: Recalled): Weights {
  return mapNamed(totals(g, recalled), (total, name) => g[name].add(total.div(recalled.count.maximum(1))));
}

/** The mean, plus a correction that starts at zero: a Transformer's summary of [g, V₁, …, Vₖ] for each chunk. */
function transformer(g: Weights, recalled: Recalled, scope: Scope, layers: number): Weights {
  const { gradients, present, count } = recalled;
  const live = mapNamed(g, (gradient) => chunksOf(gradient.reshape([1, -1])));
  const past = concat(Object.keys(g).map((name) => chunksOf(gradients[name])));
  const tokens = concat([concat(Object.values(live)).add(scope.weight('live', [WIDTH], { limit: 0.03 })), past], 1);
  const mask = concat([full([1], 1, present.dtype), present]);
  const summary = summarise(scope, tokens, { ...encoderOf(layers), present: mask });
  const correction = silentLinear(scope.within('output'), summary, WIDTH).mul(count.sign());
  const pieces = new Packing(live).unpack(correction.reshape([-1]));
  return mapNamed(mean(g, recalled), (average, name) =>
    average.add(pieces[name].reshape([-1]).slice(0, average.size).reshape(average.shape)),
  );
}

export const aggregators: Named<Aggregator> = { mean, sum, transformer };
