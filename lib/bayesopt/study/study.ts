import { setTimeout as sleep } from 'node:timers/promises';
import * as check from '../../data/options.js';
import { describe, invalidInput, invalidOption, MatheronError } from '../../errors.js';
import { checkName } from '../../jobs/redis.js';
import { checkTls, type TlsOptions } from '../../jobs/tls.js';
import type { RunOptions } from '../../tensor/compile.js';
import { under } from '../../tensor/device.js';
import { importances } from '../importance.js';
import { drive, PACE_CHECKS } from '../loop.js';
import type { AskOptions, Best } from '../optimizer.js';
import { KNOWN_TRIALS, OPTIMIZER_CHECKS, type OptimizerOptions } from '../options.js';
import { bestBelieved, type Request } from '../propose.js';
import type { Params, Settings, Space } from '../space.js';
import { bestOf, type Outcome, paretoOf, readOutcome, toldOf } from '../trials.js';
import { agree } from './definition.js';
import { Desk, type Hold } from './desk.js';
import { Journal } from './journal.js';
import { type Account, type Ledger, standingOf } from './ledger.js';
import { checkPruning, type PruningOptions } from './pruning.js';
import { perform, type StudyObjective } from './running.js';
import { openStore } from './store.js';
import { type StudyTrial, trialOf, View } from './view.js';

/** The options of `Study.open`. A stored study supplies its space, constraints, direction, fidelity and seed. */
export interface StudyOptions<S extends Space = Space> extends Omit<OptimizerOptions<S>, 'space' | 'composite'> {
  /** Needed to start a study. Later it may be left out, or be wider than the stored one. */
  space?: S;
  /** Which of a Redis's studies this is. */
  name?: string;
  /** Milliseconds after a process's last sign of life at which its trials go to others; a minute by default. */
  lease?: number;
  /** Whether `report` stops trials that are losing, as it does by default for a single objective. */
  pruning?: boolean | PruningOptions;
  /** How many milliseconds a call waits for a Redis that is away; five minutes by default. */
  timeout?: number;
  tls?: TlsOptions;
}

/** The options of a study's `run`. It needs a `budget`, a `timeout` or a `signal`. Times are in milliseconds. */
export interface StudyRunOptions<P> extends RunOptions {
  /** How many trials the study is to have, over all its processes. Pruned and failed ones count. */
  budget?: number;
  /** The most evaluations under way at once in this process; 1 by default. */
  concurrency?: number;
  /** After this long no trial is started. Those under way finish. */
  timeout?: number;
  /** A trial that runs for longer has its signal aborted, and fails. */
  trialTimeout?: number;
  /** Called after each of this process's trials. The run waits for a promise, and stops if it throws. */
  onTrial?: (trial: StudyTrial<P>) => unknown;
}

const { composite: _composite, ...SEARCH_CHECKS } = OPTIMIZER_CHECKS;
const checkOptions = check.options({
  ...SEARCH_CHECKS,
  name: checkName,
  lease: check.integer(50, 2 ** 48),
  pruning: checkPruning,
  timeout: check.integer(500),
  tls: checkTls,
});
const checkAsk = check.options({ given: check.later, signal: check.signal });
const checkRun = check.options({ ...PACE_CHECKS, trialTimeout: check.positive });
const checkImportance = check.options({ objective: check.integer(0), signal: check.signal });

/** Milliseconds between looks at the trials of other processes, once there is nothing to start. */
const WATCH = 100;

/** A search that lives in a file or in Redis, so that it outlasts its processes, and any number of them can share it. */
export class Study<const S extends Space = Space> {
  readonly #journal: Journal;
  readonly #view: View;
  readonly #desk: Desk;
  readonly #prunes: boolean;
  /** The runs under way, each with what stops it. */
  readonly #runs = new Map<AbortController, Promise<unknown>>();
  /** The ids that a run is evaluating. */
  readonly #busy = new Set<number>();
  #closed?: Promise<void>;

  private constructor(journal: Journal, view: View, lease: number, prunes: boolean) {
    this.#journal = journal;
    this.#view = view;
    this.#desk = new Desk(journal, view, lease);
    this.#prunes = prunes && view.configuration.signs.length === 1;
  }

  /** Opens the study in a file, or at a Redis URL under `options.name`, and starts it if there is none. */
  static async open<const S extends Space = Space>(store: string | URL, options?: StudyOptions<S>): Promise<Study<S>> {
    const { name, lease = 60_000, pruning = {}, timeout = 300_000, tls, ...search } = checkOptions(options, 'options');
    const journal = new Journal(await openStore(store, { name, tls, timeout }));
    try {
      const view = new View(await agree(journal, search, name), pruning || undefined);
      return new Study(journal, view, lease, pruning !== false);
    } catch (error) {
      await journal.close();
      throw error;
    }
  }

  /** What is searched. */
  get space(): S {
    return structuredClone(this.#view.configuration.space.description) as S;
  }

  /** That of the objective, or of each. */
  get direction(): NonNullable<OptimizerOptions['direction']> {
    return structuredClone(this.#view.configuration.direction);
  }

  /** @internal */
  get [KNOWN_TRIALS](): StudyTrial<Params<S>>[] {
    return this.#journal.ledger.accounts.map((account) => this.#trialOf(account));
  }

  /** A trial that no other process has. Its lease is renewed until it is told, or this study is closed. */
  async ask(options?: AskOptions<Params<S>>): Promise<{ id: number; params: Params<S> }> {
    const { given, signal } = checkAsk(options, 'options');
    this.#requireOpen();
    const { id, params } = (await this.#desk.next({ given: structuredClone(given) as Settings, signal })) as Hold;
    return { id, params: structuredClone(params) as Params<S> };
  }

  /** Ends a trial, from any process. The outcome is in the store when this returns, and only a trial's first counts. */
  async tell(id: number, outcome: Outcome): Promise<StudyTrial<Params<S>>> {
    this.#requireOpen();
    let trial = '';
    await this.#journal.commit((ledger) => {
      const { key, result } = this.#find(ledger, id);
      trial = key;
      return result ? undefined : { event: 'tell', trial, outcome: toldOf(readOutcome(outcome, ledger.form)) };
    });
    this.#desk.holds.delete(id);
    return this.#trialOf(this.#journal.ledger.account(trial) as Account);
  }

  /** Records a running trial's value so far. It rejects with `TRIAL_PRUNED` if the trial should stop, and has then ended it. */
  async report(id: number, step: number, value: number): Promise<void> {
    this.#requireOpen();
    if (!Number.isFinite(step)) throw invalidInput(`step is ${describe(step)}. Pass a number, such as the epoch.`);
    if (typeof value !== 'number') throw invalidInput(`value is ${describe(value)}. Pass a number.`);
    let trial = '';
    const recorded = await this.#journal.commit((ledger) => {
      const account = this.#find(ledger, id);
      const { claim } = this.#desk.holds.get(id) ?? account;
      trial = account.key;
      return account.result
        ? undefined
        : { event: 'report', trial, claim, step, value: Number.isFinite(value) ? value : null };
    });
    const current = () => this.#journal.ledger.account(trial) as Account;
    if (recorded && this.#prunes && this.#view.leaders(this.#journal.ledger).outrun(current().reports)) {
      await this.#journal.commit(() => ({ event: 'prune', trial }));
    }
    if (!current().result) return;
    const why = current().result === 'pruned' ? 'was pruned' : 'has ended';
    throw new MatheronError(
      'TRIAL_PRUNED',
      `Trial ${id} ${why}. Stop work on it, or open the study with pruning: false.`,
    );
  }

  /**
   * Evaluates trials until the study has `budget` that have ended, starting with any from `ask`. It waits for those of
   * other processes, and takes over any whose process dies. An objective that throws is a failed trial.
   */
  async run(objective: StudyObjective<Params<S>>, options: StudyRunOptions<Params<S>>): Promise<this> {
    check.callback()(objective, 'objective');
    const { trialTimeout, ...pace } = checkRun(options, 'options');
    if (!(pace.budget || pace.timeout || pace.signal))
      throw invalidOption('options.budget is missing. Give it, or a timeout.');
    this.#requireOpen();
    const stop = new AbortController();
    const signal = pace.signal ? AbortSignal.any([pace.signal, stop.signal]) : stop.signal;
    const running = this.#run(objective, { ...pace, signal }, trialTimeout);
    this.#runs.set(stop, running);
    await running.finally(() => this.#runs.delete(stop));
    return this;
  }

  /** Every trial of every process, by id. */
  async trials(): Promise<StudyTrial<Params<S>>[]> {
    await this.#sync();
    return this[KNOWN_TRIALS];
  }

  /** The complete trial with the best value: a feasible one, or else the closest. It is undefined until there is one. */
  async best(): Promise<(StudyTrial<Params<S>> & { readonly value: number }) | undefined> {
    const best = bestOf(this.#view.finished(await this.#sync()), this.#onlySign());
    return best && { ...this.#trialOf(best.account), value: best.result.value as number };
  }

  /** @internal The feasible trials that ran to their end, in full. */
  async finished(): Promise<StudyTrial<Params<S>>[]> {
    const feasible = this.#view.finished(await this.#sync()).filter(({ result }) => result.feasible !== false);
    return feasible.map(({ account }) => this.#trialOf(account));
  }

  /** The feasible trials that no other matches in every objective and beats in one. */
  async paretoSet(): Promise<StudyTrial<Params<S>>[]> {
    const front = paretoOf(this.#view.finished(await this.#sync()), this.#view.configuration.signs);
    return front.map(({ account }) => this.#trialOf(account));
  }

  /** The trial with the best posterior mean, and that mean. For a noisy objective, it is a better bet than `best`. */
  async recommend(options?: RunOptions): Promise<Best<Params<S>>> {
    this.#onlySign();
    const { point, entry, value } = await this.#model(check.runOptions(options, 'options').signal, bestBelieved);
    return {
      params: structuredClone(entry?.params ?? this.#view.configuration.space.decode(point)) as Params<S>,
      value,
    };
  }

  /** Each parameter's share in how the value varies, greatest first. Several objectives are averaged, unless one is named. */
  async importance(options?: RunOptions & { objective?: number }): Promise<Record<keyof Params<S>, number>> {
    const { objective, signal } = checkImportance(options, 'options');
    const { space, signs } = this.#view.configuration;
    check.integer(0, signs.length - 1)(objective ?? 0, 'options.objective');
    const chosen = (await this.#model(signal, importances)).filter((_, m) => m === (objective ?? m));
    const shares = space.names.map(
      (name, j) => [name, chosen.reduce((sum, each) => sum + each[j], 0) / chosen.length] as const,
    );
    return Object.fromEntries(shares.sort(([, a], [, b]) => b - a)) as Record<keyof Params<S>, number>;
  }

  /** Aborts this process's runs, and lets it exit. Trials from `ask` stay its own until their leases end. */
  close(): Promise<void> {
    this.#closed ??= (async () => {
      this.#desk.close();
      for (const stop of this.#runs.keys()) stop.abort(closed());
      await Promise.allSettled(this.#runs.values());
      await this.#journal.close();
    })();
    return this.#closed;
  }

  async #run(
    objective: StudyObjective<Params<S>>,
    pace: check.Checked<typeof PACE_CHECKS> & { signal: AbortSignal },
    limit?: number,
  ) {
    const { budget = Infinity, signal } = pace;
    const [journal, desk] = [this.#journal, this.#desk];
    const underWay = new Set<Promise<unknown>>();
    const waiting = [...desk.holds.values()].filter(({ id }) => !this.#busy.has(id));
    const isOpen = ({ id }: Hold): boolean => desk.holds.has(id) && !this.#busy.has(id);
    const take = async (): Promise<Hold[]> => {
      const hold = waiting.find(isOpen) ?? (await desk.next({ budget, signal }));
      if (hold) this.#busy.add(hold.id);
      return hold ? [hold] : [];
    };
    const evaluate = (hold: Hold) => {
      const { id } = hold;
      const assignment = {
        id,
        params: structuredClone(hold.params) as Params<S>,
        report: (step: number, value: number) => this.report(id, step, value),
        tell: (outcome: Outcome) => this.tell(id, outcome),
        release: () => desk.release(hold),
      };
      const performed = perform(objective, assignment, signal, limit).finally(() => {
        underWay.delete(performed);
        this.#busy.delete(id);
      });
      underWay.add(performed);
      return performed;
    };
    const watch = () => {
      const standings = journal.ledger.accounts.map((account) => standingOf(account, journal.now));
      const ended = standings.filter((standing) => standing === 'ended' || standing === 'lost').length;
      return ended < budget && standings.includes('held') ? sleep(WATCH) : undefined;
    };
    try {
      await drive({ take, perform: evaluate, watch }, pace);
    } finally {
      await Promise.allSettled(underWay);
    }
  }

  #requireOpen(): void {
    if (this.#closed) throw closed();
  }

  async #sync(): Promise<Ledger> {
    this.#requireOpen();
    return this.#journal.sync();
  }

  async #model<T>(signal: AbortSignal | undefined, use: (request: Request) => Promise<T>): Promise<T> {
    const { configuration } = this.#view;
    const history = this.#view.history(await this.#sync(), this.#journal.now);
    return under(configuration.device, () =>
      use({ configuration, history, pinned: configuration.space.pin({}, 'given'), signal }),
    );
  }

  #onlySign(): number {
    const { signs } = this.#view.configuration;
    if (signs.length > 1) throw invalidOption('Several objectives have no single best trial. Use paretoSet.');
    return signs[0];
  }

  /** This process's own trials are found by key, which holds even if a store that lost data has renumbered them. */
  #find(ledger: Ledger, id: number): Account {
    const hold = this.#desk.holds.get(id);
    const account = hold ? ledger.account(hold.trial) : Number.isInteger(id) && ledger.accounts[id];
    if (account) return account;
    throw invalidInput(`The study has no trial whose id is ${describe(id)}. Pass the id that ask gave.`);
  }

  #trialOf(account: Account): StudyTrial<Params<S>> {
    return trialOf(account, this.#journal.now);
  }
}

function closed(): MatheronError {
  return new MatheronError('DISPOSED', 'The study has been closed. Open it again, and close it last.');
}
