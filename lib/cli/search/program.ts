// Any program as an objective. No shell is involved, so a parameter's value is only ever one argument.

import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import type { Settings } from '../../bayesopt/space.js';
import type { TrialContext } from '../../bayesopt/study/running.js';
import type { Measurement } from '../../bayesopt/trials.js';
import { isRecord } from '../../data/options.js';
import { invalidOption, messageOf } from '../../errors.js';
import { choiceText } from './trials.js';

export interface Program {
  readonly command: readonly string[];
  /** Every parameter of the space. */
  readonly names: readonly string[];
  /** What is added to the command's own arguments. */
  readonly passing?: 'flags' | 'json' | 'none';
  /** Is shown each line that it prints. */
  readonly echo?: (line: string) => void;
}

/** Milliseconds that a program has to end in before it is killed. */
const GRACE = 5000;
const OUTCOME_FIELDS = ['value', 'values', 'constraints', 'feasible', 'noise'];
const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const NOT_FINITE = /^[+-]?(nan|inf|infinity)$/i;
/** Where there are process groups, a program gets its own, so that whatever it starts ends with it. */
const GROUPS = process.platform !== 'win32';

/** `{name}` is replaced by a value. An argument that names an absent parameter is left out, with its flag. */
export function argumentsOf({ command, names, passing }: Program, params: Settings): string[] {
  const filled: string[] = [];
  let placed = false;
  for (const word of command.slice(1)) {
    let absent = false;
    const text = word.replace(/\{([^{}]+)\}/g, (whole, name) => {
      if (!names.includes(name)) return whole;
      placed = true;
      absent ||= !Object.hasOwn(params, name);
      return absent ? '' : choiceText(params[name]);
    });
    if (!absent) filled.push(text);
    else if (word.startsWith('{') && /^--?[a-z][^=]*$/i.test(filled.at(-1) ?? '')) filled.pop();
  }
  const added = {
    flags: Object.entries(params).map(([name, value]) => `--${name}=${choiceText(value)}`),
    json: [JSON.stringify(params)],
    none: [],
  };
  return [...filled, ...added[passing ?? (placed ? 'none' : 'flags')]];
}

/** Python writes NaN and Infinity in its JSON. Either becomes a number that overflows. */
function parsed(line: string): unknown {
  try {
    return JSON.parse(line.replace(/"(?:[^"\\]|\\.)*"|(NaN|Infinity)/g, (text, word) => (word ? '1e999' : text)));
  } catch {
    return undefined;
  }
}

/** What a line of output says, if it is a number, a list of them, or JSON with a value. Other fields are attributes. */
export function meaningOf(printed: string): (Measurement & { step?: number }) | undefined {
  const line = printed.trim();
  if (NUMBER.test(line) || NOT_FINITE.test(line)) return { value: Number(line) };
  const said = /^[{[]/.test(line) ? parsed(line) : undefined;
  if (Array.isArray(said))
    return said.length > 0 && said.every((x) => typeof x === 'number') ? { values: said } : undefined;
  if (!isRecord(said) || !OUTCOME_FIELDS.some((field) => field in said)) return undefined;
  const { step, attributes, ...fields } = said;
  if (fields.value === null) fields.value = Number.NaN;
  if (typeof step === 'number' && typeof fields.value === 'number') return { step, value: fields.value };
  const [own, others] = [true, false].map((wanted) =>
    Object.entries(fields).filter(([key]) => OUTCOME_FIELDS.includes(key) === wanted),
  );
  const kept = { ...Object.fromEntries(others), ...(isRecord(attributes) && attributes) };
  return { ...Object.fromEntries(own), ...(Object.keys(kept).length > 0 && { attributes: kept }) };
}

function signalAll(child: ChildProcess, signal: NodeJS.Signals): void {
  try {
    if (GROUPS) process.kill(-(child.pid as number), signal);
    // Windows has no signals. taskkill ends a whole tree, which it can find only while the root lives.
    else if (child.exitCode === null && child.signalCode === null) {
      execFile('taskkill', ['/pid', String(child.pid), '/t', '/f'], { windowsHide: true }, () => child.kill());
    }
  } catch {
    // It has ended already.
  }
}

/** Runs one trial. It settles once the program has ended, and a coded error means that the program cannot be started. */
export async function runProgram(
  program: Program,
  params: Settings,
  { id, signal, report }: TrialContext,
): Promise<Measurement> {
  const [file] = program.command;
  const json = JSON.stringify(params);
  const env = { PYTHONUNBUFFERED: '1', ...process.env, MATHERON_PARAMS: json, MATHERON_TRIAL: String(id) };
  const child = spawn(file, argumentsOf(program, params), { env, detached: GROUPS, windowsHide: true });
  await once(child, 'spawn').catch((error) => {
    const reason = error.code === 'ENOENT' ? 'there is no such program' : messageOf(error);
    throw invalidOption(
      `Cannot start ${JSON.stringify(file)}: ${reason}. Give the program and each argument as separate words.`,
    );
  });
  let timer: NodeJS.Timeout | undefined;
  const stop = (): void => {
    signalAll(child, 'SIGTERM');
    timer ??= setTimeout(signalAll, GRACE, child, 'SIGKILL');
  };
  // Anything that it leaves running would hold its output open.
  const closed = once(child.on('exit', stop), 'close');
  signal.addEventListener('abort', stop);
  if (signal.aborted) stop();
  child.stdin.on('error', () => {}).end(`${json}\n`);

  let complaint = '';
  createInterface({ input: child.stderr }).on('line', (line) => {
    program.echo?.(line);
    // The last line that names an error says most, and failing that the last of all.
    if (line.trim() && (/error/i.test(line) || !/error/i.test(complaint))) complaint = line.trim().slice(0, 300);
  });
  let [outcome, latest]: (Measurement | undefined)[] = [];
  let refusal: { error: unknown } | undefined;
  for await (const line of createInterface({ input: child.stdout })) {
    program.echo?.(line);
    const meaning = refusal ? undefined : meaningOf(line);
    if (meaning?.step === undefined) outcome = meaning ?? outcome;
    else {
      [outcome, latest] = [undefined, { value: meaning.value }];
      await report(meaning.step, meaning.value as number).catch((error) => {
        refusal = { error };
        stop();
      });
    }
  }
  const [status, killer] = await closed;
  clearTimeout(timer);
  signal.removeEventListener('abort', stop);
  if (refusal) throw refusal.error;
  signal.throwIfAborted();
  const ending = killer ? `was ended by ${killer}` : `exited with status ${status}`;
  if (status !== 0) return { error: `The program ${ending}${complaint && `: ${complaint}`}` };
  return outcome ?? latest ?? { error: 'The program printed no result. Print a number on a line of its own.' };
}
