// A model of one target of numbers: a search, a last fit on more rows, and the calibration of its intervals.

import { pickRows } from '../../data/arrays.js';
import type { Choice, Support, TableSchema } from '../../data/schema.js';
import { meanOf } from '../../data/statistics.js';
import { count, rounded } from '../../data/words.js';
import { borrowing } from '../../gp/context.js';
import type { GaussianProcess } from '../../models/single/exact/gaussian-process.js';
import { pickExamples } from '../dataset.js';
import type { Examples } from '../inputs.js';
import type { Settings } from '../options.js';
import { NO_WARP } from '../outcome.js';
import { calibrate, errorsOf, type Unseen } from './calibrate.js';
import { type Design, designOf, startingDesign, WIDE, withPositions } from './design.js';
import { startingFeatures } from './features.js';
import { detailTerm, learnedBends, learnedLevels, linearTerm, localTerm, profiles, thinLevels } from './moves.js';
import {
  jumpSteps,
  otherScale,
  robustNoise,
  rulingOutliers,
  transformFor,
  treeSteps,
  varyingNoise,
} from './number-moves.js';
import { ITERATIONS, type Learned, type Move, search, splitRows } from './search.js';
import { type Method, type NumberTrial, optimismOf, Workshop } from './workshop.js';

const ROWS = {
  /** Fewer cannot choose among designs. */
  least: 20,
  /** Cholesky's: to search on, to learn from at last, and to predict from. More rows take Vecchia's approximation. */
  search: 800,
  last: 1600,
  lastIfWide: 2400,
  exact: 4000,
  /** Vecchia's, to search on. */
  fine: 2 ** 15,
  /** To judge a design on. */
  judges: 1500,
};
const EXACT: Method = { solver: 'cholesky' };
const VECCHIA = {
  search: { solver: { method: 'vecchia', neighbors: 30, predictionNeighbors: 64 }, conditionals: 2 ** 11 },
  last: { solver: 'vecchia', conditionals: 2 ** 13 },
  iterations: { afresh: 30, warm: 15 },
} as const;

type Split = Record<'own' | 'held' | 'rest', number[]>;

/** A design that is to be conditioned on every row, and how to calibrate that. */
interface Finished {
  readonly design: Design;
  readonly choices: readonly Choice[];
  calibration(model: GaussianProcess): Promise<[Unseen, optimism?: number]>;
}

/** Learns from the held rows too. How much their errors then shrink shows how far leaving one out flatters the model. */
async function finishExactly(shop: Workshop, best: NumberTrial, { own, held, rest }: Split): Promise<Finished> {
  const all = [...held, ...rest];
  const some = all.slice(0, best.design.features.length < WIDE ? ROWS.last : ROWS.lastIfWide);
  const refine = () => shop.fit(best.design, EXACT, ITERATIONS.warm, some);
  const design =
    held.length > 0 ? await borrowing(await refine(), async (gp) => designOf(gp.hyperparameters)) : best.design;
  const sizeOf = (errors: Float64Array) => meanOf(errors.map((error) => Math.min(Math.abs(error), 4))) ** 2;
  return {
    design,
    choices: [],
    async calibration(model) {
      const [unseen, most] = [await shop.beliefs(model, [], [...all.keys()]), optimismOf(design, all.length)];
      if (held.length === 0) return [unseen, most];
      const shrinkage =
        sizeOf(best.errors.subarray(0, held.length)) / sizeOf(pickRows(errorsOf(unseen, shop.support), 1, held));
      return [unseen, Math.min(most, 1 + (Math.max(0, shrinkage - 1) * own.length) / all.length)];
    },
  };
}

/** A few rows cannot show fine structure, so the search for that goes on among many. The held rows then calibrate it. */
async function finishByVecchia(
  shop: Workshop,
  coarse: NumberTrial,
  { held, rest }: Split,
  moves: readonly Move<NumberTrial>[],
): Promise<Finished> {
  const bench = shop.bench(VECCHIA.search, rest.slice(0, ROWS.fine), held.slice(0, ROWS.judges));
  const { best, choices } = await search(bench, coarse.design, moves, VECCHIA.iterations);
  return borrowing(await shop.fit(best.design, VECCHIA.last, VECCHIA.iterations.warm, rest), async (gp) => {
    const unseen = await shop.beliefs(gp, held);
    return { design: designOf(gp.hyperparameters), choices, calibration: async () => [unseen] };
  });
}

const IDLE =
  'The model predicts unseen rows hardly better than their average does. Check that the inputs bear on the target.';

/** By absolute errors, which outliers do not rule. */
function explainsNothing({ mean, y, warp: { forward } = NO_WARP }: Unseen): boolean {
  const seen = y.map((value) => forward(value));
  const centre = meanOf(seen);
  return (
    meanOf(seen.map((value, i) => Math.abs(value - mean[i]))) >
    0.99 * meanOf(seen.map((value) => Math.abs(value - centre)))
  );
}

function describeScale({ rest: { parts } }: Design): Choice[] {
  const { lambda } = parts?.transform?.parameters ?? {};
  if (lambda === undefined) return [];
  const choice = `A Box-Cox transform of the target, with the power ${Number(lambda).toFixed(2)}`;
  return [{ choice, reason: 'the target is never negative, and did no better as it is' }];
}

function describeSupport({ floor, cap, whole }: Support, y: Float64Array): Choice[] {
  const pile = (end: string, value?: number) => {
    const rows = y.filter((each) => each === value).length;
    const reason = `the target is exactly that in ${count(rows, 'row')}`;
    return rows > 0 ? { choice: `A ${end} of ${rounded(value as number)}`, reason } : [];
  };
  if (whole) return [{ choice: 'Quantiles that are whole numbers', reason: 'the target is a count' }];
  return [pile('floor', floor), pile('cap', cap)].flat();
}

export async function learnNumbers(examples: Examples, schema: TableSchema, settings: Settings): Promise<Learned> {
  const y = examples.Y.data;
  const shop = new Workshop(examples, settings);
  const [n, { support }] = [y.length, shop];
  const { held, rest } = splitRows(n, settings.seed);
  const split = { own: rest.slice(0, ROWS.search), held, rest };
  const exact = n <= ROWS.exact;

  const searched = n >= ROWS.least && y.some((value) => value !== y[0]);
  const transform = searched && y.every((value) => value >= 0) ? transformFor(y) : undefined;
  const featuresOf = (some: Examples) =>
    startingFeatures(some, schema, [transform ? some.Y.data.map((value) => value ** 0.25) : some.Y.data]);
  const { features, thin } = featuresOf(pickExamples(examples, rest));
  const start = { ...startingDesign(features, schema), rest: { parts: transform && { transform } } };
  // On many rows, the fine moves wait for Vecchia's approximation, which can afford to see them all.
  const fine: Move<NumberTrial>[] = [localTerm, thinLevels(thin), detailTerm, jumpSteps(examples), robustNoise];
  const [local, positions, detail, jumps, robust] = fine;
  const moves = [
    ...[rulingOutliers(start), otherScale(y), local, positions, treeSteps(examples, rest, split.own.length)],
    ...[...profiles, linearTerm, learnedBends, learnedLevels, detail, jumps, varyingNoise(examples), robust],
  ].filter((move) => exact || !fine.includes(move));
  const judges = [...held, ...rest.slice(split.own.length)].slice(0, ROWS.judges);
  const { best, choices } = await search(shop.bench(EXACT, split.own, judges), start, searched ? moves : []);

  const last = await (exact
    ? finishExactly(shop, { ...best, design: withPositions(best.design, featuresOf(examples).features) }, split)
    : finishByVecchia(shop, best, split, fine));
  const model = await shop.fit(last.design, exact ? EXACT : VECCHIA.last, 0);
  const [unseen, optimism] = await last.calibration(model).catch((error) => {
    model.dispose();
    throw error;
  });
  if (searched && explainsNothing(unseen)) settings.warn(IDLE);
  const rows = count(n, 'row');
  const solver = exact
    ? { choice: 'An exact solve', reason: `the target is a number, and an exact solve can take ${rows}` }
    : {
        choice: "Vecchia's approximation",
        reason: `the target is a number, and ${rows} call for Vecchia's approximation`,
      };
  return {
    model,
    calibrations: [calibrate(unseen, support, optimism)],
    choices: [solver, ...describeScale(last.design), ...choices, ...last.choices, ...describeSupport(support, y)],
  };
}
