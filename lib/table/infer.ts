// Which of a table's columns to use, and as what.

import { HANDFUL, kindOf } from '../data/cells/kinds.js';
import { foldLabel, foldName, isBlank, labelOf } from '../data/cells/names.js';
import { LIMITS } from '../data/limits.js';
import type { Records } from '../data/records.js';
import type { TableSchema } from '../data/schema.js';
import { count, some } from '../data/words.js';
import { describe, invalidInput, invalidOption } from '../errors.js';
import type { Column } from './inputs.js';
import type { Settings } from './options.js';

/** The names of columns that only tell rows apart. */
const KEY_NAME =
  /^(|#|n[or°º]\.?|num(ber)?|obs(ervation)?|idx|key|pk|序号|编号|unnamed:? ?\d*|\.\.\.1|.*\b(id|index|nr)\b.*|(row|line|record|case|sample|serial|entry|order|item|sr|sl|s)\W*(no\.?|num(ber)?|names?|id)|row|record|case|serial)$/;
const LONGITUDE = /(^|\W)(lon|lng|long|longitude)(\W|$)/;
const LATITUDE = /(^|\W)(lat|latitude)(\W|$)/;

/** `customerID` and `customer_id` as `customer id`. */
const wordsOf = (name: string): string => foldLabel(name.replace(/([a-z])([A-Z])/g, '$1 $2').replaceAll('_', ' '));

/** A column's categories, sorted. Unless `exact`, labels that differ only in case are one, in its commonest spelling. */
function categoriesOf(records: Records, name: string, exact: boolean, { warn }: Settings): string[] {
  const cells = new Map<unknown, number>();
  for (const cell of Array.from(records.cells(name))) cells.set(cell, (cells.get(cell) ?? 0) + 1);
  const tally = new Map<string, number>();
  for (const [cell, rows] of cells) tally.set(labelOf(cell), (tally.get(labelOf(cell)) ?? 0) + rows);
  const kept = new Map<string, string>();
  let told = false;
  for (const [label] of [...tally].sort(([, a], [, b]) => b - a)) {
    const key = exact ? label : foldLabel(label);
    if (!kept.has(key)) kept.set(key, label);
    else if (!told) {
      const pair = `${describe(label)} is read as ${describe(kept.get(key))}`;
      warn(`In column ${describe(name)}, ${pair}. To keep them apart, name the column in options.categorical.`);
      told = true;
    }
  }
  return [...kept.values()].sort();
}

/** Whether labels name the rows, and so say nothing about new ones. */
function isIdentifier(categories: readonly string[], rows: number): boolean {
  return categories.length === rows || (categories.length > HANDFUL && 2 * categories.length > rows);
}

/** Whether a column's cells are whole numbers that all differ, and whether they count the rows in order. */
function numbering(records: Records, position: number): 'counts' | 'distinct' | undefined {
  const values = Array.from(records.cellsAt(position), (cell) => (isBlank(cell) ? Number.NaN : Number(cell)));
  if (values.length < 3 || !values.every(Number.isInteger) || new Set(values).size < values.length) return undefined;
  return values[0] <= 1 && values[0] >= 0 && values.every((value, i) => value === values[0] + i)
    ? 'counts'
    : 'distinct';
}

export function inferInputs(
  records: Records,
  targets: readonly string[],
  coded: boolean,
  settings: Settings,
): Column[] {
  const { header } = records;
  const { warn } = settings;
  const positions = (names: readonly string[] = []) => names.map((name) => header.positionOf(name));
  const labelled = new Set(positions(settings.categorical));
  const unwanted = new Set([...positions(targets), ...positions(settings.ignore)]);
  const offered = settings.inputs ? positions([...settings.inputs, ...(settings.location || [])]) : header.names.keys();
  const candidates = [...new Set(offered)].filter((j) => !unwanted.has(j));
  if (candidates.length === 0)
    throw invalidInput(`${header.source} has only the column ${some(targets)} to use. Add columns to predict it from.`);
  const kinds = candidates.map((j) => kindOf(records.cellsAt(j)));
  const usable = kinds.filter((kind) => kind !== 'empty').length;

  const columns = candidates.flatMap((j, k): Column | [] => {
    const [name, kind] = [header.names[j], kinds[k]];
    const asked = labelled.has(j) || settings.inputs !== undefined;
    const leave = (why: string, remedy = ''): [] => {
      warn(
        `Column ${describe(name)} is left out, since ${why}.${remedy && ` To keep it, name it in options.${remedy}.`}`,
      );
      return [];
    };
    if (kind === 'empty' && usable > 0) return name === '' ? [] : leave('it is empty');
    if (kind !== 'category' && !labelled.has(j)) {
      const numbered = kind === 'number' && !asked && usable > 1 && numbering(records, j);
      if (numbered && KEY_NAME.test(wordsOf(name))) return leave('it only numbers the rows', 'inputs');
      if (numbered === 'counts' && j === 0 && records.length > HANDFUL)
        warn(
          `Column ${describe(name)} counts the rows, and is an input. If it means nothing more, name it in options.ignore.`,
        );
      return { name, kind: kind === 'date' ? kind : 'number' };
    }
    const categories = categoriesOf(records, name, labelled.has(j), settings);
    if (!asked && categories.length < 2) return leave('it never changes', 'categorical');
    if (!asked && isIdentifier(categories, records.length)) return leave('its text seldom repeats', 'categorical');
    const limit = coded ? LIMITS.categories : LIMITS.indicators;
    if (categories.length <= limit) return { name, kind: 'category', categories, ...(coded && { coded }) };
    throw invalidInput(
      `${header.source}, column ${describe(name)}, has more than the limit of ${count(limit, 'category', 'categories')}. ` +
        'Group them, or leave it out with options.ignore.',
    );
  });
  if (columns.length > 0) return columns;
  throw invalidInput(`${header.source} has no column of numbers, dates or categories to predict from. Add one.`);
}

export function inferClasses(
  records: Records,
  targets: readonly string[],
  settings: Settings,
): Pick<TableSchema, 'classes' | 'labels'> {
  const labelled = new Set(settings.categorical?.map((name) => records.header.positionOf(name)));
  const asked = (name: string) => labelled.has(records.header.positionOf(name));
  const name = targets.find(
    (name) => settings.model === 'classifier' || asked(name) || kindOf(records.cells(name)) === 'category',
  );
  if (name === undefined) return {};
  if (targets.length > 1)
    throw invalidOption(`The target ${describe(name)} has classes, and several targets must be numbers. Fit it alone.`);
  const classes = categoriesOf(records, name, asked(name), settings).filter(Boolean);
  if (!asked(name) && classes.length > 2 && isIdentifier(classes, records.length))
    throw invalidInput(`The target ${describe(name)} seldom repeats a value, so it has no classes. Name another.`);
  if (classes.length < 2)
    throw invalidInput(`The target ${describe(name)} has fewer than two classes. Add rows of another.`);
  const cells = Array.from(records.cells(name)).filter((cell) => !isBlank(cell, 'labels'));
  const labels = (['boolean', 'number'] as const).find((type) => cells.every((cell) => typeof cell === type));
  return { classes, ...(labels && { labels }) };
}

/** The longitude and the latitude among some columns: those that are named, or the first pair whose names say so. */
export function inferLocation(
  columns: readonly Column[],
  values: readonly Float64Array[],
  { location }: Settings,
): string[] | undefined {
  const within = (j: number, limit: number) =>
    columns[j]?.kind === 'number' && values[j].every((x) => !(Math.abs(x) > limit));
  const isPlace = ([longitude, latitude]: number[]) =>
    longitude !== latitude && within(longitude, 720) && within(latitude, 90);
  if (location === false) return undefined;
  const pair = location
    ? location.map((name) => columns.findIndex((column) => foldName(column.name) === foldName(name)))
    : [LONGITUDE, LATITUDE].map((pattern) => columns.findIndex(({ name }) => pattern.test(wordsOf(name))));
  if (isPlace(pair)) return pair.map((j) => columns[j].name);
  if (!location) return undefined;
  throw invalidOption(
    `options.location is ${some(location)}, but must be two inputs in degrees: a longitude, then a latitude.`,
  );
}

/** A number such as -999 or 1e20 that stands far from a column's others, as a stand-in for a blank does. */
export function inferPlaceholder(values: Float64Array): number | undefined {
  const suspect = values.find((x) => Math.abs(x) >= 99 && (Math.abs(x) >= 1e20 || /^-?9{2,}(\.9+)?$/.test(String(x))));
  if (suspect === undefined) return undefined;
  const others = values.filter((x) => x !== suspect && !Number.isNaN(x)).sort();
  const [low, high] = [others[0], others[others.length - 1]];
  const far = Math.max(low - suspect, suspect - high) > 3 * (high - low) || (suspect < -900 && low >= 0);
  return far && others.length >= 10 && high > low ? suspect : undefined;
}
