// Names and labels, compared as people mean them.

import { describe, invalidInput } from '../../errors.js';
import { some } from '../words.js';

/** Without the differences that nobody can see: how accents are composed, control characters and extra spaces. */
export function tidy(text: string): string {
  return text
    .normalize()
    .replace(/[\s\p{Cc}\u200b]+/gu, ' ')
    .trim();
}

/** Equal for labels that differ only in letter case or width. */
export function foldLabel(text: string): string {
  return tidy(text).normalize('NFKC').toLowerCase();
}

/** Equal for `unit_price`, `unitPrice` and `Unit Price`. */
export function foldName(text: string): string {
  return foldLabel(text).replace(/[ _-]/g, '');
}

const MISSING = /^(|n\/?a|n\.a\.?|#n\/?a|<na>|nan|nat|null|nil|missing|\\n|[-–—]+|[?.])$/i;

/** Whether a cell has no value, or one of the usual spellings of none. Among labels, `none` is a value. */
export function isBlank(cell: unknown, among: 'numbers' | 'labels' = 'numbers'): boolean {
  if (typeof cell !== 'string') return cell === null || cell === undefined || Number.isNaN(cell);
  const text = cell.trim();
  return MISSING.test(text) || (among === 'numbers' && text.toLowerCase() === 'none');
}

/** A cell as a category. Every blank is the empty one. */
export function labelOf(cell: unknown): string {
  if (isBlank(cell, 'labels')) return '';
  return cell instanceof Date ? (cell.toJSON() ?? '') : tidy(String(cell));
}

function indexOf(keys: readonly string[]): Map<string, number[]> {
  const index = new Map<string, number[]>();
  for (const [j, key] of keys.entries()) index.get(key)?.push(j) ?? index.set(key, [j]);
  return index;
}

/** A table's column names. A name matches exactly or, failing that, once folded. */
export class Header {
  readonly source: string;
  readonly names: readonly string[];
  readonly #exact: Map<string, number[]>;
  #folded?: Map<string, number[]>;

  constructor(source: string, names: readonly string[]) {
    this.source = source;
    this.names = names;
    this.#exact = indexOf(names);
  }

  has(name: string): boolean {
    return this.#find(name) !== undefined;
  }

  #find(name: string): number[] | undefined {
    if (this.#exact.has(name)) return this.#exact.get(name);
    this.#folded ??= indexOf(this.names.map(foldName));
    return this.#folded.get(foldName(name)) ?? this.#misread(name);
  }

  positionOf(name: string): number {
    const found = this.#find(name);
    if (!found) {
      throw invalidInput(`${this.source} has no column ${describe(name)}. Its columns are: ${some(this.names, 40)}.`);
    }
    if (found.length > 1) throw invalidInput(`${this.source} has two columns named ${describe(name)}. Rename one.`);
    return found[0];
  }

  /** A model that was fitted to a code page as if it were UTF-8 has U+FFFD in its names, for each letter outside ASCII. */
  #misread(name: string): number[] | undefined {
    const masked = (text: string) => text.replace(/\P{ASCII}+/gu, '\uFFFD');
    const found = [...this.names.keys()].filter((j) => masked(this.names[j]) === masked(name));
    return name.includes('\uFFFD') && found.length > 0 ? found : undefined;
  }

  /** The names that a repeatable flag lists. A value is split at its commas unless it is a name as it stands. */
  listed(values: readonly string[] = []): string[] {
    return values.flatMap((value) => (this.has(value) ? value : value.split(',').map((name) => name.trim())));
  }
}
