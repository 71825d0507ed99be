// Trains a grouped model: Adam on the evidence lower bound of minibatches, for the posterior and the rest alike.

import type { Shaped } from '../../../data/arrays.js';
import type { Outputs } from '../../../data/outputs.js';
import type { FitContext } from '../../../gp/context.js';
import { requireFinite } from '../../../gp/report.js';
import { withValue } from '../../../optim/hyperparameter.js';
import { descendMinibatches, type Step } from '../../../optim/minibatch.js';
import { traceValues, type Values } from '../../../optim/parameter-space.js';
import { valueAndGrad } from '../../../tensor/autodiff.js';
import { compile, evaluate } from '../../../tensor/compile.js';
import { random } from '../../../tensor/primitives/random.js';
import type { Tensor } from '../../../tensor/tensor.js';
import type { Bounded } from '../processes.js';
import { type Batch, minibatches, observationsIn, sumOver } from '../table.js';
import { isGaussian, Observed } from './likelihood.js';
import { Mixture, type Structure } from './mixture.js';
import { type Settings, setUp } from './setup.js';

/** Everything that determines a grouped model. */
export interface Definition extends Bounded {
  readonly structure: Structure;
  readonly columns: number;
  /** The hyperparameters, and the arrays of the posterior. */
  readonly values: Values<Shaped>;
}

const DEFAULTS = { iterations: 600, batch: 256, rate: 0.02, samples: 16 };
/** The draws for each point, and the points at a time, of a final bound that has no closed form. */
const FINAL = { draws: 256, points: 128 };
/** Nats an observation: gaining less over a tenth of the steps counts as having converged. */
const PLATEAU = 0.02;

/** The same structure, starting from these values. */
function fitted(structure: Structure, values: Values<Shaped>): Structure {
  const { grouping, likelihoods } = structure;
  const groups = grouping.groups.map((group, r) => {
    const learned = (name: 'range' | 'coupling') =>
      values[`${r}.${name}`] && withValue(group[name] ?? {}, values[`${r}.${name}`]);
    return {
      ...group,
      kernel: group.kernel.withValues(values, `${r}.`),
      featureKernel:
        group.functions.length > 1 ? group.featureKernel?.withValues(values, `${r}.features.`) : group.featureKernel,
      inducing: values[`${r}.inducing`],
      range: learned('range'),
      coupling: learned('coupling'),
    };
  });
  return {
    ...structure,
    grouping: { ...grouping, groups, weights: values.weights ?? grouping.weights },
    likelihoods: likelihoods.map((likelihood, i) => likelihood.withValues(values, `likelihood.${i}.`)),
  };
}

async function boundOf(
  data: Outputs,
  structure: Structure,
  values: Values<Shaped>,
  seed: number,
  signal?: AbortSignal,
) {
  const exact = isGaussian(structure);
  const program = compile((x, y, seen) => {
    const draws = exact ? undefined : { key: random.key(seed), count: FINAL.draws };
    return { fit: new Observed(structure, traceValues(values)).expectedLog([x, y, seen], draws).sum() };
  });
  const { fit } = await sumOver(data, program, { size: exact ? undefined : FINAL.points, signal });
  const divergence = await evaluate(() => new Mixture(structure, traceValues(values)).divergence(), { signal });
  return requireFinite(fit.data[0] - divergence.data[0]);
}

export async function train(data: Outputs, settings: Settings, context: FitContext): Promise<Definition> {
  const { seed, signal } = context;
  const [n, columns] = data.x.shape;
  const { structure, space, posterior } = await setUp(data, settings);
  const schedule = settings.optimize || {};
  const { iterations, batch, rate, samples } = { ...DEFAULTS, ...schedule };
  const sampled = 'samples' in schedule || !isGaussian(structure);

  const step = ({ point, batch: rows, count }: Step) =>
    valueAndGrad(({ theta, ...arrays }: Values<Tensor>) => {
      const model = new Observed(structure, { ...space.trace(theta), ...arrays });
      const draws = sampled ? { key: random.fold(random.fold(random.key(seed), 3), count), count: samples } : undefined;
      const fit = model
        .expectedLog(rows as Batch, draws)
        .sum()
        .mul(Math.max(1, n / batch));
      return model.mixture.divergence().sub(fit).sub(space.logPrior(theta));
    })(point);
  const {
    point: { theta, ...arrays },
    converged,
  } = await descendMinibatches(
    {
      bounds: space,
      iterations,
      rate,
      plateau: PLATEAU * observationsIn(data),
      batchFor: minibatches(data, batch, seed),
      step,
      signal,
      onIteration: context.counting(n),
    },
    { point: { theta: { data: new Float64Array(space.size), shape: [space.size] }, ...posterior }, state: {} },
  );

  context.solving(n);
  context.reached(space, theta.data);
  const values = { ...space.decode(theta.data), ...arrays };
  return {
    structure: fitted(structure, values),
    columns,
    values,
    logMarginalLikelihood: await boundOf(data, structure, values, seed, signal),
    history: context.history(context.trained(n, converged)),
  };
}
