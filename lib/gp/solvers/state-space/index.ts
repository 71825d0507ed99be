// Exact inference over one column in linear time: Hartikainen and Särkkä, "Kalman Filtering and Smoothing Solutions to
// Temporal Gaussian Process Regression Models".

import { requireMemory } from '../../../data/memory.js';
import * as check from '../../../data/options.js';
import { invalidOption } from '../../../errors.js';
import { fuseChains } from '../../../linalg/chains.js';
import type { Optimum } from '../../../optim/learn.js';
import { MAX_STATES, stateSpaceLogDensity } from '../../../tensor/primitives/state-space.js';
import { scoped } from '../../context.js';
import { optimise } from '../../training.js';
import { trainingNoise } from '../sequential.js';
import { lossFrom, type Solver } from '../solver.js';
import { chainsByTerm, formless, inTimeOrder, type StateSpacePlan, seriesOf, stateSize } from './form.js';
import { conditionSeries } from './solution.js';

const TOLERANCE = 1e-10;
/** Cholesky is as quick on fewer rows than this, or on fewer than this many for each state. */
const QUICKER = { rows: 300, rowsPerState: 6 };

const checkPlan = check.options({ method: check.later, format: check.later, tolerance: check.fraction });

export const stateSpaceSolver: Solver<StateSpacePlan> = {
  float64: true,

  suits({ rows, kernel, columns }, { solver }) {
    // Settings of conjugate gradients say that the caller expects a matrix.
    if (!kernel || columns !== 1 || rows < QUICKER.rows || Object.keys(solver).some((name) => name !== 'method'))
      return false;
    return (stateSize(kernel, TOLERANCE) ?? Infinity) <= Math.min(MAX_STATES, rows / QUICKER.rowsPerState);
  },

  plan({ rows, kernel, columns }, { solver: { tolerance = TOLERANCE } }) {
    if (!kernel || columns !== 1) {
      throw invalidOption(`solver: 'state-space' takes one column, but X has ${columns}. Use solver: 'vecchia'.`);
    }
    const states = stateSize(kernel, tolerance);
    if (states === undefined) throw formless(kernel);
    if (states > MAX_STATES) {
      throw invalidOption(
        `This kernel needs ${states} states, but the limit is ${MAX_STATES}. Give each periodic part a longer lengthscale, ` +
          'or raise solver.tolerance.',
      );
    }
    requireMemory(
      8 * rows * (12 + 5 * states),
      `A state of ${states} numbers over ${rows} rows`,
      'Use fewer rows or parts.',
    );
    return { method: 'state-space', format: 2, tolerance };
  },

  readPlan: (saved) => ({ ...saved, tolerance: check.fraction(checkPlan(saved, 'plan').tolerance, 'plan.tolerance') }),

  async loss(training, plan, context) {
    const { sorted: regression } = await inTimeOrder(training.regression, context);
    const kernel = training.kernel.withValues(training.space.decode(training.start), '');
    const [origin] = regression.observations.x.data;
    const logDensity: Parameters<typeof lossFrom>[1] = (system, _, values) => {
      const chains = chainsByTerm(kernel, values, origin, plan).flat();
      const series = seriesOf(system, chains, trainingNoise(system));
      return { value: stateSpaceLogDensity(fuseChains(chains, regression.scale ** 2), series) };
    };
    return lossFrom({ ...training, regression }, logDensity, context.signal);
  },

  /** A loss has the harmonics that its start needs, so an optimum that needs more is refined with those. */
  async learn(training, plan, options, context) {
    const { regression, space } = training;
    const statesAt = (theta: Float64Array) =>
      stateSize(training.kernel.withValues(space.decode(theta), ''), plan.tolerance) as number;
    let earlier: Optimum | undefined;
    let { start } = training;
    do {
      start = earlier?.x ?? start;

      earlier = await scoped(context, async (lent) => {
        const loss = await stateSpaceSolver.loss({ ...training, start }, plan, lent);
        return optimise({ loss, space, rows: regression.rows, earlier, offset: regression.logScale }, options, context);
      });
    } while (statesAt(earlier.x) > statesAt(start) && statesAt(earlier.x) <= MAX_STATES);
    return earlier;
  },

  condition: conditionSeries,
  restore: async (definition, _, context) => (await conditionSeries(definition, context)).solution,
};
