// A structure's rows through the state-space primitives. Every number is an argument and rows are padded to round
// sizes, so one traced program serves many series.

import { span } from '../data/arrays.js';
import { requireMemory } from '../data/memory.js';
import type { Named } from '../data/named.js';
import { invalidInput } from '../errors.js';
import { paddedLength } from '../gp/process.js';
import { fuseChains, linkedDraws, maternDecay } from '../linalg/chains.js';
import { valueAndGrad } from '../tensor/autodiff.js';
import { type Argument, type Compiled, compile } from '../tensor/compile.js';
import { full } from '../tensor/primitives/elementwise.js';
import { concat, unpack } from '../tensor/primitives/layout.js';
import { random } from '../tensor/primitives/random.js';
import {
  type FusedChains,
  linkSeries,
  MAX_STATES,
  predictSeries,
  type Series,
  smoothSeries,
  stateSpaceLogDensity,
} from '../tensor/primitives/state-space.js';
import type { Tensor } from '../tensor/tensor.js';
import { boxCox } from '../transforms/index.js';
import { positionOf } from './calendar.js';
import type { Scale, Timeline } from './history.js';
import { type Block, blocksOf, borrowedShapes, featuresAt, type Structure } from './structure.js';

export type Values = Named<number>;

/** What is known of each row: its target, and the variance that is added to its noise, which is infinite for none. */
export interface Evidence {
  readonly y: Float64Array;
  readonly extra: Float64Array;
}

/** What a pass finds, in z. */
export interface Pass {
  /** A⁻¹z, and the diagonal of A⁻¹. */
  readonly weights: Float64Array;
  readonly precisions: Float64Array;
  /** Each row's mean given the earlier ones, and its variance with the usual noise. */
  readonly means: Float64Array;
  readonly variances: Float64Array;
  /** The last time and the state there, from which a later pass can start. */
  readonly end: Float64Array;
}

const PROGRAMS_KEPT = 64;
const programs = new Map<string, Compiled<Tensor[]>>();

/** What a program is traced from. Its first arguments are the point, and the six arrays that `trace` takes. */
type Body = (point: Tensor, model: (at: Tensor) => Traced, rest: Tensor[]) => Tensor[];
type Traced = { chains: FusedChains; series: Series; logJacobian: Tensor; noise: Tensor };

/** The blocks whose coefficients are fixed make one chain, after the others. */
function formOf(blocks: readonly Block[]): { profile?: 'matern12' | 'matern32'; width: number; negative?: boolean }[] {
  const fixed = blocks.reduce((sum, { drift, shares }) => sum + (drift ? 0 : shares.length), 0);
  return [
    ...blocks.flatMap(({ drift, shares }) =>
      drift ? { profile: drift.profile, width: shares.length, negative: drift.negative } : [],
    ),
    { width: fixed },
  ];
}

/** A point is the log variance of each feature, each drift's log length, the log noise and the transform's power. */
function trace(form: ReturnType<typeof formOf>, warped: boolean, point: Tensor, arrays: Tensor[]): Traced {
  const [times, features, u, extra, offsets, units] = arrays;
  const parts = unpack(point, [...form.map(({ width }) => [width]), ...form.slice(1).map(() => []), [], []]);
  const [logNoise, lambda] = parts.slice(-2);
  const chains = form.map(({ profile, negative }, b) => ({
    variances: parts[b].exp().mul(negative ? -1 : 1),
    decay: profile && maternDecay(profile, parts[form.length + b].exp()),
  }));
  const warp = warped ? boxCox().trace({ lambda }, '') : undefined;
  const y = (warp?.forward(u) ?? u).sub(offsets).div(units);
  return {
    chains: fuseChains(chains),
    series: { times, features, noise: extra.add(logNoise.exp()), y },
    logJacobian: warp?.logSlope(u).sum() ?? full([], 0),
    noise: logNoise.exp(),
  };
}

export class Filter {
  readonly blocks: readonly Block[];
  readonly #rows: number;
  readonly #scale: Scale;
  readonly #height: number;
  readonly #times: Float64Array;
  readonly #features: ReturnType<typeof featuresAt>;
  /** What is known of each row's z beforehand. */
  readonly #borrowed: Float64Array;
  readonly #signal?: AbortSignal;

  constructor(structure: Structure, scale: Scale, rows: Timeline, signal?: AbortSignal) {
    const all = blocksOf(structure);
    this.blocks = [...all.filter(({ drift }) => drift), ...all.filter(({ drift }) => !drift)];
    const states = 1 + all.reduce((sum, { shares }) => sum + shares.length, 0);
    if (states > MAX_STATES)
      throw invalidInput(`The seasons and inputs need ${states} states, but the limit is ${MAX_STATES}. Use fewer.`);
    this.#rows = rows.times.length;
    this.#height = paddedLength(this.#rows);
    requireMemory(40 * this.#height * states, `A series of ${this.#rows} rows`, 'Use fewer rows, seasons or inputs.');
    this.#scale = scale;
    this.#signal = signal;
    const positions = rows.times.map((time) => positionOf(structure.calendar, time));
    this.#times = this.#padded(positions, positions[this.#rows - 1]);
    this.#features = featuresAt(this.blocks, rows, this.#height);
    const shapes = borrowedShapes(structure);
    this.#borrowed = this.#padded(
      rows.times.map((time) => shapes(time).reduce((a, b) => a + b, 0)),
      0,
    );
  }

  /** The log-density of the targets, up to a constant, as a function of the values that gives its derivatives too. */
  likelihood(evidence: Evidence): (values: Values) => Promise<{ value: number; slopes: Values }> {
    const run = this.#program('likelihood', evidence, (point, model) => {
      const { value, gradient } = valueAndGrad((at: Tensor) => {
        const { chains, series, logJacobian } = model(at);
        return stateSpaceLogDensity(chains, series).add(logJacobian);
      })(point);
      return [concat([gradient, value.reshape([1])])];
    });
    const all = this.#terms();
    return async (values) => {
      const [found] = await run(values);
      const slopes: Record<string, number> = {};
      for (const [k, terms] of all.entries()) {
        for (const [name, weight] of terms) if (name) slopes[name] = (slopes[name] ?? 0) + weight * found[k];
      }
      return { value: found[found.length - 1], slopes };
    };
  }

  /** Without evidence, no row is observed, so the pass is a forecast from its start. */
  async pass(values: Values, evidence?: Evidence, start?: Float64Array): Promise<Pass> {
    const run = this.#program(`pass ${Boolean(start)}`, evidence, (point, model, [from]) => {
      const { chains, series, noise } = model(point);
      const { weights, precisions, errors, variances, end } = smoothSeries(chains, series, from);
      return [weights, precisions, series.y.sub(errors), variances.maximum(0).add(noise), end];
    });
    const found = await run(values, ...(start ? [start] : []));
    const [weights, precisions, means, variances] = found.map((each) => each.subarray(0, this.#rows));
    return { weights, precisions, means: means.map((mean, i) => mean + this.#borrowed[i]), variances, end: found[4] };
  }

  /** The posterior mean of the blocks that are `shown`, at these rows, without what they borrow outright. */
  async component(values: Values, evidence: Evidence, shown: (block: Block) => boolean): Promise<Float64Array> {
    const mask = this.blocks.flatMap((block) => block.shares.map(() => Number(shown(block))));
    const run = this.#program('component', evidence, (point, model, [own]) => {
      const { chains, series } = model(point);
      const at = { times: series.times, features: series.features.mul(own) };
      return [predictSeries(chains, series, smoothSeries(chains, series), at).mean];
    });
    return (await run(values, mask))[0].subarray(0, this.#rows);
  }

  /** Paths [count, rows] of new observations about their mean, from a start before these rows. */
  async deviations(values: Values, start: Float64Array, key: Int32Array, count: number): Promise<Float64Array[]> {
    const run = this.#program('deviations', undefined, (point, model, [from, seed, { shape }]) => {
      const { chains, series, noise } = model(point);
      const links = linkSeries(chains, series, smoothSeries(chains, series, from), series);
      return [
        linkedDraws(links, noise.broadcastTo(series.times.shape), random.normal(seed, [shape[0], series.times.size])),
      ];
    });
    requireMemory(
      24 * this.#height * (count + start.length),
      `Drawing ${count} paths of ${this.#rows} steps`,
      'Ask for fewer of either.',
    );
    // The count decides a shape, so it travels as the shape of an empty array.
    const [paths] = await run(values, start, key, { data: [], shape: [count, 0] });
    return Array.from(span(0, count), (k) => paths.subarray(k * this.#height, k * this.#height + this.#rows));
  }

  #padded(values: Float64Array, filler: number): Float64Array {
    const padded = new Float64Array(this.#height).fill(filler);
    padded.set(values);
    return padded;
  }

  /** Each coordinate of a point as a weighted sum of values. One with no name is a constant. */
  #terms(): [name: string | undefined, weight: number][][] {
    const variances = this.blocks.flatMap(({ variance, shares, tilt }) =>
      shares.map((share, k): [string | undefined, number][] => [
        [undefined, share],
        [variance, variance ? 1 : 0],
        [tilt?.name, tilt?.slopes[k] ?? 0],
      ]),
    );
    const names = [...this.blocks.flatMap(({ drift }) => drift?.length ?? []), 'noise', 'lambda'];
    return [
      ...variances,
      ...names.map((name): [string | undefined, number][] => [
        typeof name === 'string' ? [name, 1] : [undefined, name],
      ]),
    ];
  }

  #program(name: string, evidence: Evidence | undefined, body: Body) {
    const [form, { centre, spread, power }] = [formOf(this.blocks), this.#scale];
    const key = JSON.stringify([name, form, Boolean(power)]);
    const program =
      programs.get(key) ??
      compile((point, ...all) => body(point, (at) => trace(form, Boolean(power), at, all), all.slice(6)));
    programs.delete(key);
    programs.set(key, program);
    if (programs.size > PROGRAMS_KEPT) programs.delete(programs.keys().next().value as string);

    const extra = this.#padded(evidence?.extra ?? new Float64Array(), Infinity);

    // A row that is not observed is at 1, where the transform has no Jacobian.
    const u = extra.map((own, i) =>
      !evidence || own === Infinity ? 1 : (evidence.y[i] + (power?.offset ?? 0)) / (power?.level ?? 1),
    );
    const arrays = [
      this.#times,
      this.#features,
      u,
      extra,
      this.#borrowed.map((known) => centre + spread * known),
      spread,
    ];
    const terms = this.#terms();
    return async (values: Values, ...rest: Argument[]): Promise<Float64Array[]> => {
      const point = Float64Array.from(terms, (each) =>
        each.reduce((sum, [own, weight]) => sum + weight * (own ? values[own] : 1), 0),
      );
      return (await program.run([point, ...arrays, ...rest], { signal: this.#signal })).map(
        ({ data }) => data as Float64Array,
      );
    };
  }
}
