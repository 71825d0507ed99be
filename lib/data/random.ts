import * as check from './options.js';

/** A 32-bit finaliser: each bit of the result depends on every bit of z. */
function mixed(z: number): number {
  let bits = Math.imul(z ^ (z >>> 16), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return bits ^ (bits >>> 16);
}

/** Seeded random numbers in JavaScript: a Weyl sequence through a finaliser. */
export class Random {
  #state: number;

  /** Each list of `streams`, such as a step and a task, gives the seed another sequence. */
  constructor(seed: number, ...streams: number[]) {
    const start = Math.imul(check.seed(seed, 'seed'), 0x85ebca6b) ^ Math.floor(seed / 2 ** 32);
    this.#state = streams.reduce((state, stream) => mixed(mixed(state + 0x7f4a7c15) + stream), start);
  }

  /** @internal Uniform in (-1, 1). */
  signed(): number {
    this.#state = (this.#state + 0x9e3779b9) | 0;
    return (mixed(this.#state) + 0.5) / 2 ** 31;
  }

  /** Uniform between two numbers. */
  uniform(low = 0, high = 1): number {
    return low + ((high - low) * (this.signed() + 1)) / 2;
  }

  /** Standard normal. */
  normal(): number {
    return Math.sqrt(-2 * Math.log(this.uniform())) * Math.cos(Math.PI * this.signed());
  }

  /** One of 0, …, size - 1. */
  integer(size: number): number {
    return Math.floor(this.uniform(0, size));
  }

  /** `count` different numbers among 0, …, size - 1, in random order; by default all of them. */
  choose(size: number, count = size): number[] {
    // Fisher and Yates's shuffle, stopped early, of a list that stores only what has moved.
    const moved = new Map<number, number>();
    return Array.from({ length: check.integer(0, size)(count, 'count') }, (_, i) => {
      const j = i + this.integer(size - i);
      const chosen = moved.get(j) ?? j;
      moved.set(j, moved.get(i) ?? i);
      return chosen;
    });
  }
}
