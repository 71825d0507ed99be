// Seeded draws that an outer loop needs on the host.

import { evaluate } from '../tensor/compile.js';
import { random } from '../tensor/primitives/random.js';

/** `stream` keeps apart the draws that different steps make from one seed. */
export async function draw(
  kind: 'normal' | 'uniform',
  seed: number,
  stream: number,
  count: number,
): Promise<Float64Array> {
  return (await evaluate(() => random[kind](random.fold(random.key(seed), stream), [count]))).data as Float64Array;
}

/** 0, …, n - 1 in random order, by Fisher and Yates. */
export async function shuffled(n: number, seed: number, stream: number): Promise<Int32Array> {
  const uniforms = await draw('uniform', seed, stream, n);
  const order = new Int32Array(n);
  for (let i = 0; i < n; i++) {
    const j = Math.floor(uniforms[i] * (i + 1));
    order[i] = order[j];
    order[j] = i;
  }
  return order;
}

/** Up to `count` of n rows, in random order: a shuffle that is cut short and remembers only its swaps. */
export async function someOf(n: number, count: number, seed: number): Promise<Int32Array> {
  const swapped = new Map<number, number>();
  return Int32Array.from(await draw('uniform', seed, 5, Math.min(n, count)), (uniform, i) => {
    const j = i + Math.floor(uniform * (n - i));
    const row = swapped.get(j) ?? j;
    swapped.set(j, swapped.get(i) ?? i);
    return row;
  });
}
