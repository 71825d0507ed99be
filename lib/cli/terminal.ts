// Standard error: warnings, and a progress bar if a person is watching.

import { SingleBar } from 'cli-progress';
import type { ReadSettings } from '../data/files/settings.js';
import { count } from '../data/words.js';
import type { Progress } from '../gp/report.js';

const BAR_WIDTH = 24;
const said = new Set<string>();
let showing = false;

/** Text from a file must not drive the terminal. */
export function printable(text: string): string {
  return text.replace(/[^\P{Cc}\n]/gu, ' ');
}

/** The user's own text: a quotation, or the name of a file. */
const VERBATIM = /("(?:[^"\\]|\\.)*"|\S+\.(?:[ct]sv|txt|dat|jsonl?|xlsx|parquet|npy|gz|safetensors)\b)/;
/** An option as the library's messages name it. */
const OPTION = /\boptions\.(\w+)|`(\w+): '?([\w-]+)'?`|\b(solver|precision|device): '([\w-]+)'/g;
/** What only a program can act on. */
const PROGRAM_ONLY =
  /\b(options|optimize|solver|kernels|noises|transforms|likelihoods)\.[a-z]|`\w+(: .*)?`|\b\w+: '\w+'|\b[Uu]se \w+GP\b/;
let flagsOnOffer: readonly string[] = [];

/** Names the flags of the command that is running. */
export function offerFlags(flags: readonly string[]): void {
  flagsOnOffer = flags;
}

/** A message of the library's, with flags in place of its options, and without any advice that no flag can follow. */
export function inFlags(message: string): string {
  const asFlag = (text: string, ...groups: string[]): string => {
    const [name, value] = groups.slice(0, 5).filter(Boolean);
    const flag = `--${value === 'false' ? 'no-' : ''}${name.replace(/[A-Z]/g, '-$&').toLowerCase()}`;
    if (!flagsOnOffer.includes(flag)) return text;
    return value && value !== 'true' && value !== 'false' ? `${flag} ${value}` : flag;
  };
  // The user's text is set aside meanwhile, behind a character that no message has.
  const pieces = message.replaceAll('\0', ' ').split(VERBATIM);
  const own = pieces.map((piece, k) => (k % 2 ? `\0${k}\0` : piece.replace(OPTION, asFlag))).join('');
  const [first, ...rest] = own.split(/(?<=\.) (?=[A-Z])/);
  const kept = [first.replace(/\boptions\./g, ''), ...rest.filter((sentence) => !PROGRAM_ONLY.test(sentence))];
  return kept
    .join(' ')
    .split('\0')
    .map((piece, k) => (k % 2 ? pieces[Number(piece)] : piece))
    .join('');
}

/** Says each thing once, however many batches or folds meet it. */
export function warn(words: string): void {
  const message = inFlags(words);
  if (said.has(message)) return;
  said.add(message);
  console.error(`${showing ? '\r\x1b[K' : ''}warning: ${printable(message)}`);
}

export function warnings(): string[] {
  return [...said];
}

/** A command's flags, with the terminal to warn on. */
export function withWarnings<Flags>(flags: Flags): Flags & Pick<ReadSettings, 'warn'> {
  return { ...flags, warn };
}

/** Tells the bar what is happening, and what fraction of the work is done if that is known. */
export type Reporter = (status: string, fraction?: number) => void;

function drawBar(fraction: number | undefined, seconds: number): string {
  const sweep = Math.floor(10 * seconds) % BAR_WIDTH;
  const isFull = (i: number) =>
    fraction === undefined ? (i - sweep + BAR_WIDTH) % BAR_WIDTH < 5 : i < fraction * BAR_WIDTH;
  return Array.from({ length: BAR_WIDTH }, (_, i) => (isFull(i) ? '█' : '░')).join('');
}

/** Shows a bar while some work runs. It leaves the cursor and wrapping alone, so an interrupt has nothing to restore. */
export async function withProgress<T>(
  label: string,
  work: (report: Reporter) => Promise<T>,
  wanted = true,
): Promise<T> {
  if (!wanted || !process.stderr.isTTY || process.env.TERM === 'dumb') return work(() => {});
  const start = performance.now();
  let latest: Parameters<Reporter> = [''];
  const bar = new SingleBar({
    clearOnComplete: true,
    gracefulExit: false,
    linewrap: true,
    format() {
      const seconds = (performance.now() - start) / 1000;
      return `${label} ${drawBar(latest[1], seconds)} ${seconds.toFixed(0)} s  ${latest[0]}`;
    },
  });
  bar.start(1, 0);
  showing = true;
  try {
    return await work((...report) => {
      latest = report;
    });
  } finally {
    bar.stop();
    showing = false;
  }
}

export function statusOf({ stage, iteration, rows }: Progress): string {
  return `${stage === 'solve' ? 'solving' : `step ${iteration}`} on ${count(rows, 'row')}`;
}
