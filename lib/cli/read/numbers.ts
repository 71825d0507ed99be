// Numbers as people and spreadsheets write them.

/** A cell's value under each of two conventions, or NaN where one does not allow its spelling. */
export interface Reading {
  readonly values: readonly [number, number];
  readonly unit?: string;
}

export const PLAIN_NUMBER = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;

const DRESSED =
  /^(?<sign>[+-]?)(?:(?<currency>\p{Sc}) ?(?<inner>-?))?(?<digits>[\d.,](?:[\d.,' ]*[\d.])?)(?<exponent>[eE][+-]?\d+)?(?<trailing>-?)(?<unit> ?[%‰°\p{Sc}]\S*| \p{L}\S*)?$/u;

/** Digits with a decimal mark, and perhaps in groups of three or, as in India, of two and then three. */
const grouped = (separator: string, mark: string): RegExp =>
  new RegExp(`^(\\d*|[1-9]\\d{0,2}([${separator}' ])(?:(?:\\d{3}\\2)*|(?:\\d\\d,)+)\\d{3})(?:[${mark}](\\d*))?$`);
const CONVENTIONS = [grouped(',', '.'), grouped('.', ',')];

function plainer(cell: string): string {
  return cell
    .trim()
    .replace(/[\uff01-\uff5e]/g, (wide) => wide.normalize('NFKC'))
    .replace(/\s/g, ' ')
    .replace(/[−–]/g, '-')
    .replaceAll('’', "'")
    .replace(/^\((.*)\)$/, '-$1');
}

const finite = (value: number): number => (Number.isFinite(value) ? value : Number.NaN);

/** A number's value with a decimal point and with a decimal comma; undefined if it is none under either. */
export function readNumber(cell: string): Reading | undefined {
  let reading: Reading;
  if (PLAIN_NUMBER.test(cell) && cell.at(-4) !== '.') {
    const value = finite(Number(cell));
    reading = { values: [value, cell.includes('.') ? Number.NaN : value] };
  } else {
    const parts = cell.length <= 64 ? plainer(cell).match(DRESSED)?.groups : undefined;
    if (!parts) return undefined;
    const { sign, currency = '', inner = '', digits, exponent = '', trailing, unit = '' } = parts;
    const [point, comma] = CONVENTIONS.map((pattern) => {
      const [, whole, separator, fraction = ''] = digits.match(pattern) ?? [];
      if (whole === undefined || (separator && exponent)) return Number.NaN;
      return finite(Number(`${sign}${inner}${trailing}${whole.replace(/\D/g, '')}.${fraction}${exponent}`));
    });
    reading = { values: [point, comma], unit: currency + unit.trim() || undefined };
  }
  return reading.values.every(Number.isNaN) ? undefined : reading;
}
