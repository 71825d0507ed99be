// A model of one target of numbers: a search, a last fit on more rows, and the calibration of its intervals.

import { pickRows } from '../../data/arrays.js';
import type { Choice, Support, TableSchema } from '../../data/schema.js';
import { meanOf } from '../../data/statistics.js';
import { count, rounded } from '../../data/words.js';
import { borrowing } from '../../gp/context.js';
import { GaussianProcess, type RegressionOptions } from '../../models/single/exact/gaussian-process.js';
import { pickExamples } from '../dataset.js';
import type { Examples } from '../inputs.js';
import type { Settings } from '../options.js';
import { Outcome } from '../outcome.js';
import { crpsAt } from '../scores.js';
import { calibrate, errorsOf, supportOf, type Unseen } from './calibrate.js';
import { type Design, designOf, freedomOf, kernelOf, startingDesign } from './design.js';
import { startingFeatures } from './features.js';
import { detailTerm, learnedBends, learnedLevels, linearTerm, localTerm, profiles, thinLevels } from './moves.js';
import {
  jumpSteps,
  type NumberTrial,
  otherScale,
  robustNoise,
  transformFor,
  treeSteps,
  varyingNoise,
} from './number-moves.js';
import { type Bench, ITERATIONS, type Learned, runOptionsOf, search, splitRows } from './search.js';

const ROWS = {
  /** Fewer cannot choose among designs. */
  least: 20,
  /** Cholesky's: to search on, to learn from at last, and to predict from. More rows take Vecchia's approximation. */
  search: Number(process.env.SEARCH ?? 800),
  last: Number(process.env.LAST ?? 2000),
  exact: Number(process.env.EXACT ?? 4000),
  /** To judge a design on. */
  judges: 2000,
};

/** Fits designs to some of a table's rows. */
class Workshop {
  readonly #examples: Examples;
  readonly #run: RegressionOptions;

  constructor(examples: Examples, settings: Settings) {
    this.#examples = examples;
    this.#run = { ...runOptionsOf(settings), executor: settings.executor };
  }

  /** With no iterations it only conditions on the rows, which are all by default. */
  fit(
    design: Design,
    solver: 'cholesky' | 'vecchia',
    iterations: number,
    rows?: readonly number[],
    conditionals = 2 ** 11,
  ): Promise<GaussianProcess> {
    const { X, Y } = rows ? pickExamples(this.#examples, rows) : this.#examples;
    const optimize = iterations > 0 && {
      iterations,
      conditionals,
      ...(design.rest.noise !== undefined && { restarts: 0 }),
    };
    return GaussianProcess.fit(X, Y.data, {
      ...(design.rest as object),
      kernel: kernelOf(design),
      solver:
        solver === 'vecchia' && conditionals === 2 ** 11 && rows
          ? {
              method: solver,
              neighbors: Number(process.env.NB ?? 30),
              predictionNeighbors: Number(process.env.PN ?? 60),
            }
          : solver,
      optimize,
      ...this.#run,
    });
  }

  /** What a model believes of the `others`, and then of its `own` rows as each is left out. */
  async beliefs(gp: GaussianProcess, others: readonly number[], own: readonly number[] = []): Promise<Unseen> {
    const [{ X, Y }, { signal }] = [this.#examples, this.#run];
    const latent = gp.gaussian();
    const parts = [
      ...(others.length > 0 ? [await latent.predict(pickExamples({ X, Y }, others).X, { noise: true, signal })] : []),
      ...(own.length > 0 ? [await latent.leaveOneOut({ signal })] : []),
    ];
    const [mean, variance] = (['mean', 'variance'] as const).map((moment) =>
      Float64Array.from(parts.flatMap((part) => [...part[moment]])),
    );
    return {
      mean,
      variance,
      y: pickRows(Y.data, 1, [...others, ...own]),
      warp: gp.hyperparameters.parts?.transform?.plain(),
    };
  }
}

/** Rows that were learned from flatter a design by its degrees of freedom, as in Akaike's final prediction error. */
const optimismOf = (design: Design, rows: number): number => Math.min(2, 1 + (2 * freedomOf(design)) / rows);

/** Designs learn from `own`, and are judged on `others` and, if those are few, by leaving out each of their own. */
function benchOf(
  shop: Workshop,
  solver: 'cholesky' | 'vecchia',
  own: number[],
  others: number[],
  support: Support,
): Bench<NumberTrial> {
  const left = others.length < ROWS.judges / 2 ? own : [];
  return {
    score: 'CRPS',
    try: async (start, iterations) =>
      borrowing(await shop.fit(start, solver, iterations, own), async (gp) => {
        const [design, unseen] = [designOf(gp.hyperparameters), await shop.beliefs(gp, others, left)];
        const flattery = Math.sqrt(optimismOf(design, own.length));
        const shape = { ...calibrate(unseen, support), whole: false };
        const losses = unseen.y.map((y, i) => {
          const outcome = new Outcome(unseen.mean[i], unseen.variance[i], unseen.warp, shape);
          return crpsAt(outcome, y) * (i < others.length ? 1 : flattery);
        });
        return { design, losses, rows: [...others, ...left], unseen, errors: errorsOf(unseen, support) };
      }),
  };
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
    return rows > 0
      ? {
          choice: `A ${end} of ${rounded(value as number)}`,
          reason: `the target is exactly that in ${count(rows, 'row')}`,
        }
      : [];
  };
  if (whole) return [{ choice: 'Quantiles that are whole numbers', reason: 'the target is a count' }];
  return [pile('floor', floor), pile('cap', cap)].flat();
}

export async function learnNumbers(examples: Examples, schema: TableSchema, settings: Settings): Promise<Learned> {
  const y = examples.Y.data;
  const [n, support] = [y.length, supportOf(y)];
  const { held, rest } = splitRows(n, settings.seed);
  const shop = new Workshop(examples, settings);
  const solver = n > ROWS.exact ? 'vecchia' : 'cholesky';

  const searched = n >= ROWS.least && y.some((value) => value !== y[0]);
  const transform = searched && support.floor !== undefined && support.floor >= 0 ? transformFor(y) : undefined;
  const learned = pickExamples(examples, rest);
  const offset = Number(transform?.toJSON().offset);
  const { features, thin } = startingFeatures(learned, schema, [
    learned.Y.data.map((value) => (transform ? (value + offset) ** 0.25 : value)),
  ]);
  const start = { ...startingDesign(features, schema), rest: { parts: transform && { transform } } };
  const moves = [
    robustNoise(start),
    otherScale(y),
    localTerm,
    thinLevels(thin),
    treeSteps(examples, rest, held),
    ...profiles,
    linearTerm,
    learnedBends,
    learnedLevels,
    detailTerm,
    jumpSteps(examples),
    varyingNoise(examples),
  ];
  const own = rest.slice(0, solver === 'vecchia' ? Number(process.env.VROWS ?? 2 ** 15) : ROWS.search);
  const others = [...held, ...rest.slice(own.length)].slice(0, ROWS.judges);
  const { best, choices } = await search(benchOf(shop, solver, own, others, support), start, searched ? moves : []);

  const finish = solver === 'vecchia' ? finishByVecchia : finishExactly;
  const { model, unseen, optimism } = await finish(shop, best, { own, held, rest });
  const calibration = calibrate(unseen, support, optimism);
  const why =
    solver === 'vecchia' ? `${count(n, 'row')} would make an exact solve slow` : `it can take ${count(n, 'row')}`;
  return {
    model,
    calibrations: [calibration],
    choices: [
      { choice: solver === 'vecchia' ? "Vecchia's approximation" : 'An exact solve', reason: why },
      ...describeScale(best.design),
      ...choices,
      ...describeSupport(support, y),
    ],
  };
}

type Rows = Record<'own' | 'held' | 'rest', number[]>;

/** The held rows are enough to calibrate on, and too few to miss in training. */
async function finishByVecchia(shop: Workshop, { design }: NumberTrial, { held, rest }: Rows) {
  const [last, unseen] = await borrowing(
    await shop.fit(design, 'vecchia', ITERATIONS.warm, rest, Number(process.env.COND ?? 2 ** 14)),
    async (gp) => {
      return [designOf(gp.hyperparameters), await shop.beliefs(gp, held)] as const;
    },
  );
  if (process.env.TRACE) console.log('last', process.cpuUsage().user / 1e6);
  return { model: await shop.fit(last, 'vecchia', 0), unseen, optimism: 1 };
}

/** Learns from the held rows too. How much their errors then shrink shows how far leaving one out flatters the model. */
async function finishExactly(shop: Workshop, { design, errors: before }: NumberTrial, { own, held, rest }: Rows) {
  const all = [...held, ...rest];
  const some = all.slice(0, ROWS.last);
  const refined = await shop.fit(design, 'cholesky', held.length > 0 ? ITERATIONS.warm : 0, some);
  const last = designOf(refined.hyperparameters);
  refined.dispose();
  const model = await shop.fit(last, 'cholesky', 0);
  const unseen = await shop.beliefs(model, [], [...all.keys()]).catch((error) => {
    model.dispose();
    throw error;
  });
  if (held.length === 0) return { model, unseen, optimism: optimismOf(last, all.length) };
  const after = pickRows(errorsOf(unseen, {}), 1, held);
  const sizeOf = (errors: Float64Array) => meanOf(errors.map((error) => Math.min(Math.abs(error), 4))) ** 2;
  const shrinkage = sizeOf(before.subarray(0, held.length)) / sizeOf(after);
  const optimism = 1 + (Math.max(0, shrinkage - 1) * own.length) / all.length;
  if (process.env.TRACE) console.log('optimism', optimism, optimismOf(last, all.length));
  return { model, unseen, optimism: Math.min(optimism, optimismOf(last, all.length)) };
}
