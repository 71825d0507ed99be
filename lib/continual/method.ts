import type { Shaped } from '../data/arrays.js';
import type { Named } from '../data/named.js';
import * as check from '../data/options.js';
import type { Random } from '../data/random.js';
import type { Objective } from '../nn/examples.js';
import type { Weights } from '../nn/named.js';
import type { Sampling } from './buffer.js';
import type { Row } from './rows.js';
import type { Groups, State } from './state.js';

/** What one call of `observe` found. */
export interface Observation {
  /** The loss that the method descends, before it learned from these rows. */
  readonly loss: number;
  /** Whether the task changed: as C-MAML detected, or for other methods as they were told. */
  readonly switched: boolean;
}

/** One batch, as a method gets it. */
export interface Lesson {
  readonly rows: readonly Row[];
  /** Whether its task is named differently from the last batch's. */
  readonly switched: boolean;
  /** Whether its rows may enter the buffer. */
  readonly remember: boolean;
  readonly random: Random;
}

/** A method for a given network and loss. */
export interface Definition {
  /** The most rows in one update. */
  readonly batch: number;
  /** The buffer's capacity. */
  readonly buffer: number;
  readonly sampling?: Sampling;
  /** The starting values of the method's own groups, from those of the weights. */
  initial?(weights: Named<Shaped>, random: Random): Groups<Shaped>;
  /** Learns from a batch by changing the state, whose history already includes it. */
  update(state: State, lesson: Lesson): Promise<Observation>;
  /** The group of weights that predicts; `weights` by default. */
  readonly predictsWith?: string;
  /** Whether the moments of batch normalisation are the last batch's alone, or stay, in place of a running average. */
  readonly moments?: 'local' | 'fixed';
  /** Whether it wants the inputs scaled. */
  readonly standardize?: boolean;
  /** Each weight's inner rate, if they are learned. */
  rates?(groups: Groups): Weights;
}

/** A method as plain data: its name in `methods`, and its options. */
export interface MethodDescription {
  readonly type: string;
  readonly [setting: string]: unknown;
}

/** A way of learning from a stream. It holds no state, so learners can share one. */
export class Method {
  readonly #description: MethodDescription;
  /** @internal */
  readonly define: (objective: Objective) => Definition;

  /** @internal */
  constructor(description: MethodDescription, define: (objective: Objective) => Definition) {
    this.#description = description;
    this.define = define;
    Object.freeze(this);
  }

  /** The name and every setting, defaults included. */
  toJSON(): MethodDescription {
    return structuredClone(this.#description);
  }
}

export const checkMethod = check.expect<Method>(
  'a method, such as methods.vrMcl()',
  (value) => value instanceof Method,
);

/** A check for a positive limit, which `false` lifts. */
export function checkLimit(value: unknown, name: string): number | false {
  return value === false ? false : check.positive(value, name);
}

/** A check for the rows of one update. */
export const checkRows = check.integer(1, 4096);
export const checkCapacity = check.integer(0, 2 ** 22);
export const checkShare = check.expect<number>(
  'a number from 0 to 1',
  (value) => typeof value === 'number' && value >= 0 && value <= 1,
);
