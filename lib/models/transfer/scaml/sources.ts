// The earlier tasks' own GPs, which are independent of each other and of the target.

import type { FitOptions } from '../../../gp/options.js';
import type { Posterior } from '../../../gp/posterior.js';
import { AffineProcess } from '../../../gp/process.js';
import type { Executor } from '../../../jobs/executor.js';
import { gather } from '../../../jobs/gather.js';
import { inProcess } from '../../../jobs/in-process.js';
import { full } from '../../../tensor/primitives/elementwise.js';
import { type ExactOptions, fitState } from '../../single/exact/gaussian-process.js';
import { type ExactState, posteriorOf } from '../../single/exact/state.js';
import type { Task } from './options.js';
import type { Units } from './scaml.js';

function free({ regression, weights, factors }: ExactState): void {
  for (const resource of [regression, weights, ...factors.arrays]) resource.dispose();
}

/** Fitted sources, which models that descend from one another share. The last to let go frees them. */
export class Sources {
  readonly states: readonly ExactState[];
  #holders = 1;

  constructor(states: readonly ExactState[]) {
    this.states = states;
  }

  /** Makes each state, with enough under way to keep every thread or worker busy. If one fails, all are freed. */
  static async gather(
    jobs: readonly ((signal: AbortSignal) => Promise<ExactState>)[],
    signal?: AbortSignal,
    { lanes }: Executor = inProcess,
  ): Promise<Sources> {
    return new Sources(await gather(jobs, (job, stop) => job(stop), { lanes, signal, discard: free }));
  }

  /** An executor's workers learn the hyperparameters. Each source is then factorised here, where it is needed. */
  static fit(tasks: readonly (Task & { options?: FitOptions })[], shared: ExactOptions): Promise<Sources> {
    const jobs = tasks.map(
      ({ x, y, options }) =>
        (signal: AbortSignal) =>
          fitState(x, y, { ...shared, ...options, solver: 'cholesky', signal }),
    );
    return Sources.gather(jobs, shared.signal, shared.executor);
  }

  get tasks(): Task[] {
    return this.states.map(({ regression }) => regression.observations);
  }

  /** The posterior of one, traced and standardised. */
  posterior(m: number, { mean, scale }: Units): Posterior {
    return new AffineProcess(posteriorOf(this.states[m]), full([], -mean / scale), full([], 1 / scale));
  }

  share(): this {
    this.#holders++;
    return this;
  }

  release(): void {
    if (--this.#holders === 0) this.states.forEach(free);
  }
}
