import type { Shaped } from '../data/arrays.js';
import { fromPlain, type PlainValue, type Spec, withValue } from './hyperparameter.js';
import type { Values } from './parameter-space.js';

/** The hyperparameters of a kernel or a likelihood: a rule for each, and what the user said of it. It is immutable. */
export class Specs<Rule> {
  readonly rules: Values<Rule>;
  readonly byName: Values<Spec | undefined>;

  constructor(rules: Values<Rule>, specs: Values<Spec | undefined>) {
    this.rules = rules;
    this.byName = specs;
  }

  /** Those that have values. */
  given(): Values<PlainValue> {
    const entries = Object.entries(this.byName).flatMap(([name, spec]) =>
      spec?.value === undefined ? [] : [[name, spec.value]],
    );
    return Object.fromEntries(entries);
  }

  /** Visits each rule in order, with the user's starting value if there is one. */
  map<T>(visit: (name: string, rule: Rule, spec: Spec, given: Shaped | undefined) => T): T[] {
    return Object.entries(this.rules).map(([name, rule]) => {
      const spec = this.byName[name] ?? {};
      return visit(name, rule, spec, spec.value === undefined ? undefined : fromPlain(spec.value));
    });
  }

  /** Its own among a model's values, without their prefix. */
  pick<T>(values: Values<T>, prefix: string): Values<T> {
    return Object.fromEntries(Object.keys(this.rules).map((name) => [name, values[prefix + name]]));
  }

  /** The user's specifications, with new starting values. Those with none are left out. */
  startingAt(values: Values<Shaped>, prefix: string): Values<Spec> {
    const entries = this.map((name, _, spec) =>
      values[prefix + name] ? [[name, withValue(spec, values[prefix + name])]] : [],
    );
    return Object.fromEntries(entries.flat());
  }

  /** As options, under the key `nestedIn` if there is one. */
  toOptions(nestedIn?: string): Values<unknown> {
    return nestedIn ? { [nestedIn]: this.byName } : this.byName;
  }
}
