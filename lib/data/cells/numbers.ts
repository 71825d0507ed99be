// Numbers as people, spreadsheets and instruments write them.

/** A cell's value under each of its kind's conventions, or NaN where one does not allow its spelling. */
export interface Reading {
  readonly values: readonly number[];
  readonly unit?: string;
  /** How it was taken, if that is a guess that the user should hear of. */
  readonly guess?: string;
  /** Whether a time says which zone it is in. */
  readonly zoned?: boolean;
}

export const PLAIN_NUMBER = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;

const DRESSED =
  /^(?<sign>[+-]?)(?:(?<currency>\p{Sc}) ?(?<inner>-?))?(?<digits>[\d.,](?:[\d.,' ]*[\d.])?)(?<exponent>[eE][+-]?\d+)?(?<trailing>-?)(?<unit> ?[%‰°\p{Sc}]\S*| \p{L}\S*)?$/u;
/** A result beyond what an instrument can measure. */
export const BEYOND_LIMIT = /^\s*([<>]=?|[≤≥＜＞])\s*/;

/** Digits with a decimal mark, and perhaps in groups of three or, as in India, of two and then three. */
const grouped = (separator: string, mark: string): RegExp =>
  new RegExp(`^(\\d*|[1-9]\\d{0,2}([${separator}' ])(?:(?:\\d{3}\\2)*|(?:\\d\\d,)+)\\d{3})(?:[${mark}](\\d*))?$`);
const CONVENTIONS = [grouped(',', '.'), grouped('.', ',')];

function plainer(cell: string): string {
  return (
    cell
      .trim()
      .replace(/[\uff01-\uff5e]/g, (wide) => wide.normalize('NFKC'))
      .replace(/\s+/g, ' ')
      .replace(/[−–—]/g, '-')
      .replaceAll('’', "'")
      // Accountants bracket a loss and write zero as a dash.
      .replace(/^(\p{Sc}?) ?\((.*)\)( ?[%\p{Sc}])?$/u, '-$1$2$3')
      .replace(/^(\p{Sc}) ?-+$|^-+ ?(\p{Sc})$/u, (_, before, after) => `${before ?? after}0`)
      // Fortran's exponent, and a typesetter's.
      .replace(/(?<=\d)d(?=[+-]\d+$)|(?<=\.\d+)d(?=\d+$)|(?<=\d) ?[x×*·] ?10\^(?=[+-]?\d+$)/i, 'e')
  );
}

const finite = (value: number): number => (Number.isFinite(value) ? value : Number.NaN);

/** Below a positive limit, the custom is to take half of it. */
function readBeyondLimit(relation: string, rest: string): Reading | undefined {
  const limit = BEYOND_LIMIT.test(rest) ? undefined : readNumber(rest);
  if (!limit) return undefined;
  const halved = /[<≤＜]/.test(relation) && limit.values.some((value) => value > 0);
  const values = limit.values.map((value) => (halved ? value / 2 : value));
  return { values, unit: limit.unit, guess: halved ? 'half of its limit' : 'its limit' };
}

/** A number's value with a decimal point and with a decimal comma; undefined if it is none under either. */
export function readNumber(cell: string): Reading | undefined {
  let reading: Reading;
  if (PLAIN_NUMBER.test(cell) && cell.at(-4) !== '.') {
    const value = finite(Number(cell));
    reading = { values: [value, cell.includes('.') ? Number.NaN : value] };
  } else {
    if (cell.length > 64 || !/[\d\p{Sc}０-９]/u.test(cell)) return undefined;
    const relation = cell.match(BEYOND_LIMIT)?.[0];
    if (relation) return readBeyondLimit(relation, cell.slice(relation.length));
    const parts = plainer(cell).match(DRESSED)?.groups;
    if (!parts) return undefined;
    const { sign, currency = '', inner = '', digits, exponent = '', trailing, unit = '' } = parts;
    const values = CONVENTIONS.map((pattern) => {
      const [, whole, separator, fraction = ''] = digits.match(pattern) ?? [];
      if (whole === undefined || (separator && exponent)) return Number.NaN;
      return finite(Number(`${sign}${inner}${trailing}${whole.replace(/\D/g, '')}.${fraction}${exponent}`));
    });
    reading = { values, unit: currency + unit.trim() || undefined };
  }
  return reading.values.every(Number.isNaN) ? undefined : reading;
}
