// A model of a target of classes, chosen by its log loss on held-out rows.

import type { TableSchema } from '../../data/schema.js';
import { count } from '../../data/words.js';
import { borrowing } from '../../gp/context.js';
import { GPClassifier } from '../../models/single/classifier/classifier.js';
import { pickExamples } from '../dataset.js';
import { forecast } from '../forecast.js';
import type { Examples } from '../inputs.js';
import type { Settings } from '../options.js';
import { LEAST_PROBABILITY } from '../scores.js';
import { type Design, designOf, kernelOf, startingDesign } from './design.js';
import { startingFeatures } from './features.js';
import { learnedBends, linearTerm, localTerm, profiles, thinLevels } from './moves.js';
import { fitNamedModel } from './named.js';
import { ITERATIONS, type Learned, runOptionsOf, search, splitRows } from './search.js';

/** For two classes: to search on, to learn from at last, to predict from exactly, and to judge a design on. */
const ROWS = {
  search: 700,
  last: 1500,
  exact: 6000,
  judges: 2000,
};

/** Some of the rows, among which each class has a few if it can. */
function withEveryClass(rows: readonly number[], size: number, codes: Float64Array): number[] {
  const seen = new Map<number, number>();
  return rows.filter(
    (row, i) => (seen.set(codes[row], (seen.get(codes[row]) ?? 0) + 1).get(codes[row]) as number) <= 10 || i < size,
  );
}

export async function learnClasses(examples: Examples, schema: TableSchema, settings: Settings): Promise<Learned> {
  const [codes, { classes = [] }] = [examples.Y.data, schema];
  const n = codes.length;
  const run = runOptionsOf(settings);
  const fit = (design: Design, iterations: number, rows?: readonly number[]) => {
    const { X, Y } = rows ? pickExamples(examples, rows) : examples;
    const optimize = iterations > 0 && { iterations, restarts: 0 };
    return GPClassifier.fit(
      X,
      Array.from(Y.data, (k) => classes[k]),
      { ...(design.rest as object), kernel: kernelOf(design), optimize, ...run },
    );
  };
  const learnedBy = (model: GPClassifier) => designOf(model.hyperparameters);

  // A class against the rest is a fit of its own, so more classes leave time for fewer rows.
  const share = (classes.length > 2 ? classes.length : 1) ** -0.4;
  let { held, rest } = splitRows(n, settings.seed);
  if (new Set(rest.map((row) => codes[row])).size < 2) [held, rest] = [[], [...held, ...rest]];
  const own = withEveryClass(rest, share * ROWS.search, codes);
  const taken = new Set(own);
  const judges = [...held, ...rest.filter((row) => !taken.has(row))].slice(0, ROWS.judges);
  const learned = pickExamples(examples, rest);
  const indicators = classes
    .slice(classes.length > 2 ? 0 : 1, 2)
    .map((_, k) => learned.Y.data.map((code) => Number(code === k)));
  const { features, thin } = startingFeatures(learned, schema, indicators);

  const { best, choices } = await search(
    {
      score: 'log loss',
      try: async (design, iterations) =>
        borrowing(await fit(design, iterations, own), async (model) => {
          if (judges.length === 0) return { design: learnedBy(model), losses: new Float64Array(0) };
          const { X, Y } = pickExamples(examples, judges);
          const { mean } = await forecast(model, schema, X, settings);
          const losses = Y.data.map((k, i) => -Math.log(Math.max(mean[i * classes.length + k], LEAST_PROBABILITY)));
          return { design: learnedBy(model), losses };
        }),
    },
    startingDesign(features, schema),
    [localTerm, thinLevels(thin), linearTerm, profiles[0], learnedBends],
  );
  const some = withEveryClass([...held, ...rest], share * ROWS.last, codes);
  const design =
    some.length > own.length
      ? await borrowing(await fit(best.design, ITERATIONS.warm / 2, some), async (model) => learnedBy(model))
      : best.design;
  const what = `the target has ${classes.length} classes`;
  if (n <= share * ROWS.exact)
    return { model: await fit(design, 0), choices: [{ choice: 'A classifier', reason: what }, ...choices] };
  // Two classes have the same likelihood in both models. More have a softmax, which the kernel must adjust to.
  const learning = classes.length > 2 ? { optimize: { iterations: 200 } } : { optimize: false, mean: design.rest.mean };
  const model = await fitNamedModel('variational', examples, schema, { kernel: kernelOf(design), ...learning, ...run });
  const reason = `${what}, and ${count(n, 'row')} would make an exact model slow`;
  return { model, choices: [{ choice: 'A variational classifier', reason }, ...choices] };
}
