// A bounded memory of keys and values, traced. Its arrays are all that a checkpoint needs to keep.

import type { HostArray } from '../../data/arrays.js';
import { mapNamed, type Named } from '../../data/named.js';
import { softmax } from '../../nn/functional.js';
import { tabulate, type Weights } from '../../nn/named.js';
import { stopGradient } from '../../tensor/primitives/aliases.js';
import { arange, where } from '../../tensor/primitives/elementwise.js';
import { scan } from '../../tensor/primitives/loops.js';
import { smallest } from '../../tensor/primitives/select.js';
import type { Tensor } from '../../tensor/tensor.js';

/** What a controller keeps, in `int32`: a mark on each slot, and a hand. */
type Ledger = { marks: Tensor; hand: Tensor };

/** Takes a flag on each slot that a task read, and picks the slot that it writes. Free slots go first. */
type Controller = (ledger: Ledger, read: Tensor) => { state: Ledger; output: Tensor };

/** The slot after this one, going round. */
function after(slot: Tensor, capacity: number): Tensor {
  return where(slot.less(capacity - 1), slot.add(1), 0);
}

export const controllers = {
  /** The oldest write, which is under the hand. */
  fifo: ({ marks, hand }) => ({ state: { marks, hand: after(hand, marks.size) }, output: hand }),

  /** The slot that was read or written longest ago. The hand is the time, and marks are times of use. */
  lru({ marks, hand }, read) {
    const touched = where(read, hand.add(1), marks);
    const victim = touched.neg().argmax();
    const written = where(arange(marks.size).equal(victim), hand.add(2), touched);
    return { state: { marks: written, hand: hand.add(2) }, output: victim };
  },

  /** Any use marks a slot. The hand clears marks as it goes round, and stops at the first clear slot. */
  clock({ marks, hand }, read) {
    const [slots, touched] = [arange(marks.size), marks.maximum(read)];
    const ahead = slots.sub(hand).add(slots.less(hand).mul(marks.size));
    const travel = ahead.add(touched.mul(marks.size));
    const victim = travel.neg().argmax();
    const swept = where(ahead.less(travel.min()), 0, touched);
    return { state: { marks: swept.maximum(slots.equal(victim)), hand: after(victim, marks.size) }, output: victim };
  },
} satisfies Named<Controller>;

/** An empty memory, with a table [capacity, width] of each name. One is `keys`. */
export function emptyMemory(capacity: number, widths: Named<number>): Named<HostArray> {
  const scalar = () => ({ data: new Int32Array(1), shape: [] });
  return {
    ...mapNamed(widths, (width) => tabulate([capacity, width], () => 0)),
    marks: { data: new Int32Array(capacity), shape: [capacity] },
    hand: scalar(),
    filled: scalar(),
  };
}

/** The slots that a task reads. While few are filled, the rest are padding. */
export interface Recall {
  /** [k], nearest first. */
  readonly slots: Tensor;
  /** [k]: 1, or 0 for padding. */
  readonly present: Tensor;
  /** Their sum. */
  readonly count: Tensor;
  /** [k]: the same values as `present`, through which the key has a derivative. */
  readonly weights: Tensor;
  /** [capacity]: an `int32` flag on each slot that was read. */
  readonly read: Tensor;
}

/** The k slots whose keys are nearest. A tie goes to the lower slot. */
export function recall({ keys, filled }: Weights, key: Tensor, k: number): Recall {
  const all = arange(keys.shape[0]);
  const distances = (some: Tensor): Tensor => some.sub(key).square().sum(1);
  const slots = smallest(where(all.less(filled), distances(keys), Infinity), Math.max(k, 1)).indices;
  const valid = arange(slots.size).less(filled.minimum(k));
  const present = valid.cast(key.dtype);
  const count = present.sum();
  // The choice is piecewise constant in the key, so it borrows the derivative of a soft one.
  const soft = softmax(where(present, distances(keys.take(slots)).neg(), -1e30));
  const weights = present.mul(soft.sub(stopGradient(soft)).mul(count).add(1));
  return { slots, present, count, weights, read: all.expand(1).equal(slots).mul(valid).max(1) };
}

/** Each recalled gradient [k, size] counts by its cosine with the live one, so that those of unlike tasks count for nothing. */
export function byLikeness<Found extends Pick<Recall, 'weights' | 'count'>>(
  found: Found,
  recalled: Tensor,
  live: Tensor,
): Found {
  const lengths = recalled.square().sum(1).mul(live.square().sum()).sqrt();
  const weights = found.weights.mul(
    recalled
      .mul(live)
      .sum(1)
      .div(where(lengths, lengths, 1))
      .maximum(0),
  );
  return { ...found, weights, count: weights.sum() };
}

/** The memory after a batch of tasks, in their order. Each gives the flags that it `read`, and a row for each table. */
export function write(controller: Controller, memory: Weights, { read, ...rows }: Weights): Weights {
  const { marks, hand, filled } = memory;
  const tasks = read.shape[0];
  const { state, outputs: victims } = scan(controller, { marks, hand }, read);
  // The last task to write each slot, counting from 1.
  const writers = arange(marks.size).expand(1).equal(victims).mul(arange(tasks).add(1)).max(1);
  const tables = mapNamed(rows, (stack, name) => {
    // A task that overflowed must not spoil those that recall it.
    const finite = where(stack.abs().less(Infinity), stack, 0);
    return where(writers.expand(1), finite.take(writers.sub(1).maximum(0)), memory[name]);
  });
  return { ...tables, ...state, filled: filled.add(tasks).minimum(marks.size) };
}
