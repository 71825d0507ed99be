// Bounded samples of a stream.

import type { Random } from '../data/random.js';
import type { Row } from './rows.js';

/** `reservoir` keeps each row with the same probability; `balanced` keeps as many of each class as it can. */
export type Sampling = 'reservoir' | 'balanced';

/** What a buffer knows besides its rows. */
export interface Tally {
  /** The rows offered since it was last empty. */
  offered: number;
  /** In a balanced buffer, those of each class. */
  readonly byClass: Record<number, number>;
  /** The classes that have at some time been the largest in a full balanced buffer. */
  readonly saturated: Record<number, true>;
}

export class ReplayBuffer {
  readonly capacity: number;
  readonly sampling: Sampling;
  readonly rows: Row[];
  readonly tally: Tally;

  constructor(capacity: number, sampling: Sampling, rows: Row[] = [], tally?: Tally) {
    this.capacity = capacity;
    this.sampling = sampling;
    this.rows = rows;
    this.tally = tally ?? { offered: 0, byClass: {}, saturated: {} };
  }

  copy(): ReplayBuffer {
    const { offered, byClass, saturated } = this.tally;
    const tally = { offered, byClass: { ...byClass }, saturated: { ...saturated } };
    return new ReplayBuffer(this.capacity, this.sampling, [...this.rows], tally);
  }

  emptied(): ReplayBuffer {
    return new ReplayBuffer(this.capacity, this.sampling);
  }

  offer(row: Row, random: Random): void {
    const { rows, tally, capacity } = this;
    const [label] = row.y;
    const balanced = this.sampling === 'balanced';
    tally.offered++;
    if (balanced) tally.byClass[label] = (tally.byClass[label] ?? 0) + 1;
    if (rows.length < capacity) rows.push(row);
    else if (capacity > 0) {
      // Vitter's algorithm R: the place is within the buffer with probability capacity/offered.
      const place = balanced ? this.#balancedPlace(label, random) : random.integer(tally.offered);
      if (place < capacity) rows[place] = row;
    }
  }

  /**
   * Chrysakis and Moens, "Online Continual Learning from Imbalanced Data". A class that has never been the
   * largest takes a place from one that is; any other is a reservoir within its own places.
   */
  #balancedPlace(label: number, random: Random): number {
    const { byClass, saturated } = this.tally;
    const places = new Map<number, number[]>();
    for (const [i, { y }] of this.rows.entries()) if (!places.get(y[0])?.push(i)) places.set(y[0], [i]);
    const most = Math.max(...[...places.values()].map(({ length }) => length));
    const largest = [...places].filter(([, { length }]) => length === most);
    for (const [name] of largest) saturated[name] = true;
    if (saturated[label]) return places.get(label)?.[random.integer(byClass[label])] ?? Infinity;
    return largest[random.integer(largest.length)][1][random.integer(most)];
  }
}

/** Up to `count` different items, in random order; by default all. */
export function sample<T>(items: readonly T[], random: Random, count = items.length): T[] {
  return random.choose(items.length, Math.min(count, items.length)).map((i) => items[i]);
}
