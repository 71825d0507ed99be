// Agreeing with a store on what is searched.

import { invalidOption } from '../../errors.js';
import { canonical } from '../../io/checksum.js';
import { type Configuration, configure } from '../options.js';
import { SearchSpace } from '../space.js';
import { narrowing } from '../widening.js';
import { type Definition, FORMAT, VERSION } from './events.js';
import type { Journal } from './journal.js';

/** Why a search may not go on from a stored one, if it may not. */
function conflict(stored: Definition, { space, direction, fidelity }: Configuration): string | undefined {
  const change = narrowing(new SearchSpace(stored.space), space);
  if (change) return `a different space: yours may only widen it, but ${change}`;
  const listed = (constraints: readonly object[] = []) => constraints.map(canonical).sort();
  const pairs = {
    direction: [[stored.direction].flat(), [direction].flat()],
    'list of constraints': [listed(stored.constraints), listed(space.constraints?.description)],
    fidelity: [stored.fidelity?.parameter, fidelity?.parameter],
  };
  const differing = Object.entries(pairs).find(([, [was, is]]) => canonical(was) !== canonical(is));
  return differing && `a different ${differing[0]}`;
}

/** The options, with whatever they leave out taken from the store. A new or wider space is written to it. */
export async function agree(journal: Journal, options: { space?: unknown }, name?: string): Promise<Configuration> {
  const { address } = journal.store;
  for (let configuration: Configuration | undefined, agreed = false; ; ) {
    const won = await journal.commit(({ definitions }) => {
      const stored = definitions.at(-1);
      if (!stored && options.space === undefined)
        throw invalidOption(`There is no study in ${address}. Check that, or give a space to start one.`);
      const { space, constraints, direction, fidelity, seed } = stored ?? {};
      configuration = configure({ space, constraints, direction, fidelity, seed, ...options });
      const reason =
        stored &&
        (name && stored.name && name !== stored.name ? `the name '${stored.name}'` : conflict(stored, configuration));
      if (reason) throw invalidOption(`The study in ${address} has ${reason}. Open it as it was, or start another.`);
      agreed = stored !== undefined && !narrowing(configuration.space, new SearchSpace(stored.space));
      if (agreed) return undefined;
      const { description, constraints: limits } = configuration.space;
      const definition = {
        space: description,
        constraints: limits?.description ?? [],
        direction: configuration.direction,
        fidelity: configuration.fidelity,
      };
      return {
        event: 'open',
        format: FORMAT,
        version: VERSION,
        revision: definitions.length,
        name: name ?? stored?.name,
        seed: configuration.seed,
        ...definition,
      };
    });
    if (won || agreed) return configuration as Configuration;
  }
}
