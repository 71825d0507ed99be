// What the compiler's passes hand to one another: flat values, and the instructions that make them.

import type { DType } from '../../data/dtype.js';
import type { Shape } from '../../data/shape.js';
import type { Node } from '../graph.js';
import type { Opcode } from '../primitives/elementwise.js';
import type { Window } from '../primitives/layout.js';

/** A flat array. Tensors that differ only in shape share one. */
export interface Value {
  readonly id: number;
  readonly dtype: DType;
  readonly size: number;
}

/** A value read through a window of the reader's shape. */
export interface Access extends Window {
  readonly value: Value;
}

/** One elementwise operation. Once fused, an operand may be another formula of the same shape. */
export interface Formula {
  readonly kind: 'formula';
  readonly opcode: Opcode;
  readonly constant?: number;
  readonly shape: Shape;
  readonly operands: (Access | Formula | number)[];
  readonly output: Value;
}

export interface Call {
  readonly kind: 'call';
  readonly node: Node;
  readonly words: readonly number[];
  readonly inputs: readonly Value[];
  readonly outputs: readonly Value[];
}

export type Instruction = Formula | Call;

export interface Listing {
  readonly inputs: readonly Value[];
  readonly instructions: readonly Instruction[];
  /** Distinct, and each made by an instruction. */
  readonly outputs: readonly Value[];
}

export function isAccess(operand: Access | Formula | number): operand is Access {
  return typeof operand !== 'number' && 'value' in operand;
}

/** What an instruction reads, before fusion. */
export function valuesRead(instruction: Instruction): readonly Value[] {
  if (instruction.kind === 'call') return instruction.inputs;
  return instruction.operands.filter(isAccess).map(({ value }) => value);
}
