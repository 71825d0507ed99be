// Trains a collaborative model. Few points are fitted whole, by L-BFGS-B with the posterior at its optimum.
// Many start from a sample, and go on by minibatches: natural gradients for the posterior, Adam for the rest.

import type { Shaped } from '../../../data/arrays.js';
import { mapNamed } from '../../../data/named.js';
import { isComplete, type Outputs } from '../../../data/outputs.js';
import type { FitContext } from '../../../gp/context.js';
import {
  constants,
  divergence,
  divergenceFrom,
  fromNatural,
  type Natural,
  type Whitened,
} from '../../../gp/inducing/block.js';
import { requireFinite } from '../../../gp/report.js';
import { optimise } from '../../../gp/training.js';
import { compileLoss } from '../../../optim/loss.js';
import { descendMinibatches, type Step } from '../../../optim/minibatch.js';
import { type ParameterSpace, traceValues, type Values } from '../../../optim/parameter-space.js';
import { along } from '../../../optim/vectors.js';
import { valueAndGrad } from '../../../tensor/autodiff.js';
import { compile, evaluate } from '../../../tensor/compile.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { stack } from '../../../tensor/primitives/layout.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { anchored, type Bounded, carried, evidenceOf, namedEvidence } from '../processes.js';
import { type Batch, minibatches, observationsIn, sampleOf, scaleOf, sumOver } from '../table.js';
import { Bound, inducingOf, type Sampling, type Structure, sharedCount } from './bound.js';
import { optimumOf, statisticsOf } from './optimum.js';
import { type ProcessSettings, type Settings, setUp } from './setup.js';

/** Everything that determines a collaborative model. */
export interface Definition extends Bounded {
  readonly structure: Structure;
  readonly values: Values<Shaped>;
  readonly evidence: readonly Natural<Shaped>[];
}

interface Problem {
  readonly data: Outputs;
  readonly structure: Structure;
  readonly space: ParameterSpace;
  readonly context: FitContext;
}

type Schedule = Exclude<Settings['optimize'], false | undefined>;

/** Up to this many points are fitted whole. */
const WHOLE_POINTS = 2048;
/** On up to this many points with gaps, up to this many shared processes have an inducing point at each. */
const LOCAL = { points: 640, processes: 2 };
const WHOLE_ITERATIONS = 150;
/** The points and iterations that minibatches start from. */
const START = { points: 1024, iterations: 30 };
const STOCHASTIC = { iterations: 500, batch: 1024, rate: 0.02, naturalRate: 0.1 };
/** Nats an observation: gaining less over a tenth of the steps counts as having converged. */
const PLATEAU = 5e-3;

/** At the best posterior, the bound's gradient is the same whether or not the posterior is held still. */
async function fitWhole({ data, structure, space, context }: Problem, points: number, iterations: number) {
  const { seed, signal } = context;
  const sample = await sampleOf(data, points, seed);
  const [, , seen] = sample;
  // Taking out the outputs' units makes the stopping rule the same in any.
  const deviations = data.series.map((series, i) => [Math.log(scaleOf(series, structure.means[i]).amplitude) / 2]);
  const loss = compileLoss((theta) => {
    const [x, y, seen] = sample.map((part) => tensor(part));
    const bound = new Bound(structure, space.trace(theta), [x, y, seen]);
    const shared = sharedCount(structure);
    const best = optimumOf(statisticsOf(bound, shared), shared, structure.processes.length);

    return {
      value: bound
        .value(best)
        .add(seen.mul(tensor(deviations)).sum())
        .add(space.logPrior(theta))
        .neg(),
    };
  }, signal);
  const observations = seen.data.reduce((sum, flag) => sum + flag);
  return optimise({ loss, space, rows: seen.shape[1], observations }, { iterations, restarts: 0 }, context);
}

type Pass = Omit<Problem, 'space'>;

/** The best posterior given all the points, in one pass over them, and any `earlier` evidence. */
async function settle(
  { data, structure, context: { signal } }: Pass,
  values: Values<Shaped>,
  earlier: Values<Shaped> = {},
): Promise<Values<Shaped>> {
  const shared = sharedCount(structure);
  const gather = compile((x, y, seen) => statisticsOf(new Bound(structure, traceValues(values), [x, y, seen]), shared));
  const statistics = mapNamed(await sumOver(data, gather, { signal }), (sum, name) =>
    name in earlier ? { ...sum, data: along(sum.data, earlier[name].data, 1) } : sum,
  );
  const solve = (): Values<Tensor> => {
    const traced = traceValues(values);
    const best = optimumOf(traceValues(statistics), shared, structure.processes.length);
    return Object.assign({}, ...best.map((q, j) => anchored(q, inducingOf(structure, traced, j), j)));
  };
  return (await evaluate(solve, { signal })) as Values<Shaped>;
}

/** The bound on the points' likelihood under the prior, or under an `earlier` posterior. */
async function boundOf(
  { data, structure, context: { signal } }: Pass,
  values: Values<Shaped>,
  evidence: Definition['evidence'],
  earlier?: Definition['evidence'],
) {
  const beliefs = () => evidence.map((q) => fromNatural(constants(q)));
  const fit = compile((x, y, seen) => ({
    fit: new Bound(structure, traceValues(values), [x, y, seen]).expectedLog(beliefs()),
  }));
  const divergenceOf = (q: Whitened, j: number) => (earlier ? divergenceFrom(q, constants(earlier[j])) : divergence(q));
  const divergences = await evaluate(() => stack(beliefs().map(divergenceOf)).sum(), { signal });
  return requireFinite((await sumOver(data, fit, { signal })).fit.data[0] - divergences.data[0]);
}

/** The hyperparameters are judged by the posterior from before the batch, which has not yet been fitted to it. */
function stochasticStep({ structure, space }: Problem, sampling: Sampling, naturalRate: number, step: Step) {
  const boundAt = (theta: Tensor) => new Bound(structure, space.trace(theta), step.batch as Batch, sampling);
  const here = boundAt(step.point.theta);
  const naturals = here.active.map((process, j) => carried(step.state, here.inducing[j], process));
  const q = naturals.map((natural) => ({ ...natural, ...fromNatural(natural) }));
  const { value, gradient } = valueAndGrad(({ theta }: Values<Tensor>) =>
    boundAt(theta).value(q).add(space.logPrior(theta)).neg(),
  )(step.point);
  const next = here.sweep(
    naturals,
    q.map(({ mean }) => mean),
    step.decay.sqrt().mul(naturalRate),
  );
  const state = Object.assign({}, ...next.map((natural, j) => anchored(natural, here.inducing[j], here.active[j])));
  return { value, gradient, state };
}

async function fitByMinibatches(
  problem: Problem,
  schedule: Schedule,
): Promise<{ x: Float64Array; converged: boolean }> {
  const { data, space, context } = problem;
  const { seed, signal } = context;
  const { iterations, batch, rate, naturalRate, outputs = Infinity } = { ...STOCHASTIC, ...schedule };
  const [n] = data.x.shape;
  const { x: theta } = await fitWhole(problem, START.points, Math.min(START.iterations, iterations));
  const turns = Math.max(1, Math.ceil(data.series.length / outputs));
  const samplingFor = (turn: number): Sampling => ({
    outputs: [...data.series.keys()].filter((i) => i % turns === turn),
    turns,
    weight: Math.max(1, n / batch),
  });
  const { point, converged } = await descendMinibatches(
    {
      bounds: space,
      iterations,
      rate,
      variants: turns,
      plateau: PLATEAU * observationsIn(data),
      batchFor: minibatches(data, batch, seed),
      step: (step) => stochasticStep(problem, samplingFor(step.variant), naturalRate, step),
      signal,
      onIteration: context.counting(n),
    },
    { point: { theta: { data: theta, shape: [theta.length] } }, state: await settle(problem, space.decode(theta)) },
  );
  return { x: point.theta.data, converged };
}

function fitBy(problem: Problem, schedule: Schedule): Promise<{ x: Float64Array; converged: boolean }> {
  const { batch, outputs, rate, naturalRate } = schedule;
  const whole = problem.data.x.shape[0] <= WHOLE_POINTS && !(batch ?? outputs ?? rate ?? naturalRate);
  return whole
    ? fitWhole(problem, WHOLE_POINTS, schedule.iterations ?? WHOLE_ITERATIONS)
    : fitByMinibatches(problem, schedule);
}

async function trainWith(
  data: Outputs,
  settings: Settings,
  shared: readonly ProcessSettings[],
  context: FitContext,
): Promise<Definition> {
  const { optimize = {} } = settings;
  const [n] = data.x.shape;
  const { structure, space } = await setUp(data, settings, shared);
  const problem = { data, structure, space, context };
  const trained = optimize && space.size > 0 ? await fitBy(problem, optimize) : undefined;
  context.solving(n);
  if (trained) context.reached(space, trained.x);
  const values = space.decode(trained?.x ?? new Float64Array(space.size));
  const state = await settle(problem, values);
  const evidence = structure.processes.map((_, j) => evidenceOf(state, j));
  const processes = structure.processes.map((process, j) => ({
    ...process,
    kernel: process.kernel.withValues(values, `${j}.`),
  }));
  return {
    structure: { processes, means: [...(values.means?.data ?? structure.means)] },
    values,
    evidence,
    logMarginalLikelihood: await boundOf(problem, values, evidence),
    history: context.history(trained && context.trained(n, trained.converged)),
  };
}

export async function train(data: Outputs, settings: Settings, context: FitContext): Promise<Definition> {
  const outputs = data.series.length;
  const { shared = Math.min(2, outputs) } = settings;
  const [n] = data.x.shape;
  // What outputs share at one point alone, as metals in one soil sample do, needs an inducing point at each.
  // One such process serves two outputs. Among more, it can be spent on the detail of one that has no gaps.
  const wanted = settings.inducing === undefined && n <= LOCAL.points && !isComplete(data);
  const locals = wanted ? Math.min(LOCAL.processes, Math.max(1, outputs - 1)) : 0;
  const withCount = (count: number) => {
    const processes = Array.from({ length: count }, (_, j) => (j < count - locals ? {} : { inducing: n, local: true }));
    return trainWith(data, settings, processes, context);
  };
  if (shared !== 'auto')
    return typeof shared === 'number' ? withCount(shared) : trainWith(data, settings, shared, context);

  // Another process must earn its weights, at Schwarz's price of (log N)/2 each.
  const price = (outputs * Math.log(observationsIn(data))) / 2;
  let best = await withCount(1);
  for (let count = 2; count <= outputs; count++) {
    const next = await withCount(count);
    if (next.logMarginalLikelihood <= best.logMarginalLikelihood + price) break;
    best = next;
  }
  return best;
}

/**
 * The posterior after more points, with the old one as their prior: Broderick et al., "Streaming Variational Bayes".
 * It forgets how the old points tied the processes together, so it moves less than a new fit would.
 */
export async function update(old: Definition, data: Outputs, context: FitContext): Promise<Definition> {
  const { structure, values } = old;
  const pass = { data, structure, context };
  const state = await settle(pass, values, Object.assign({}, ...old.evidence.map(namedEvidence)));
  const evidence = structure.processes.map((_, j) => evidenceOf(state, j));
  const logMarginalLikelihood = old.logMarginalLikelihood + (await boundOf(pass, values, evidence, old.evidence));
  return { structure, values, evidence, logMarginalLikelihood, history: context.history() };
}
