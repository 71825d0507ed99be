// Loops whose bodies are traced once and run natively.

import * as check from '../../data/options.js';
import { formatShape, sameShape } from '../../data/shape.js';
import { invalidInput } from '../../errors.js';
import { pullBack, tensorsOf, zerosLike } from '../autodiff.js';
import { apply, type Cotangents, checkTensor, type Node, type Primitive, type TensorType } from '../graph.js';
import { inline, trace } from '../subgraph.js';
import type { Tensor } from '../tensor.js';
import { type Tree, withLeaves } from '../tree.js';
import { identity } from './aliases.js';

interface Scan {
  readonly length: number;
  readonly reverse: boolean;
  readonly states: number;
}

function itemOf({ dtype, shape }: TensorType): TensorType {
  return { dtype, shape: shape.slice(1) };
}

function stacked(length: number): (item: TensorType) => TensorType {
  return ({ dtype, shape }) => ({ dtype, shape: [length, ...shape] });
}

function lengthOf(items: readonly Tensor[], operation: string): number {
  const length = items[0]?.shape[0];
  if (!(length > 0) || items.some(({ shape }) => shape[0] !== length)) {
    const shapes = items.map(({ shape }) => formatShape(shape)).join(', ');
    throw invalidInput(`${operation}: the items (${shapes}) must share a first axis of at least one.`);
  }
  return length;
}

/** Checks that a body returns tensors of the types that it must. */
export function checkTypes(found: readonly Tensor[], expected: readonly TensorType[], what: string): readonly Tensor[] {
  const matches = (type: TensorType, i: number): boolean =>
    checkTensor(found[i], what).dtype === type.dtype && sameShape(found[i].shape, type.shape);
  if (found.length === expected.length && expected.every(matches)) return found;
  const list = (types: readonly TensorType[]): string =>
    types.map(({ dtype, shape }) => dtype + formatShape(shape)).join(', ');
  throw invalidInput(`${what} must be ${list(expected)}, but is ${list(found)}.`);
}

/** The cotangents of all of a body's inputs, by running it again on `parameters`. */
function pullBackBody({ inputs, bodies: [body] }: Node, parameters: readonly Tensor[], seeds: Cotangents): Tensor[] {
  const fresh = [...parameters, ...inputs.slice(parameters.length)].map(identity);
  return pullBack(inline(body, fresh), seeds, fresh).map((cotangent, i) => cotangent ?? zerosLike(fresh[i]));
}

function defined(cotangents: Cotangents): Tensor[] {
  return cotangents.filter((cotangent) => cotangent !== undefined);
}

/** The inverse of `defined`. */
function placed(pattern: readonly unknown[], tensors: readonly Tensor[]): Cotangents {
  let next = 0;
  return pattern.map((present) => (present ? tensors[next++] : undefined));
}

/** Outputs: the final state, the stacked results, and the stacked state before each step. */
const scanning: Primitive<Scan> = {
  name: 'scan',
  kind: 'native',
  firstStacked: ({ attributes }) => attributes.states,
  encode: ({ bodies: [body], attributes: { length, reverse, states } }) => [
    length,
    Number(reverse),
    states,
    body.parameters.length - states,
  ],
  // A scan the other way, whose state is the state's cotangent and the captured values' sums.
  vjp(node, cotangents, wanted) {
    const { states, length, reverse } = node.attributes;
    const count = node.bodies[0].parameters.length;
    const history = node.outputs.slice(node.outputs.length - states);
    const ofResults = cotangents.slice(states);
    const wantedCaptured = wanted.slice(count);
    const start = [
      ...node.outputs.slice(0, states).map((final, i) => cotangents[i] ?? zerosLike(final)),
      ...node.inputs
        .slice(count)
        .filter((_, i) => wantedCaptured[i])
        .map(zerosLike),
    ];
    const items = [...history, ...node.inputs.slice(states, count), ...defined(ofResults)];
    const [final, ofItems] = scanFlat(start, items, length, !reverse, (state, item) => {
      const seeds = [...state.slice(0, states), ...placed(ofResults, item.slice(count))];
      const pulled = pullBackBody(node, item.slice(0, count), seeds);
      const sums = pulled.slice(count).filter((_, i) => wantedCaptured[i]);
      const next = [...pulled.slice(0, states), ...sums.map((term, i) => state[states + i].add(term))];
      return [next, pulled.slice(states, count)];
    });
    return [...final.slice(0, states), ...ofItems, ...placed(wantedCaptured, final.slice(states))];
  },
};

const mapping: Primitive<number> = {
  name: 'map',
  kind: 'native',
  firstStacked: () => 0,
  encode: ({ bodies: [body], attributes: length }) => [length, body.parameters.length],
  vjp(node, cotangents) {
    const count = node.bodies[0].parameters.length;
    const pulled = mapFlat([...node.inputs.slice(0, count), ...defined(cotangents)], (item) =>
      pullBackBody(node, item.slice(0, count), placed(cotangents, item.slice(count))),
    );
    return pulled.map((cotangent, i) => (i < count ? cotangent : cotangent.sum(0)));
  },
};

const repetition: Primitive<undefined> = {
  name: 'while',
  kind: 'native',
  encode: ({ outputs }) => [outputs.length],
};

type Pair = [state: readonly Tensor[], results: readonly Tensor[]];

function scanFlat(
  start: readonly Tensor[],
  items: readonly Tensor[],
  length: number,
  reverse: boolean,
  step: (state: Tensor[], item: Tensor[]) => Pair,
): Pair {
  const states = start.length;
  const body = trace([...start, ...items.map(itemOf)], (parameters) => {
    const state = parameters.slice(0, states);
    const [next, results] = step(state, parameters.slice(states));
    return [...checkTypes(next, start, "scan: the body's state"), ...results, ...state];
  });
  const types = [...start, ...body.outputs.slice(states).map(stacked(length))];
  const outputs = apply(scanning, [...start, ...items, ...body.captured], { length, reverse, states }, types, [body]);
  return [outputs.slice(0, states), outputs.slice(states, outputs.length - states)];
}

function mapFlat(items: readonly Tensor[], f: (item: Tensor[]) => readonly Tensor[]): Tensor[] {
  const length = lengthOf(items, 'map');
  const body = trace(items.map(itemOf), f);
  return apply(mapping, [...items, ...body.captured], length, body.outputs.map(stacked(length)), [body]);
}

const checkScan = check.options({ reverse: check.boolean });

/**
 * Carries a state along the first axis of `items`, and stacks each step's `output`. To take a number
 * of steps, scan `arange(steps)`. Differentiable to any order, keeping only each step's state.
 */
export function scan<
  State extends Tree<Tensor>,
  Item extends Tree<Tensor>,
  Output extends Tree<Tensor> | undefined = undefined,
>(
  step: (state: State, item: Item) => { state: State; output?: Output },
  initial: State,
  items: Item,
  options?: { reverse?: boolean },
): { state: State; outputs: Output } {
  const reverse = checkScan(options, 'options').reverse ?? false;
  const stacks = tensorsOf(items, 'scan');
  let form: Output | undefined;
  const [state, outputs] = scanFlat(
    tensorsOf(initial, 'scan'),
    stacks,
    lengthOf(stacks, 'scan'),
    reverse,
    (now, item) => {
      const result = step(withLeaves(initial, now), withLeaves(items, item));
      form = result.output;
      return [tensorsOf(result.state, 'scan'), tensorsOf(form, 'scan')];
    },
  );
  return { state: withLeaves(initial, state), outputs: withLeaves(form as Output, outputs) };
}

/** Applies `f` along the first axis of `items`, in parallel. Differentiable to any order. */
export function map<Item extends Tree<Tensor>, Output extends Tree<Tensor>>(
  f: (item: Item) => Output,
  items: Item,
): Output {
  let form: Output | undefined;
  const outputs = mapFlat(tensorsOf(items, 'map'), (item) => {
    form = f(withLeaves(items, item));
    return tensorsOf(form, 'map');
  });
  return withLeaves(form as Output, outputs);
}

/** Advances a state for as long as the scalar `test` is not zero. It has no derivative. */
export function whileLoop<State extends Tree<Tensor>>(
  test: (state: State) => Tensor,
  advance: (state: State) => State,
  initial: State,
): State {
  const start = tensorsOf(initial, 'whileLoop');
  const verdict = trace(start, (state) => {
    const answer = checkTensor(test(withLeaves(initial, state)), 'whileLoop');
    return [answer.reshape([]).sign().cast('int32')];
  });
  const body = trace(start, (state) =>
    checkTypes(tensorsOf(advance(withLeaves(initial, state)), 'whileLoop'), start, "whileLoop: the body's state"),
  );
  const inputs = [...start, ...verdict.captured, ...body.captured];
  return withLeaves(initial, apply(repetition, inputs, undefined, start, [verdict, body]));
}
