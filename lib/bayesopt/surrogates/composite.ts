// Objectives and constraints that are known functions of many outputs: Maddox, Balandat, Wilson and Bakshy,
// "Bayesian Optimization with High-Dimensional Outputs". The function is applied to each sample, in the user's units.

import { pickRows, type Shaped } from '../../data/arrays.js';
import { formatShape, type Shape, sizeOf } from '../../data/shape.js';
import { invalidOption } from '../../errors.js';
import { JointPosterior } from '../../gp/joint-posterior.js';
import type { Model } from '../../gp/model.js';
import { HighOrderGP } from '../../models/fields/high-order/high-order-gp.js';
import { MultiTaskGP } from '../../models/multi-output/multi-task/multi-task-gp.js';
import { compute, type Recipe, recipe } from '../../optim/recipe.js';
import { stack } from '../../tensor/primitives/layout.js';
import { eigh } from '../../tensor/primitives/orthogonal.js';
import { Tensor } from '../../tensor/tensor.js';
import {
  type Belief,
  type Goals,
  independentSampler,
  jointSampler,
  mapSampler,
  type Process,
  type Sampler,
  unstack,
} from '../acquisitions/belief.js';
import { joined } from '../maximise.js';
import type { Composite, Configuration } from '../options.js';
import type { Entry, Measurement } from '../trials.js';
import { checkModel } from './models.js';
import { linearScale, momentsOf, sizeOfConstraint } from './scales.js';
import type { Surrogate, Workshop } from './workshop.js';

/** Principal components are kept up to this count, while they have this share of the greatest one's variance. */
const COMPONENTS = { most: 24, share: 1e-10 };

const JOINT_FIT = { optimize: { iterations: 100, restarts: 0 } };

/** Applies one of the user's functions to outputs [..., T], and lists its results [...]. */
function applied(composite: Composite, name: keyof Composite, outputs: Tensor, shape: Shape): Tensor[] {
  const batch = outputs.shape.slice(0, -1);
  const rows = sizeOf(batch);
  const result = composite[name]?.(outputs.reshape([rows, ...shape]));
  if (!composite[name]) return [];
  if (result instanceof Tensor && result.shape[0] === rows && result.rank <= 2) {
    return unstack(result.cast('float64').reshape([...batch, -1]));
  }
  throw invalidOption(
    `options.composite.${name} must map outputs ${formatShape([rows, ...shape])} to a tensor [${rows}] or ` +
      `[${rows}, count]. Keep the first axis, and reduce the others.`,
  );
}

/** `like` is an empty array whose shape is [0, ...one trial's outputs]. */
type Goal = (inputs: { like: Tensor }) => (outputs: Tensor) => Goals<Tensor>;
const GOALS = new WeakMap<Composite, Goal>();

function goalsOf({ composite, signs }: Configuration, shape: Shape): Recipe<ReturnType<Goal>> {
  const functions = composite as Composite;
  const goal: Goal =
    GOALS.get(functions) ??
    (({ like }) =>
      (outputs) => {
        const [objectives, constraints] = (['objective', 'constraints'] as const).map((name) =>
          applied(functions, name, outputs, like.shape.slice(1)),
        );
        if (objectives.length === signs.length) return { objectives, constraints };
        throw invalidOption(
          `options.composite.objective gives ${objectives.length} values, but options.direction has ` +
            `${signs.length}. List a direction for each.`,
        );
      });
  GOALS.set(functions, goal);
  return recipe(goal, { like: { data: new Float64Array(0), shape: [0, ...shape] } });
}

const goalsAt = ({ goals, outputs }: { goals: ReturnType<Goal>; outputs: Tensor }) => goals(outputs);

async function evaluateGoals(configuration: Configuration, { data, shape }: Shaped, signal?: AbortSignal) {
  const outputs = { data, shape: [shape[0], data.length / shape[0]] };
  const found = await compute(recipe(goalsAt, { goals: goalsOf(configuration, shape.slice(1)), outputs }), signal);
  const columns = (list: readonly { data: ArrayLike<number> }[]) => list.map((each) => Float64Array.from(each.data));
  return { objectives: columns(found.objectives), constraints: columns(found.constraints) };
}

/** One trial's outputs, with the objectives and constraints that follow from them unless they have gaps. */
export async function measure(
  configuration: Configuration,
  outputs: Shaped,
  signal?: AbortSignal,
): Promise<Measurement> {
  if (outputs.data.some(Number.isNaN)) return { outputs };
  const found = await evaluateGoals(configuration, { data: outputs.data, shape: [1, ...outputs.shape] }, signal);
  const [values, constraints] = [found.objectives, found.constraints].map((list) => list.map(([value]) => value));
  return {
    ...(values.length === 1 ? { value: values[0] } : { values }),
    ...(constraints.length > 0 && { constraints }),
    outputs,
  };
}

const separately = ({ processes }: { processes: Process[] }): Sampler<Tensor> =>
  mapSampler(independentSampler(processes), (samples) => stack(samples, -1));

function fromComponents({ scores, basis, centre }: { scores: Sampler<Tensor>; basis: Tensor; centre: Tensor }) {
  return mapSampler(scores, (samples) => samples.matmul(basis).add(centre));
}

/** Y [n, T] is centre + scores · basis. The eigenvectors of the rows' Gram matrix give the scores, the greatest last. */
function principalComponents({ table }: { table: Tensor }) {
  const centre = table.mean(0);
  const centred = table.sub(centre);
  const { values, vectors } = eigh(centred.matmul(centred.transpose()));
  return { values, scores: vectors.transpose(), basis: vectors.transpose().matmul(centred), centre };
}

interface Outputs {
  readonly sampler: Recipe<Sampler<Tensor>>;
  readonly width: number;
}

/** A process for each column, from the rows that have it. */
async function fitColumns(workshop: Workshop, x: Shaped, columns: readonly Float64Array[]): Promise<Outputs> {
  const fits = columns.map((column, j) => {
    const rows = [...column.keys()].filter((i) => !Number.isNaN(column[i]));
    const seen = { data: pickRows(x.data, x.shape[1], rows), shape: [rows.length, x.shape[1]] };
    return workshop.fit(`output ${j}`, { x: seen, y: pickRows(column, 1, rows) });
  });
  const processes = (await Promise.all(fits)).map(({ process }) => process);
  return { sampler: recipe(separately, { processes }), width: columns.length };
}

async function fitComponents(workshop: Workshop, x: Shaped, table: Shaped): Promise<Outputs> {
  const [n, width] = table.shape;
  const { values, scores, basis, centre } = await compute(recipe(principalComponents, { table }), workshop.signal);
  const kept = [...values.data.keys()]
    .reverse()
    .filter(
      (k, rank) => rank === 0 || (rank < COMPONENTS.most && values.data[k] > COMPONENTS.share * values.data[n - 1]),
    );
  const columns = kept.map((k) => (scores.data as Float64Array).subarray(k * n, (k + 1) * n));
  const { sampler } = await fitColumns(workshop, x, columns);
  const rows = { data: pickRows(basis.data as Float64Array, width, kept), shape: [kept.length, width] };
  return { sampler: recipe(fromComponents, { scores: sampler, basis: rows, centre }), width: kept.length };
}

function fromModel(model: Model): Outputs {
  const sampler = (): Sampler<Tensor> => {
    const posterior = model.posterior();
    if (posterior instanceof JointPosterior) return jointSampler(posterior);
    throw invalidOption('options.surrogate must give a model of correlated outputs, such as a MultiTaskGP.');
  };
  return { sampler: recipe(sampler, {}), width: 0 };
}

function columnsOf({ data, shape: [n, width] }: Shaped): Float64Array[] {
  return Array.from({ length: width }, (_, j) => new Float64Array(n).map((_, i) => data[i * width + j]));
}

async function fitOutputs(workshop: Workshop, x: Shaped, outputs: Shaped): Promise<Outputs> {
  const { configuration, signal } = workshop;
  const { surrogate, seed } = configuration;
  if (typeof surrogate === 'function') return fromModel(checkModel(await surrogate(x, outputs, { seed, signal })));
  const table = { data: outputs.data, shape: [outputs.shape[0], sizeOf(outputs.shape.slice(1))] };
  const gaps = table.data.some(Number.isNaN);
  const kind = surrogate === 'auto' ? (gaps ? 'multiTask' : 'pca') : surrogate;
  if (kind === 'independent') return fitColumns(workshop, x, columnsOf(table));
  const options = { ...JOINT_FIT, seed, signal };
  if (kind === 'multiTask') return fromModel(workshop.own(await MultiTaskGP.fit(x, table, options)));
  if (gaps) throw invalidOption(`options.surrogate '${kind}' needs every output of every trial. Use 'multiTask'.`);
  if (kind === 'pca') return fitComponents(workshop, x, table);
  return fromModel(workshop.own(await HighOrderGP.fit(x, outputs, options)));
}

type Rescaling = Record<'centres' | 'factors' | 'sizes', Tensor>;

function compositeBelief(inputs: Rescaling & { sampler: Sampler<Tensor>; goals: ReturnType<Goal> }): Belief {
  const [centres, factors, sizes] = [inputs.centres, inputs.factors, inputs.sizes].map(unstack);
  return mapSampler(inputs.sampler, (outputs) => {
    const { objectives, constraints } = inputs.goals(outputs);
    return {
      objectives: objectives.map((value, m) => value.sub(centres[m]).mul(factors[m])),
      constraints: constraints.map((value, k) => value.div(sizes[k])),
    };
  });
}

/** Whether every output has been seen somewhere, as a model needs. */
export function coversOutputs(complete: readonly Entry[]): boolean {
  const rows = complete.map(({ result }) => (result.outputs as Shaped).data);
  return rows[0].every((_, j) => rows.some((row) => !Number.isNaN(row[j])));
}

export async function fitComposite(workshop: Workshop, complete: readonly Entry[]): Promise<Surrogate> {
  const { configuration, signal } = workshop;
  const told = complete.map(({ result }) => result.outputs as Shaped);
  const outputs = { data: joined(told.map(({ data }) => data)), shape: [told.length, ...told[0].shape] };
  // The goals' sizes need only be roughly right, so an output's mean stands in for its gaps.
  const means = !outputs.data.some(Number.isNaN)
    ? undefined
    : columnsOf({ ...outputs, shape: [told.length, told[0].data.length] }).map(
        (column) => momentsOf(column.filter((value) => !Number.isNaN(value))).centre,
      );
  const filled = means
    ? outputs.data.map((value, i) => (Number.isNaN(value) ? means[i % means.length] : value))
    : outputs.data;
  const [seen, { sampler, width }] = await Promise.all([
    evaluateGoals(configuration, { ...outputs, data: filled }, signal),
    fitOutputs(workshop, configuration.space.features(complete.map(({ point }) => point)), outputs),
  ]);
  const moments = seen.objectives.map(momentsOf);
  const belief = recipe(compositeBelief, {
    sampler,
    goals: goalsOf(configuration, told[0].shape),
    centres: Float64Array.from(moments, ({ centre }) => centre),
    factors: Float64Array.from(moments, ({ spread }, m) => configuration.signs[m] / spread),
    sizes: Float64Array.from(seen.constraints, sizeOfConstraint),
  });
  return { belief, width, scales: seen.objectives.map((values, m) => linearScale(values, configuration.signs[m])) };
}
