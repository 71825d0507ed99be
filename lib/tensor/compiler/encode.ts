// From listing to the words that native/core/program.h decodes.

import { dtypeCode } from '../../data/dtype.js';
import { withAddon } from '../addon.js';
import type { Subgraph } from '../graph.js';
import { OPCODES } from '../primitives/elementwise.js';
import type { Tensor } from '../tensor.js';
import { fuse } from './fuse.js';
import { type Access, type Call, type Formula, isAccess, type Value, valuesRead } from './ir.js';
import { lower } from './lower.js';

interface NativeNode {
  readonly operation: string;
  readonly inputs: readonly Value[];
  readonly outputs: readonly Value[];
  readonly attributes: readonly number[];
  readonly bodies: readonly Subgraph[];
}

/** Flattens a fused formula into accesses and the register instructions that combine them. */
function expressionNode(root: Formula): NativeNode {
  const accesses = new Map<string, Access>();
  const steps = new Set<Formula | { constant: number }>();
  const sources = new Map<Formula, unknown[]>();
  const visit = (operand: Access | Formula | number): unknown => {
    if (isAccess(operand)) {
      const key = `${operand.value.id}+${operand.offset}:${operand.strides}`;
      if (!accesses.has(key)) accesses.set(key, operand);
      return accesses.get(key);
    }
    const step = typeof operand === 'number' ? { constant: operand } : operand;
    if ('operands' in step && !steps.has(step)) sources.set(step, step.operands.map(visit));
    steps.add(step);
    return step;
  };
  visit(root);

  const registers: unknown[] = [...accesses.values(), ...steps];
  // A leading axis of length 1 gives scalars a rank.
  const attributes = [dtypeCode(root.output.dtype), root.shape.length + 1, 1, ...root.shape];
  for (const { offset, strides } of accesses.values()) attributes.push(offset, 0, ...strides);
  attributes.push(steps.size);
  for (const step of steps) {
    if (step.constant !== undefined) attributes.push(OPCODES.indexOf('constant'), step.constant);
    else if ('opcode' in step) {
      attributes.push(
        OPCODES.indexOf(step.opcode),
        ...(sources.get(step) ?? []).map((source) => registers.indexOf(source)),
      );
    }
  }
  const inputs = [...accesses.values()].map(({ value }) => value);
  return { operation: 'elementwise', inputs, outputs: [root.output], attributes, bodies: [] };
}

/** Leaves out the results that nothing uses, where the operation allows that. */
function callNode({ node, words, inputs, outputs }: Call, used: ReadonlySet<Value>): NativeNode {
  const { name, optionalOutput, firstStacked } = node.primitive;
  const first = firstStacked?.(node) ?? Infinity;
  const kept = (_: unknown, i: number): boolean => i < first || used.has(outputs[i]);
  return {
    operation: name,
    inputs,
    outputs: outputs
      .map((value, i) => (i === optionalOutput && !used.has(value) ? { ...value, size: 0 } : value))
      .filter(kept),
    attributes: words,
    bodies: node.bodies.map((body) => ({ ...body, outputs: body.outputs.filter(kept) })),
  };
}

function write(words: number[], inputs: readonly (readonly Tensor[])[], results: readonly Tensor[]): void {
  const lowered = lower(inputs, results);
  const used = new Set([...lowered.outputs, ...lowered.instructions.flatMap(valuesRead)]);
  const listing = fuse(lowered);
  const operations = withAddon((_, machine) => machine.operations);

  const slots = new Map<Value, number>();
  const writeList = <T>(items: readonly T[], writeItem: (item: T) => void): void => {
    words.push(items.length);
    items.forEach(writeItem);
  };
  const declare = (value: Value): void => {
    slots.set(value, slots.size);
    words.push(dtypeCode(value.dtype), value.size);
  };
  const refer = (value: Value): void => void words.push(slots.get(value) as number);

  writeList(listing.inputs, declare);
  writeList(listing.instructions, (instruction) => {
    const node = instruction.kind === 'call' ? callNode(instruction, used) : expressionNode(instruction);
    words.push(operations.indexOf(node.operation));
    writeList(node.inputs, refer);
    writeList(node.outputs, declare);
    writeList(node.attributes, (attribute) => words.push(attribute));
    writeList(node.bodies, ({ parameters, captured, outputs }) =>
      write(
        words,
        [...parameters, ...captured].map((tensor) => [tensor]),
        outputs,
      ),
    );
  });
  writeList(listing.outputs, refer);
}

/** Compiles the graph from `inputs` to `results`. Each input lists the tensors that stand for it. */
export function encode(inputs: readonly (readonly Tensor[])[], results: readonly Tensor[]): Float64Array {
  const words: number[] = [];
  write(words, inputs, results);
  return Float64Array.from(words);
}
