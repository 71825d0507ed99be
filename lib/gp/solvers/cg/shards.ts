// The kernel's product and its derivative, cut into runs of rows that other machines compute.

import { type HostArray, type Shaped, sliceRows } from '../../../data/arrays.js';
import { ARRAY_TYPES, type Precision } from '../../../data/dtype.js';
import type { Executor, Task } from '../../../jobs/executor.js';
import { gather, runsOf } from '../../../jobs/gather.js';
import { derived, passing, shared } from '../../../jobs/marks.js';
import type { Kernel } from '../../../kernels/kernel.js';
import type { AwaitedProduct } from '../../../linalg/stepped-pcg.js';
import type { Values } from '../../../optim/parameter-space.js';
import { along } from '../../../optim/vectors.js';
import { grad } from '../../../tensor/autodiff.js';
import { type Compiled, compile, keep } from '../../../tensor/compile.js';
import { DeviceArray } from '../../../tensor/device-array.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import type { Tensor } from '../../../tensor/tensor.js';
import type { Regression, System } from '../../regression.js';

/** What a worker keeps between products. */
interface Source {
  readonly x: Shaped;
  readonly kernel: Kernel;
  readonly precision: Precision;
  readonly scale: number;
}

interface Shard {
  readonly source: Source;
  readonly values: Values<Shaped>;
  /** A run of the source's own points, or other points. */
  readonly rows: readonly [begin: number, end: number] | Shaped;
  readonly right: HostArray;
}

/** A program checks and copies a host array on its way in. These are large and already sound, so they go straight up. */
async function runOn<T>(program: Compiled<T>, arrays: readonly (HostArray | DeviceArray)[], signal?: AbortSignal) {
  const inputs = arrays.map((array) => (array instanceof DeviceArray ? array : DeviceArray.upload(array)));
  try {
    return await program.run(inputs, { signal });
  } finally {
    for (const [i, input] of inputs.entries()) if (input !== arrays[i]) input.dispose();
  }
}

/** The hyperparameters are arguments, so one program serves a whole fit. */
const programsOf = derived(({ x, kernel, precision, scale }: Source) => {
  const all = DeviceArray.upload(x);
  const names = Object.keys(kernel.valuesFor(x.shape[1], ''));
  const byName = <T>(list: readonly T[]): Values<T> => Object.fromEntries(names.map((name, i) => [name, list[i]]));
  const multiply = (points: Tensor, right: Tensor, values: Values<Tensor>) =>
    kernel.covariance(values, tensor(all), precision, scale ** 2).product(points, tensor(all), right);
  return {
    argumentsOf: ({ rows, right, values }: Shard) => [
      'data' in rows ? rows : sliceRows(x, ...rows),
      right,
      ...names.map((name) => values[name]),
    ],
    product: compile((points, right, ...values) => multiply(points, right, byName(values))),
    gradient: compile((left, points, right, ...values) =>
      grad((at: Values<Tensor>) => left.mul(multiply(points, right, at)).sum())(byName(values)),
    ),
  };
});

/** k(rows, X)·right. */
export const productTask: Task<Shard, HostArray> = {
  name: 'kernel product',
  run(shard, { signal }) {
    const { product, argumentsOf } = programsOf(shard.source);
    return runOn(product, argumentsOf(shard), signal);
  },
};

/** The derivative of Σ left ∘ k(rows, X)·right by each hyperparameter. */
export const gradientTask: Task<Shard & { left: HostArray }, Values<HostArray>> = {
  name: 'kernel gradient',
  run(shard, { signal }) {
    const { gradient, argumentsOf } = programsOf(shard.source);
    return runOn(gradient, [shard.left, ...argumentsOf(shard)], signal);
  },
};

/** A regression's kernel matrix, in the units of its system and without white noise, on an executor's workers. */
export class ShardedKernel {
  readonly #executor: Executor;
  readonly #source: Source;
  readonly #signal?: AbortSignal;

  constructor(
    executor: Executor,
    { observations, precision, scale }: Regression,
    kernel: Kernel,
    signal?: AbortSignal,
  ) {
    this.#executor = executor;
    this.#source = shared({ x: observations.x, kernel, precision, scale });
    this.#signal = signal;
  }

  /** k(X, X)·right, or k(points, X)·right. */
  async multiply(values: Values<Shaped>, right: HostArray, points?: Shaped): Promise<HostArray> {
    const [n] = (points ?? this.#source.x).shape;
    const [, t] = right.shape;
    const data = new ARRAY_TYPES[this.#source.precision](n * t);
    const common = { source: this.#source, values, right: passing(right) };
    await this.#each(n, async (run, signal) => {
      const rows = points ? passing(sliceRows(points, ...run)) : run;
      data.set((await this.#executor.run(productTask, { ...common, rows }, { signal })).data, run[0] * t);
    });
    return { data, shape: [n, t] };
  }

  /** The derivative of Σ left ∘ k(X, X)·right by each hyperparameter. The shards add up in order. */
  async pullBack(values: Values<Shaped>, left: HostArray, right: HostArray): Promise<Values<Shaped>> {
    const common = { source: this.#source, values, right: passing(right) };
    const parts = await this.#each(left.shape[0], (rows, signal) =>
      this.#executor.run(gradientTask, { ...common, rows, left: passing(sliceRows(left, ...rows)) }, { signal }),
    );
    const total = (name: string) =>
      parts.map((part) => part[name].data as Float64Array).reduce((sum, part) => along(sum, part, 1));
    return Object.fromEntries(
      Object.entries(parts[0]).map(([name, { shape }]) => [name, { data: total(name), shape }]),
    );
  }

  /** The product with a system's whole operator, whose diagonal terms are added here. */
  productWith(values: Values<Shaped>, system: () => System): AwaitedProduct {
    const complete = compile((product, x) => {
      const diagonal = system().operator.split().diagonal as Tensor;
      return keep(product.add(diagonal.expand(1).mul(x)));
    });
    return async (x) => runOn(complete, [await this.multiply(values, await x.read()), x], this.#signal);
  }

  async #each<T>(n: number, job: (run: [number, number], signal: AbortSignal) => Promise<T>): Promise<T[]> {
    const signal = this.#signal;
    return gather(runsOf(n, await this.#executor.shards(signal)), job, { signal });
  }
}
