// Quotes that are only text, as in `"Big" Joe` or a lone `"Big`, made safe for a CSV parser.

import { readNumber } from '../cells/numbers.js';

/** Within a quoted cell, up to its closing quote or the end of the line. */
const INSIDE = /[^"]*(?:""[^"]*)*/y;

function endOfQuoted(line: string, from: number): number {
  INSIDE.lastIndex = from;
  return from + (INSIDE.exec(line)?.[0].length ?? 0);
}

/** Whether two lines are rows of one table if their quotes mean nothing: as many cells, with numbers in the same ones. */
function areRows(line: string, other: string, delimiter: string): boolean {
  const [a, b] = [line, other].map((text) => text.split(delimiter).map((cell) => cell.replaceAll('"', '').trim()));
  if (a.length < 2 || a.length !== b.length) return false;
  const numbers = a.map((cell, j) => (cell && b[j] ? Number(!!readNumber(cell)) + Number(!!readNumber(b[j])) : 0));
  return !numbers.includes(1) && numbers.filter(Boolean).length > Number(other.includes('"'));
}

/** Mends a text line by line. It remembers whether a cell has been left open. */
export class QuoteMender {
  readonly #delimiter: string;
  readonly #onStray?: (line: number) => void;
  #open = false;
  #lines = 0;

  constructor(delimiter: string, onStray?: (line: number) => void) {
    this.#delimiter = delimiter;
    this.#onStray = onStray;
  }

  /** `next` is the line after, if there is one. */
  mend(line: string, next?: string): string {
    this.#lines++;
    return line.includes('"') ? this.#mendCells(line, next) : line;
  }

  #mendCells(line: string, next?: string): string {
    const endOfCell = (from: number) => (line.indexOf(this.#delimiter, from) + 1 || line.length + 1) - 1;
    const cells: string[] = [];
    for (let begin = 0; begin <= line.length; ) {
      let end = endOfCell(begin);
      let literal = false;
      if (this.#open || line.slice(begin, end).trimStart().startsWith('"')) {
        const closing = endOfQuoted(line, this.#open ? 0 : line.indexOf('"', begin) + 1);
        if (closing < line.length) {
          end = endOfCell(closing);
          literal = !this.#open && line.slice(closing + 1, end).trim() !== '';
          this.#open = false;
        } else if (!this.#open && (next === undefined || areRows(line, next, this.#delimiter))) {
          literal = true;
          this.#onStray?.(this.#lines);
        } else [end, this.#open] = [line.length, true];
      }
      const cell = line.slice(begin, end);
      cells.push(literal ? `"${cell.trim().replaceAll('"', '""')}"` : cell);
      begin = end + 1;
    }
    return cells.join(this.#delimiter);
  }
}
