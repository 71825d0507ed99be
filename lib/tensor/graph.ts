// The traced graph. Nodes are immutable and numbered as they are made, so that order is topological.

import type { DType } from '../data/dtype.js';
import type { Shape } from '../data/shape.js';
import { describe, invalidInput, MatheronError } from '../errors.js';
import { Tensor } from './tensor.js';

/** What is known of a tensor while tracing. */
export interface TensorType {
  readonly dtype: DType;
  readonly shape: Shape;
}

/** One for each output or input; `undefined` stands for zero. */
export type Cotangents = readonly (Tensor | undefined)[];

/** A traced function. Whatever does not depend on its parameters is computed outside and captured. */
export interface Subgraph {
  readonly parameters: readonly Tensor[];
  readonly captured: readonly Tensor[];
  readonly outputs: readonly Tensor[];
}

export interface Primitive<Attributes = unknown> {
  readonly name: string;
  /**
   * How the compiler treats it. A `native` node calls the operation of its name, an `alias` is its
   * first input under another name, and an `input` is supplied when the program runs.
   */
  readonly kind: 'native' | 'elementwise' | 'view' | 'alias' | 'input';
  /** The attributes of a native node, in the order that its native side reads them. */
  encode?(node: Node<Attributes>): number[];
  /** The first of the outputs that are the body's, and that are dropped from it when unused. */
  firstStacked?(node: Node<Attributes>): number;
  /** An output that the native side skips when it is unused. */
  readonly optionalOutput?: number;
  /** Whether the outputs are piecewise constant in the inputs, or to be treated so. */
  readonly constant?: boolean;
  /** The inputs' cotangents from the outputs', written with primitives so that it has a rule too. */
  vjp?(node: Node<Attributes>, cotangents: Cotangents, wanted: readonly boolean[]): Cotangents;
}

export interface Node<Attributes = unknown> {
  readonly id: number;
  readonly primitive: Primitive<Attributes>;
  /** Its own operands, then what each body captured. */
  readonly inputs: readonly Tensor[];
  readonly attributes: Attributes;
  readonly bodies: readonly Subgraph[];
  readonly outputs: readonly Tensor[];
}

let nodeCount = 0;

export function checkTensor(value: unknown, operation: string): Tensor {
  if (value instanceof Tensor) return value;
  throw invalidInput(`${operation}: expected a Tensor, but got ${describe(value)}. Wrap arrays in tensor().`);
}

/** Adds a node to the graph and returns its outputs. */
export function apply<Attributes>(
  primitive: Primitive<Attributes>,
  inputs: readonly Tensor[],
  attributes: Attributes,
  types: readonly TensorType[],
  bodies: readonly Subgraph[] = [],
): Tensor[] {
  const outputs: Tensor[] = [];
  const node: Node<Attributes> = { id: nodeCount++, primitive, inputs, attributes, bodies, outputs };
  for (const { dtype, shape } of types) outputs.push(new Tensor(dtype, shape, node));
  return outputs;
}

/** The tensor's node, if that is of the given primitive. */
export function nodeOf<Attributes>(tensor: Tensor, primitive: Primitive<Attributes>): Node<Attributes> | undefined {
  return tensor.node.primitive === primitive ? (tensor.node as Node<Attributes>) : undefined;
}

/** The nodes that `outputs` are computed by, in order, going back no further than `boundary`. */
export function nodesBehind(
  outputs: readonly Tensor[],
  boundary: (tensor: Tensor) => boolean,
  inputsOf = (node: Node): readonly Tensor[] => node.inputs,
): Node[] {
  const found = new Set<Node>();
  const stack = [...outputs];
  for (let tensor = stack.pop(); tensor; tensor = stack.pop()) {
    if (found.has(tensor.node) || boundary(tensor)) continue;
    found.add(tensor.node);
    for (const input of inputsOf(tensor.node)) stack.push(input);
  }
  return [...found].sort((a, b) => a.id - b.id);
}

export function notDifferentiable(name: string): MatheronError {
  return new MatheronError(
    'NOT_DIFFERENTIABLE',
    `${name} has no derivative of this order. Wrap its result in stopGradient(), or use an operation that has one.`,
  );
}
