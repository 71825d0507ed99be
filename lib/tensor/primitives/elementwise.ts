import type { DType } from '../../data/dtype.js';
import { broadcastShapes, checkShape, type Shape } from '../../data/shape.js';
import { describe, invalidInput } from '../../errors.js';
import { checkDType } from '../device-array.js';
import { apply, checkTensor, nodeOf, type Primitive } from '../graph.js';
import type { Operand, Tensor } from '../tensor.js';
import { sumTo } from './reduce.js';

/** In the order of `Opcode` in native/math/opcodes.h. */
// biome-ignore format: a row for each number of operands
export const OPCODES = [
  'constant', 'index',
  'copy', 'neg', 'abs', 'sign', 'floor', 'sqrt', 'exp', 'expm1', 'log', 'log1p', 'sin', 'cos', 'tanh', 'erfc',
  'add', 'sub', 'mul', 'div', 'pow', 'maximum', 'minimum', 'less', 'lessEqual', 'equal',
  'where',
] as const;

export type Opcode = (typeof OPCODES)[number];

export interface Expression {
  readonly opcode: Opcode;
  readonly constant?: number;
}

/** The cotangent of one operand, from the result's cotangent g, the result y and the operands. */
type Rule = (g: Tensor, y: Tensor, a: Tensor, b: Tensor) => Tensor;

/** A rule for each operand. Operations that are left out are piecewise constant. */
const RULES: Partial<Record<Opcode, readonly (Rule | undefined)[]>> = {
  copy: [(g, _, a) => g.cast(a.dtype)],
  neg: [(g) => g.neg()],
  abs: [(g, _, a) => g.mul(a.sign())],
  sqrt: [(g, y) => g.div(y.mul(2))],
  exp: [(g, y) => g.mul(y)],
  expm1: [(g, _, a) => g.mul(a.exp())],
  log: [(g, _, a) => g.div(a)],
  log1p: [(g, _, a) => g.div(a.add(1))],
  sin: [(g, _, a) => g.mul(a.cos())],
  cos: [(g, _, a) => g.mul(a.sin()).neg()],
  tanh: [(g, y) => g.sub(g.mul(y.square()))],
  erfc: [(g, _, a) => g.mul(a.square().neg().exp()).mul(-2 / Math.sqrt(Math.PI))],
  add: [(g) => g, (g) => g],
  sub: [(g) => g, (g) => g.neg()],
  mul: [(g, _, __, b) => g.mul(b), (g, _, a) => g.mul(a)],
  div: [(g, _, __, b) => g.div(b), (g, y, _, b) => g.mul(y).div(b).neg()],
  // The masks keep 0·∞ out of the derivatives of x⁰ and 0^y.
  pow: [
    (g, _, a, b) => g.mul(b).mul(where(a.equal(0).mul(b.equal(0)), 1, a).pow(b.sub(1))),
    (g, y, a) => g.mul(y).mul(where(a.equal(0), 1, a).log()),
  ],
  maximum: [(g, _, a, b) => where(a.less(b), 0, g), (g, _, a, b) => where(a.less(b), g, 0)],
  minimum: [(g, _, a, b) => where(b.less(a), 0, g), (g, _, a, b) => where(b.less(a), g, 0)],
  where: [undefined, (g, _, test) => where(test, g, 0), (g, _, test) => where(test, 0, g)],
};

// biome-ignore format: a short list
const INTEGER_OPCODES: readonly Opcode[] = [
  'neg', 'abs', 'sign', 'floor', 'add', 'sub', 'mul', 'maximum', 'minimum', 'less', 'lessEqual', 'equal',
];

const expression: Primitive<Expression> = {
  name: 'elementwise',
  kind: 'elementwise',
  vjp: ({ inputs, outputs: [y], attributes: { opcode } }, [g], wanted) =>
    inputs.map((input, i) => {
      const rule = wanted[i] ? RULES[opcode]?.[i] : undefined;
      return rule && sumTo(rule(g as Tensor, y, inputs[0], inputs[1]), input.shape);
    }),
};

/** The number that fills a tensor made by `full`. */
export function literalOf(x: Tensor): number | undefined {
  return nodeOf(x, expression)?.attributes.constant;
}

/** x as a tensor times a scalar, if that is how it was made. */
export function scalarFactorOf(x: Tensor): [Tensor, Tensor?] {
  const node = nodeOf(x, expression);
  const [a, b] = node?.attributes.opcode === 'mul' ? node.inputs : [];
  return b?.size === 1 && a.rank === x.rank ? [a, b.reshape([])] : [x];
}

/** A tensor filled with one number. */
export function full(shape: Shape, value: number, dtype: DType = 'float64'): Tensor {
  if (typeof value !== 'number' || (dtype === 'int32' && !Number.isInteger(value))) {
    throw invalidInput(`${describe(value)} is not a value of type ${dtype}. Cast the tensor, or pass another number.`);
  }
  const type = { dtype: checkDType(dtype, 'dtype'), shape: checkShape(shape, 'full') };
  return apply(expression, [], { opcode: 'constant', constant: value }, [type])[0];
}

/** 0, 1, …, count - 1. */
export function arange(count: number, dtype: DType = 'int32'): Tensor {
  const type = { dtype: checkDType(dtype, 'dtype'), shape: checkShape([count], 'arange') };
  return apply(expression, [], { opcode: 'index' }, [type])[0];
}

export function cast(x: Tensor, dtype: DType): Tensor {
  if (x.dtype === checkDType(dtype, 'dtype')) return x;
  return apply(expression, [x], { opcode: 'copy' }, [{ dtype, shape: x.shape }])[0];
}

/** The type that all the tensors have. */
export function commonType(operation: string, tensors: readonly Tensor[]): DType {
  const { dtype } = checkTensor(tensors[0], operation);
  const other = tensors.find((tensor) => checkTensor(tensor, operation).dtype !== dtype);
  if (other) throw invalidInput(`${operation}: the operands are ${dtype} and ${other.dtype}. Use cast() on one.`);
  return dtype;
}

/** As `commonType`, for an operation on real numbers. */
export function realType(operation: string, tensors: readonly Tensor[]): DType {
  const dtype = commonType(operation, tensors);
  if (dtype === 'int32') throw invalidInput(`${operation} needs floating-point tensors. Use cast('float64').`);
  return dtype;
}

function asTensor(operand: Operand, dtype: DType): Tensor {
  return typeof operand === 'number' ? full([], operand, dtype) : operand;
}

function tensorsAmong(operands: readonly Operand[]): Tensor[] {
  return operands.filter((operand) => typeof operand !== 'number');
}

export function elementwise(opcode: Opcode, ...operands: Operand[]): Tensor {
  const dtype = (INTEGER_OPCODES.includes(opcode) ? commonType : realType)(opcode, tensorsAmong(operands));
  const inputs = operands.map((operand) => asTensor(operand, dtype));
  const shape = broadcastShapes(opcode, ...inputs.map((input) => input.shape));
  return apply(expression, inputs, { opcode }, [{ dtype, shape }])[0];
}

/** `yes` where `test` is not zero, and `no` elsewhere. */
export function where(test: Tensor, yes: Operand, no: Operand): Tensor {
  const branches = tensorsAmong([yes, no]);
  const dtype = commonType('where', branches.length > 0 ? branches : [test]);
  // Narrowing could turn a small test into zero.
  const flags = checkTensor(test, 'where').dtype === 'float64' && dtype === 'float32' ? test.sign() : test;
  const inputs = [flags, asTensor(yes, dtype), asTensor(no, dtype)];
  const shape = broadcastShapes('where', ...inputs.map((input) => input.shape));
  return apply(expression, inputs, { opcode: 'where' }, [{ dtype, shape }])[0];
}
