import { pickRows, type Shaped } from '../../../data/arrays.js';
import type { Units } from '../../../data/statistics.js';
import { DeviceArray } from '../../../tensor/device-array.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { scatter } from '../../../tensor/primitives/indexing.js';
import type { Tensor } from '../../../tensor/tensor.js';

/** Standardised observations in native memory: the entries of an [n, T] table that are not gaps, by rows. */
export class Table {
  readonly x: Shaped;
  /** In the user's units, with NaN for gaps. */
  readonly y: Shaped;
  readonly units: Units<Float64Array>;
  /** How many entries were observed. */
  readonly size: number;
  /** The log-density of the user's targets, less that of the standardised ones. */
  readonly logJacobian: number;
  readonly #arrays: Readonly<Record<'points' | 'positions' | 'rows' | 'tasks' | 'targets', DeviceArray>>;

  constructor(x: Shaped, y: Shaped, units: Units<Float64Array>) {
    const { mean, scale } = units;
    const positions = Int32Array.from(y.data.keys()).filter((i) => !Number.isNaN(y.data[i]));
    const tasks = positions.map((i) => i % mean.length);
    const targets = Float64Array.from(tasks, (task, i) => (y.data[positions[i]] - mean[task]) / scale[task]);
    this.x = x;
    this.y = y;
    this.units = units;
    this.size = positions.length;
    this.logJacobian = tasks.reduce((sum, task) => sum - Math.log(scale[task]), 0);
    this.#arrays = {
      points: DeviceArray.from(x),
      positions: DeviceArray.from(positions),
      rows: DeviceArray.from(positions.map((i) => i / mean.length)),
      tasks: DeviceArray.from(tasks),
      targets: DeviceArray.from({ data: targets, shape: [this.size, 1] }),
    };
  }

  /** [n, T]. */
  get shape(): readonly number[] {
    return this.y.shape;
  }
  get complete(): boolean {
    return this.size === this.y.data.length;
  }

  /** [n, d]. */
  get points(): Tensor {
    return tensor(this.#arrays.points);
  }
  /** Each observation's place in the flattened table. */
  get positions(): Tensor {
    return tensor(this.#arrays.positions);
  }
  /** Each observation's row. */
  get rows(): Tensor {
    return tensor(this.#arrays.rows);
  }
  /** Each observation's task. */
  get tasks(): Tensor {
    return tensor(this.#arrays.tasks);
  }
  /** [size, 1]. */
  get targets(): Tensor {
    return tensor(this.#arrays.targets);
  }
  get tracedUnits(): Units<Tensor> {
    return { mean: tensor(this.units.mean), scale: tensor(this.units.scale) };
  }

  /** Columns [size, c] as tables [c, n, T] with zeros in the gaps. */
  spread(columns: Tensor): Tensor {
    return scatter(columns, this.positions, this.y.data.length)
      .transpose()
      .reshape([-1, ...this.shape]);
  }

  /** The inverse of `spread`. */
  gather(tables: Tensor): Tensor {
    return tables.reshape([-1, this.y.data.length]).take(this.positions, 1).transpose();
  }

  subset(rows: Int32Array): Table {
    const pick = ({ data, shape: [, width] }: Shaped) => ({
      data: pickRows(data, width, rows),
      shape: [rows.length, width],
    });
    return new Table(pick(this.x), pick(this.y), this.units);
  }

  dispose(): void {
    for (const array of Object.values(this.#arrays)) array.dispose();
  }
}
