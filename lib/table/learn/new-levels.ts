// Positions for the categories that a model has met since its search.

import { pickPoints, spacedRows } from '../../data/arrays.js';
import { borrowing } from '../../gp/context.js';
import type { Model } from '../../gp/model.js';
import { type Feature, levelsOf, widthOf } from '../../kernels/features.js';
import type { Kernel } from '../../kernels/kernel.js';
import { fitNamed } from '../../models/classes.js';
import { GPClassifier } from '../../models/single/classifier/classifier.js';
import { under } from '../../tensor/device.js';
import type { Fitted } from '../fitted.js';
import { type Design, designOf, kernelOf } from './design.js';
import { ITERATIONS } from './search.js';

/** Positions are learned from at most so many rows that have a new level, and as many others. */
const ROWS = 600;

const designIn = (model: Model): Design =>
  designOf((model as Model & { hyperparameters: { kernel: Kernel } }).hyperparameters);

/**
 * Until it has a position, a new level is at the origin, and is confused with any level there. This is the same model
 * after a short fit that gives it one, or nothing if it has no such level.
 */
export async function withLevelsPlaced(
  { model, type, inputs, training }: Fitted,
  signal?: AbortSignal,
): Promise<Model | undefined> {
  if (!training || !inputs.some((input) => input.kind === 'category' && input.coded)) return undefined;
  const design = designIn(model);
  const lacking = (feature: Feature): number => {
    const input = inputs.find(({ start }) => start === feature.column);
    return feature.type === 'levels' && input?.kind === 'category' ? input.categories.length - levelsOf(feature) : 0;
  };
  const grown = design.features.filter((feature) => lacking(feature) > 0);
  if (grown.length === 0) return undefined;
  const features = design.features.map((feature) => {
    const added = Array.from({ length: Math.max(0, lacking(feature)) }, () => new Array(widthOf(feature)).fill(0));
    return added.length > 0
      ? { ...feature, learned: { value: [...((feature.learned?.value ?? []) as number[][]), ...added] } }
      : feature;
  });

  const { X, Y } = training;
  const [n, d] = X.shape;
  const all = spacedRows(n, n);
  const isNew = (row: number) => grown.some((feature) => X.data[row * d + feature.column] >= levelsOf(feature));
  const some = [all.filter(isNew), all.filter((row) => !isNew(row))].flatMap((rows) =>
    spacedRows(rows.length, ROWS).map((k) => rows[k]),
  );
  const fit = (from: Design, rows: readonly number[], options: object) => {
    const targets = pickPoints(Y, rows);
    const y = model instanceof GPClassifier ? Array.from(targets.data, (k) => model.classes[k]) : targets;
    return under(model.deviceChoice, () =>
      fitNamed(type, [pickPoints(X, rows), y], { ...from.rest, kernel: kernelOf(from), signal, ...options }),
    );
  };
  // The rows are too few to improve on the rest of the kernel, so only their features are kept.
  const optimize = { iterations: ITERATIONS.warm, restarts: 0 };
  const learned = await borrowing(
    await fit({ ...design, features }, some, { optimize }),
    async (short) => designIn(short).features,
  );
  const placed = design.features.map((feature, k) => (grown.includes(feature) ? learned[k] : feature));
  return fit({ ...design, features: placed }, all, {
    optimize: false,
    ...(model.report.solver === 'vecchia' && { solver: 'vecchia' }),
  });
}
