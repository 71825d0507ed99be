// The default surrogate: a Matérn-5/2 GP on the unit cube, whose programs serve every trial of every search.

import { pickRows, type Shaped } from '../../data/arrays.js';
import { Stream } from '../../data/stream.js';
import {
  AffineProcess,
  knownNoise,
  observe,
  type Padded,
  PriorProcess,
  pad,
  paddedLogDensity,
  paddedWeights,
  Shifted,
} from '../../gp/process.js';
import { matern52 } from '../../kernels/stationary.js';
import { minimiseFrom } from '../../optim/multi-start.js';
import { compute, type Recipe, recipe } from '../../optim/recipe.js';
import { full, where } from '../../tensor/primitives/elementwise.js';
import type { Tensor } from '../../tensor/tensor.js';
import type { Process } from '../acquisitions/belief.js';
import type { Offsets } from './offsets.js';
import { momentsOf } from './scales.js';

/** Targets at some features. */
export interface Evidence {
  readonly x: Shaped;
  readonly y: Float64Array;
  /** The variance of each target, or NaN where it is to be learned. */
  readonly noise?: Float64Array;
}

export interface Fitting {
  /** The parameter behind each feature. They share its lengthscale. */
  readonly sources: Int32Array;
  /** What each feature's lengthscale is multiplied by. */
  readonly stretch: Float64Array;
  readonly offsets?: Recipe<Offsets>;
  /** Whether every row must be used for everything, however many there are. */
  readonly exact: boolean;
  /** The θ of the last fit. */
  readonly warm?: readonly number[];
  readonly signal?: AbortSignal;
}

export interface Fitted {
  readonly process: Recipe<Process>;
  readonly theta?: readonly number[];
  readonly lengthscales?: Float64Array;
}

/**
 * θ is the log lengthscales, then these, for standardised targets. Each has a normal prior. `bend` is log c, where
 * shortfalls s are modelled as -log(1 + s/c): Snelson, Rasmussen and Ghahramani, "Warped Gaussian Processes".
 */
const SCALARS = {
  variance: { centre: 0, spread: 1.5, lower: -5, upper: 9 },
  noise: { centre: -6, spread: 3, lower: -18, upper: 1 },
  mean: { centre: 0, spread: 1, lower: -10, upper: 10 },
  bend: { centre: 1.5, spread: 2, lower: -9, upper: 6 },
};
/**
 * Log lengthscales are a shared part plus a part each. The centre grows with √d, as in Hvarfner, Hellsten and Nardi,
 * "Vanilla Bayesian Optimization Performs Great in High Dimensions".
 */
const LENGTHSCALE = { centre: (d: number) => Math.log(0.25 * Math.sqrt(d)), shared: 0.8, own: 0.8, below: 5, above: 6 };
const NOISE_FLOOR = Math.exp(SCALARS.noise.lower);
/** c stays above this fraction of the median shortfall. At 0, the best value alone would have infinite density. */
const LEAST_BEND = 0.02;
/** Up to this many rows the likelihood's optima come and go, so every fit also starts afresh. Later a few do, and
 * beyond `dear` rows ever fewer. */
const FRESH = { rows: 32, every: 4, dear: 128 };
/**
 * Beyond `core` rows, only that many set the hyperparameters and the variance, whose costs are cubic and quadratic at
 * every step. The mean needs one factorisation and is then linear, so it has up to `mean` rows.
 */
const ROWS = { core: 320, mean: 2048 };
export const SEARCH = { maxIterations: 100, tolerance: 5e-3, maxMove: 2, memory: 10 };

const KERNEL = matern52();
const NAMES = Object.keys(SCALARS) as (keyof typeof SCALARS)[];

type Inputs = Padded & Record<'known' | 'sources' | 'stretch', Tensor> & { offsets?: Offsets };

function unpack(theta: Tensor) {
  const d = theta.size - NAMES.length;
  const scalars = NAMES.map((name, k) => [name, theta.slice(d + k, d + k + 1).reshape([])]);
  return { lengthscale: theta.slice(0, d), ...(Object.fromEntries(scalars) as Record<(typeof NAMES)[number], Tensor>) };
}

function modelAt(theta: Tensor, { x, known, sources, stretch, offsets }: Inputs) {
  const { lengthscale, variance, noise, mean } = unpack(theta);
  const values = { lengthscale: lengthscale.exp().take(sources).mul(stretch), variance: variance.exp() };
  const kernel = KERNEL.covariance(values, full([1, x.shape[1]], 0.5), 'float64');
  return {
    kernel: offsets?.(kernel, values.variance) ?? kernel,
    mean,
    noise: where(known.less(0), noise.exp(), known.maximum(NOISE_FLOOR)),
  };
}

function logPrior(theta: Tensor): Tensor {
  const { lengthscale, ...scalars } = unpack(theta);
  const { centre, shared, own } = LENGTHSCALE;
  const d = lengthscale.size;
  const average = lengthscale.mean();
  const squares = [
    lengthscale
      .sub(average)
      .square()
      .sum()
      .div(own ** 2),
    average
      .sub(centre(d))
      .square()
      .div(shared ** 2 + own ** 2 / d),
    ...NAMES.map((name) => scalars[name].sub(SCALARS[name].centre).div(SCALARS[name].spread).square()),
  ];
  return squares.reduce((sum, square) => sum.add(square)).mul(-0.5);
}

function negativeLogPosterior(theta: Tensor, inputs: Inputs): Tensor {
  const { kernel, mean, noise } = modelAt(theta, inputs);
  return paddedLogDensity({ mean, covariance: kernel.triangle(inputs.x) }, noise, inputs)
    .add(logPrior(theta))
    .neg();
}

function plainLoss(inputs: Inputs) {
  return (theta: Tensor) => negativeLogPosterior(theta, inputs);
}

/** The targets are shortfalls. The log Jacobian of bending and standardising them makes the values of c comparable. */
function bentLoss({ y, mask, ...rest }: Inputs) {
  return (theta: Tensor): Tensor => {
    const { bend } = unpack(theta);
    const rows = mask.sum();
    const bent = y.div(bend.exp()).log1p();
    const centred = bent.sum().div(rows).sub(bent).mul(mask);
    const spread = centred.square().sum().div(rows).sqrt();
    const logJacobian = bent.sum().add(bend.add(spread.log()).mul(rows)).neg();
    return negativeLogPosterior(theta, { ...rest, y: centred.div(spread), mask }).sub(logJacobian);
  };
}

function standardProcess({
  theta,
  centre,
  spread,
  ...inputs
}: Inputs & Record<'theta' | 'centre' | 'spread', Tensor>): Process {
  const { kernel, mean, noise } = modelAt(theta, inputs);
  const typical = noise.mul(inputs.mask).sum().div(inputs.mask.sum());
  return {
    f: new AffineProcess(observe(new PriorProcess(kernel, mean), noise, inputs), centre, spread),
    noise: () => typical.mul(spread.square()),
  };
}

function weightsOf({ theta, ...all }: Inputs & { theta: Tensor }): Tensor {
  const { kernel, mean, noise } = modelAt(theta, all);
  return paddedWeights({ mean, covariance: kernel.triangle(all.x) }, noise, all);
}

/** The core's variance, which is too large only near other rows, with the mean that `weights` give at the rows `wide`. */
function wideProcess({
  wide,
  weights,
  ...core
}: Inputs & Record<'theta' | 'centre' | 'spread' | 'wide' | 'weights', Tensor>): Process {
  const { kernel, mean } = modelAt(core.theta, core);
  const { f, noise } = standardProcess({ ...core, y: mean.broadcastTo(core.y.shape) });
  return { f: new Shifted(f, (x) => kernel.matrix(x, wide).matmul(weights).sum(-1).mul(core.spread)), noise };
}

/** At most so many rows: a third each of the highest by `sign`, the latest, and a sample that is the same next time. */
function thinned(evidence: Evidence, most: number, { exact }: Fitting, sign = 1): Evidence {
  const { x, y, noise } = evidence;
  if (exact || y.length <= most) return evidence;
  const third = Math.floor(most / 3);
  const lots = y.map((_, i) => new Stream(i).uniform());
  const rows = [...y.keys()];
  const [best, drawn] = [rows.toSorted((i, j) => sign * (y[j] - y[i])), rows.toSorted((i, j) => lots[i] - lots[j])];
  const kept = [...new Set([...best.slice(0, third), ...rows.slice(-third), ...drawn])].slice(0, most);
  const width = x.shape[1];
  return {
    x: { data: pickRows(x.data, width, kept), shape: [most, width] },
    y: pickRows(y, 1, kept),
    noise: noise && pickRows(noise, 1, kept),
  };
}

async function learn(loss: Recipe<(theta: Tensor) => Tensor>, rows: number, fitting: Fitting, leastBend = -Infinity) {
  const { sources, warm, signal } = fitting;
  const d = sources[sources.length - 1] + 1;
  const centre = LENGTHSCALE.centre(d);
  const vector = (lengthscale: number, field: 'centre' | 'lower' | 'upper') =>
    Float64Array.of(...new Array(d).fill(lengthscale), ...NAMES.map((name) => SCALARS[name][field]));
  const [lower, upper] = [vector(centre - LENGTHSCALE.below, 'lower'), vector(centre + LENGTHSCALE.above, 'upper')];
  lower[lower.length - 1] = Math.max(SCALARS.bend.lower, leastBend);
  const starts: Float64Array[] = warm?.length === lower.length ? [Float64Array.from(warm)] : [];
  const every = FRESH.every * 2 ** Math.floor(Math.log2(Math.max(1, rows / FRESH.dear)) * 2);
  if (starts.length === 0 || rows <= FRESH.rows || rows % every === 0) starts.push(vector(centre, 'centre'));

  return (await minimiseFrom(loss, starts, { ...SEARCH, lower, upper, signal })).x;
}

function inputsOf({ x, y, noise }: Evidence, { sources, stretch, offsets }: Fitting, { centre = 0, spread = 1 } = {}) {
  const data = pad(
    x,
    y.map((value) => (value - centre) / spread),
  );
  return { ...data, known: knownNoise(noise, data.y.length, spread), sources, stretch, offsets };
}

async function fittedAt(
  theta: Float64Array,
  evidence: Evidence,
  fitting: Fitting,
  moments = momentsOf(evidence.y),
): Promise<Fitted> {
  const [core, all] = [ROWS.core, ROWS.mean].map((most) =>
    inputsOf(thinned(evidence, most, fitting), fitting, moments),
  );
  const weights = all.y.length > core.y.length && (await compute(recipe(weightsOf, { ...all, theta }), fitting.signal));
  return {
    process: weights
      ? recipe(wideProcess, { ...core, ...moments, theta, wide: all.x, weights: weights as Shaped })
      : recipe(standardProcess, { ...core, ...moments, theta }),
    theta: [...theta],
    lengthscales: theta.slice(0, -NAMES.length).map(Math.exp),
  };
}

/** A process for targets in any units. */
export async function fitStandard(evidence: Evidence, fitting: Fitting): Promise<Fitted> {
  const loss = recipe(plainLoss, inputsOf(thinned(evidence, ROWS.core, fitting), fitting, momentsOf(evidence.y)));
  return fittedAt(await learn(loss, evidence.y.length, fitting), evidence, fitting);
}

/** A process for the standardised `utilities` that best suit some shortfalls, which must not all be 0. */
export async function fitBent(evidence: Evidence, fitting: Fitting): Promise<Fitted & { utilities: Float64Array }> {
  const positive = evidence.y.filter((shortfall) => shortfall > 0).sort();
  const leastBend = Math.log(LEAST_BEND * positive[positive.length >> 1]);
  const core = thinned(evidence, ROWS.core, fitting, -1);
  const theta = await learn(recipe(bentLoss, inputsOf(core, fitting)), evidence.y.length, fitting, leastBend);
  const bend = (shortfall: number): number => Math.log1p(shortfall / Math.exp(theta[theta.length - 1]));
  const { centre, spread } = momentsOf(core.y.map(bend));
  const utilities = evidence.y.map((shortfall) => (centre - bend(shortfall)) / spread);
  return { ...(await fittedAt(theta, { ...evidence, y: utilities }, fitting, { centre: 0, spread: 1 })), utilities };
}
