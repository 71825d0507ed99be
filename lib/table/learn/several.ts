// A model of several targets, which inform each other and fill each other's gaps.

import type { TableSchema } from '../../data/schema.js';
import { unitsOf } from '../../data/statistics.js';
import { borrowing } from '../../gp/context.js';
import type { Model } from '../../gp/model.js';
import { MultiTaskGP } from '../../models/multi-output/multi-task/multi-task-gp.js';
import { pickExamples } from '../dataset.js';
import { columnAt, type Examples, targetsOf } from '../inputs.js';
import type { Settings } from '../options.js';
import { Outcome } from '../outcome.js';
import { crpsAt } from '../scores.js';
import { calibrate, supportOf } from './calibrate.js';
import { type Design, designOf, kernelOf, startingDesign } from './design.js';
import { startingFeatures } from './features.js';
import { linearTerm, localTerm, profiles } from './moves.js';
import { chooseModel, fitNamedModel } from './named.js';
import { type Learned, runOptionsOf, search, splitRows } from './search.js';

/** The observations to search on and to learn from at last, and the rows to judge on. */
const SIZES = { search: 900, last: 2000, judges: 1000 };

const isSeen = (value: number): boolean => !Number.isNaN(value);

export async function learnSeveral(examples: Examples, schema: TableSchema, settings: Settings): Promise<Learned> {
  const [n, width] = examples.Y.shape;
  const targets = targetsOf(schema).map((_, t) => columnAt(examples.Y, t));
  const scales = targets.map((y) => unitsOf(y.filter(isSeen)).scale);
  const { signal, ...run } = runOptionsOf(settings);
  /** The first rows that hold about so many observations, and any that a scarce target needs. */
  const firstOf = (rows: readonly number[], size: number): number[] => {
    const seen = new Float64Array(width);
    return rows.filter((row) => {
      const wanted =
        seen.reduce((sum, count) => sum + count) < size ||
        targets.some((y, t) => isSeen(y[row]) && seen[t] < size / width / 2);
      if (wanted) for (const [t, y] of targets.entries()) seen[t] += Number(isSeen(y[row]));
      return wanted;
    });
  };
  const fit = (design: Design, iterations: number, rows?: readonly number[]) => {
    const { X, Y } = rows ? pickExamples(examples, rows) : examples;
    const optimize = iterations > 0 && { iterations, restarts: 0 };
    return MultiTaskGP.fit(X, Y, { ...(design.rest as object), kernel: kernelOf(design), optimize, signal, ...run });
  };
  const predict = async (model: Model, rows: readonly number[]) => {
    const { mean, variance, shape } = await model.predict(pickExamples(examples, rows).X, { noise: true, signal });
    const [means, variances] = [mean, variance].map((data) => targets.map((_, t) => columnAt({ data, shape }, t)));
    return targets.map((all, t) => {
      const seen = (_: number, i: number) => isSeen(all[rows[i]]);
      return {
        mean: means[t].filter(seen),
        variance: variances[t].filter(seen),
        y: Float64Array.from(rows, (row) => all[row]).filter(isSeen),
      };
    });
  };

  let { held, rest } = splitRows(n, settings.seed);
  if (targets.some((y) => rest.filter((row) => isSeen(y[row])).length < 5)) [held, rest] = [[], [...held, ...rest]];
  const own = firstOf(rest, SIZES.search);
  const taken = new Set(own);
  const judges = [...held, ...rest.filter((row) => !taken.has(row))].slice(0, SIZES.judges);
  const learned = pickExamples(examples, rest);
  const { features } = startingFeatures(
    learned,
    schema,
    targets.map((_, t) => columnAt(learned.Y, t)),
  );
  const { best, choices } = await search(
    {
      score: 'CRPS',
      try: async (design, iterations) =>
        borrowing(await fit(design, 2 * iterations, own), async (model) => {
          const unseen = judges.length > 0 ? await predict(model, judges) : [];
          const losses = unseen.flatMap(({ mean, variance, y }, t) =>
            Array.from(y, (value, i) => {
              const outcome = new Outcome(mean[i], variance[i]);
              return crpsAt(outcome, value) / scales[t];
            }),
          );
          return { design: designOf(model.hyperparameters), losses: Float64Array.from(losses), unseen };
        }),
    },
    startingDesign(features, schema),
    [localTerm, profiles[0], profiles[1], linearTerm],
  );

  const [name, reason] = chooseModel(examples, schema, false);
  const refine = async () =>
    borrowing(await fit(best.design, 40, firstOf([...held, ...rest], SIZES.last)), async (model) =>
      designOf(model.hyperparameters),
    );
  const model =
    name === 'multi-task'
      ? await fit(judges.length > 0 ? await refine() : best.design, 0)
      : await fitNamedModel(name, examples, schema, { kernel: kernelOf(best.design), signal, ...run });
  const none = { mean: new Float64Array(0), variance: new Float64Array(0), y: new Float64Array(0) };
  const calibrations = targets.map((y, t) =>
    calibrate((name === 'multi-task' && best.unseen[t]) || none, supportOf(y.filter(isSeen))),
  );
  return { model, calibrations, choices: [{ choice: 'One model of all the targets', reason }, ...choices] };
}
