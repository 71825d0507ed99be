// The earlier tasks' own GPs, which are independent of each other and of the target.

import { readColumn, readPoints } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import type { Units } from '../../../data/statistics.js';
import { describe, invalidOption } from '../../../errors.js';
import { FitContext, holding, type Resource, type RunSettings } from '../../../gp/context.js';
import { Model } from '../../../gp/model.js';
import { FIT_CHECKS, type FitOptions } from '../../../gp/options.js';
import type { Posterior } from '../../../gp/posterior.js';
import { AffineProcess } from '../../../gp/process.js';
import { gather } from '../../../jobs/gather.js';
import { inProcess } from '../../../jobs/in-process.js';
import { full } from '../../../tensor/primitives/elementwise.js';
import { type ExactState, exactFamily } from '../../single/exact/family.js';
import type { ExactOptions } from '../../single/exact/gaussian-process.js';
import type { Task } from '../tasks.js';

const { kernel, noise, mean, optimize } = FIT_CHECKS;
const checkSource = check.options({ X: check.later, y: check.later, kernel, noise, mean, optimize });

/** Copies of the sources' data, with their options. */
export function readSources(sources: readonly unknown[] | undefined): (Task & { options: FitOptions })[] {
  if (!sources) throw invalidOption('options.sources is required. Pass { X, y } for each earlier task.');
  let columns: number | undefined;
  return Array.from(sources, (source, m) => {
    const name = `options.sources[${m}]`;
    if (!check.isRecord(source) || source instanceof Model) {
      throw invalidOption(
        `${name} is ${describe(source)}. Pass { X, y }, and spread a model's hyperparameters into it.`,
      );
    }
    const { X, y, ...options } = checkSource(source, name);
    const x = readPoints(X, `${name}.X`, columns);
    columns = x.shape[1];
    return { x, y: readColumn(y, `${name}.y`, x.shape[0], `${name}.X`), options: options as FitOptions };
  });
}

type Job = (context: FitContext) => Promise<ExactState>;

/** Fitted sources, which models that descend from one another share. The last to let go frees them. */
export class Sources {
  readonly states: readonly ExactState[];
  readonly #memory: Resource;
  #holders = 0;

  private constructor(states: readonly ExactState[], memory: Resource) {
    this.states = states;
    this.#memory = memory;
  }

  /** Makes each state, with enough under way to keep every thread or worker busy. If one fails, all are freed. */
  static async gather(jobs: readonly Job[], { seed, signal, executor }: RunSettings): Promise<Sources> {
    const make = (job: Job, stop: AbortSignal) =>
      FitContext.run({ seed, signal: stop, executor }, async (context) => ({
        state: await job(context),
        ...holding(context.owned),
      }));
    const made = await gather(jobs, make, {
      lanes: (executor ?? inProcess).lanes,
      signal,
      discard: ({ dispose }) => dispose(),
    });
    return new Sources(
      made.map(({ state }) => state),
      holding(made),
    );
  }

  /** An executor's workers learn the hyperparameters. Each source is then factorised here, where it is needed. */
  static fit(tasks: readonly (Task & { options?: FitOptions })[], shared: ExactOptions): Promise<Sources> {
    const jobs = tasks.map(({ x, y, options: own }): Job => {
      const { data, options } = exactFamily.read(x, y, { ...shared, ...own, solver: 'cholesky' });
      return (context) => exactFamily.fit(data, options, context);
    });
    return Sources.gather(jobs, shared);
  }

  get tasks(): Task[] {
    return this.states.map(({ regression }) => regression.observations);
  }

  /** The posterior of one, traced and standardised. */
  posterior(m: number, { mean, scale }: Units): Posterior {
    return new AffineProcess(this.states[m].solution.posterior(), full([], -mean / scale), full([], 1 / scale));
  }

  /** Keeps them for as long as the context's model lives. */
  heldBy(context: FitContext): this {
    let held = true;
    this.#holders++;
    context.own({
      dispose: () => {
        if (held && --this.#holders === 0) this.#memory.dispose();
        held = false;
      },
    });
    return this;
  }
}
