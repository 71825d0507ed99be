// What may change in a space when its search resumes: bounds may widen, and choices or rows be added.

import { canonical } from '../io/checksum.js';
import type { Choices, NumericRange } from './axes.js';
import type { SearchSpace } from './space.js';

type Parameter = Partial<NumericRange & Choices>;

function accepts(space: SearchSpace, name: string, value: unknown): boolean {
  try {
    return Boolean(space.pin({ [name]: value }, 'params'));
  } catch {
    return false;
  }
}

/** Why `after` is not `before` or a widening of it, if it is not. */
export function narrowing(before: SearchSpace, after: SearchSpace): string | undefined {
  const [lost, added] = [
    before.names.find((name) => !after.names.includes(name)),
    after.names.find((name) => !before.names.includes(name)),
  ];
  if (lost !== undefined) return `it lacks the parameter ${lost}`;
  if (added !== undefined) return `it has a new parameter, ${added}`;
  const [old, given] = [before.description, after.description];
  if (Array.isArray(old) !== Array.isArray(given)) return 'only one of the two is a table';
  if (Array.isArray(old)) {
    const gone = old.findIndex((row) => !(after.spans(row) && after.has(after.locate(row, 'row'))));
    return gone < 0 ? undefined : `it lacks row ${gone}`;
  }
  for (const [j, name] of before.names.entries()) {
    const [was, is] = [old, given].map((space) => (space as Record<string, Parameter>)[name]);
    const { count, level, fromUnit, extent } = before.axes[j];
    const values = was.choices ?? [
      ...(extent as readonly number[]),
      ...(count > 1 && count < Infinity ? [fromUnit(level(1))] : []),
    ];
    const dropped = values.findIndex((value) => !accepts(after, name, value));
    if (dropped >= 0) return `its ${name} cannot be ${JSON.stringify(values[dropped])}`;
    if (after.axes[after.names.indexOf(name)].count < count) return `its ${name} has fewer values`;
    if (Boolean(was.log) !== Boolean(is.log) && count > 1) return `its ${name} is on another scale`;
    // A condition may list a parent's new values too, since no trial has them.
    const known = ({ when = {} }: Parameter) =>
      Object.entries(when).map(([parent, listed]) => [
        parent,
        listed
          .filter((value) => accepts(before, parent, value))
          .map(canonical)
          .sort(),
      ]);
    if (canonical(Object.fromEntries(known(was))) !== canonical(Object.fromEntries(known(is))))
      return `its ${name} has another \`when\``;
  }
  return undefined;
}
