import { apply, checkTensor, nodesBehind, type Primitive, type Subgraph, type TensorType } from './graph.js';
import { literalOf } from './primitives/elementwise.js';
import type { Tensor } from './tensor.js';

const parameter: Primitive<undefined> = { name: 'parameter', kind: 'input' };

let depth = 0;

/** Whether a loop's body is being traced. */
export function insideBody(): boolean {
  return depth > 0;
}

/** Stand-ins for a function's arguments: the outputs of one node. */
export function placeholders(types: readonly TensorType[]): Tensor[] {
  return apply(parameter, [], undefined, types);
}

/** Traces a body. Its invariant part is left outside, so a loop computes that once. */
export function trace(types: readonly TensorType[], body: (parameters: Tensor[]) => readonly Tensor[]): Subgraph {
  const parameters = placeholders(types);
  const start = parameters[0]?.node.id ?? Infinity;
  let outputs: Tensor[];
  depth++;
  try {
    outputs = body(parameters).map((output) => checkTensor(output, 'the result of a body'));
  } finally {
    depth--;
  }

  const varying = new Set(parameters);
  const captured = new Set<Tensor>();
  const capture = (tensor: Tensor): void => {
    if (!varying.has(tensor) && literalOf(tensor) === undefined) captured.add(tensor);
  };
  for (const node of nodesBehind(outputs, (tensor) => tensor.node.id <= start)) {
    if (!node.inputs.some((input) => varying.has(input))) continue;
    node.inputs.forEach(capture);
    for (const output of node.outputs) varying.add(output);
  }
  outputs.forEach(capture);
  return { parameters, captured: [...captured], outputs };
}

/** Traces a body again, on new parameters and captured values in that order. */
export function inline(body: Subgraph, inputs: readonly Tensor[]): Tensor[] {
  const copies = new Map([...body.parameters, ...body.captured].map((formal, i) => [formal, inputs[i]]));
  const copyOf = (tensor: Tensor): Tensor => copies.get(tensor) as Tensor;
  for (const node of nodesBehind(body.outputs, (tensor) => copies.has(tensor))) {
    const outputs = apply(node.primitive, node.inputs.map(copyOf), node.attributes, node.outputs, node.bodies);
    for (const [i, output] of node.outputs.entries()) copies.set(output, outputs[i]);
  }
  return body.outputs.map(copyOf);
}
