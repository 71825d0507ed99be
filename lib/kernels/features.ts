// A kernel of features of a table's columns, each about 1 in size. Since they are inside the kernel, they are learned
// with it, and the model still takes its columns as they are.

import type { Shaped } from '../data/arrays.js';
import type { Named } from '../data/named.js';
import * as check from '../data/options.js';
import { invalidOption } from '../errors.js';
import {
  fromPlain,
  hyperparameter,
  type Parameter,
  type PlainValue,
  resolveParameter,
  type Spec,
  withValue,
} from '../optim/hyperparameter.js';
import type { Values } from '../optim/parameter-space.js';
import { tensor } from '../tensor/primitives/constants.js';
import { concat, stack } from '../tensor/primitives/layout.js';
import { asinh } from '../tensor/special.js';
import type { Tensor } from '../tensor/tensor.js';
import { embed } from './categorical.js';
import { type Complexity, Kernel, type KernelDescription } from './kernel.js';
import type { Scales } from './scales.js';
import { type Term, throughMap } from './terms.js';

type Pair = readonly [number, number];

/** `learned` always has a value. */
export type Feature = { readonly column: number; readonly learned?: Spec } & (
  | /** -1 and 1 at the ends of `span`. */ { readonly type: 'line'; readonly span: Pair }
  /** The same of asinh((x - origin)/learned): a line within that width of the origin, and a logarithm beyond. */
  | { readonly type: 'bend'; readonly span: Pair; readonly origin: number }
  /** A category's row of `learned`. */
  | { readonly type: 'levels' }
  /** -1 up to a threshold, and 1 above it. */
  | { readonly type: 'step'; readonly at: number }
  /** A point on a circle. */
  | { readonly type: 'cycle'; readonly period: number }
  /** A longitude and latitude on a sphere of this radius: east and north of `centre` and, on a third axis, up. */
  | {
      readonly type: 'place';
      readonly latitude: number;
      readonly centre: Pair;
      readonly radius: number;
      readonly axes: number;
    }
);

const DEGREE = Math.PI / 180;
/** The priors' standard deviations about the starting values. */
const SPREAD = { bend: 2, levels: 0.5 };

/** How many numbers a feature is. */
export function widthOf(feature: Feature): number {
  if (feature.type === 'levels') return startOf(feature).shape[1];
  return feature.type === 'place' ? feature.axes : feature.type === 'cycle' ? 2 : 1;
}

/** The columns that a feature reads. */
export const sourcesOf = (feature: Feature): number[] =>
  feature.type === 'place' ? [feature.column, feature.latitude] : [feature.column];

/** How many levels a category's feature has. */
export const levelsOf = (feature: Feature): number => (feature.type === 'levels' ? startOf(feature).shape[0] : 0);

const startOf = ({ learned }: Feature): Shaped => fromPlain(learned?.value as PlainValue);

type Of<Type extends Feature['type']> = Extract<Feature, { type: Type }>;

/** The features of one type, traced together so that a wide table's program is no longer than a narrow one's. */
interface Group<Type extends Feature['type']> {
  readonly features: readonly Of<Type>[];
  /** Their columns [..., k], and all the columns. */
  readonly x: Tensor;
  readonly points: Tensor;
  readonly learned: readonly Tensor[];
  /** A constant [k]. */
  each(value: (feature: Of<Type>) => number): Tensor;
}

function onSphere({ column, latitude: other, centre, radius, axes }: Of<'place'>, points: Tensor): Tensor {
  const columnAt = (j: number) => points.slice(j, j + 1, -1);
  const [longitude, latitude] = [columnAt(column).sub(centre[0]).mul(DEGREE), columnAt(other).mul(DEGREE)];
  const [out, polar] = [latitude.cos().mul(longitude.cos()), latitude.sin()];
  const [cos, sin] = [Math.cos(centre[1] * DEGREE), Math.sin(centre[1] * DEGREE)];
  const up = out.mul(cos).add(polar.mul(sin));
  // On two axes, the far side of the globe is spread outwards, as on a map of equal areas, and not folded back.
  const stretch = axes > 2 ? radius : up.add(1).maximum(1e-12).div(2).pow(-0.5).mul(radius);
  const flat = [latitude.cos().mul(longitude.sin()), polar.mul(cos).sub(out.mul(sin))];
  return concat([...flat, up].slice(0, axes), -1).mul(stretch);
}

/** Each gives its features' numbers side by side. */
const TRACERS: { readonly [Type in Feature['type']]: (group: Group<Type>) => Tensor } = {
  line: ({ x, each }) =>
    x.sub(each(({ span: [low, high] }) => low / 2 + high / 2)).mul(each(({ span: [low, high] }) => 2 / (high - low))),
  bend({ x, learned, each }) {
    const [origins, widths] = [each(({ origin }) => origin), concat(learned.map((width) => width.reshape([1])))];
    const bent = (values: Tensor) => asinh(values.sub(origins).div(widths));
    const [low, high] = [0, 1].map((end) => bent(each(({ span }) => span[end])));
    return bent(x).sub(low).div(high.sub(low)).mul(2).sub(1);
  },
  levels: ({ x, learned }) => embed(x, learned),
  step: ({ x, each }) =>
    x
      .greater(each(({ at }) => at))
      .mul(2)
      .sub(1),
  cycle({ features, x, each }) {
    const angle = x.mul(each(({ period }) => (2 * Math.PI) / period));
    return stack([angle.cos(), angle.sin()], -1).reshape(x.shape.with(-1, 2 * features.length));
  },
  place: ({ features, points }) =>
    concat(
      features.map((feature) => onSphere(feature, points)),
      -1,
    ),
};

/** Points [..., d] → [..., width]. `learned` has an entry for each feature. */
function trace(all: readonly Feature[], learned: readonly Tensor[], points: Tensor): Tensor {
  const positions: number[][] = [];
  let width = 0;
  const traceType = <Type extends Feature['type']>(type: Type): Tensor => {
    const chosen = [...all.keys()].filter((k) => all[k].type === type);
    for (const k of chosen) positions[k] = Array.from({ length: widthOf(all[k]) }, () => width++);
    const features = chosen.map((k) => all[k] as Of<Type>);
    const each = (value: (feature: Of<Type>) => number) => tensor(features.map(value));
    const x = points.take(
      tensor(
        chosen.map((k) => all[k].column),
        'int32',
      ),
      -1,
    );
    return TRACERS[type]({ features, x, points, learned: chosen.map((k) => learned[k]), each });
  };
  const byType = concat([...new Set(all.map(({ type }) => type))].map(traceType), -1);
  return byType.take(tensor(positions.flat(), 'int32'), -1);
}

export class FeatureKernel extends Kernel {
  readonly type = 'features';
  readonly features: readonly Feature[];
  readonly parts: readonly [Kernel];
  readonly parameters: Values<PlainValue>;
  readonly complexity: Complexity;
  readonly #width: number;

  constructor(features: readonly Feature[], kernel: Kernel) {
    super();
    this.features = features;
    this.parts = Object.freeze([kernel] as const);
    this.complexity = kernel.complexity;
    this.#width = features.reduce((sum, feature) => sum + widthOf(feature), 0);
    const inner = Object.entries(kernel.parameters).map(([name, value]) => [`0.${name}`, value]);
    this.parameters = Object.freeze(Object.fromEntries([...this.#own('', ({ learned }) => learned?.value), ...inner]));
    Object.freeze(this);
  }

  resolve(scales: Scales, prefix: string): Parameter[] {
    const own = this.#own(prefix, (feature, name) => {
      const { data, shape } = startOf(feature);
      const bends = feature.type === 'bend';
      const suggestion = { value: [...data], below: 8, above: 8, spread: bends ? SPREAD.bend : SPREAD.levels };
      return resolveParameter(name, feature.learned as Spec, bends ? 'positive' : 'real', shape, suggestion);
    });
    const typical = { values: scales.residuals.map((_, i) => (i % 2 ? 1 : -1)), mean: 0, spread: 1 };
    const inner = this.parts[0].resolve({ ...scales, columns: new Array(this.#width).fill(typical) }, `${prefix}0.`);
    return [...own.map(([, parameter]) => parameter), ...inner];
  }

  valuesFor(d: number, prefix: string): Values<Shaped> {
    if (this.features.flatMap(sourcesOf).some((column) => column >= d))
      throw invalidOption(`This kernel is of a table with more than ${d} columns. Pass them all.`);
    return {
      ...Object.fromEntries(this.#own(prefix, startOf)),
      ...this.parts[0].valuesFor(this.#width, `${prefix}0.`),
    };
  }

  withValues(values: Values<Shaped>, prefix: string): Kernel {
    const features = this.features.map((feature, k) => {
      const value = values[`${prefix}feature${k}`];
      return value ? { ...feature, learned: withValue(feature.learned as Spec, value) } : feature;
    });
    return new FeatureKernel(features, this.parts[0].withValues(values, `${prefix}0.`));
  }

  expand(values: Values<Tensor>, _origin: Tensor, prefix: string): Term[] {
    // Each term asks for the features of the same points.
    const known = new WeakMap<Tensor, Tensor>();
    const learned = this.features.map((_, k) => values[`${prefix}feature${k}`]);
    const map = (x: Tensor): Tensor => {
      if (!known.has(x)) known.set(x, trace(this.features, learned, x));
      return known.get(x) as Tensor;
    };
    return throughMap(this.parts[0].expand(values, tensor(new Float64Array(this.#width)), `${prefix}0.`), map);
  }

  toJSON(): KernelDescription {
    return { type: this.type, format: 2, features: this.features, kernel: this.parts[0].toJSON() };
  }

  override toString(): string {
    return `${this.parts[0]}`;
  }

  /** An entry for each feature that has a hyperparameter. */
  #own<T>(prefix: string, value: (feature: Feature, name: string) => T): [string, T][] {
    const nameOf = (k: number) => `${prefix}feature${k}`;
    return this.features.flatMap((feature, k): [string, T][] =>
      feature.learned ? [[nameOf(k), value(feature, nameOf(k))]] : [],
    );
  }
}

const pair = check.expect<Pair>(
  'two numbers',
  (value) => Array.isArray(value) && value.length === 2 && value.every(Number.isFinite),
);
const FIELDS: Readonly<Record<Feature['type'], Named<check.Check<unknown>>>> = {
  line: { span: pair },
  bend: { span: pair, origin: check.finite, learned: hyperparameter('positive') },
  levels: { learned: hyperparameter('real', 2) },
  step: { at: check.finite },
  cycle: { period: check.positive },
  place: { latitude: check.integer(0), centre: pair, radius: check.positive, axes: check.integer(2, 3) },
};

/** The features of a file's description. */
export const checkFeatures = check.listOf((value, name): Feature => {
  const type = check.oneOf(...(Object.keys(FIELDS) as Feature['type'][]))((value as Feature).type, `${name}.type`);
  return check.fields({ type: check.later, column: check.integer(0), ...FIELDS[type] })(value, name) as Feature;
}, 1);
