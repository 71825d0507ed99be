// Elementwise fusion: a formula that only one expression reads is computed inside it, and never stored.

import { sameShape, stridesOf } from '../../data/shape.js';
import { type Access, type Formula, type Instruction, isAccess, type Listing, type Value, valuesRead } from './ir.js';

/** `Elementwise::kMaxRegisters` in native/core/primitives.h. */
const MAX_REGISTERS = 64;

interface Group {
  /** An upper bound: one for each formula, and one for each operand from outside. */
  registers: number;
}

function readsInOrder({ offset, strides }: Access, { shape }: Formula): boolean {
  return offset === 0 && stridesOf(shape).every((stride, axis) => shape[axis] === 1 || strides[axis] === stride);
}

/** Whether `reader` takes each element of the formula's result in its place, unconverted. */
function canAbsorb(reader: Instruction, { output, shape }: Formula): reader is Formula {
  return (
    reader.kind === 'formula' &&
    reader.output.dtype === output.dtype &&
    // An integer result is truncated when it is stored, so it has to be.
    output.dtype !== 'int32' &&
    sameShape(reader.shape, shape) &&
    reader.operands.every((operand) => !isAccess(operand) || operand.value !== output || readsInOrder(operand, reader))
  );
}

export function fuse(listing: Listing): Listing {
  const readers = new Map<Value, Instruction[]>();
  for (const instruction of listing.instructions) {
    for (const value of valuesRead(instruction)) {
      if (!readers.get(value)?.push(instruction)) readers.set(value, [instruction]);
    }
  }

  const returned = new Set(listing.outputs);
  const groups = new Map<Instruction, Group>();
  const staysApart = (instruction: Instruction): boolean => {
    if (instruction.kind === 'call') return true;
    const { output, operands } = instruction;
    const users = readers.get(output) ?? [];
    const group = groups.get(users[0]);
    const absorbs = (user: Instruction): user is Formula => groups.get(user) === group && canAbsorb(user, instruction);
    if (!group || returned.has(output) || group.registers + operands.length > MAX_REGISTERS || !users.every(absorbs)) {
      groups.set(instruction, { registers: 1 + operands.length });
      return true;
    }
    group.registers += operands.length;
    groups.set(instruction, group);
    for (const user of users) {
      for (const [i, operand] of user.operands.entries()) {
        if (isAccess(operand) && operand.value === output) user.operands[i] = instruction;
      }
    }
    return false;
  };
  return { ...listing, instructions: listing.instructions.toReversed().filter(staysApart).reverse() };
}
