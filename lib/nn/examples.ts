// Checking the rows that a network is given, and presenting what it gives back.

import { type ArrayInput, type HostArray, place, readFinite, type Shaped } from '../data/arrays.js';
import type { Precision } from '../data/dtype.js';
import { isRecord } from '../data/options.js';
import { formatShape, sameShape, sizeOf } from '../data/shape.js';
import { invalidInput } from '../errors.js';
import { sigmoid } from '../tensor/special.js';
import type { Tensor } from '../tensor/tensor.js';
import { softmax } from './functional.js';
import type { Loss } from './losses.js';
import type { Network } from './network.js';

/** Rows and their targets. For cross-entropy the targets are labels 0, 1, …. */
export interface Examples<T = ArrayInput> {
  readonly X: T;
  readonly y: T;
}

/** A network with what it is trained to do. */
export interface Objective {
  readonly network: Network;
  readonly loss: Loss;
  readonly precision: Precision;
}

const LARGEST_FLOAT32 = 3.4028234663852886e38;

function readWithin(input: unknown, name: string, precision: Precision): Shaped {
  const array = readFinite(input, name);
  for (let i = 0; precision === 'float32' && i < array.data.length; i++) {
    if (Math.abs(array.data[i]) > LARGEST_FLOAT32) {
      throw invalidInput(`${place(name, array.shape, i)} is ${array.data[i]}, too large for float32. Rescale it.`);
    }
  }
  return array;
}

/** Inputs as [rows, inputs]. A row may be flat or have the network's own shape; a flat array is one column. */
export function readInputs(input: unknown, name: string, { network, precision }: Objective): Shaped {
  const { data, shape } = readWithin(input, name, precision);
  const expected = network.definition.input;
  const [row, wanted] = [shape.slice(1), expected].map((extents) => extents.filter((extent) => extent > 1));
  if (shape.length > 0 && sizeOf(row) === network.inputs && (row.length <= 1 || sameShape(row, wanted))) {
    return { data, shape: [shape[0], network.inputs] };
  }
  throw invalidInput(
    `${name} has shape ${formatShape(shape)}, but the network takes [rows, ${expected.join(', ')}]. ` +
      'Write a single row as [[…]].',
  );
}

/** `classes` is how many a cross-entropy may have, if not the network's outputs. */
export function readTargets(
  input: unknown,
  name: string,
  rows: number,
  { network, loss, precision }: Objective,
  classes = network.outputs,
): Shaped {
  const { data, shape } = readWithin(input, name, precision);
  const labelled = loss === 'crossEntropy';
  const width = typeof loss === 'function' ? sizeOf(shape.slice(1)) : labelled ? 1 : network.outputs;
  if (shape[0] !== rows || data.length !== rows * width) {
    const each = labelled ? 'one label' : `${width} target${width === 1 ? '' : 's'}`;
    throw invalidInput(`${name} has shape ${formatShape(shape)}. Pass ${each} for each of the ${rows} rows.`);
  }
  const refuse = (isWrong: (value: number) => boolean, rule: string): void => {
    const i = data.findIndex(isWrong);
    if (i >= 0) throw invalidInput(`${place(name, shape, i)} is ${data[i]}, but ${rule}.`);
  };
  if (labelled) {
    const last = classes - 1;
    refuse((y) => !Number.isInteger(y) || y < 0 || y > last, `this network's labels are the integers 0 to ${last}`);
  }
  if (loss === 'binaryCrossEntropy') refuse((y) => y < 0 || y > 1, 'targets must be from 0 to 1');
  return { data, shape: [rows, width] };
}

/** Checked copies, X [rows, inputs] and y [rows, targets]. Errors put `prefix` before their names. */
export function readExamples(given: unknown, prefix: string, objective: Objective): Examples<Shaped> {
  const { X, y } = isRecord(given) ? given : ({} as Examples<unknown>);
  const inputs = readInputs(X, `${prefix}X`, objective);
  return { X: inputs, y: readTargets(y, `${prefix}y`, inputs.shape[0], objective) };
}

/** A network's outputs, [rows, outputs]. With a cross-entropy they are logits, and more is given. */
export interface Prediction extends HostArray {
  /** Of the same shape as the outputs. */
  readonly probabilities?: Float32Array | Float64Array;
  /** The likeliest class of each row; with binary cross-entropy, 0 or 1 for each output. */
  readonly labels?: Int32Array;
}

/** The tensors of a `Prediction`. */
export function interpret(outputs: Tensor, loss: Loss): { outputs: Tensor; probabilities?: Tensor; labels?: Tensor } {
  if (loss === 'crossEntropy') return { outputs, probabilities: softmax(outputs), labels: outputs.argmax() };
  if (loss !== 'binaryCrossEntropy') return { outputs };
  return { outputs, probabilities: sigmoid(outputs), labels: outputs.greater(0).cast('int32') };
}

export function toPrediction(values: {
  outputs: HostArray;
  probabilities?: HostArray;
  labels?: HostArray;
}): Prediction {
  const { outputs, probabilities, labels } = values;
  if (!probabilities || !labels) return outputs;
  return { ...outputs, probabilities: probabilities.data as Float32Array, labels: labels.data as Int32Array };
}
