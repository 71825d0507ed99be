// What every fit, load and update of a model runs within.

import type { Named } from '../data/named.js';
import type { Executor } from '../jobs/executor.js';
import type { ParameterSpace } from '../optim/parameter-space.js';
import type { History, Progress, TrainingReport } from './report.js';

/** Anything that holds native memory. Disposing of it twice is harmless. */
export interface Resource {
  dispose(): void;
}

/** Some resources as one. */
export function holding(resources: readonly Resource[]): Resource {
  return {
    dispose() {
      for (const resource of resources) resource.dispose();
    },
  };
}

/** The options that concern how work runs, and not what it makes. */
export interface RunSettings {
  readonly seed?: number;
  readonly signal?: AbortSignal;
  readonly executor?: Executor;
  readonly onProgress?: (progress: Progress) => void;
}

const PULSE_MS = 5000;

/** The signal, seed, progress, warnings and native memory of the work that makes one model. */
export class FitContext {
  readonly seed: number;
  readonly signal?: AbortSignal;
  /** Only if it is remote. In this process a computation is best left whole, to the threads. */
  readonly executor?: Executor;
  /** What the finished model keeps, and frees when it is disposed of. */
  readonly owned: Resource[] = [];
  readonly #onProgress?: (progress: Progress) => void;
  readonly #warnings: string[] = [];
  readonly #bounds: ReturnType<ParameterSpace['boundsReached']>[] = [];
  #iterations = 0;
  #pulse?: NodeJS.Timeout;
  #thrown?: { error: unknown };

  private constructor({ seed = 0, signal, executor, onProgress }: RunSettings) {
    this.seed = seed;
    this.signal = signal;
    this.executor = executor?.remote ? executor : undefined;
    this.#onProgress = onProgress;
  }

  /** Starts the work at once. If it fails or is aborted, all that it owned is freed. */
  static async run<T>(settings: RunSettings, work: (context: FitContext) => Promise<T>): Promise<T> {
    const context = new FitContext(settings);
    try {
      settings.signal?.throwIfAborted();
      const result = await work(context);
      settings.signal?.throwIfAborted();
      if (context.#thrown) throw context.#thrown.error;
      return result;
    } catch (error) {
      holding(context.owned).dispose();
      throw error;
    } finally {
      clearInterval(context.#pulse);
    }
  }

  /** The optimiser's, through all the stages so far. */
  get iterations(): number {
    return this.#iterations;
  }

  own<R extends Resource>(resource: R): R {
    this.owned.push(resource);
    return resource;
  }

  /** Owns each of some arrays. */
  ownAll<Arrays extends readonly Resource[] | Named<Resource | undefined>>(arrays: Arrays): Arrays {
    for (const array of Object.values(arrays)) if (array) this.own(array);
    return arrays;
  }

  /** An `onIteration` for a stage on this many rows. `offset` takes its loss to the user's units. */
  counting(rows: number, offset = 0): (loss?: number) => void {
    return (loss) => {
      this.#iterations++;
      this.#tell({
        stage: 'optimize',
        iteration: this.#iterations,
        rows,
        ...(loss !== undefined && { loss: loss + offset }),
      });
    };
  }

  /** Announces the final solve. */
  solving(rows: number): void {
    this.#tell({ stage: 'solve', iteration: this.#iterations, rows });
  }

  /** A warning that cannot wait for the report: it also goes to `onProgress` or, without that, to the process. */
  announce(warning: string, rows: number): void {
    this.warn(warning);
    if (this.#onProgress) this.#tell({ stage: 'optimize', iteration: this.#iterations, rows, warning });
    else process.emitWarning(warning, { code: 'MATHERON_SLOW_FIT' });
  }

  /** Adds a warning to the model's report. */
  warn(warning: string): void {
    if (!this.#warnings.includes(warning)) this.#warnings.push(warning);
  }

  /** Notes where a stage of training ended. The last word on each parameter says whether a bound held it. */
  reached(space: ParameterSpace, theta: Float64Array): void {
    this.#bounds.push(space.boundsReached(theta));
  }

  /** How training went, once it has ended. */
  trained(rows: number, converged: boolean): TrainingReport {
    return { rows, iterations: this.#iterations, converged };
  }

  history(training?: TrainingReport): History {
    const latest: ReturnType<ParameterSpace['boundsReached']> = Object.assign({}, ...this.#bounds);
    const held = Object.entries(latest).flatMap(([name, bound]) =>
      bound
        ? [
            `The hyperparameter ${name} ended on its bound, a ${bound.side} of ${bound.value}. Widen that for a better fit.`,
          ]
        : [],
    );
    return { training, warnings: [...this.#warnings, ...held] };
  }

  /** Tells of an event, and again every few seconds until the next. What a repeat throws fails the work when it ends. */
  #tell(progress: Progress): void {
    if (!this.#onProgress) return;
    clearInterval(this.#pulse);
    const [{ warning: _, ...event }, since] = [progress, performance.now()];
    const repeat = () => {
      try {
        this.#onProgress?.({ ...event, waited: (performance.now() - since) / 1000 });
      } catch (error) {
        this.#thrown ??= { error };
      }
    };
    this.#pulse = setInterval(repeat, PULSE_MS).unref();
    this.#onProgress(progress);
  }
}

/** Runs work that keeps nothing: all that its context owns is freed when it ends. */
export function scoped<T>(settings: RunSettings, work: (context: FitContext) => Promise<T>): Promise<T> {
  return FitContext.run(settings, (context) => borrowing(holding(context.owned), () => work(context)));
}

/** Frees a resource as soon as the work on it ends. */
export async function borrowing<R extends Resource | undefined, T>(
  resource: R,
  work: (resource: R) => Promise<T>,
): Promise<T> {
  try {
    return await work(resource);
  } finally {
    resource?.dispose();
  }
}
