// Keeps a ledger in step with a store.

import { randomBytes } from 'node:crypto';
import { canonical } from '../../io/checksum.js';
import { badStudy, type Definition, type Event, eventsIn, type Happening, lineOf } from './events.js';
import { Ledger } from './ledger.js';
import type { Store } from './store.js';

const DURABLE: readonly Happening['event'][] = ['open', 'tell', 'prune'];

const essence = ({ space, constraints, direction }: Definition): string => canonical([space, constraints, direction]);

export class Journal {
  readonly store: Store;
  ledger = new Ledger();
  /** The store's time at the last reading. */
  now = 0;
  #turn: Promise<unknown> = Promise.resolve();
  /** What the store once had, and may lack now. */
  #missing: Event[] = [];
  /** The store has moved on from a line that could not be read, so nothing after it can be trusted. */
  #damage?: unknown;

  constructor(store: Store) {
    this.store = store;
  }

  /** Catches up with the other processes. */
  sync(): Promise<Ledger> {
    return this.#inTurn(async () => {
      await this.#read();
      return this.ledger;
    });
  }

  /** Writes what `decide` makes of the latest state, if anything. Gives the event's key if it took effect. */
  commit(decide: (ledger: Ledger, now: number) => Happening | undefined): Promise<string | undefined> {
    return this.#inTurn(async () => {
      await this.#read();
      const happening = decide(this.ledger, this.now);
      if (!happening) return undefined;
      const event = { ...happening, key: randomBytes(8).toString('hex'), at: this.now };
      // If the store lost lines in the meantime, the event was among them, or came before those that it needs.
      do await this.store.append([lineOf(event)], DURABLE.includes(event.event));
      while ((await this.#read()) && !this.ledger.effective.has(event.key));
      return this.ledger.effective.has(event.key) ? event.key : undefined;
    });
  }

  /** Waits for the calls so far. */
  close(): Promise<void> {
    return this.#inTurn(() => this.store.close());
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const done = this.#turn.then(work);
    this.#turn = done.catch(() => {});
    return done;
  }

  /**
   * A Redis that restarts or fails over can forget, so each process puts back what it knows. Events name a trial by its
   * key, so results stay with their parameters even if its id has been given out again. Returns whether that happened.
   */
  async #read(): Promise<boolean> {
    for (let restored = false; ; restored = true) {
      if (this.#damage) throw this.#damage;
      const { lines, rewound, now } = await this.store.read();
      this.now = now;
      try {
        this.#absorb(lines, rewound);
      } catch (error) {
        this.#damage = error;
        throw error;
      }
      const missing = this.#missing.filter(({ key, event }) => event !== 'wait' && !this.ledger.effective.has(key));
      if (missing.length === 0 || (restored && !rewound)) {
        this.#missing = [];
        return restored || rewound;
      }
      await this.store.append(
        missing.map((event) => lineOf(event.event === 'ask' ? { ...event, id: undefined } : event)),
        true,
      );
    }
  }

  #absorb(lines: readonly string[], rewound: boolean): void {
    const { address } = this.store;
    const known = this.ledger.definitions.map(essence);
    if (rewound) {
      this.#missing = [...this.#missing, ...this.ledger.effective.values()];
      this.ledger = new Ledger();
    }
    for (const line of lines) for (const event of eventsIn(line, address)) this.ledger.apply(event);
    const [first] = this.ledger.definitions;
    if (rewound && first && known.length > 0 && !known.includes(essence(first))) {
      throw badStudy(address, 'another study has taken its place. Open it again.');
    }
  }
}
