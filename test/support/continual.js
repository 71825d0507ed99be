// A small classifier in plain float64, against which the continual methods are checked.
import { ContinualLearner } from 'matheron/continual';
import { importWeights, mlp } from 'matheron/nn';
import { flat } from './assert.js';
import { dot, range, sum } from './dense.js';
import { generator } from './random.js';

export const CLASSES = 4;
export const network = mlp([2, 3, CLASSES], { activation: 'tanh' });
const NAMES = ['0.weight', '0.bias', '1.weight', '1.bias'];
export const vectorOf = (named) => NAMES.flatMap((name) => flat(named[name]));
export const theta0 = vectorOf(network.initialWeights());

export const axpy = (a, x, y) => y.map((value, i) => value + (a[i] ?? a) * x[i]);
export const average = (vectors) => vectors[0].map((_, i) => sum(vectors.map((v) => v[i])) / vectors.length);
export const clip = (g, limit) => g.map((value) => value / Math.max(1, Math.hypot(...g) / limit));

function forward(w, [a, b]) {
  const hidden = range(3).map((j) => Math.tanh(a * w[j] + b * w[3 + j] + w[6 + j]));
  return { hidden, logits: range(CLASSES).map((c) => w[21 + c] + sum(hidden.map((h, j) => h * w[9 + 4 * j + c]))) };
}

export const logitsAt = (w, x) => forward(w, x).logits;

/** A row is { x, y }, with the `classes` in its softmax and its `weight` if they are not all and 1. */
function probabilities(w, { x, classes = range(CLASSES) }) {
  const terms = logitsAt(w, x).map((logit, c) => (classes.includes(c) ? Math.exp(logit) : 0));
  return terms.map((term) => term / sum(terms));
}

export const lossAt = (w, rows) =>
  sum(rows.map((row) => -(row.weight ?? 1) * Math.log(probabilities(w, row)[row.y]))) / rows.length;

/** By backpropagation. */
export function gradientAt(w, rows) {
  const each = rows.map((row) => {
    const { hidden } = forward(w, row.x);
    const top = probabilities(w, row).map((p, c) => (row.weight ?? 1) * (p - Number(c === row.y)));
    const below = hidden.map((h, j) => (1 - h * h) * dot(top, w.slice(9 + 4 * j, 13 + 4 * j)));
    const outer = (left, right) => left.flatMap((a) => right.map((b) => a * b));
    return [...outer(row.x, below), ...below, ...outer(hidden, top), ...top];
  });
  return average(each);
}

/** The gradient of any function, by differences of fourth order. */
export function slopes(f, at, h = 1e-3) {
  const moved = (i, steps) => f(at.with(i, at[i] + steps * h));
  return at.map((_, i) => (8 * (moved(i, 1) - moved(i, -1)) - moved(i, 2) + moved(i, -2)) / (12 * h));
}

/** A row for each label. */
export function rowsFor(labels, seed) {
  const data = flat(generator(seed).uniforms([labels.length, 2]));
  return labels.map((y, i) => ({ x: [4 * data[2 * i] - 2, 4 * data[2 * i + 1] - 2], y }));
}

export const learnerOf = (method, options) =>
  new ContinualLearner({ network, method, precision: 'float64', ...options });

export const teach = (learner, rows, options) =>
  learner.observe(
    rows.map(({ x }) => x),
    rows.map(({ y }) => y),
    options,
  );

export const weightsOf = async (learner) => vectorOf(await learner.weights());

/** The arrays of a checkpoint, by name. */
export const savedArrays = async (learner) => importWeights(await learner.toBytes());

/** One group of a learner's state, as a vector. */
export async function groupOf(learner, group) {
  const arrays = await savedArrays(learner);
  return NAMES.flatMap((name) => flat(arrays[`state/${group}/${name}`]));
}

export function permutations(items) {
  if (items.length <= 1) return [items];
  return items.flatMap((item, i) => permutations(items.toSpliced(i, 1)).map((rest) => [item, ...rest]));
}

/** Of what a reference gives for each order of some rows, that whose `weights` are nearest: a learner shuffles. */
export function nearestOver(rows, found, reference) {
  const distance = ({ weights }) => Math.hypot(...axpy(-1, weights, found));
  return permutations(rows)
    .map(reference)
    .reduce((best, other) => (distance(other) < distance(best) ? other : best));
}

/** Tight clusters on a circle, one for each class. */
export function clusters(count, classes, seed) {
  const data = flat(generator(seed).uniforms([count, 2]));
  const y = range(count).map((i) => i % classes);
  const point = (label, i) =>
    [Math.cos, Math.sin].map((f, j) => 2 * f((2 * Math.PI * label) / classes) + 0.6 * (data[2 * i + j] - 0.5));
  return { X: y.map(point), y };
}
