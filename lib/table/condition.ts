// A model that has seen more rows, under a schema that has grown to take them.

import { labelOf } from '../data/cells/names.js';
import type { Records } from '../data/records.js';
import type { Calibration, TableSchema } from '../data/schema.js';
import { count } from '../data/words.js';
import { invalidInput } from '../errors.js';
import type { Model } from '../gp/model.js';
import { GPClassifier } from '../models/single/classifier/classifier.js';
import { readExamples } from './dataset.js';
import { Fitted } from './fitted.js';
import { columnAt, inputsOf, positionsAmong } from './inputs.js';
import { withLevelsPlaced } from './learn/new-levels.js';
import type { Settings } from './options.js';

/** Some categories, followed by those that a column adds to them. */
function grown(categories: readonly string[], records: Records, name: string): string[] {
  const cells = records.header.has(name) ? Array.from(records.cells(name)) : [];
  const positions = positionsAmong(categories, cells);
  return [...categories, ...new Set(cells.filter((_, i) => Number.isNaN(positions[i])).map(labelOf))];
}

/** A floor, a cap or whole numbers that the new targets contradict are given up. */
function widened({ floor, cap, whole, ...shape }: Calibration, y: Float64Array): Calibration {
  const least = y.filter(Number.isFinite).reduce((a, b) => Math.min(a, b), Infinity);
  return {
    ...shape,
    floor: least < (floor ?? -Infinity) ? (least >= 0 ? least / 1000 : undefined) : floor,
    cap: y.some((value) => value > (cap ?? Infinity)) ? undefined : cap,
    whole: y.some((value) => value % 1 > 0) ? undefined : whole,
  };
}

export async function conditioned(
  { model, type, schema: old, inputs, warp }: Fitted,
  records: Records,
  settings: Omit<Settings, 'target'>,
): Promise<Fitted> {
  if (!('condition' in model && typeof model.condition === 'function'))
    throw invalidInput(`A ${type} cannot take more rows. Fit it again to them all.`);
  const labelled = model instanceof GPClassifier && model.table;
  const schema: TableSchema = {
    ...old,
    encodings: old.encodings?.map((encoding, j) =>
      encoding.kind === 'category' && encoding.coded
        ? { ...encoding, categories: grown(encoding.categories, records, old.inputs[j]) }
        : encoding,
    ),
    classes: labelled && old.classes ? grown(old.classes, records, old.target).filter(Boolean).sort() : old.classes,
  };
  const ranged = inputsOf(schema).map((input, j) => ({ ...input, range: inputs[j].range }));
  const { X, Y, rows } = readExamples(records, schema, ranged, settings);
  const outside = Y.data.findIndex((y) => Number.isFinite(y) && !Number.isFinite(warp.logSlope(y)));
  if (outside >= 0) {
    const problem = `${Y.data[outside]} is too low for the transform that suited the earlier rows. Fit again to them all.`;
    throw records.fault(rows[outside], schema.target, problem);
  }
  const gaps = X.data.filter(Number.isNaN).length;
  if (gaps > 0)
    settings.warn(
      `The model has no way to take ${count(gaps, 'blank or new category', 'blanks or new categories')}, which were filled.`,
    );
  const filled = gaps > 0 ? readExamples(records, schema, ranged, { ...settings, missing: 'fill', warn() {} }).X : X;
  const labels =
    model instanceof GPClassifier && Array.from(Y.data, (k) => (labelled ? schema.classes?.[k] : model.classes[k]));
  const next: Model = await model.condition(filled, labels || Y, { signal: settings.signal });
  const calibrations = schema.calibrations?.map((calibration, t) => widened(calibration, columnAt(Y, t)));
  const table = model.table && { ...schema, calibrations };
  const fitted = await Fitted.of(Object.assign(next, { table }));
  const placed = await withLevelsPlaced(fitted, settings.signal);
  if (!placed) return fitted;
  next.dispose();
  return Fitted.of(Object.assign(placed, { table }));
}
