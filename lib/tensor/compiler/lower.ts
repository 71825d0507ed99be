// From graph to listing: resolves aliases, reads views and literals in place, merges repeated work
// and drops dead work.

import { broadcastStrides, type Shape, sizeOf, stridesOf } from '../../data/shape.js';
import { invalidInput } from '../../errors.js';
import { type Node, nodesBehind, type TensorType } from '../graph.js';
import { type Expression, literalOf } from '../primitives/elementwise.js';
import type { View } from '../primitives/layout.js';
import type { Tensor } from '../tensor.js';
import { type Access, type Formula, type Instruction, type Listing, type Value, valuesRead } from './ir.js';

/** The inputs whose values a node needs; the rest of an alias's matter only to derivatives. */
export function neededInputs(node: Node): readonly Tensor[] {
  return node.primitive.kind === 'alias' ? node.inputs.slice(0, 1) : node.inputs;
}

function keyOfNumber(number: number | undefined): string {
  return Object.is(number, -0) ? '-0' : String(number);
}

class Lowering {
  readonly instructions: Instruction[] = [];
  readonly #values = new Map<Tensor, Value>();
  readonly #views = new Map<Tensor, Access>();
  readonly #seen = new Map<string, readonly Value[]>();
  readonly #bodies = new Map<unknown, number>();
  #count = 0;

  /** A new value, for all of `tensors`. */
  input(tensors: readonly Tensor[]): Value {
    const value = this.#newValue(tensors[0]);
    for (const tensor of tensors) this.#values.set(tensor, value);
    return value;
  }

  has(tensor: Tensor): boolean {
    return this.#values.has(tensor);
  }

  valueOf(tensor: Tensor): Value {
    return this.#values.get(tensor) as Value;
  }

  add(node: Node): void {
    const values = this.#lower(node);
    for (const [i, output] of node.outputs.entries()) this.#values.set(output, values[i]);
  }

  copy(value: Value): Value {
    const output = { ...value, id: this.#count++ };
    const operands = [{ value, offset: 0, strides: [1] }];
    this.instructions.push({ kind: 'formula', opcode: 'copy', shape: [value.size], operands, output });
    return output;
  }

  #lower(node: Node): readonly Value[] {
    const [output] = node.outputs;
    switch (node.primitive.kind) {
      case 'input':
        throw invalidInput('A tensor escaped from the function or loop body that made it. Return it from there.');
      case 'alias':
        return [this.valueOf(node.inputs[0])];
      case 'view': {
        const { offset, strides } = node.attributes as View;
        const access = { value: this.valueOf(node.inputs[0]), offset, strides };
        this.#views.set(output, access);
        return this.#formula({ opcode: 'copy' }, [access], output);
      }
      case 'elementwise': {
        const operands = node.inputs.map((input) => this.#operand(input, output.shape));
        return this.#formula(node.attributes as Expression, operands, output);
      }
      case 'native':
        return this.#call(node);
    }
  }

  #operand(tensor: Tensor, shape: Shape): Access | number {
    const literal = literalOf(tensor);
    if (literal !== undefined) return tensor.dtype === 'float32' ? Math.fround(literal) : literal;
    const { value, offset, strides } = this.#views.get(tensor) ?? {
      value: this.valueOf(tensor),
      offset: 0,
      strides: stridesOf(tensor.shape),
    };
    return { value, offset, strides: broadcastStrides(tensor.shape, strides, shape) };
  }

  #formula({ opcode, constant }: Expression, operands: (Access | number)[], type: TensorType): readonly Value[] {
    const names = operands.map((operand) =>
      typeof operand === 'number' ? keyOfNumber(operand) : `v${operand.value.id}+${operand.offset}:${operand.strides}`,
    );
    const key = `${opcode} ${keyOfNumber(constant)} ${type.dtype} ${type.shape} ${names.join(' ')}`;
    return this.#once(
      key,
      [type],
      ([output]): Formula => ({ kind: 'formula', opcode, constant, shape: type.shape, operands, output }),
    );
  }

  #call(node: Node): readonly Value[] {
    const words = node.primitive.encode?.(node) ?? [];
    const inputs = node.inputs.map((input) => this.valueOf(input));
    if (node.bodies.length > 0 && !this.#bodies.has(node.bodies)) this.#bodies.set(node.bodies, node.id);
    const key = `${node.primitive.name} ${words} ${inputs.map(({ id }) => id)} ${this.#bodies.get(node.bodies)}`;
    return this.#once(key, node.outputs, (outputs) => ({ kind: 'call', node, words, inputs, outputs }));
  }

  #once(key: string, types: readonly TensorType[], make: (outputs: Value[]) => Instruction): readonly Value[] {
    const known = this.#seen.get(key);
    if (known) return known;
    const outputs = types.map((type) => this.#newValue(type));
    this.instructions.push(make(outputs));
    this.#seen.set(key, outputs);
    return outputs;
  }

  #newValue({ dtype, shape }: TensorType): Value {
    return { id: this.#count++, dtype, size: sizeOf(shape) };
  }
}

function withoutDeadWork(instructions: readonly Instruction[], outputs: readonly Value[]): Instruction[] {
  const live = new Set(outputs);
  const isLive = (instruction: Instruction): boolean => {
    const made = instruction.kind === 'call' ? instruction.outputs : [instruction.output];
    if (!made.some((value) => live.has(value))) return false;
    for (const value of valuesRead(instruction)) live.add(value);
    return true;
  };
  return instructions.toReversed().filter(isLive).reverse();
}

/** Each of `inputs` lists the tensors that stand for one input of the program. */
export function lower(inputs: readonly (readonly Tensor[])[], results: readonly Tensor[]): Listing {
  const lowering = new Lowering();
  const given = inputs.map((tensors) => lowering.input(tensors));
  for (const node of nodesBehind(results, (tensor) => lowering.has(tensor), neededInputs)) lowering.add(node);

  const taken = new Set(given);
  const outputs = results.map((result) => {
    const value = lowering.valueOf(result);
    if (taken.has(value)) return lowering.copy(value);
    taken.add(value);
    return value;
  });
  return { inputs: given, instructions: withoutDeadWork(lowering.instructions, outputs), outputs };
}
