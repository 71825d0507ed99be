// Predictions, samples and gradients from any traced posterior, a block of points at a time.

import { type HostArray, joinValues, overBlocks, type Shaped, sliceRows } from '../data/arrays.js';
import { type Shape, sizeOf } from '../data/shape.js';
import { MatheronError } from '../errors.js';
import { type Argument, compileHoisting } from '../tensor/compile.js';
import { stack } from '../tensor/primitives/layout.js';
import { keyData, random } from '../tensor/primitives/random.js';
import type { Tensor } from '../tensor/tensor.js';
import type { JointPosterior } from './joint-posterior.js';
import type { Posterior } from './posterior.js';
import type { SolveReport } from './report.js';

type Belief = Posterior | JointPosterior;

export interface PredictorSettings {
  /** Traces the posterior afresh: the only one, or that of one of several latent functions. */
  readonly posterior: (latent: number) => Belief;
  /** The shape of the outputs at a point, if the posterior is a joint one. */
  readonly outputs?: Shape;
  /** How many independent latent functions there are, if several. Results then have a last axis for them. */
  readonly latents?: number;
  /** How many points' variances to compute at once. */
  readonly blockRows: number;
  /** That of the posterior's iterative solves, if it has any. */
  readonly tolerance?: number;
}

/** Arrays by name, and how any iterative solves went. */
export type Answer<Name extends string> = Record<Name, Float64Array> & { report?: SolveReport };

type Query<Name extends string> = (points: Shaped, signal?: AbortSignal, ...rest: Argument[]) => Promise<Answer<Name>>;

/** For so few points, turning the model's own rows into features is much of the work, and is done only once. */
const FEW_POINTS = 8;
/** Means and gradients need no memory beyond the points. */
const MEAN_BLOCK_VALUES = 2 ** 16;
/** Entries of the cross-covariance, or of the features, in one block of variances. */
const VARIANCE_BLOCK_ENTRIES = 2 ** 21;

/** The `blockRows` for points that each hold `entries` numbers. Below `least` rows, the solves would be slow. */
export function varianceRows(entries: number, least = 256): number {
  return Math.max(least, Math.floor(VARIANCE_BLOCK_ENTRIES / entries));
}

/** The numbers that one block of rows may hold. */
const BLOCK_ENTRIES = 2 ** 22;

/** How many rows to take at once, if each needs this many numbers. */
export const blockRowsFor = (entries: number): number => Math.ceil(BLOCK_ENTRIES / entries);

function worse(a: SolveReport | undefined, b: SolveReport): SolveReport {
  if (!a) return b;
  return {
    iterations: Math.max(a.iterations, b.iterations),
    residual: Math.max(a.residual, b.residual),
    converged: a.converged && b.converged,
  };
}

/** The answers for runs of points, as one for them all. */
export function joinAnswers<Name extends string>(answers: readonly Answer<Name>[]): Answer<Name> {
  const names = Object.keys(answers[0]).filter((name) => name !== 'report') as Name[];
  const report = answers.reduce<SolveReport | undefined>((a, { report: b }) => (b ? worse(a, b) : a), undefined);
  const arrays = names.map((name) => [name, joinValues(...answers.map((answer) => answer[name]))]);
  return { ...Object.fromEntries(arrays), ...(report && { report }) };
}

export function checkFinite<Data extends HostArray['data']>(data: Data, name: string): Data {
  let finite = 0;
  while (finite < data.length && Number.isFinite(data[finite])) finite++;
  if (finite === data.length) return data;
  throw new MatheronError(
    'NUMERICAL_FAILURE',
    `The ${name} is not finite. Check the points for extreme values, and that any custom kernel is positive ` +
      "semidefinite; in float32, try precision: 'float64'.",
  );
}

/** Compiles a question to the posterior. Each result has a first axis that follows the points. */
function query<Name extends string>(
  { posterior, latents, tolerance = 0 }: PredictorSettings,
  blockRows: number,
  ask: (belief: Belief, x: Tensor, rest: Tensor[], latent: number) => Record<Name, Tensor>,
): Query<Name> {
  const trace = (x: Tensor, ...rest: Tensor[]) => {
    const beliefs = Array.from({ length: latents ?? 1 }, (_, latent) => posterior(latent));
    const answers = beliefs.map((belief, latent): Record<string, Tensor> => ask(belief, x, rest, latent));
    const values = Object.fromEntries(
      Object.keys(answers[0]).map((name) => [
        name,
        stack(
          answers.map((answer) => answer[name]),
          -1,
        ),
      ]),
    );
    const solves = beliefs
      .flatMap((belief) => belief.solves)
      .map(({ iterations, residual }) => stack([iterations, residual]));
    return { values, worst: solves.length > 0 ? [stack(solves).max(0)] : [] };
  };
  const program = compileHoisting(trace, ([{ shape }]) => shape[0] <= FEW_POINTS);

  return async (points, signal, ...rest) => {
    let names: string[] = [];
    let report: SolveReport | undefined;
    const arrays = await overBlocks(points.shape[0], blockRows, async (begin, end) => {
      const { values, worst } = await program.run([sliceRows(points, begin, end), ...rest], { signal });
      for (const { data: summary } of worst) {
        const [iterations, residual] = summary;
        report = worse(report, { iterations, residual, converged: residual <= tolerance });
      }
      names = Object.keys(values);
      for (const name of names) checkFinite(values[name].data, name);
      return Object.values(values);
    });
    const answer: Record<string, unknown> = {};
    for (const [i, name] of names.entries()) answer[name] = arrays[i];
    if (report) answer.report = report;
    return answer as Answer<Name>;
  };
}

/** The questions that every model answers. Each is traced on first use, for each shape of points. */
export function createPredictor(settings: PredictorSettings) {
  const sample = query(settings, Infinity, (belief, x, [key, count], latent) => ({
    samples: belief.draw(x, latent === 0 ? key : random.fold(key, latent), count.shape[0]),
  }));
  const meanRows = Math.ceil(MEAN_BLOCK_VALUES / sizeOf(settings.outputs ?? []));
  return {
    mean: query(settings, meanRows, (belief, x) => ({ mean: belief.mean(x) })),
    marginals: query(settings, settings.blockRows, (belief, x) => ({
      mean: belief.mean(x),
      variance: belief.variance(x),
    })),
    joint: query(settings, Infinity, (belief, x) => ({ mean: belief.mean(x), covariance: belief.covariance(x) })),
    gradient: query(settings, meanRows, (belief, x) => ({ gradient: belief.gradient(x) })),
    // The count decides a shape, so it travels as the shape of an empty array.
    sample: (points: Shaped, count: number, seed: number, signal?: AbortSignal) =>
      sample(points, signal, keyData(seed), { data: [], shape: [count, 0] }),
  };
}

export type Predictor = ReturnType<typeof createPredictor>;

/** The questions that `predict` asks. */
export type Answers = Pick<Predictor, 'mean' | 'marginals' | 'joint'>;
