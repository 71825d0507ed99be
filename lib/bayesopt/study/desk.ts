// Hands trials out to one process, and keeps up their leases.

import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { abortable } from '../../jobs/abortable.js';
import { under } from '../../tensor/device.js';
import { propose } from '../propose.js';
import { isExhausted } from '../region.js';
import type { Settings } from '../space.js';
import { EarlierRuns } from '../surrogates/earlier.js';
import type { Journal } from './journal.js';
import { type Account, type Ledger, standingOf } from './ledger.js';
import type { View } from './view.js';

/** Milliseconds between looks at a queue, and the least that each place in it is given before it is passed over. */
const QUEUE = { poll: 15, patience: 2000 };
/** A lease is renewed so many times in its length, and at least hourly. */
const RENEWALS = { each: 3, longest: 3_600_000 };

/** A trial in this process's hands. */
export interface Hold {
  readonly id: number;
  readonly trial: string;
  readonly claim: number;
  readonly params: Settings;
}

export interface Wish {
  readonly given?: Settings;
  /** No trial is handed out if so many have ended or are held. */
  readonly budget?: number;
  readonly signal?: AbortSignal;
}

/** Only a process of this machine can be known to have gone. Signal 0 asks, and sends nothing. */
function mayBeAlive({ host, pid }: { host: string; pid: number }): boolean {
  try {
    return host !== hostname() || process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code !== 'ESRCH';
  }
}

export class Desk {
  /** By id. */
  readonly holds = new Map<number, Hold>();
  readonly #journal: Journal;
  readonly #view: View;
  readonly #lease: number;
  readonly #earlier?: EarlierRuns;
  readonly #timer: NodeJS.Timeout;
  #turn: Promise<unknown> = Promise.resolve();
  #renewing = false;
  /** Whether another process has ever beaten this one to an ask. */
  #contended = false;
  /** How long its last suggestion took. */
  #thought = 0;
  /** The last refusal for want of untried points, which stands until a trial begins or ends. */
  #refusal?: { error: unknown; state: string };

  constructor(journal: Journal, view: View, lease: number) {
    this.#journal = journal;
    this.#view = view;
    this.#lease = lease;
    this.#earlier = view.configuration.earlier.length > 0 ? new EarlierRuns() : undefined;
    this.#timer = setInterval(() => this.#renew(), Math.min(lease / RENEWALS.each, RENEWALS.longest)).unref();
  }

  /** A dead process's trial if there is one, or else a new one. */
  next(wish: Wish): Promise<Hold | undefined> {
    const claimed = this.#turn.then(() => this.#claim(wish));
    this.#turn = claimed.catch(() => {});
    return claimed;
  }

  /** Gives a trial back, for any process to run. That does not count against it. */
  async release({ id, trial, claim }: Hold): Promise<void> {
    if (this.holds.delete(id)) await this.#journal.commit(() => ({ event: 'release', trial, claim }));
  }

  close(): void {
    clearInterval(this.#timer);
  }

  /**
   * Processes that suggest at once reach the same point, and all but one have wasted their work. So once that has
   * happened they queue. The queue is only a courtesy: the ledger alone decides which asks count.
   */
  async #claim({ given = {}, budget = Infinity, signal }: Wish): Promise<Hold | undefined> {
    const journal = this.#journal;
    const pinned = this.#view.configuration.space.pin(given, 'options.given');
    for (let ticket: string | undefined; ; ) {
      const ledger = await abortable(journal.sync(), signal);
      const orphans = this.#orphans(ledger);
      if (ledger.accounts.length - orphans.length >= budget) return undefined;
      const orphan = orphans.find((account) =>
        this.#view.pointOf(account)?.every((u, j) => Number.isNaN(pinned[j]) || u === pinned[j]),
      );
      const state = `${pinned} ${ledger.accounts.length} ${ledger.accounts.filter(({ result }) => result).length}`;
      if (orphan) {
        const [trial, claim] = [orphan.key, orphan.claim + 1];
        const won = await journal.commit((_, now) => ({
          event: 'retry',
          trial,
          claim,
          until: now + this.#lease,
          ticket,
        }));
        if (won) return this.#hold(trial);
      } else if (this.#refusal?.state === state) {
        throw this.#refusal.error;
      } else if (
        !ledger.queue.some(({ key }) => key === ticket) &&
        (this.#contended || this.#mustWait(ledger, ledger.queue.length))
      ) {
        ticket = await journal.commit(() => ({ event: 'wait', host: hostname(), pid: process.pid }));
      } else if (
        this.#mustWait(
          ledger,
          ledger.queue.findIndex(({ key }) => key === ticket),
        )
      ) {
        await sleep(QUEUE.poll);
      } else {
        const id = ledger.accounts.length;
        const { params, memory } = await this.#suggest(ledger, given, pinned, signal).catch((error) => {
          if (isExhausted(error)) this.#refusal = { error, state };
          throw error;
        });
        const won = await journal.commit(({ accounts }, now) =>
          accounts.length === id ? { event: 'ask', id, params, until: now + this.#lease, ticket, memory } : undefined,
        );
        if (won) return this.#hold(won);
        this.#contended = true;
      }
    }
  }

  #orphans({ accounts }: Ledger): Account[] {
    const own = new Set([...this.holds.values()].map(({ trial }) => trial));
    return accounts.filter((account) => standingOf(account, this.#journal.now) === 'orphaned' && !own.has(account.key));
  }

  /** For one with so many places in the queue before its own. */
  #mustWait({ queue, moved }: Ledger, place: number): boolean {
    const ahead = queue.slice(0, Math.max(0, place)).filter(mayBeAlive);
    const patience = Math.max(QUEUE.patience, 3 * this.#thought);
    return ahead.length > 0 && this.#journal.now - Math.max(moved, ahead[0].at) < ahead.length * patience;
  }

  async #suggest(ledger: Ledger, given: Settings, pinned: Float64Array, signal?: AbortSignal) {
    const { configuration } = this.#view;
    const request = {
      configuration,
      history: this.#view.history(ledger, this.#journal.now),
      earlier: this.#earlier,
      pinned,
      signal,
    };
    const start = performance.now();
    const { points, memory } = await under(configuration.device, () => propose(request, 1));
    this.#thought = performance.now() - start;
    // They are only where the next fit starts, so a few digits do.
    const brief = Object.entries(memory).map(([name, theta]) => [name, theta.map((x) => Number(x.toFixed(3)))]);
    return { params: { ...configuration.space.decode(points[0]), ...given }, memory: Object.fromEntries(brief) };
  }

  #hold(trial: string): Hold {
    const { id, claim, params } = this.#journal.ledger.account(trial) as Account;
    const hold = { id, trial, claim, params };
    this.holds.set(id, hold);
    return hold;
  }

  /** A failure is left to the next renewal, and to the calls that have someone to tell. */
  async #renew(): Promise<void> {
    if (this.#renewing) return;
    this.#renewing = true;
    for (const { id, trial, claim } of [...this.holds.values()]) {
      const renewal = this.#journal.commit((ledger, now) => {
        if (ledger.account(trial)?.result) this.holds.delete(id);
        return this.holds.has(id) ? { event: 'renew', trial, claim, until: now + this.#lease } : undefined;
      });
      await renewal.catch(() => {});
    }
    this.#renewing = false;
  }
}
