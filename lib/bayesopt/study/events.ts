// What a study's store holds: one line of JSON for each thing that happened, with a checksum. Times are in milliseconds.

import * as check from '../../data/options.js';
import { MatheronError, messageOf } from '../../errors.js';
import { checksumOf } from '../../io/checksum.js';
import type { LinearConstraint } from '../constraints.js';
import type { Ladder } from '../fidelity.js';
import { checkDirection, checkNumbers, type Direction } from '../pareto.js';
import type { Settings, Space } from '../space.js';
import type { Memory } from '../surrogates/workshop.js';
import type { Measurement } from '../trials.js';

export const FORMAT = 'matheron-study';
export const VERSION = 1;
/** How every line begins. */
const OPENING = '{"event":';

/** What every process of a study must agree on. */
export interface Definition {
  readonly space: Space;
  readonly constraints: readonly LinearConstraint[];
  readonly direction: Direction | readonly Direction[];
  readonly fidelity?: Ladder;
}

/** A trial is named by the `key` of its `ask`. A `claim` counts the times that it has been handed out. */
export type Happening =
  | ({ event: 'open'; format: string; version: number; revision: number; name?: string; seed: number } & Definition)
  | { event: 'wait'; host: string; pid: number }
  | { event: 'ask'; id?: number; params: Settings; until: number; ticket?: string; memory?: Memory }
  | { event: 'retry' | 'renew'; trial: string; claim: number; until: number; ticket?: string }
  | { event: 'release'; trial: string; claim: number }
  | { event: 'report'; trial: string; claim: number; step: number; value: number | null }
  | { event: 'tell'; trial: string; outcome: Measurement }
  | { event: 'prune'; trial: string };

/** `key` is unique, so that an event that is written twice counts once. */
export type Event = Happening & { readonly key: string; readonly at: number };

const record = check.expect('an object', check.isRecord);
const count = check.integer(0);
const held = { trial: check.text, claim: count };
const lease = { ...held, until: check.finite, ticket: check.optional(check.text) };
const FIELDS: Record<Happening['event'], Record<string, check.Check<unknown>>> = {
  open: {
    format: check.oneOf(FORMAT),
    version: count,
    revision: count,
    name: check.optional(check.text),
    seed: check.seed,
    space: check.later,
    constraints: check.listOf(record),
    direction: checkDirection,
    fidelity: check.optional(record),
  },
  wait: { host: check.later, pid: check.integer(1) },
  ask: {
    id: check.optional(count),
    params: record,
    until: check.finite,
    ticket: check.optional(check.text),
    memory: check.optional((value, name) =>
      Object.values(record(value, name) as object).map((theta) => checkNumbers(theta, name)),
    ),
  },
  retry: lease,
  renew: lease,
  release: held,
  report: { ...held, step: check.finite, value: (value, name) => value === null || check.finite(value, name) },
  tell: { trial: check.text, outcome: record },
  prune: { trial: check.text },
};

const SEALED = /"checksum":"[0-9a-f]{16}"\}$/;
/** Between a whole event that lost its line's end and the next. */
const SEAM = /(?<="checksum":"[0-9a-f]{16}"\})(?=\{"event":)/;

export function lineOf({ event, ...rest }: Event): string {
  const plain = JSON.parse(JSON.stringify({ event, ...rest }));
  return JSON.stringify({ ...plain, checksum: checksumOf(plain) });
}

/** Whether the start of a file is that of a study, however little of it was written. */
export function couldBeStudy(text: string): boolean {
  const header = `${OPENING}"open","format":"${FORMAT}"`;
  const lines = text.trim().split(/\r?\n/);
  return (
    header.startsWith(lines[0].slice(0, header.length)) ||
    lines.some((line) => line.includes(OPENING) && SEALED.test(line))
  );
}

export function badStudy(address: string, reason: string): MatheronError {
  return new MatheronError('BAD_MODEL_FILE', `Cannot read the study in ${address}: ${reason}`);
}

function parsed(text: string): Record<string, unknown> | undefined {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

function checked({ event, key, at, ...fields }: Record<string, unknown>): void {
  const checks = FIELDS[check.oneOf(...(Object.keys(FIELDS) as Happening['event'][]))(event, 'event')];
  check.text(key, 'key');
  check.finite(at, 'at');
  check.options(checks)(fields, String(event));
  for (const [name, checkField] of Object.entries(checks)) checkField(fields[name], `${event}.${name}`);
}

/** The event that some text ends with. What comes before it was torn off by a writer's death. */
function eventEnding(text: string, address: string): Event {
  for (let start = text.indexOf(OPENING); start >= 0; start = text.indexOf(OPENING, start + 1)) {
    const { checksum, ...event } = parsed(text.slice(start)) ?? {};
    if (event.event === 'open' && event.version !== VERSION) {
      throw badStudy(address, `it has format version ${event.version}. Upgrade matheron.`);
    }
    if (checksum !== checksumOf(event)) continue;
    try {
      checked(event);
    } catch (error) {
      throw badStudy(address, `it holds something unknown (${messageOf(error)}) Upgrade matheron.`);
    }
    return event as unknown as Event;
  }
  throw badStudy(
    address,
    `the line that starts ${text.slice(0, 60)} does not match its checksum. Restore it, or delete it.`,
  );
}

/** The events of a line: none if it was cut short, and two if a torn one ran into the next. */
export function eventsIn(line: string, address: string): Event[] {
  return line
    .trim()
    .split(SEAM)
    .filter((part) => SEALED.test(part))
    .map((part) => eventEnding(part, address));
}
