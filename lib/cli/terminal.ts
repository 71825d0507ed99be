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

/** A message of the library's, with flags in place of its options. Text in quotes is the user's. */
export function inFlags(message: string): string {
  return message.replace(
    /"(?:[^"\\]|\\.)*"|\boptions\.(\w+)|`(\w+): '?(\w+)'?`/g,
    (text, alone, name = alone, value) => {
      if (!name) return text;
      const flag = name.replace(/[A-Z]/g, '-$&').toLowerCase();
      return value === 'false' ? `--no-${flag}` : value && value !== 'true' ? `--${flag} ${value}` : `--${flag}`;
    },
  );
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
