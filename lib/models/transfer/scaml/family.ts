// A target that is a weighted sum of earlier tasks, plus a function of its own.

import { columnOf } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { Stream } from '../../../data/stream.js';
import { invalidOption } from '../../../errors.js';
import type { FitContext } from '../../../gp/context.js';
import { distinctTask } from '../../../gp/copies.js';
import { defineFamily } from '../../../gp/family.js';
import { isPerRow, readVariances } from '../../../gp/noise.js';
import { checkOptimize, FIT_CHECKS, OPTIMIZER_CHECKS } from '../../../gp/options.js';
import { varianceRows } from '../../../gp/predictor.js';
import { describeHistory } from '../../../gp/record.js';
import { requireFinite, type TrainingReport } from '../../../gp/report.js';
import { checkExecutor } from '../../../jobs/executor.js';
import { rbf } from '../../../kernels/stationary.js';
import { hyperparameter } from '../../../optim/hyperparameter.js';
import { minimiseFrom } from '../../../optim/multi-start.js';
import { ParameterSpace } from '../../../optim/parameter-space.js';
import { recipe } from '../../../optim/recipe.js';
import { exactFamily } from '../../single/exact/family.js';
import { pooled, readTask } from '../tasks.js';
import { drawStart, type Specification, transferLoss, transferParameters } from './scaml.js';
import { readSources, Sources } from './sources.js';
import { type Definition, pooledUnits, posteriorOf, rowsOf, solveTarget, type Target, transferOf } from './target.js';

const DEFAULTS = { iterations: 200, restarts: 5, prune: 1e-3 };

const { memory: _, ...shared } = FIT_CHECKS;

const checkOptions = check.options({
  ...shared,
  sources: check.expect<unknown[]>('a list of { X, y }', (value) => Array.isArray(value) && value.length > 0),
  weights: hyperparameter('real', 1),
  signed: check.boolean,
  optimize: checkOptimize({ iterations: OPTIMIZER_CHECKS.iterations, restarts: OPTIMIZER_CHECKS.restarts }),
  prune: check.expect<number>('a number from 0 to below 1', (x) => typeof x === 'number' && x >= 0 && x < 1),
  executor: checkExecutor,
});

type Given = ReturnType<typeof checkOptions>;

function checkWeights({ weights, signed, optimize }: Given, sources: number): void {
  const starts = [weights?.value ?? []].flat(2);
  if (!signed && optimize !== false && !weights?.fixed && [...starts, weights?.min ?? 0].some((weight) => weight < 0)) {
    throw invalidOption('options.weights can be negative only with `signed: true`. Add it, or change them.');
  }
  if (Array.isArray(weights?.value) && starts.length !== sources) {
    throw invalidOption(
      `options.weights has ${starts.length} values, but there are ${sources} sources. Give one for each.`,
    );
  }
}

async function learnWeights(
  sources: Sources,
  target: Target,
  specification: Specification,
  given: Given,
  context: FitContext,
): Promise<Definition> {
  const [{ kernel = rbf(), optimize = {}, prune = DEFAULTS.prune }, { seed, signal }] = [given, context];
  const units = pooledUnits(sources, target, given.mean);
  const parameters = transferParameters(
    specification,
    pooled([...sources.tasks, target]),
    sources.states.length,
    units,
  );
  const space = new ParameterSpace(parameters);
  const rows = target.y.length;
  let theta: Float64Array = new Float64Array(space.size);
  let training: TrainingReport | undefined;
  if (optimize && rows > 0 && space.size > 0) {
    const { iterations: maxIterations, restarts } = { ...DEFAULTS, ...optimize };
    const stream = new Stream(seed);
    const starts = [theta, ...Array.from({ length: restarts }, () => drawStart(parameters, stream))];
    const model = recipe(() => ({ ...transferOf(sources, kernel, units), space }), {});
    const onIteration = context.counting(rows, rows * Math.log(units.scale));
    const { lower, upper } = space;
    const search = { lower, upper, maxIterations, tolerance: 1e-4, maxMove: 2, memory: 10, signal, onIteration };
    const best = await minimiseFrom(recipe(transferLoss, { model, ...rowsOf(sources, target, units) }), starts, search);
    requireFinite(best.value);
    context.reached(space, best.x);
    [theta, training] = [best.x, context.trained(rows, best.converged)];
  }
  context.solving(rows);
  const values = space.decode(theta);
  const [noise, weights] = [values.noise.data[0], values.weights.data];
  return {
    sources,
    target,
    kernel: kernel.withValues(values, ''),
    noise,
    weights,
    mean: units.mean,
    prune,
    history: context.history(training),
  };
}

export const transferFamily = defineFamily({
  type: 'TransferGP',
  targets: 'number',

  read(X, y, given) {
    const options = checkOptions(given, 'options');
    const tasks = readSources(options.sources);
    const task = readTask(X, y, tasks[0].x.shape[1]);
    const known = isPerRow(options.noise) ? readVariances(options.noise, task.y.length) : undefined;
    const noise = known ? { fixed: true } : hyperparameter('nonNegative')(options.noise ?? {}, 'options.noise');
    checkWeights(options, tasks.length);
    return { data: { tasks, target: { ...task, known }, noise }, options };
  },

  seen: ({ target }) => target,

  async fit({ tasks, target: all, noise }, options, context) {
    const target = distinctTask(all, { ...options, noise }, context);
    const { kernel, weights, signed, optimize, seed, executor, signal } = options;
    const sources = await Sources.fit(tasks, { kernel: rbf(), optimize: optimize !== false, seed, executor, signal });
    const specification = { kernel, noise, weights, signed };
    return solveTarget(await learnWeights(sources.heldBy(context), target, specification, options, context), context);
  },

  predictive(state) {
    const { sources, target, noise, logMarginalLikelihood, report } = state;
    return {
      logMarginalLikelihood,
      report,
      columns: target.x.shape[1],
      posterior: () => posteriorOf(state),
      blockRows: varianceRows(Math.max(...[...sources.tasks, target].map(({ y }) => y.length))),
      noise: target.known ? undefined : noise,
    };
  },

  async encode({ sources, target, kernel, noise, mean, weights, prune, history }) {
    const records = await Promise.all(sources.states.map(exactFamily.encode));
    const theirs = records.flatMap(({ arrays }, m) =>
      Object.entries(arrays).map(([name, array]) => [`sources.${m}.${name}`, array]),
    );
    return {
      description: {
        kernel,
        noise,
        mean,
        prune,
        ...describeHistory(history),
        sources: records.map(({ description }) => description),
      },
      arrays: {
        X: target.x,
        y: columnOf(target.y),
        weights: columnOf(weights),
        ...(target.known && { noise: columnOf(target.known) }),
        ...Object.fromEntries(theirs),
      },
    };
  },

  async decode(file, context) {
    const nested = file
      .entries({ sources: check.listOf(check.later, 1) })
      .sources.map((source, m) => file.nested(source, `sources.${m}.`));
    const [, columns] = nested[0].points('X').shape;
    for (const source of nested) source.points('X', columns);
    const task = readTask(file.array('X'), file.array('y'), columns);
    const definition = {
      ...file.entries({
        kernel: file.kernel(columns),
        noise: check.nonNegative,
        mean: check.finite,
        prune: check.nonNegative,
      }),
      target: { ...task, known: file.has('noise') ? readVariances(file.array('noise'), task.y.length) : undefined },
      weights: file.column('weights', nested.length),
      history: file.history(),
    };
    const jobs = nested.map((source) => (own: FitContext) => source.whole(() => exactFamily.decode(source, own)));
    return solveTarget({ ...definition, sources: (await Sources.gather(jobs, context)).heldBy(context) }, context);
  },
});
