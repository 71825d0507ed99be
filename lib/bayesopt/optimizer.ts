import { type ArrayInput, readArray } from '../data/arrays.js';
import * as check from '../data/options.js';
import { invalidInput, invalidOption, MatheronError } from '../errors.js';
import { readWhole, writeAtomically } from '../io/files.js';
import { inProcess } from '../jobs/in-process.js';
import { Objective } from '../jobs/marks.js';
import type { RunOptions } from '../tensor/compile.js';
import { type DeviceOptions, under } from '../tensor/device.js';
import { inFull } from './fidelity.js';
import { drive, LOOP_CHECKS, type LoopOptions, type ObjectiveFunction, trialTask } from './loop.js';
import { type Configuration, configure, type FunctionOptions, type OptimizerOptions } from './options.js';
import { checkNumbers, dominatedVolume, forEachObjective } from './pareto.js';
import { bestBelieved, type History, propose, type Request } from './propose.js';
import { areClose, SEPARATION } from './region.js';
import { type Params, type Point, SearchSpace, type Settings, type Space } from './space.js';
import { historyIn, optionsIn, reading, type SearchState, sealed, toState } from './state.js';
import { measure } from './surrogates/composite.js';
import { EarlierRuns } from './surrogates/earlier.js';
import {
  bestOf,
  type Entry,
  formOf,
  type Measurement,
  type Outcome,
  type Pending,
  paretoOf,
  readOutcome,
  type Trial,
  valuesOf,
} from './trials.js';
import { trustState } from './trust-region.js';
import { narrowing } from './widening.js';

/** The options of `ask` and `recommend`. */
export interface AskOptions<P> extends RunOptions {
  /** Parameters that are not the search's to choose this time, such as a context. */
  given?: Partial<P>;
}

/** Parameters and their value. */
export interface Best<P> {
  params: P;
  value: number;
  /** Present if there are constraints. `false` means that no trial was feasible, and this one came closest. */
  feasible?: boolean;
}

/** What may be passed when a search is resumed. */
export interface ResumeOptions<S extends Space = Space> extends FunctionOptions, DeviceOptions {
  /** The saved space with wider bounds, or more choices or rows. */
  space: S;
}

const MAX_BATCH = 10_000;
const checkAsk = check.options({ given: (value) => value, signal: check.signal });

/**
 * Bayesian optimisation by ask and tell. Suggestions depend only on the options and on the sequence of asks and
 * tells, so a search that is saved and loaded goes on as it would have.
 */
export class BayesianOptimizer<const S extends Space = Space> {
  readonly #configuration: Configuration;
  readonly #earlier?: EarlierRuns;
  #history: History = { entries: [], pending: [], rounds: 0, memory: {} };
  /** Asks wait in turn, so that each sees the trials of those before it as pending. */
  #turn: Promise<unknown> = Promise.resolve();

  constructor(options: OptimizerOptions<S>) {
    this.#configuration = configure(options);
    this.#earlier = this.#configuration.earlier.length > 0 ? new EarlierRuns() : undefined;
  }

  /** Resumes a search from what `toJSON` gave. Any functions among its options are passed again. */
  static fromJSON<S extends Space = Space>(
    state: SearchState,
    functions?: FunctionOptions & DeviceOptions,
  ): BayesianOptimizer<S>;
  /** Resumes it in a wider space. */
  static fromJSON<const S extends Space>(state: SearchState, options: ResumeOptions<S>): BayesianOptimizer<S>;
  static fromJSON<S extends Space>(state: SearchState, functions?: FunctionOptions): BayesianOptimizer<S> {
    const { options, space } = optionsIn(state, functions);
    if (space !== undefined) {
      const change = narrowing(reading(() => configure(options)).space, new SearchSpace(space));
      if (change)
        throw invalidOption(`options.space may only widen the saved space, but ${change}. Keep the rest as it was.`);
    }
    return reading(() => {
      const search = new BayesianOptimizer({
        ...options,
        ...(space !== undefined && { space }),
      } as OptimizerOptions<S>);
      search.#history = historyIn(state, search.#configuration);
      return search;
    });
  }

  /** Resumes a search from the file that `save` wrote. */
  static load<S extends Space = Space>(
    path: string | URL,
    functions?: FunctionOptions & DeviceOptions,
  ): Promise<BayesianOptimizer<S>>;
  /** Resumes it in a wider space. */
  static load<const S extends Space>(path: string | URL, options: ResumeOptions<S>): Promise<BayesianOptimizer<S>>;
  static async load(path: string | URL, functions?: FunctionOptions): Promise<BayesianOptimizer> {
    const text = (await readWhole(path)).toString();
    return BayesianOptimizer.fromJSON(
      reading(() => JSON.parse(text)),
      functions,
    );
  }

  /** The trials that have been told, in that order. */
  get trials(): Trial<Params<S>>[] {
    return this.#history.entries.map((entry) => this.#trialOf(entry));
  }

  /** The trials that were asked for or reserved, and not yet told. */
  get pending(): Params<S>[] {
    return this.#history.pending.map(({ params }) => structuredClone(params) as Params<S>);
  }

  /** The best value that was told, for a single objective. It is undefined until a trial is complete. */
  get best(): Best<Params<S>> | undefined {
    const entry = bestOf(inFull(this.#history.entries, this.#configuration), this.#configuration.signs[0]);
    if (!entry) return undefined;
    const { params, value, feasible } = this.#trialOf(entry);
    return { params, value: value as number, ...(feasible !== undefined && { feasible }) };
  }

  /** The feasible trials that no other matches in every objective and beats in one. */
  get paretoSet(): Trial<Params<S>>[] {
    return this.#front().map((entry) => this.#trialOf(entry));
  }

  /** The side of the trust region as a fraction of the space's, and how often it has restarted. */
  get trustRegion(): { length: number; restarts: number } | undefined {
    if (!this.#configuration.trustRegion) return undefined;
    const { length, restarts } = trustState(this.#history.entries, this.#configuration);
    return { length, restarts };
  }

  /** The volume that the feasible trials dominate, up to a reference point: by default, that of the options. */
  hypervolume(reference: readonly number[] | undefined = this.#configuration.reference): number {
    const corner = forEachObjective(
      checkNumbers(reference, 'reference'),
      this.#configuration.signs.length,
      'reference',
    );
    return dominatedVolume(
      this.#front().map((entry) => this.#signed(valuesOf(entry))),
      this.#signed(corner),
    );
  }

  /** The next trials to run. They are pending until they are told, and repeat no trial unless `repeats` allows it. */
  async ask(count = 1, options?: AskOptions<Params<S>>): Promise<Params<S>[]> {
    check.integer(1, MAX_BATCH)(count, 'count');
    const request = this.#request(options);
    const asked = this.#turn.then(async () => {
      request.signal?.throwIfAborted();
      const { space } = this.#configuration;
      const { rounds: round } = this.#history;
      const { points, memory } = await this.#compute(() => propose({ ...request, history: this.#history }, count));
      const added = points.map((point) => {
        const params = { ...space.decode(point), ...request.given };
        return { params, point: space.encode(params, 'params'), round };
      });
      this.#history = { ...this.#history, pending: [...this.#history.pending, ...added], rounds: round + 1, memory };
      return added.map(({ params }) => structuredClone(params) as Params<S>);
    });
    this.#turn = asked.catch(() => {});
    return asked;
  }

  /** Records the outcome of a trial, which need not have been asked for. A rejected call changes nothing. */
  tell(params: Params<S>, outcome: Outcome): Trial<Params<S>> {
    const { entries } = this.#history;
    const located = this.#locate(params);
    const result = readOutcome(outcome, formOf(this.#configuration, entries));
    const entry = { ...located, round: this.#withdraw(located.point)?.round, result };
    this.#history = { ...this.#history, entries: [...entries, entry] };
    return this.#trialOf(entry);
  }

  /** Marks a trial that was started elsewhere as pending. */
  reserve(params: Params<S>): void {
    this.#history = { ...this.#history, pending: [...this.#history.pending, this.#locate(params)] };
  }

  /** Forgets a pending trial that will not be run. */
  release(params: Params<S>): void {
    if (!this.#withdraw(this.#locate(params).point))
      throw invalidInput('params is not pending. Pass one of `pending`.');
  }

  /** For a composite objective: one trial's outputs with their value and constraints, ready to be told. */
  async measure(outputs: NonNullable<Measurement['outputs']>, options?: RunOptions): Promise<Measurement> {
    const { signal } = check.runOptions(options, 'options');
    if (!this.#configuration.composite) throw invalidOption('measure needs options.composite. Tell the value itself.');
    return this.#compute(() => measure(this.#configuration, readArray(outputs, 'outputs', true), signal));
  }

  /** The trial with the best posterior mean, and that mean. For a noisy objective, it is a better bet than `best`. */
  async recommend(options?: AskOptions<Params<S>>): Promise<Best<Params<S>>> {
    const { space, signs, composite } = this.#configuration;
    if (signs.length > 1) throw invalidOption('Several objectives have no single best trial. Use paretoSet.');
    const request = this.#request(options);
    const { point, entry, value, violation } = await this.#compute(() => bestBelieved(request));
    const params = structuredClone(entry?.params ?? { ...space.decode(point), ...request.given }) as Params<S>;
    const constrained = composite?.constraints ?? this.#history.entries.some(({ result }) => result.constraints);
    return { params, value, ...(constrained && { feasible: violation === 0 }) };
  }

  /**
   * Evaluates an objective until `budget` trials have been told in all, or a discrete space is used up. It starts with
   * any pending trials. An objective that throws is a failed trial, and the search goes on. Trials that an abort
   * cuts short stay pending.
   */
  run(objective: ObjectiveFunction<Params<S>>, options: LoopOptions<Params<S>>): Promise<this> {
    return this.pursue(objective, options, true);
  }

  /** @internal `run`, which unless it is `patient` gives up on an objective that is plainly broken. */
  async pursue(
    objective: ObjectiveFunction<Params<S>>,
    options: LoopOptions<Params<S>>,
    patient = false,
  ): Promise<this> {
    check.callback()(objective, 'objective');
    const { executor = inProcess, ...pace } = check.options(LOOP_CHECKS)(options, 'options');
    const [budget, { signal }] = [LOOP_CHECKS.budget(pace.budget, 'options.budget'), pace];
    const waiting = this.pending;
    let untold = 0;

    const take = async (most: number): Promise<Params<S>[]> => {
      const count = Math.min(most, budget - this.#history.entries.length - untold);
      if (count > 0 && waiting.length === 0) waiting.push(...(await this.ask(count, { signal })));
      return waiting.splice(0, Math.max(0, count));
    };
    const perform = async (params: Params<S>) => {
      untold++;
      const job = { objective: new Objective(objective), params: structuredClone(params) };
      const returned: unknown = await executor.run(trialTask, job, { signal }).catch((error) => {
        // A trial that brings down every worker that takes it has failed. Any other error is not the trial's.
        if (error instanceof MatheronError && error.code === 'JOB_FAILED') return error;
        throw error;
      });
      const outputs =
        this.#configuration.composite && (check.isList(returned) || (check.isRecord(returned) && 'data' in returned));
      const outcome = outputs ? await this.measure(returned as ArrayInput) : (returned as Outcome);
      const trial = this.tell(params, outcome);
      untold--;
      return { trial, outcome };
    };
    await drive({ take, perform, patient }, pace);
    return this;
  }

  /** Everything that `fromJSON` needs. */
  toJSON(): SearchState {
    return toState(this.#configuration, this.#history);
  }

  /** Writes the state as JSON, with a checksum. An existing file is replaced whole or not at all, and the last call wins. */
  async save(path: string | URL): Promise<void> {
    await writeAtomically(path, sealed(this.toJSON()));
  }

  /** Only the search's own work is put on its device, never the objective. */
  #compute<T>(work: () => T): T {
    return under(this.#configuration.device, work);
  }

  #request(options: unknown): Request & { given: Settings } {
    const { given = {}, signal } = checkAsk(options, 'options');
    const configuration = this.#configuration;
    const pinned = configuration.space.pin(given, 'options.given');
    return {
      configuration,
      history: this.#history,
      earlier: this.#earlier,
      pinned,
      signal,
      given: structuredClone(given) as Settings,
    };
  }

  #locate(params: unknown): Pending {
    return {
      point: this.#configuration.space.encode(params, 'params'),
      params: structuredClone({ ...(params as Settings) }),
    };
  }

  /** Removes the pending trial at a point, which may have been rounded on its way back. */
  #withdraw(point: Point): Pending | undefined {
    const { space } = this.#configuration;
    const { pending } = this.#history;
    const found =
      pending.find((other) => space.key(other.point) === space.key(point)) ??
      pending.find((other) => !space.listed && areClose(space, other.point, point, SEPARATION / 2));
    this.#history = { ...this.#history, pending: pending.filter((other) => other !== found) };
    return found;
  }

  #trialOf({ params, result }: Entry): Trial<Params<S>> {
    return structuredClone({ params: params as Params<S>, ...result });
  }

  #front(): Entry[] {
    return paretoOf(inFull(this.#history.entries, this.#configuration), this.#configuration.signs);
  }

  #signed(values: readonly number[]): number[] {
    return values.map((value, m) => value * this.#configuration.signs[m]);
  }
}
