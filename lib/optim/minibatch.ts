// Adam on minibatches that come from the host, for a model that may also update state of its own in each step.

import type { Shaped } from '../data/arrays.js';
import { mapNamed } from '../data/named.js';
import { type Argument, type Compiled, compile } from '../tensor/compile.js';
import { tensor } from '../tensor/primitives/constants.js';
import { full, where } from '../tensor/primitives/elementwise.js';
import type { Tensor } from '../tensor/tensor.js';
import { Variable } from '../tensor/variable.js';
import { adamUpdate } from './adam.js';
import type { Values } from './parameter-space.js';
import type { Box } from './quasi-newton.js';

export interface Progression<T> {
  /** What Adam moves. `theta` is kept within the bounds. */
  readonly point: Values<T>;
  /** What the model updates itself. */
  readonly state: Values<T>;
}

export interface Step extends Progression<Tensor> {
  readonly batch: readonly Tensor[];
  /** The step's number, from 0. */
  readonly count: Tensor;
  /** What the learning rate is multiplied by. */
  readonly decay: Tensor;
  /** Steps take the variants in turn, and each is a program of its own. */
  readonly variant: number;
}

export interface MinibatchDescent {
  readonly bounds: Box;
  readonly iterations: number;
  readonly rate: number;
  /** 1 by default. */
  readonly variants?: number;
  /** The loss counts as level once it falls by less than this over a tenth of the steps. */
  readonly plateau: number;
  batchFor(step: number): Promise<readonly Argument[]>;
  /** The loss, its gradient by the point, and whichever parts of the state change. */
  step(step: Step): { value: Tensor; gradient: Values<Tensor>; state?: Values<Tensor> };
  readonly signal?: AbortSignal;
  readonly onIteration?: (loss: number) => void;
}

/** The rate holds for this share of the steps, and then falls to a thirtieth, which averages out the batches. */
const [STEADY, LAST_DECAY] = [0.6, 1 / 30];

/** Runs are short, so Adam must soon forget the size of their first gradients. */
const BETA2 = 0.99;

/** Whether the last tenth of the losses is below the tenth before by no more than the plateau and their noise. */
function isLevel(losses: readonly number[], plateau: number): boolean {
  const width = Math.floor(losses.length / 10);
  const falls = losses.slice(losses.length - width).map((loss, i) => losses[losses.length - 2 * width + i] - loss);
  const mean = falls.reduce((sum, fall) => sum + fall, 0) / width;
  return width > 1 && mean < plateau + (3 * Math.hypot(...falls.map((fall) => fall - mean))) / width;
}

/** Minimises a loss, skipping any step in which something is not finite. */
export async function descendMinibatches(
  descent: MinibatchDescent,
  start: Progression<Shaped>,
): Promise<Progression<Shaped> & { converged: boolean }> {
  const { bounds, iterations, rate, variants = 1, signal, onIteration } = descent;
  const zeros = mapNamed(start.point, ({ data, shape }) => ({ data: new Float64Array(data.length), shape }));
  const stores = [start.point, zeros, zeros, start.state].map((arrays) =>
    mapNamed(arrays, (array) => new Variable(array)),
  );

  const programFor = (variant: number): Compiled<Tensor> =>
    compile((count, decay, ...batch) => {
      const [point, first, second, state] = stores.map((store) => mapNamed(store, ({ value }) => value));
      const { value, gradient, state: changed = {} } = descent.step({ point, state, batch, count, decay, variant });
      const total = [gradient, changed]
        .flatMap(Object.values<Tensor>)
        .reduce((sum, part) => sum.add(part.sum()), full([], 0));
      const finite = total.square().less(Infinity);
      const assign = (variable: Variable, next: Tensor) => variable.assign(where(finite, next, variable.value));
      for (const [name, x] of Object.entries(point)) {
        const next = adamUpdate({ x, first: first[name], second: second[name] }, gradient[name], count, rate, BETA2);
        const moved = x.add(next.x.sub(x).mul(decay));
        assign(
          stores[0][name],
          name === 'theta' ? moved.maximum(tensor(bounds.lower)).minimum(tensor(bounds.upper)) : moved,
        );
        assign(stores[1][name], next.first);
        assign(stores[2][name], next.second);
      }
      for (const [name, next] of Object.entries(changed)) assign(stores[3][name], next);
      return value;
    });
  const programs = Array.from({ length: variants }, (_, variant) => programFor(variant));

  const read = async (store: Values<Variable>): Promise<Values<Shaped>> =>
    Object.fromEntries(
      await Promise.all(Object.entries(store).map(async ([name, array]) => [name, await array.read()])),
    );
  try {
    const losses: number[] = [];
    for (let step = 0; step < iterations; step++) {
      const decay = LAST_DECAY ** Math.max(0, (step / iterations - STEADY) / (1 - STEADY));
      const batch = await descent.batchFor(step);
      const [loss] = (await programs[step % variants].run([step, decay, ...batch], { signal })).data;
      losses.push(loss);
      onIteration?.(loss);
    }
    return { point: await read(stores[0]), state: await read(stores[3]), converged: isLevel(losses, descent.plateau) };
  } finally {
    for (const variable of stores.flatMap(Object.values<Variable>)) variable.dispose();
  }
}
