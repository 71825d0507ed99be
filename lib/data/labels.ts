import { describe, invalidInput } from '../errors.js';
import { isList, isRecord } from './options.js';

/** The name of a class. */
export type Label = string | number | boolean;

/** A label for each row: a list, a typed array, or `{ data, shape }` with one column. */
export type LabelInput<L extends Label = Label> =
  ArrayLike<L> | { readonly data: ArrayLike<L>; readonly shape: readonly number[] };

export interface Labels<L extends Label = Label> {
  /** Sorted: numbers by value, and strings by their UTF-16 code units. */
  readonly classes: readonly L[];
  /** Each row's position in `classes`. */
  readonly codes: Float64Array;
}

/** Each class costs a GP of its own, and more than this many suggests continuous targets. */
const MAX_CLASSES = 100;

function checkLabel(label: unknown, i: number, labels: readonly unknown[]): Label {
  if (typeof label !== 'string' && typeof label !== 'boolean' && !Number.isFinite(label)) {
    throw invalidInput(`y[${i}] is ${describe(label)}. Use a string, a finite number or a boolean, or remove its row.`);
  }
  if (typeof label !== typeof labels[0]) {
    throw invalidInput(`y[${i}] is ${describe(label)}, but y[0] is ${describe(labels[0])}. Use labels of one type.`);
  }
  return label as Label;
}

export function listLabels(y: unknown, rows: number): Label[] {
  const list = isRecord(y) ? y.data : y;
  if (!isList(list)) throw invalidInput(`y is ${describe(y)}. Pass a list with a label for each row of X.`);
  if (list.length !== rows) {
    throw invalidInput(`y has ${list.length} labels, but X has ${rows} rows. Pass one label for each row.`);
  }
  return Array.from(list, (row) => (isList(row) && row.length === 1 ? row[0] : row)).map(checkLabel);
}

export function readLabels(y: unknown, rows: number): Labels {
  const labels = listLabels(y, rows);
  const classes = [...new Set(labels)].sort((a, b) => (a < b ? -1 : 1));
  if (classes.length === 1) {
    throw invalidInput(`y has only one class, ${describe(classes[0])}. Add rows of at least one other.`);
  }
  if (classes.length > MAX_CLASSES) {
    throw invalidInput(
      `y has ${classes.length} classes, but the limit is ${MAX_CLASSES}. For continuous targets use GaussianProcess.`,
    );
  }
  const positions = new Map(classes.map((label, code) => [label, code]));
  return {
    classes: Object.freeze(classes),
    codes: Float64Array.from(labels, (label) => positions.get(label) as number),
  };
}

/** The class that each latent function sets against the rest. Two classes need only one. */
export function positiveClasses({ classes }: Pick<Labels, 'classes'>): number[] {
  return classes.length === 2 ? [1] : classes.map((_, code) => code);
}
