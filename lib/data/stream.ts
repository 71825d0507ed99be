/** Mixes 32 bits so that each depends on all: the finaliser of MurmurHash3. */
export function mix(bits: number): number {
  const a = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
  const b = Math.imul(a ^ (a >>> 13), 0xc2b2ae35);
  return (b ^ (b >>> 16)) >>> 0;
}

/** Seeded random numbers for host code that cannot wait for a native call. */
export class Stream {
  readonly #key: number;
  #count = 0;

  /** Different lists of integers give unrelated streams. */
  constructor(...seeds: number[]) {
    this.#key = seeds.reduce((key, seed) => mix(mix(key + (seed >>> 0)) + Math.floor(seed / 2 ** 32)), 0x9e3779b9);
  }

  /** 32 random bits. */
  bits(): number {
    return mix(mix(++this.#count) ^ this.#key);
  }

  /** Strictly between 0 and 1. */
  uniform(): number {
    return (this.bits() + 0.5) / 2 ** 32;
  }

  normal(): number {
    return Math.sqrt(-2 * Math.log(this.uniform())) * Math.cos(2 * Math.PI * this.uniform());
  }

  /** One of 0, …, count - 1. */
  below(count: number): number {
    return Math.floor(this.uniform() * count);
  }

  /** At most `count` of the items, without replacement. */
  choose<T>(items: readonly T[], count: number): T[] {
    const pool = [...items];
    for (let i = 0; i < count && count < pool.length; i++) {
      const j = i + this.below(pool.length - i);
      [pool[i], pool[j]] = [pool[j], pool[i]];
    }
    return pool.slice(0, count);
  }

  /** The words of a key for traced draws. */
  key(): Int32Array {
    return Int32Array.of(this.bits(), this.bits());
  }
}
