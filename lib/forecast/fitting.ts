// Fits each series on its own, as a job, and then each short one again with what the others teach.

import { type ErrorCode, invalidInput, MatheronError } from '../errors.js';
import type { FitContext } from '../gp/context.js';
import type { Task } from '../jobs/executor.js';
import { gather } from '../jobs/gather.js';
import { inProcess } from '../jobs/in-process.js';
import { type Calendar, lengthOf, type Period } from './calendar.js';
import { closedRows, findClosures } from './closures.js';
import type { History } from './history.js';
import { Learner, type Trial } from './learning.js';
import { lagOf, naiveForecast } from './naive.js';
import { type Fit, SeriesModel, sliceWeighted, type Weighted } from './series-model.js';
import { type Lesson, lessonsFor, sharedUnit } from './sharing.js';

/** A series to fit. Without `periods`, its seasons are sought. */
export interface Problem {
  readonly history: History;
  readonly calendar: Calendar;
  readonly categorical: readonly boolean[];
  readonly periods?: readonly Period[];
}

/** `rivalry` is the error of some forecasts of the last rows, as a multiple of the naive forecast's. */
interface Found {
  readonly fit: Fit;
  readonly extra: Float64Array;
  readonly ends: readonly Float64Array[];
  readonly rivalry: number;
}

export interface Failure {
  readonly code: ErrorCode;
  readonly message: string;
}

export const LEAST_ROWS = 3;
/** Up to this many rows, a second kind of trend is worth its time. */
const AVERAGED_ROWS = 640;
/** Evidence from one-step errors overstates what is known of long horizons, so its logarithm is divided by this. */
const TEMPERATURE = 4;
const LEAST_WEIGHT = 0.01;
/** The nats by which borrowed shapes may fit worse than a series' own. */
const TRUST = 2;
/** The check against the naive forecast has so many origins, a season or at least so many rows apart. */
const CHECK = { origins: 4, rows: 3 };

async function averaged(learner: Learner, line: Trial): Promise<Fit['members']> {
  const { recent: _, 'recent.length': __, ...kept } = line.values;
  Object.assign(learner, { priors: {}, held: ['lambda'] });
  const others =
    learner.rows <= AVERAGED_ROWS ? [await learner.optimise({ ...line.structure, trend: 'walk' }, kept)] : [];
  const least = Math.min(line.loss, ...others.map(({ loss }) => loss));
  const members = [line, ...others]
    .map(({ structure: { trend }, values, loss }) => ({
      trend,
      values,
      weight: Math.exp((least - loss) / TEMPERATURE),
    }))
    .filter(({ weight }, k) => k === 0 || weight > LEAST_WEIGHT);
  const total = members.reduce((sum, { weight }) => sum + weight, 0);
  return members.map((member) => ({ ...member, weight: member.weight / total }));
}

/** The rows, taken in up to each of a few origins in turn. Its values have seen them, so a loss here is a sure one. */
async function solved(fit: Fit, rows: Weighted, signal?: AbortSignal): Promise<Found> {
  const [n, horizon] = [rows.y.length, Math.max(CHECK.rows, lagOf(fit.structure))];
  const origins = n >= 2 * CHECK.origins * horizon ? CHECK.origins : 0;
  let model = await SeriesModel.of(fit, sliceWeighted(rows, 0, n - origins * horizon), signal);
  let [own, naive] = [0, 0];
  while (model.rows < n) {
    const next = sliceWeighted(rows, model.rows, model.rows + horizon);
    const outcomes = await model.forecast(next, signal);
    const repeated = naiveForecast(
      fit.structure,
      sliceWeighted(rows, Math.max(0, model.rows - 8 * horizon), model.rows),
      next.times,
    );
    for (const [i, value] of next.y.entries()) {
      own += Math.abs(value - outcomes[i].at(0));
      naive += Math.abs(value - repeated[i]);
    }
    model = await SeriesModel.of(fit, next, signal, model);
  }
  // Differences that are round-off beside the series' own spread are no loss.
  const negligible = 1e-2 * origins * horizon * (model.warp.inverse(0.5) - model.warp.inverse(-0.5));
  return { fit, extra: rows.extra, ends: model.ends, rivalry: own / (naive + negligible) || 0 };
}

async function fitAlone({ history, calendar, categorical, periods }: Problem, signal?: AbortSignal): Promise<Found> {
  const closures = findClosures(calendar, history, periods);
  const extra = Float64Array.from(closedRows(calendar, closures, history), (closed) => (closed ? Infinity : 0));
  const learner = new Learner(history, extra, signal);
  const trial = await learner.learn(calendar, categorical, periods);
  const fit = { structure: trial.structure, scale: learner.scale, closures, members: await averaged(learner, trial) };
  return solved(fit, { ...history, extra: learner.extra }, signal);
}

async function fitTaught(history: History, alone: Found, lesson: Lesson, signal?: AbortSignal): Promise<Found> {
  const { fit, extra } = alone;
  const { structure } = fit;
  const learner = new Learner(history, extra, signal, fit.scale);
  learner.priors = lesson.priors;
  const inZ = (values: readonly number[]) => values.map((value) => value / sharedUnit(fit));
  const lent = lesson.seasons.map(({ borrowed: { shape, modes }, ...season }) => ({
    ...season,
    borrowed: { shape: inZ(shape), modes: modes.map(inZ) },
  }));
  const seasons = [
    ...structure.seasons.filter(({ period }) => !lent.some((season) => season.period === period)),
    ...lent,
  ];
  seasons.sort((a, b) => lengthOf(structure.calendar, a.period) - lengthOf(structure.calendar, b.period));
  const own = await learner.optimise(structure, fit.members[0].values);
  const taught = lent.length > 0 ? await learner.optimise({ ...structure, seasons }) : own;
  const trial = taught.loss < own.loss + TRUST ? taught : own;
  return solved(
    { ...fit, structure: trial.structure, members: await averaged(learner, trial) },
    { ...history, extra },
    signal,
  );
}

export const seriesTask: Task<{ problem: Problem; second?: { alone: Found; lesson: Lesson } }, Found | Failure> = {
  name: 'series',
  async run({ problem, second }, { signal }) {
    try {
      const { length } = problem.history.y;
      if (length < LEAST_ROWS)
        throw invalidInput(
          `A forecast needs at least ${LEAST_ROWS} values, but there ${length === 1 ? 'is' : 'are'} ${length}.`,
        );
      return await (second
        ? fitTaught(problem.history, second.alone, second.lesson, signal)
        : fitAlone(problem, signal));
    } catch (error) {
      if (error instanceof MatheronError && !signal?.aborted) return { code: error.code, message: error.message };
      throw error;
    }
  },
};

/** One series' failure is a result, and leaves the others alone. */
export async function fitAll(
  problems: readonly Problem[],
  context: FitContext,
  sharing = true,
): Promise<({ model: SeriesModel; rivalry: number } | Failure)[]> {
  const executor = context.executor ?? inProcess;
  const onDone = context.counting(problems.reduce((sum, { history }) => sum + history.y.length, 0));
  const run = (inputs: Parameters<typeof seriesTask.run>[0][]) =>
    gather(inputs, (input, signal) => executor.run(seriesTask, input, { signal }).finally(() => onDone()), {
      lanes: executor.lanes,
      signal: context.signal,
    });

  const found = await run(problems.map((problem) => ({ problem })));
  const fitted = found.flatMap((alone, k) => ('fit' in alone ? { alone, k } : []));
  const seasonal = problems.every(({ periods }) => periods?.length !== 0);
  const lessons = sharing
    ? lessonsFor(
        fitted.map(({ alone }) => ({ fit: alone.fit, end: alone.ends[0] })),
        seasonal,
      )
    : [];
  const taught = fitted.flatMap(({ alone, k }, i) => {
    const lesson = lessons[i];
    return lesson ? { k, problem: problems[k], second: { alone, lesson } } : [];
  });
  for (const [i, again] of (await run(taught.map(({ problem, second }) => ({ problem, second })))).entries()) {
    if ('fit' in again) found[taught[i].k] = again;
  }
  return found.map((each, k) =>
    'fit' in each
      ? {
          model: new SeriesModel(each.fit, { ...problems[k].history, extra: each.extra }, each.ends),
          rivalry: each.rivalry,
        }
      : each,
  );
}
