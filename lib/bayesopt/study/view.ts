// A ledger as its users see it, and as the model does.

import type { Choice } from '../axes.js';
import type { Configuration } from '../options.js';
import type { History } from '../propose.js';
import type { Point, Settings } from '../space.js';
import type { Entry, Pending, Trial } from '../trials.js';
import { type Account, type Ledger, standingOf, type TrialReport } from './ledger.js';
import { Leaders, type PruningOptions } from './pruning.js';

/** A trial of a study. Times are in milliseconds since 1970. */
export interface StudyTrial<P = Settings> extends Omit<Trial<P>, 'status' | 'outputs' | 'attributes'> {
  /** 0, 1, 2 and so on, in the order of asking. */
  readonly id: number;
  /** A `pruned` trial's `value` is the last that it reported. */
  readonly status: 'running' | 'complete' | 'pruned' | 'failed';
  readonly attributes: Readonly<Record<string, Choice>>;
  readonly reports: readonly TrialReport[];
  /** How many times it has been handed out. */
  readonly attempts: number;
  readonly started: number;
  readonly ended?: number;
}

const LOST = {
  status: 'failed',
  error: 'Its lease ran out twice, so it is taken to kill or hang its process.',
} as const;

export function trialOf<P>(account: Account, now: number): StudyTrial<P> {
  const { id, params, result, reports, claim: attempts, started, ended, until } = account;
  const last = reports.at(-1)?.value ?? undefined;
  const outcome =
    result === 'pruned'
      ? { status: result, ...(last !== undefined && { value: last }), ended }
      : result
        ? { ...result, ended }
        : standingOf(account, now) === 'lost'
          ? { ...LOST, ended: until }
          : { status: 'running' as const };
  return structuredClone({ id, params: params as P, attributes: {}, ...outcome, reports, attempts, started });
}

/** The trials that lie in one process's space, which is narrower than the store's if another has widened that. */
export class View {
  readonly configuration: Configuration;
  readonly #pruning?: PruningOptions;
  readonly #points = new WeakMap<Account, Point | undefined>();

  constructor(configuration: Configuration, pruning?: PruningOptions) {
    this.configuration = configuration;
    this.#pruning = pruning;
  }

  pointOf(account: Account): Point | undefined {
    const { space } = this.configuration;
    if (!this.#points.has(account))
      this.#points.set(account, space.spans(account.params) ? space.locate(account.params, 'params') : undefined);
    return this.#points.get(account);
  }

  /** The trials that ran to their end at the top fidelity, and did not fail. */
  finished({ accounts }: Ledger): (Pick<Entry, 'result'> & { account: Account })[] {
    const { fidelity } = this.configuration;
    const whole = ({ params }: Account) =>
      !fidelity || JSON.stringify(params[fidelity.parameter]) === JSON.stringify(fidelity.levels.at(-1));
    return accounts.flatMap((account) => {
      const { result } = account;
      return typeof result === 'object' && result.status === 'complete' && whole(account) ? [{ account, result }] : [];
    });
  }

  leaders(ledger: Ledger): Leaders {
    const finishers = this.finished(ledger).flatMap(({ account: { reports }, result: { value, feasible } }) =>
      value === undefined || feasible === false ? [] : [{ reports, value }],
    );
    return new Leaders(finishers, this.configuration.signs[0], this.#pruning);
  }

  /** A pruned trial has the value that it was heading for, or if it diverged, counts as failed. */
  history(ledger: Ledger, now: number): History {
    const leaders = this.leaders(ledger);
    const [entries, pending] = [[] as Entry[], [] as Pending[]];
    for (const account of ledger.accounts.toSorted((a, b) => (a.ended ?? a.until) - (b.ended ?? b.until))) {
      const { id: round, params, result = standingOf(account, now) === 'lost' ? LOST : undefined } = account;
      const point = this.pointOf(account);
      if (!point) continue;
      const value = result === 'pruned' ? leaders.forecast(account.reports) : undefined;
      if (!result) pending.push({ point, params, round });
      else
        entries.push({
          point,
          params,
          round,
          result: result === 'pruned' ? { status: value === undefined ? 'failed' : 'complete', value } : result,
        });
    }
    return { entries, pending, rounds: ledger.accounts.length, memory: ledger.memory };
  }
}
