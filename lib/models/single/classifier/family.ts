// Classification: a latent function for each class against the rest, under one kernel.

import { columnOf, joinRows, joinValues, readPoints, type Shaped, sliceRows } from '../../../data/arrays.js';
import { type Label, positiveClasses, readLabels } from '../../../data/labels.js';
import * as check from '../../../data/options.js';
import { invalidOption } from '../../../errors.js';
import type { FitContext } from '../../../gp/context.js';
import { defineFamily, type Predictive } from '../../../gp/family.js';
import { type CheckedSolver, checkRegressionSolver, checkSolver, FIT_CHECKS } from '../../../gp/options.js';
import type { CgPlan } from '../../../gp/solvers/cg/plan.js';
import { blocksFor } from '../../../gp/solvers/factors.js';
import { matrixSolvers } from '../../../gp/solvers/index.js';
import { matern52 } from '../../../kernels/stationary.js';
import { indicator } from '../../../likelihoods/distribution.js';
import { sampledRank } from '../../../linalg/preconditioner.js';
import { stack } from '../../../tensor/primitives/layout.js';
import { exactPredictive } from '../exact/family.js';
import { decodePropagated } from '../latent/propagation.js';
import { balancedProblem, type Gaussian } from './approximation.js';
import { classifyLocally, encodeLocal, type LocalState, localState } from './by-neighbours.js';
import { Classification } from './classification.js';
import { learnPrior } from './learning.js';
import { type ClassifierState, type Latent, posteriorOf, solveLatents } from './posterior.js';
import { classProbabilities } from './probabilities.js';

const checkLink = check.oneOf('probit', 'logit');

/** Those that give a determinant, and need no more of B than its rows and products. */
const checkPreconditioner = check.oneOf(
  'nystrom',
  'pivotedCholesky',
  'fitc',
  'pitc',
  'partialSvd',
  'blockJacobi',
  'none',
);

/** How a file says that it is not by Laplace's approximation, which is all that the first release had. */
const SITES = { method: 'ep', format: 2 } as const;

const { noise: _, ...shared } = FIT_CHECKS;

const checkOptions = check.options({
  ...shared,
  link: checkLink,
  approximation: check.oneOf('ep', 'laplace'),
  solver(value, name): CheckedSolver {
    const local = (check.isRecord(value) ? value.method : value) === 'vecchia';
    const solver: CheckedSolver = (local ? checkRegressionSolver : checkSolver)(value, name);
    checkPreconditioner(solver.preconditioner?.method ?? 'nystrom', `${name}.preconditioner`);
    return solver;
  },
});

export type AnyState = ClassifierState | LocalState;

/** How the latent functions are predicted. */
function latentsOf(state: AnyState): Pick<Predictive, 'posterior' | 'blockRows' | 'cached' | 'linearDraws' | 'costly'> {
  if ('regressions' in state) {
    const { blockRows, linearDraws, costly } = exactPredictive(state.regressions[0]);
    return { posterior: (i) => state.regressions[i].solution.posterior(), blockRows, linearDraws, costly };
  }
  const { data, latents, plan } = state;
  const cache = async (context: FitContext): Promise<Predictive> => {
    // At the preconditioner's rank, if it has one.
    const rank = (plan as CgPlan).rank || sampledRank(data.rows);
    const cached: Latent[] = [];
    for (const { factors, ...latent } of latents) {
      cached.push({ ...latent, factors: context.own((await factors.cached?.(rank, context.signal)) ?? factors) });
    }
    return predictive({ ...state, latents: cached });
  };
  return {
    posterior: (i) => posteriorOf(state, latents[i]),
    ...blocksFor(latents[0].factors, data.rows),
    cached: latents[0].factors.cached && cache,
  };
}

function predictive(state: AnyState): Predictive {
  const [{ data, logMarginalLikelihood, report }, own] = [state, latentsOf(state)];
  const latents = positiveClasses(data.labels);
  return {
    logMarginalLikelihood,
    report,
    columns: data.points.shape[1],
    latents: latents.length > 1 ? latents.length : undefined,
    ...own,
    distribution(x) {
      const beliefs = latents.map((_, i) => own.posterior(i));
      const [mean, variance] = (['mean', 'variance'] as const).map((moment) =>
        stack(
          beliefs.map((f) => f[moment](x)),
          1,
        ),
      );
      return indicator(classProbabilities(data.link, mean, variance.maximum(0)).slice(-latents.length, undefined, 1));
    },
  };
}

/** The same kernel and link, over these rows too, which may bring new classes. */
export function withLabels(state: AnyState, x: Shaped, y: readonly Label[], context: FitContext): Promise<AnyState> {
  const {
    data: { points, labels, link },
    kernel,
    mean,
    approximation,
  } = state;
  const all = readLabels(
    [...Array.from(labels.codes, (code) => labels.classes[code]), ...y],
    labels.codes.length + y.length,
  );
  const data = context.own(new Classification(joinRows(points, x), all, link));
  if ('regressions' in state) {
    return classifyLocally(
      data,
      { kernel, mean, approximation, optimize: false, settings: state.regressions[0].settings },
      context,
    );
  }
  const { plan, seed } = state;
  // A file keeps the plan, and not the options that led to it.
  const next = plan.method === 'cg' ? plan : data.plan({ solver: {}, precision: 'float64', seed });
  return solveLatents({ data, kernel, mean, approximation, plan: next, seed }, context);
}

export const classifierFamily = defineFamily({
  type: 'GPClassifier',
  targets: 'label',

  read(X, y, options) {
    const points = readPoints(X, 'X');
    return { data: { points, labels: readLabels(y, points.shape[0]) }, options: checkOptions(options, 'options') };
  },

  seen({ points, labels }) {
    const positive = positiveClasses(labels);
    const y = new Float64Array(labels.codes.length * positive.length);
    return {
      x: points,
      y: y.map((_, i) => Number(labels.codes[Math.floor(i / positive.length)] === positive[i % positive.length])),
    };
  },

  async fit({ points, labels }, options, context): Promise<AnyState> {
    const {
      kernel = matern52(),
      link = 'probit',
      approximation = 'ep',
      mean,
      optimize = {},
      solver = {},
      memory,
    } = options;
    const settings = { solver, memory, precision: 'float64', seed: context.seed } as const;
    const data = context.own(new Classification(points, labels, link));
    if (solver.method === 'vecchia') {
      if (approximation !== 'ep')
        throw invalidOption("solver: 'vecchia' is by expectation propagation. Leave out options.approximation.");
      return classifyLocally(data, { kernel, mean, approximation, optimize, settings }, context);
    }
    const plan = data.plan(settings);
    const { training, ...fitted } = await learnPrior(
      data,
      { kernel, mean, approximation, optimize, settings },
      context,
    );
    context.solving(data.rows);
    return solveLatents({ data, ...fitted, approximation, plan, seed: context.seed }, context, training);
  },

  predictive,

  encode(state) {
    if ('regressions' in state) return encodeLocal(state);
    const { data, latents, approximation, ...rest } = state;
    const { points, labels, link, rows } = data;
    const table = (name: keyof Gaussian) => ({
      data: joinValues(...latents.map((latent) => latent[name])),
      shape: [latents.length, rows],
    });
    return {
      description: { classes: labels.classes, link, ...rest, ...(approximation === 'ep' && { sites: SITES }) },
      arrays: { X: points, y: columnOf(labels.codes), weights: table('weights'), roots: table('roots') },
    };
  },

  async decode(file, context): Promise<AnyState> {
    const points = file.points('X');
    const [rows, columns] = points.shape;
    const { classes, link } = file.entries({ classes: check.listOf(check.later), link: checkLink });
    const labels = readLabels(
      Array.from(file.column('y', rows), (code) => classes[code]),
      rows,
    );
    const [data, count] = [context.own(new Classification(points, labels, link)), positiveClasses(labels).length];
    if (file.has('regressions.0.X')) return localState(data, await decodePropagated(file, count, context));
    const { sites, ...saved } = file.entries({
      mean: check.finite,
      kernel: file.kernel(columns),
      plan: matrixSolvers.checkPlan(rows),
      seed: check.seed,
      sites: check.optional(check.options({ method: check.oneOf(SITES.method), format: check.later })),
    });
    const tables = ['weights', 'roots'].map((name) => file.shaped(name, [count, rows]));
    const definition = {
      ...saved,
      ...file.summary(),
      approximation: sites ? ('ep' as const) : ('laplace' as const),
      data,
    };
    const latents: Latent[] = [];
    for (let i = 0; i < count; i++) {
      const [weights, roots] = tables.map((table) => sliceRows(table, i, i + 1).data);
      const problem = balancedProblem(definition, roots, context.signal);
      latents.push({
        weights,
        roots,
        factors: await matrixSolvers.of(saved.plan).factorise(problem, saved.plan, 0, context),
      });
    }
    return { ...definition, latents };
  },
});
