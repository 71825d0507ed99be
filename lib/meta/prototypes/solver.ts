// Ziko et al., "Transductive Few-Shot Learning: Clustering is All You Need?". With scores a of rows
// against prototypes, assignments S and prototypes take turns to lower
//
//   R = -Σ s∘a - (λ/2) tr(SᵀWS) + Σ s∘log s,
//
// which relaxes the discrete objective E = -Σ s∘a + (λ/2) Σ W_pq |s_p - s_q|².

import type { HostArray } from '../../data/arrays.js';
import { softmax } from '../../nn/functional.js';
import type { Evaluated } from '../../tensor/compile.js';
import { arange, full, where } from '../../tensor/primitives/elementwise.js';
import { concat } from '../../tensor/primitives/layout.js';
import { scan, whileLoop } from '../../tensor/primitives/loops.js';
import { random } from '../../tensor/primitives/random.js';
import type { Tensor } from '../../tensor/tensor.js';
import type { Graph } from './graph.js';
import { squaredDistances } from './neighbors.js';
import type { Settings } from './options.js';

/** When the inner loops stop, as in the authors' release: a relative change, and a number of steps. */
const ASSIGNMENT = { tolerance: 1e-7, limit: 300 };
const MEAN_SHIFT = { tolerance: 1e-5, limit: 1000 };

/** The least σ², as a share of the rows' mean square. Duplicate rows would make it zero. */
const WIDTH_FLOOR = 1e-10;

export interface Problem {
  /** [N, d], centred. */
  readonly x: Tensor;
  readonly graph: Graph;
  readonly lambda: Tensor;
  /** One-hot assignments of the first rows, which stay as they are. */
  readonly known?: Tensor;
}

export function oneHot(labels: Tensor, classes: number, like: Tensor): Tensor {
  return labels.expand(1).equal(arange(classes, labels.dtype)).cast(like.dtype);
}

/** The mean row under each column of weights [N, K]. */
export function weightedMeans(weights: Tensor, x: Tensor): Tensor {
  return weights.transpose().matmul(x).div(weights.sum(0).expand(1));
}

/** Repeats a step until what `watch` gives changes by a relative tolerance at most. */
function settle<State extends Record<string, Tensor>>(
  step: (state: State, count: Tensor) => State,
  watch: (state: State) => Tensor,
  state: State,
  { tolerance, limit }: { tolerance: number; limit: number },
) {
  return whileLoop(
    ({ moving, count }) => moving.mul(count.less(limit)),
    ({ state: before, count }) => {
      const after = step(before, count);
      const change = watch(after).sub(watch(before)).abs().max();
      const moving = change.greater(watch(before).abs().max().mul(tolerance)).cast('int32');
      return { state: after, moving, count: count.add(1) };
    },
    { state, moving: full([], 1, 'int32'), count: full([], 0, 'int32') },
  );
}

/** Arthur and Vassilvitskii, "k-means++": each seed is a row drawn by its squared distance to the seeds so far. */
export function drawSeeds(x: Tensor, count: number, key: Tensor): Tensor {
  const n = x.shape[0];
  const step = (gaps: Tensor, index: Tensor) => {
    // Of exponential clocks at these rates, the first to ring is a draw in proportion to them.
    const clocks = random.uniform(random.fold(key, index), [n]).log().neg().cast(x.dtype);
    const seed = x.take(gaps.div(clocks).argmax());
    const distances = squaredDistances(x, seed.expand(0)).reshape([n]);
    return { state: where(index, gaps.minimum(distances), distances), output: seed };
  };
  return scan(step, full([n], 1, x.dtype), arange(count)).outputs;
}

/** Solves from prototypes `start` [K, d]. */
export function solve({ x, graph, lambda, known }: Problem, start: Tensor, settings: Settings) {
  const { prototypes: kind, update, restart, maxIterations, tolerance } = settings;
  const classes = start.shape[0];
  const floor = x.square().mean().mul(WIDTH_FLOOR).add(1e-30);
  const width = (settings.width ? full([], settings.width ** 2, x.dtype) : graph.width).maximum(floor);
  const logKernel = (distances: Tensor): Tensor => distances.div(width.mul(-2));
  const scoresAt = (distances: Tensor): Tensor => (kind === 'means' ? distances.neg() : logKernel(distances).exp());
  const assign = (logits: Tensor): Tensor =>
    known ? concat([known, softmax(logits.slice(known.shape[0]))]) : softmax(logits);
  // Far from every mode the scores vanish, so the nearest prototype breaks a tie.
  const labelsOf = (s: Tensor, distances: Tensor): Tensor =>
    where(s.equal(s.max(1).expand(1)), distances.neg(), -Infinity).argmax(1);

  /** Assignments with their product WS, and R. */
  const scored = (s: Tensor, a: Tensor) => {
    const pull = graph.times(s);
    const terms = where(s, s, 1).log().sub(a).sub(pull.mul(lambda).div(2)).mul(s);
    return { s, pull, relaxed: terms.cast('float64').sum() };
  };

  /** S ← softmax(a + λWS), every row at once. Neighbours can swap their labels for ever, so a step is two passes. */
  const assignments = (from: Tensor, a: Tensor): Tensor => {
    const pass = (pull: Tensor): Tensor => assign(a.add(pull.mul(lambda)));
    return settle(
      ({ pull }) => scored(pass(graph.times(pass(pull))), a),
      ({ relaxed }) => relaxed,
      scored(from, a),
      ASSIGNMENT,
    ).state.s;
  };

  /** The mean or mode of each column of weights. A prototype that has lost all its rows stays put. */
  const prototypesOf = (weights: Tensor, old: Tensor, distances: Tensor) => {
    const moved = (by: Tensor) => {
      const m = where(weights.sum(0).expand(1), weightedMeans(by, x), old);
      return { m, distances: squaredDistances(x, m) };
    };
    if (kind === 'means') return moved(weights);
    const shift = (now: { distances: Tensor }) => {
      const logs = weights.log().add(logKernel(now.distances));
      return moved(logs.sub(logs.max(0)).exp());
    };
    return settle(shift, ({ m }) => m, { m: old, distances }, MEAN_SHIFT).state;
  };

  const distances = squaredDistances(x, start);
  const { s, relaxed } = scored(assign(scoresAt(distances)), scoresAt(distances));
  const { state, moving, count } = settle(
    (now, pass) => {
      const a = scoresAt(now.distances);
      const next = assignments(restart ? assign(a) : now.s, a);
      const weights = update === 'soft' ? next : oneHot(labelsOf(next, now.distances), classes, x);
      const found = prototypesOf(weights, now.m, now.distances);
      const value = scored(next, scoresAt(found.distances)).relaxed;
      const history = where(arange(maxIterations + 1).equal(pass.add(1)), value, now.history);
      return { ...found, s: next, relaxed: value, history };
    },
    (now) => now.relaxed,
    { m: start, distances, s, relaxed, history: relaxed.broadcastTo([maxIterations + 1]) },
    { tolerance, limit: maxIterations },
  );

  const labels = labelsOf(state.s, state.distances);
  const fit = scoresAt(state.distances)
    .mul(oneHot(labels, classes, x))
    .cast('float64')
    .sum();
  const discrete = graph.cut(labels).mul(lambda.cast('float64')).div(2).sub(fit);
  return { labels, assignments: state.s, prototypes: state.m, history: state.history, discrete, width, moving, count };
}

export type Solved = ReturnType<typeof solve>;

/** Rows shared out among prototypes. */
export interface Partition {
  /** Each row's likeliest prototype. */
  readonly labels: Int32Array;
  /** [rows, prototypes], each row summing to 1. */
  readonly assignments: HostArray;
  /** [prototypes, columns], among the rows as they were after any normalisation. */
  readonly prototypes: HostArray;
  /** The objective that is minimised, and the one that it relaxes. */
  readonly objective: { readonly relaxed: number; readonly discrete: number };
  /** The relaxed objective at the start and after each pass. */
  readonly history: Float64Array;
  /** Whether the passes ended by the tolerance. */
  readonly converged: boolean;
  /** The kernel's σ. */
  readonly width: number;
}

export function toPartition(found: Evaluated<Solved>): Partition {
  const { labels, assignments, prototypes, discrete, moving, count, width } = found;
  const history = (found.history.data as Float64Array).slice(0, count.data[0] + 1);
  return {
    labels: labels.data as Int32Array,
    assignments,
    prototypes,
    objective: { relaxed: history[history.length - 1], discrete: discrete.data[0] },
    history,
    converged: moving.data[0] === 0,
    width: Math.sqrt(width.data[0]),
  };
}
