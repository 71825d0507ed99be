// A study's state, as a function of its events in order. Every process reaches the same state, so there are no locks: of
// two events that compete, the first in the store takes effect, and the other's writer sees that it lost.

import { messageOf } from '../../errors.js';
import type { Settings } from '../space.js';
import type { Memory } from '../surrogates/workshop.js';
import { type Entry, formOf, readOutcome } from '../trials.js';
import type { Event } from './events.js';

type Of<Type> = Event & { event: Type };

/** A value that a running trial reported. It is `null` if it was not finite. */
export interface TrialReport {
  readonly step: number;
  readonly value: number | null;
}

/** A trial, as the store knows it. */
export interface Account {
  readonly id: number;
  readonly key: string;
  readonly params: Settings;
  started: number;
  /** When its lease ends. */
  until: number;
  /** How many times it has been handed out. */
  claim: number;
  /** How many of its earlier holders died. */
  deaths: number;
  /** Whether its holder gave it back. */
  released: boolean;
  reports: TrialReport[];
  ended?: number;
  result?: Entry['result'] | 'pruned';
}

/** `orphaned` waits to be tried again, and `lost` has outlived too many holders. */
export type Standing = 'held' | 'orphaned' | 'lost' | 'ended';

/** How many times a trial is tried again after its process died. */
const RETRIES = 1;

export function standingOf({ result, until, released, deaths }: Account, now: number): Standing {
  if (result) return 'ended';
  if (until >= now) return 'held';
  return released || deaths < RETRIES ? 'orphaned' : 'lost';
}

export class Ledger {
  /** Each widens the one before. */
  readonly definitions: Of<'open'>[] = [];
  /** By id. */
  readonly accounts: Account[] = [];
  /** The events that took effect, by key. */
  readonly effective = new Map<string, Event>();
  /** Those who wait for their turn to ask. */
  queue: Of<'wait'>[] = [];
  /** When a trial was last handed out. */
  moved = 0;
  /** The hyperparameters behind the latest suggestion. */
  memory: Memory = {};
  readonly #told: Pick<Entry, 'result'>[] = [];
  readonly #byKey = new Map<string, Account>();

  account(key: string): Account | undefined {
    return this.#byKey.get(key);
  }

  /** What an outcome must look like. */
  get form() {
    const signs = [this.definitions[0].direction].flat().map(() => 1);
    return formOf({ signs }, this.#told);
  }

  apply(event: Event): void {
    if (!this.effective.has(event.key) && this.#takesEffect(event)) this.effective.set(event.key, event);
  }

  #takesEffect(event: Event): boolean {
    if (event.event === 'open') return event.revision === this.definitions.length && this.definitions.push(event) > 0;
    if (this.definitions.length === 0) return false;
    if (event.event === 'wait') return this.queue.push(event) > 0;
    if (event.event === 'ask') return this.#ask(event);
    const account = this.account(event.trial);
    if (!account || account.result) return false;
    if (event.event === 'retry') return this.#retry(event, account);
    if (event.event === 'tell' || event.event === 'prune') {
      Object.assign(account, { ended: event.at, result: event.event === 'prune' ? 'pruned' : this.#resultOf(event) });
      return true;
    }
    // A result is welcome from any holder, but only the latest speaks for a running trial.
    if (event.claim !== account.claim) return false;
    if (event.event === 'release') Object.assign(account, { until: 0, released: true });
    else if (event.event !== 'report') account.until = account.released ? 0 : Math.max(account.until, event.until);
    else {
      while ((account.reports.at(-1)?.step ?? -Infinity) >= event.step) account.reports.pop();
      account.reports.push({ step: event.step, value: event.value });
    }
    return true;
  }

  /** An ask that expected a lower id has not seen every trial, and might repeat one. */
  #ask({ id = Infinity, key, params, at, until, ticket, memory }: Of<'ask'>): boolean {
    if (id < this.accounts.length) return false;
    const account = {
      id: this.accounts.length,
      key,
      params,
      started: at,
      until,
      claim: 1,
      deaths: 0,
      released: false,
      reports: [],
    };
    this.accounts.push(account);
    this.#byKey.set(key, account);
    this.memory = memory ?? this.memory;
    this.#advance(at, ticket);
    return true;
  }

  #retry({ claim, at, until, ticket }: Of<'retry' | 'renew'>, account: Account): boolean {
    if (claim !== account.claim + 1 || standingOf(account, at) !== 'orphaned') return false;
    const deaths = account.deaths + Number(!account.released);
    Object.assign(account, { started: at, until, claim, deaths, released: false, reports: [] });
    this.#advance(at, ticket);
    return true;
  }

  /** Whoever was ahead of a ticket that has been served is gone. */
  #advance(at: number, ticket?: string): void {
    this.queue = this.queue.slice(this.queue.findIndex(({ key }) => key === ticket) + 1);
    this.moved = at;
  }

  /** Two processes may each have told the first outcome, in forms that disagree. */
  #resultOf({ outcome }: Of<'tell'>): Entry['result'] {
    try {
      const result = readOutcome(outcome, this.form);
      this.#told.push({ result });
      return result;
    } catch (error) {
      return { status: 'failed', error: messageOf(error) };
    }
  }
}
