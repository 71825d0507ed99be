// Reverse-mode differentiation, as a transform from graph to graph.

import { formatShape, sameShape } from '../data/shape.js';
import { invalidInput } from '../errors.js';
import { type Cotangents, checkTensor, type Node, nodesBehind, notDifferentiable } from './graph.js';
import { identity } from './primitives/aliases.js';
import { full } from './primitives/elementwise.js';
import type { Tensor } from './tensor.js';
import { leavesOf, type Tree, withLeaves } from './tree.js';

/** The tensors of a tree, which must hold nothing else. */
export function tensorsOf(tree: unknown, operation: string): Tensor[] {
  return leavesOf(tree).map((leaf) => checkTensor(leaf, operation));
}

export function zerosLike(tensor: Tensor): Tensor {
  return full(tensor.shape, 0, tensor.dtype);
}

/**
 * Pulls `seeds` back from `outputs` to `inputs`. Each input must be a fresh `identity`, so that no
 * other use of the same value is taken for a use of it.
 */
export function pullBack(outputs: readonly Tensor[], seeds: Cotangents, inputs: readonly Tensor[]): Cotangents {
  const oldest = Math.min(...inputs.map((input) => input.node.id));
  const active = new Set(inputs.filter((input) => input.dtype !== 'int32'));
  const nodes: Node[] = [];
  for (const node of nodesBehind(outputs, (tensor) => tensor.node.id < oldest || active.has(tensor))) {
    if (node.primitive.constant || !node.inputs.some((input) => active.has(input))) continue;
    nodes.push(node);
    for (const output of node.outputs) if (output.dtype !== 'int32') active.add(output);
  }

  const sums = new Map<Tensor, Tensor>();
  const accumulate = (tensors: readonly Tensor[], cotangents: Cotangents): void => {
    for (const [i, tensor] of tensors.entries()) {
      const cotangent = cotangents[i];
      if (cotangent && active.has(tensor)) sums.set(tensor, sums.get(tensor)?.add(cotangent) ?? cotangent);
    }
  };
  accumulate(outputs, seeds);
  for (const node of nodes.reverse()) {
    const cotangents = node.outputs.map((output) => sums.get(output));
    if (cotangents.every((cotangent) => cotangent === undefined)) continue;
    if (!node.primitive.vjp) throw notDifferentiable(node.primitive.name);
    const wanted = node.inputs.map((input) => active.has(input));
    accumulate(node.inputs, node.primitive.vjp(node, cotangents, wanted));
  }
  return inputs.map((input) => sums.get(input));
}

/** Evaluates `f` at `input`, and returns with its value the map from a cotangent c to cᵀJ. */
export function vjp<Input extends Tree<Tensor>, Output extends Tree<Tensor>>(
  f: (input: Input) => Output,
  input: Input,
): { value: Output; pullback: (cotangent: Output) => Input } {
  const inputs = tensorsOf(input, 'vjp').map(identity);
  const value = f(withLeaves(input, inputs));
  const outputs = tensorsOf(value, 'vjp');
  const pullback = (cotangent: Output): Input => {
    const seeds = tensorsOf(cotangent, 'vjp');
    const matches = (output: Tensor, i: number): boolean =>
      output.dtype === seeds[i].dtype && sameShape(output.shape, seeds[i].shape);
    if (seeds.length !== outputs.length || !outputs.every(matches)) {
      throw invalidInput('vjp: the cotangent must have the shapes and types of the value.');
    }
    const pulled = pullBack(outputs, seeds, inputs);
    return withLeaves(
      input,
      inputs.map((leaf, i) => pulled[i] ?? zerosLike(leaf)),
    );
  };
  return { value, pullback };
}

/** Turns a scalar function into one that also gives its gradient in its first argument. */
export function valueAndGrad<Input extends Tree<Tensor>, Rest extends unknown[]>(
  f: (input: Input, ...rest: Rest) => Tensor,
): (input: Input, ...rest: Rest) => { value: Tensor; gradient: Input } {
  return (input, ...rest) => {
    const { value, pullback } = vjp((at: Input) => checkTensor(f(at, ...rest), 'grad'), input);
    if (value.size !== 1) {
      throw invalidInput(`grad: the function returns shape ${formatShape(value.shape)}. Sum it to a scalar.`);
    }
    return { value, gradient: pullback(full(value.shape, 1, value.dtype)) };
  };
}

/** The gradient of a scalar function in its first argument. It can be differentiated in turn. */
export function grad<Input extends Tree<Tensor>, Rest extends unknown[]>(
  f: (input: Input, ...rest: Rest) => Tensor,
): (input: Input, ...rest: Rest) => Input {
  return (input, ...rest) => valueAndGrad(f)(input, ...rest).gradient;
}
