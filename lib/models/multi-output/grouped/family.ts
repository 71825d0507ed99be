// Outputs that are made of latent functions in correlated groups.

import { readPoints, type Shaped } from '../../../data/arrays.js';
import { mapNamed } from '../../../data/named.js';
import * as check from '../../../data/options.js';
import { readOutputs } from '../../../data/outputs.js';
import { invalidOption } from '../../../errors.js';
import { distinctOutputs } from '../../../gp/copies.js';
import { defineFamily } from '../../../gp/family.js';
import { reportOf } from '../../../gp/report.js';
import { seenOf } from '../../../gp/review.js';
import { fromPlain, type PlainValue, shapeOfValue, toPlain } from '../../../optim/hyperparameter.js';
import { traceValues, type Values } from '../../../optim/parameter-space.js';
import { random } from '../../../tensor/primitives/random.js';
import { describeBound, readBound } from '../processes.js';
import { checkScales } from '../table.js';
import { train } from './descent.js';
import { readGrouping } from './grouping.js';
import { isGaussian, isJoint, Observed } from './likelihood.js';
import { Mixture, posteriorShapes } from './mixture.js';
import { GroupedPosterior } from './posterior.js';
import type { CompleteGroup } from './prior.js';
import { checkComponents, checkForm, checkLikelihoods, readOptions } from './setup.js';

/** The values of a group, all of which it must have. */
function groupValues(group: CompleteGroup, prefix: string): Values<Shaped> {
  const {
    functions: { length },
    kernel,
    features,
    featureKernel,
    taper,
    range,
    coupling,
  } = group;
  const z = group.inducing as Shaped;
  const values = { ...kernel.valuesFor(z.shape[1], prefix), [`${prefix}inducing`]: z };
  if (length === 1) return values;
  if (features && featureKernel) {
    const reach = taper && { [`${prefix}range`]: fromPlain(check.positive(range?.value, 'range')) };
    return { ...values, ...featureKernel.valuesFor(features.shape[1], `${prefix}features.`), ...reach };
  }
  const matrix = fromPlain(coupling?.value as PlainValue);
  return { ...values, [`${prefix}coupling`]: { ...matrix, shape: shapeOfValue('coupling', matrix, [length, length]) } };
}

const BLOCK_ROWS = 512;
/** The draws for each point that its quantiles come from. */
const QUANTILE_DRAWS = 1024;

export const groupedFamily = defineFamily({
  type: 'GroupedGP',
  targets: 'table',

  read(first, second, third) {
    const { outputs, options } = readOutputs(first, second, third);
    return { data: outputs, options: readOptions(options, outputs.series.length) };
  },

  seen: seenOf,

  fit: (data, options, context) => train(distinctOutputs(data, options, context), options, context),

  predictive({ structure, values, columns, logMarginalLikelihood, history }) {
    const gaussian = isGaussian(structure);
    return {
      logMarginalLikelihood,
      report: reportOf(history, { likelihood: gaussian ? 'bound' : 'approximation' }),
      columns,
      posterior: () => new GroupedPosterior(new Mixture(structure, traceValues(values))),
      outputs: [structure.grouping.outputs],
      blockRows: BLOCK_ROWS,
      noise: gaussian
        ? Float64Array.from(structure.likelihoods, ({ parameters }) => parameters.noise as number)
        : undefined,
      noiseRefusal: 'not every likelihood is Gaussian. Use sample, quantiles or logPredictiveDensity',
      distribution(x, noise) {
        if (noise)
          throw invalidOption('options.noise does not apply to a GroupedGP, whose likelihoods have it. Leave it out.');
        const [model, draws] = [
          new Observed(structure, traceValues(values)),
          { key: random.key(0), count: QUANTILE_DRAWS },
        ];
        return {
          logDensity: (y) =>
            model.logPredictive([x, y.transpose(), y.transpose().equal(y.transpose())], draws).transpose(),
          quantiles: (levels) => model.quantiles(x, levels, draws),
        };
      },
    };
  },

  encode(state) {
    const { structure, values, columns } = state;
    const { link, weights, groups } = structure.grouping;
    const described = groups.map(({ features, inducing: _, ...group }) => ({
      ...group,
      features: features && toPlain(features),
    }));
    const counts = groups.map((_, r) => values[`${r}.inducing`].shape[0]);
    const names = [...groups.map((_, r) => `${r}.inducing`), ...Object.keys(posteriorShapes(structure, counts))];
    const grouping = { link, weights: weights && toPlain(weights), groups: described };
    return {
      description: { ...structure, columns, ...describeBound(state), grouping },
      arrays: Object.fromEntries(names.map((name) => [name, values[name]])),
    };
  },

  async decode(file) {
    const {
      columns,
      likelihoods: listed,
      grouping: saved,
      ...rest
    } = file.entries({
      columns: check.integer(1),
      targets: check.integer(1),
      likelihoods: check.listOf(file.likelihood(), 1),
      grouping: (value) => value as { groups: Record<string, unknown>[] },
      components: checkComponents,
      covariance: checkForm,
      jitter: check.fraction,
    });
    const likelihoods = checkLikelihoods(rest.targets)(listed.length > 1 ? listed : listed[0], 'likelihoods');
    const withKernels = saved.groups.map((group) => ({
      ...group,
      kernel: file.kernel()(group.kernel, 'kernel'),
      featureKernel: check.optional(file.kernel())(group.featureKernel, 'featureKernel'),
    }));
    const grouping = readGrouping({ ...saved, groups: withKernels }, columns, rest.targets, isJoint({ likelihoods }));
    const groups = grouping.groups.map((group, r) => ({
      ...group,
      kernel: withKernels[r].kernel,
      inducing: file.points(`${r}.inducing`, group.columns?.length ?? columns),
    }));
    const structure = {
      ...rest,
      grouping: { ...grouping, groups },
      likelihoods,
      ...file.entries({ scales: checkScales(grouping.outputs) }),
    };
    const shapes = posteriorShapes(
      structure,
      groups.map(({ inducing }) => inducing.shape[0]),
    );
    const values = Object.assign(
      mapNamed(shapes, (shape, name) => file.shaped(name, shape)),
      grouping.link === 'linear' && { weights: readPoints(grouping.weights, 'weights') },
      ...groups.map((group, r) => groupValues(group, `${r}.`)),
      ...likelihoods.map((likelihood, i) => likelihood.values(`likelihood.${i}.`)),
    );
    return { structure, columns, values, ...readBound(file) };
  },
});
