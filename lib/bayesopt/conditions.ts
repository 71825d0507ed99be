// Parameters that exist only when others have certain values.

import * as check from '../data/options.js';
import { invalidOption } from '../errors.js';
import type { Axis, Conditional } from './axes.js';

/** The coordinate of a parameter that is absent. */
export const ABSENT = -1;

/** That the coordinate of `parent` is one of `levels`. */
interface Condition {
  readonly parent: number;
  readonly levels: ReadonlySet<number>;
}

const checkValues = check.listOf(check.later, 1);

function readWhen(when: unknown, name: string, names: readonly string[], axes: readonly Axis[]): Condition[] {
  if (when === undefined) return [];
  if (!check.isRecord(when)) throw invalidOption(`${name} must be like { optimizer: ['sgd'] }.`);
  return Object.entries(when).map(([key, values]) => {
    const parent = names.indexOf(key);
    if (parent < 0) throw invalidOption(`${name}.${key} is not in the space. Use one of: ${names.join(', ')}.`);
    if (axes[parent].kind === 'real') {
      throw invalidOption(`${name}.${key} is a real number. A condition needs choices, integers or steps.`);
    }
    const levels = checkValues(values, `${name}.${key}`).map((value, i) =>
      check.asOption(() => axes[parent].toUnit(value, `${name}.${key}[${i}]`)),
    );
    return { parent, levels: new Set(levels) };
  });
}

/** The `when` of every parameter of a space. */
export class Conditions {
  /** The parameters, each after those that it depends on. */
  readonly order: number[] = [];
  /** Those that others depend on. */
  readonly parents: ReadonlySet<number>;
  readonly #each: readonly Condition[][];

  constructor(given: readonly Conditional[], names: readonly string[], axes: readonly Axis[]) {
    this.#each = names.map((name, j) => readWhen(given[j]?.when, `options.space.${name}.when`, names, axes));
    this.parents = new Set(this.#each.flat().map(({ parent }) => parent));
    const placed = new Set<number>();
    const place = (j: number, path: readonly number[]): void => {
      if (path.includes(j)) {
        const circle = [...path.slice(path.indexOf(j)), j].map((k) => names[k]).join(' → ');
        throw invalidOption(`options.space has conditions in a circle: ${circle}. Remove one.`);
      }
      if (placed.has(j)) return;
      for (const { parent } of this.#each[j]) place(parent, [...path, j]);
      placed.add(j);
      this.order.push(j);
    };
    for (const j of names.keys()) place(j, []);
  }

  isConditional(j: number): boolean {
    return this.#each[j].length > 0;
  }

  /** Whether a point has the j-th parameter, given its coordinates that come earlier in `order`. */
  has(point: Float64Array, j: number): boolean {
    return this.#each[j].every(({ parent, levels }) => levels.has(point[parent]));
  }
}
