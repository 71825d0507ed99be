// The earlier tasks' own GPs, which are independent of each other and of the target.

import { fitState } from '../gp/exact/gaussian-process.js';
import { type ExactState, posteriorOf } from '../gp/exact/state.js';
import type { FitOptions } from '../gp/options.js';
import type { Posterior } from '../gp/posterior.js';
import { runtime } from '../tensor/addon.js';
import { full } from '../tensor/primitives/elementwise.js';
import type { Task } from './options.js';
import { AffineProcess } from './process.js';
import type { Units } from './scaml.js';

/** Fitted sources, which models that descend from one another share. The last to let go frees them. */
export class Sources {
  readonly states: readonly ExactState[];
  #holders = 1;

  constructor(states: readonly ExactState[]) {
    this.states = states;
  }

  /** Makes each state, with enough under way to keep every thread busy. If one fails, all are freed. */
  static async gather(jobs: readonly (() => Promise<ExactState>)[]): Promise<Sources> {
    const states: ExactState[] = [];
    let next = 0;
    const lane = async (): Promise<void> => {
      for (let m = next++; m < jobs.length; m = next++) states[m] = await jobs[m]();
    };
    const stopping = (error: unknown): never => {
      next = jobs.length;
      throw error;
    };
    const lanes = await Promise.allSettled(Array.from({ length: runtime().threads + 1 }, () => lane().catch(stopping)));
    const sources = new Sources(states.filter(Boolean));
    const failed = lanes.find((result) => result.status === 'rejected');
    if (!failed) return sources;
    sources.release();
    throw failed.reason;
  }

  static fit(tasks: readonly (Task & { options?: FitOptions })[], shared: FitOptions): Promise<Sources> {
    return Sources.gather(
      tasks.map(
        ({ x, y, options }) =>
          () =>
            fitState(x, y, { ...shared, ...options, solver: 'cholesky' }),
      ),
    );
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
    if (--this.#holders > 0) return;
    for (const { regression, weights, factors } of this.states) {
      for (const resource of [regression, weights, ...factors.arrays]) resource.dispose();
    }
  }
}
