// Checks a grouped model's options, and completes them from the data.

import { pickPoints, type Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { isComplete, type Outputs } from '../../../data/outputs.js';
import { columnsOf } from '../../../data/statistics.js';
import { invalidInput, invalidOption, MatheronError } from '../../../errors.js';
import { checkOptimize, STOCHASTIC_CHECKS } from '../../../gp/options.js';
import { checkKernel } from '../../../kernels/kernel.js';
import { matern52, rbf } from '../../../kernels/stationary.js';
import { gaussian } from '../../../likelihoods/continuous.js';
import { checkLikelihood, type Labels, type LatentScale, type Likelihood } from '../../../likelihoods/likelihood.js';
import { type Parameter, resolveParameter } from '../../../optim/hyperparameter.js';
import { ParameterSpace, type Values } from '../../../optim/parameter-space.js';
import { loadingsOf } from '../loadings.js';
import { commonChecks, learnsInducing, perOutput } from '../options.js';
import { placeInducing, scalesAt } from '../processes.js';
import { sampleOf, scaleOf } from '../table.js';
import { type CheckedGrouping, readGrouping } from './grouping.js';
import { groupings } from './groupings.js';
import { isJoint } from './likelihood.js';
import type { Structure } from './mixture.js';
import type { CompleteGroup } from './prior.js';
import { guessFunctions, pilotKernel, startingPosterior } from './start.js';

export const checkForm = check.oneOf('kronecker', 'diagonal');

export const checkComponents = check.integer(1, 32);

/** One likelihood for each output, or a single joint one. */
export function checkLikelihoods(outputs: number): check.Check<Likelihood[]> {
  return (value, name) => {
    const likelihoods = perOutput(checkLikelihood, outputs)(value, name);
    const [first] = likelihoods;
    if (first.family.joint && likelihoods.every((likelihood) => likelihood === first)) return [first];
    const misfit = likelihoods.find(({ type, family }) => family.joint || type === 'softmax' || type === 'preference');
    if (!misfit) return likelihoods;
    throw invalidOption(
      `${name} has a ${misfit} likelihood of several values. Pass one joint custom likelihood for all the outputs.`,
    );
  };
}

export function readOptions(options: unknown, outputs: number) {
  const settings = check.options({
    grouping: check.later,
    kernel: checkKernel,
    inducing: check.integer(1),
    likelihood: checkLikelihoods(outputs),
    components: checkComponents,
    covariance: checkForm,
    jitter: check.fraction,
    optimize: checkOptimize({ ...STOCHASTIC_CHECKS, samples: check.integer(1, 1e4) }),
    ...commonChecks(outputs),
  })(options, 'options');
  if (!settings.likelihood || !settings.noise) return settings;
  throw invalidOption(
    'options.noise and options.likelihood conflict. Pass likelihoods.gaussian({ noise }), or leave one out.',
  );
}

export type Settings = ReturnType<typeof readOptions>;

const DEFAULT_INDUCING = 64;
const JITTER = { kronecker: 1e-6, diagonal: 0.01 };
/** The points that starting values and inducing points come from. */
const SAMPLE_POINTS = 4096;
const UNBOUNDED = { below: Infinity, above: Infinity };

/** Checks an output's targets against its likelihood. */
export function readLabels(likelihood: Likelihood, y: Float64Array, output: number): Labels {
  try {
    return likelihood.read(y, y.length);
  } catch (error) {
    if (!(error instanceof MatheronError) || error.code !== 'INVALID_INPUT') throw error;
    throw invalidInput(`Among the observations of output ${output}: ${error.message}`);
  }
}

function pickColumns(x: Shaped, columns?: readonly number[]): Shaped {
  if (!columns) return x;
  const [[n, d], width] = [x.shape, columns.length];
  return {
    data: new Float64Array(n * width).map((_, i) => x.data[Math.floor(i / width) * d + columns[i % width]]),
    shape: [n, width],
  };
}

/** The hyperparameters of Kh. The lengthscales start short, so that functions start nearly independent. */
function correlationParameters(
  { functions: { length }, features, featureKernel, taper, range, coupling }: CompleteGroup,
  prefix: string,
): Parameter[] {
  if (length === 1) return [];
  if (!features || !featureKernel) {
    return [
      resolveParameter(`${prefix}coupling`, coupling ?? {}, 'real', [length, length], {
        value: [0],
        ...UNBOUNDED,
        spread: 1,
      }),
    ];
  }
  const reach = 4 * Math.hypot(...columnsOf(features).map(({ spread }) => spread));
  const suggestion = { value: [reach], below: Math.log(1e3), above: Math.log(1e3), spread: 2 };
  return [
    ...featureKernel.resolve(
      { ...scalesAt(features, new Float64Array(length), 1), detail: 0.25 },
      `${prefix}features.`,
    ),
    ...(taper ? [resolveParameter(`${prefix}range`, range ?? {}, 'positive', [], suggestion)] : []),
  ];
}

/** The likelihoods, their hyperparameters, and what they suggest of each output's scale. */
function observe(data: Outputs, settings: Settings, given: readonly Likelihood[], outputs: number) {
  if (isJoint({ likelihoods: given })) {
    if (!isComplete(data))
      throw invalidInput('Y has gaps, but a joint likelihood needs whole rows. Leave those rows out.');
    const scales = Array.from(
      { length: outputs },
      (_, i): LatentScale => ({ mean: settings.mean?.[i] ?? 0, amplitude: 1 }),
    );
    return { scales, parameters: given[0].resolve(scales[0], data.series[0].y, 'likelihood.0.') };
  }
  const scales = data.series.map(({ y }, i) => given[i].scale(readLabels(given[i], y, i), settings.mean?.[i]));
  return {
    scales,
    parameters: given.flatMap((likelihood, i) => likelihood.resolve(scales[i], data.series[i].y, `likelihood.${i}.`)),
  };
}

/** W [targets, nodes] to start from. */
async function startingWeights(
  { link, weights, nodes }: CheckedGrouping,
  targets: number,
  principal: () => Promise<Shaped>,
): Promise<Shaped> {
  if (link !== 'identity') return weights ?? principal();
  const ones = (_: number, i: number) => Number(nodes === targets && i % (nodes + 1) === 0);
  return { data: new Float64Array(targets * nodes).map(ones), shape: [targets, nodes] };
}

export async function setUp(
  data: Outputs,
  settings: Settings,
): Promise<{ structure: Structure; space: ParameterSpace; posterior: Values<Shaped> }> {
  const {
    kernel = matern52(),
    inducing = DEFAULT_INDUCING,
    components = 1,
    covariance = 'kronecker',
    seed = 0,
    signal,
  } = settings;
  const { optimize = {}, jitter = JITTER[covariance] } = settings;
  const targets = data.series.length;
  const likelihoods =
    settings.likelihood ?? data.series.map((_, i) => gaussian({ noise: settings.noise?.[i] as { value?: number } }));
  const asked = settings.grouping === undefined ? groupings.network({ outputs: targets }) : settings.grouping;
  const grouping = readGrouping(asked, data.x.shape[1], targets, isJoint({ likelihoods }));
  const { scales, parameters } = observe(data, settings, likelihoods, grouping.outputs);

  const sample = await sampleOf(data, SAMPLE_POINTS, seed);
  const spreads = data.series.map((series, i) =>
    scaleOf(series, likelihoods[i]?.type === 'gaussian' ? scales[i].mean : undefined),
  );
  const weights = await startingWeights(grouping, targets, () => loadingsOf(sample, spreads, grouping.nodes, seed));
  const guess = await guessFunctions(grouping, weights, sample, spreads);
  if (grouping.link === 'linear') {
    parameters.push(
      resolveParameter('weights', {}, 'real', weights.shape, {
        value: [...weights.data],
        ...UNBOUNDED,
        spread: Infinity,
      }),
    );
  }

  const groups: CompleteGroup[] = [];
  for (const [r, given] of grouping.groups.entries()) {
    const [first] = given.functions;
    const x = pickColumns(sample[0], given.columns);
    const isNode = first >= grouping.functions - grouping.nodes;
    const own = given.kernel ?? kernel;
    const group = {
      ...given,
      kernel:
        isNode && optimize && !isJoint({ likelihoods })
          ? await pilotKernel(own, x, guess, first, { seed, signal })
          : own,
      featureKernel: given.features && (given.featureKernel ?? rbf({ variance: { value: 1, fixed: true } })),
    };
    const suggested = scalesAt(x, pickPoints(guess.values, [first]).data, isNode ? 1 : 1 / grouping.nodes);
    const learned = learnsInducing(settings);
    const placement = { name: `${r}.inducing`, candidates: x, scales: suggested, learned, seed, signal };
    parameters.push(
      ...group.kernel.resolve(suggested, `${r}.`),
      ...correlationParameters(group, `${r}.`),
      await placeInducing({
        ...placement,
        kernel: own,
        inducing: given.inducing ?? inducing,
        processes: grouping.groups.length * components,
      }),
    );
    groups.push(group);
  }

  const space = new ParameterSpace(
    optimize ? parameters : parameters.map((parameter) => ({ ...parameter, fixed: true })),
  );
  const structure = { grouping: { ...grouping, groups }, likelihoods, targets, scales, components, covariance, jitter };
  const start = space.decode(new Float64Array(space.size));
  return { structure, space, posterior: await startingPosterior(structure, start, sample[0], guess, seed) };
}
