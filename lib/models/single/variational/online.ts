// Online variational conditioning: new rows become Gaussian sites, which are kept or absorbed.

import { type ArrayInput, joinRows, type Shaped } from '../../../data/arrays.js';
import { requireMemory } from '../../../data/memory.js';
import * as check from '../../../data/options.js';
import { columnsOf, meanOf } from '../../../data/statistics.js';
import { invalidOption } from '../../../errors.js';
import type { FitContext } from '../../../gp/context.js';
import { constants, InducingPoints, type Natural } from '../../../gp/inducing/block.js';
import { jointAt, type Sites, SparsePosterior } from '../../../gp/inducing/posterior.js';
import { inducingParameter, readInducing, requireRoom, selectInducing } from '../../../gp/inducing/selection.js';
import { CONDITION_CHECKS, checkOptimize, OPTIMIZER_CHECKS } from '../../../gp/options.js';
import type { TrainingReport } from '../../../gp/report.js';
import { optimise } from '../../../gp/training.js';
import type { OptimizerOptions } from '../../../optim/learn.js';
import { compileLoss } from '../../../optim/loss.js';
import { ParameterSpace } from '../../../optim/parameter-space.js';
import { compile, evaluate, type RunOptions } from '../../../tensor/compile.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { full } from '../../../tensor/primitives/elementwise.js';
import { eye } from '../../../tensor/primitives/layout.js';
import { type Belief, type Definition, inducingOf, posteriorOf, type State } from './belief.js';
import { batchFrom, Rows, readKnownNoise } from './rows.js';
import { conditionSeveral } from './several.js';
import { BatchLikelihood, batchMode, MODE_TOLERANCE } from './sites.js';
import { clipped, stream } from './streaming.js';

/** The options of a `VariationalGP`'s `condition`. */
export interface OnlineOptions extends RunOptions {
  /**
   * `exact` keeps the new rows beside the inducing points. `sparse` absorbs them, so the model does not
   * grow. The default is `exact`, unless `inducing`, `selection` or `optimize` is given.
   */
  into?: 'exact' | 'sparse';
  /** How many inducing points to choose among the old ones and the new rows; or the points; or `keep`. */
  inducing?: number | ArrayInput | 'keep';
  /** How to choose them: as pivots of the kernel matrix, by default, or at random. */
  selection?: 'pivoted' | 'random';
  /** Also learn the kernel and the inducing points, by the streaming bound. `false` by default. */
  optimize?: boolean | OptimizerOptions;
  /** Under which belief to find a non-Gaussian batch's mode: the model's `posterior`, by default, or its `prior`. */
  laplace?: 'posterior' | 'prior';
  /** The variances of Gaussian rows: required if each row had its own, and otherwise the model's. */
  noise?: number | ArrayInput;
  seed?: number;
}

export const checkOnlineOptions = check.options({
  into: check.oneOf('exact', 'sparse'),
  inducing: check.later,
  selection: check.oneOf('pivoted', 'random'),
  optimize: checkOptimize({ ...OPTIMIZER_CHECKS, method: check.oneOf('lbfgs', 'adam') }),
  laplace: check.oneOf('posterior', 'prior'),
  seed: check.seed,
  ...CONDITION_CHECKS,
});

/** How to absorb sites. With no `inducing`, the points stay. */
export interface Absorption {
  readonly inducing?: number | Shaped;
  readonly selection: 'pivoted' | 'random';
  readonly optimize: OptimizerOptions | false;
}

function requireDense(rows: number, remedy: string): void {
  requireMemory(48 * rows * rows, `Conditioning on ${rows} rows at once`, remedy);
}

/** The sites of some rows, which are exact if they are Gaussian, and the log of their constant. */
async function sitesFor(state: State, rows: Rows, laplace: 'posterior' | 'prior', signal?: AbortSignal) {
  const { belief, likelihood } = state;
  const exact = likelihood.type === 'gaussian';
  if (!exact) requireDense(rows.count, 'Pass them in smaller batches.');
  const program = compile((...given) => {
    const batch = batchFrom(given);
    const ofBatch = new BatchLikelihood(likelihood.density(), batch, belief.mean);
    const [m] = belief.inducing.shape;
    const under =
      laplace === 'prior'
        ? new SparsePosterior(inducingOf(belief), { mean: full([m], 0), root: eye(m) }, belief.mean)
        : posteriorOf(state);
    const { mode, iterations, residual } = exact
      ? { mode: batch.y.sub(belief.mean), iterations: full([], 0), residual: full([], 0) }
      : batchMode(ofBatch, jointAt(under, batch, belief.mean));
    const { precision, shift } = ofBatch.expandAt(mode);
    // Under the prior, the mode itself is the target.
    const factors = { precision, shift: laplace === 'prior' ? precision.mul(mode) : shift };
    return { factors, scalars: [ofBatch.logScale(factors, mode), iterations, residual] };
  });
  const { factors, scalars } = await program.run(rows.pick(), { signal });
  const [logScale, iterations, residual] = scalars.map(({ data }) => data[0]);
  const sites: Sites<Shaped> = { ...rows.places(), ...(factors as Natural<Shaped>) };
  return { sites, logScale, solve: { iterations, residual, converged: residual <= MODE_TOLERANCE } };
}

function joinSites(a: Sites<Shaped> | undefined, b: Sites<Shaped>): Sites<Shaped> {
  if (!a) return b;
  return {
    x: joinRows(a.x, b.x),
    against: a.against && b.against && joinRows(a.against, b.against),
    precision: joinRows(a.precision, b.precision),
    shift: joinRows(a.shift, b.shift),
  };
}

/** Learns the kernel and the inducing points by the streaming bound, from where `to` has them. */
async function relearn(
  from: Belief,
  sites: Sites<Shaped>,
  to: Belief,
  points: Shaped,
  options: Absorption,
  context: FitContext,
) {
  const { signal } = context;
  const [rows] = points.shape;
  const variances = await evaluate(() => inducingOf(from).covariance.diagonal(tensor(points)), { signal });
  const columns = columnsOf(points);
  const scales = {
    columns,
    residuals: new Float64Array(rows),
    amplitude: meanOf(variances.data as Float64Array),
    detail: 1,
  };
  const space = new ParameterSpace([
    ...to.kernel.resolve(scales, ''),
    inducingParameter(to.inducing, columns, options.inducing === undefined),
  ]);
  if (space.size === 0) return { belief: to };

  const loss = compileLoss((theta) => {
    const values = space.trace(theta);
    const moved = new InducingPoints(to.kernel.covariance(values, values.inducing, 'float64'), values.inducing, to);
    const { bound } = stream(inducingOf(from), constants(from.q), constants(sites), moved);
    return { value: bound.add(space.logPrior(theta)).neg() };
  }, signal);
  const { x, converged } = await optimise({ loss, space, rows }, { restarts: 0, ...options.optimize }, context);
  const values = space.decode(x);
  return {
    belief: { ...to, kernel: to.kernel.withValues(values, ''), inducing: values.inducing },
    training: context.trained(sites.shift.shape[0], converged),
  };
}

/** A sparse GP that has absorbed the sites, and the streaming bound on their log normaliser. */
export async function absorb(
  { sites: _, ...old }: Belief,
  sites: Sites<Shaped>,
  options: Absorption,
  context: FitContext,
): Promise<{ belief: Belief; bound: number; training?: TrainingReport }> {
  const [{ inducing, selection, optimize }, { seed, signal }] = [options, context];
  const moves = inducing !== undefined || optimize !== false;
  const points = [sites.x, sites.against ?? []].flat().reduce(joinRows, old.inducing);
  const m = typeof inducing === 'number' ? Math.min(inducing, points.shape[0]) : (inducing ?? old.inducing).shape[0];
  requireRoom(m, points.shape[0]);

  const from = moves
    ? { ...old, q: (await evaluate(() => clipped(constants(old.q)), { signal })) as Natural<Shaped> }
    : old;
  const z =
    typeof inducing === 'number'
      ? await selectInducing(points, inducing, { kernel: old.kernel, selection, seed, signal })
      : inducing;
  const start = { ...from, inducing: z ?? old.inducing };
  const { belief, training } = optimize
    ? await relearn(from, sites, start, points, options, context)
    : { belief: start, training: undefined };
  const { q, bound } = await evaluate(
    () => stream(inducingOf(from), constants(from.q), constants(sites), moves ? inducingOf(belief) : undefined),
    { signal },
  );
  return { belief: { ...belief, q: q as Natural<Shaped> }, bound: bound.data[0], training };
}

/** Rows for a fitted model, with their noise if it is known. */
export function readNewRows({ likelihood, knownNoise }: Definition, x: Shaped, y: ArrayInput, noise: unknown): Rows {
  const labels = likelihood.read(y, x.shape[0]);
  if (noise !== undefined) return new Rows(x, { ...labels, known: readKnownNoise(noise, likelihood, x.shape[0]) });
  if (!knownNoise) return new Rows(x, labels);
  throw invalidOption("options.noise is required, since each row had its own noise. Pass the new rows' variances.");
}

/** The model that has also seen y at the checked points x. */
export async function conditionState(
  state: State,
  x: Shaped,
  y: ArrayInput,
  given: ReturnType<typeof checkOnlineOptions>,
  context: FitContext,
): Promise<Definition> {
  const { belief, likelihood, knownNoise } = state;

  const { selection = 'pivoted', optimize = false, laplace = 'posterior' } = given;
  const sparseOnly = (['inducing', 'selection', 'optimize'] as const).find(
    (name) => name in given && given[name] !== false,
  );
  const { into = sparseOnly ? 'sparse' : 'exact', inducing: asked = state.capacity } = given;
  if (into === 'exact' && sparseOnly) throw invalidOption(`options.${sparseOnly} needs into: 'sparse'. Leave one out.`);
  const inducing = asked === 'keep' ? undefined : readInducing(asked, x.shape[1]);
  const rows = readNewRows(state, x, y, given.noise);
  if (likelihood.family.latents) {
    const refused = given.into === 'exact' ? "into: 'exact'" : optimize ? 'optimize' : given.laplace && 'laplace';
    if (refused)
      throw invalidOption(`A softmax model only absorbs new rows, so it cannot take ${refused}. Leave that out.`);
    return conditionSeveral(state, rows, { inducing, selection }, context);
  }
  if (into === 'exact') requireDense(rows.count + (belief.sites?.x.shape[0] ?? 0), "Pass into: 'sparse'.");

  const { sites: added, logScale, solve } = await sitesFor(state, rows, laplace, context.signal);
  const sites = joinSites(belief.sites, added);
  const kept = { likelihood, knownNoise, capacity: state.capacity, evidence: state.evidence + logScale, warnings: [] };
  const summary = { ...solve, likelihood: 'approximation' } as const;
  if (into === 'exact') return { ...kept, belief: { ...belief, sites }, summary };

  const absorbed = await absorb(belief, sites, { inducing, selection, optimize }, context);
  return {
    ...kept,
    belief: absorbed.belief,
    capacity: typeof inducing === 'object' ? inducing.shape[0] : (inducing ?? state.capacity),
    evidence: kept.evidence + absorbed.bound,
    summary: { ...summary, ...(absorbed.training && { training: absorbed.training }) },
  };
}
