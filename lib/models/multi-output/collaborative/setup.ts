// Checks a collaborative model's options, and completes them from the data.

import { pickPoints, type Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import type { Outputs } from '../../../data/outputs.js';
import { formatShape, sameShape } from '../../../data/shape.js';
import { invalidOption } from '../../../errors.js';
import { checkNaturalRate, checkOptimize, STOCHASTIC_CHECKS } from '../../../gp/options.js';
import { checkKernel, combine, type Kernel } from '../../../kernels/kernel.js';
import { matern52 } from '../../../kernels/stationary.js';
import { gaussian } from '../../../likelihoods/continuous.js';
import type { LatentScale } from '../../../likelihoods/likelihood.js';
import {
  fromPlain,
  hyperparameter,
  type Parameter,
  resolveParameter,
  type Spec,
} from '../../../optim/hyperparameter.js';
import { ParameterSpace } from '../../../optim/parameter-space.js';
import { loadingsOf } from '../loadings.js';
import { commonChecks, learnsInducing, perOutput } from '../options.js';
import { placeInducing, scalesAt } from '../processes.js';
import { sampleOf, scaleOf, someSeen } from '../table.js';
import type { Structure } from './bound.js';

const PROCESS_CHECKS = { kernel: checkKernel, inducing: check.later };

const checkProcess = check.options(PROCESS_CHECKS);

function checkShared(value: unknown, name: string) {
  if (value === 'auto') return value;
  return Array.isArray(value) && value.length > 0
    ? check.listOf(checkProcess)(value, name)
    : check.integer(1, 256)(value, name);
}

function checkIndividual(value: unknown, name: string) {
  return check.isRecord(value) ? checkProcess(value, name) : check.boolean(value, name) && checkProcess({}, name);
}

export function readOptions(options: unknown, outputs: number) {
  return check.options({
    ...PROCESS_CHECKS,
    shared: checkShared,
    individual: perOutput(checkIndividual, outputs),
    weights: hyperparameter('real', 2),
    optimize: checkOptimize({ ...STOCHASTIC_CHECKS, outputs: check.integer(1), naturalRate: checkNaturalRate }),
    ...commonChecks(outputs),
  })(options, 'options');
}

export type Settings = ReturnType<typeof readOptions>;

/** A `local` process is for what outputs share at one point alone. */
export type ProcessSettings = ReturnType<typeof checkProcess> & { local?: boolean };

const DEFAULT_INDUCING = 100;
/** The points that starting values and inducing points come from. */
const SAMPLE_POINTS = 8192;
/** The share of its output's variance that an individual process starts with. */
const INDIVIDUAL_SHARE = 0.1;

/** White noise cannot be told from the output's own, so it is taken out of an individual kernel to join that. */
function splitWhite(kernel: Kernel): { smooth?: Kernel; white: number } {
  const terms = kernel.type === 'sum' ? kernel.parts : [kernel];
  const smooth = terms.filter(({ type }) => type !== 'white');
  const variances = terms.map(({ type, parameters }) => (type === 'white' ? Number(parameters.variance ?? 0) : 0));
  return { smooth: smooth.length > 1 ? combine('sum', smooth) : smooth[0], white: variances.reduce((a, b) => a + b) };
}

function noiseParameter(spec: Spec, white: number, scale: LatentScale, output: number): Parameter {
  const noise = white > 0 ? { ...spec, value: Number(spec.value ?? 0) + white } : spec;
  const [parameter] = gaussian({ noise: noise as { value?: number } }).resolve(scale, new Float64Array(0), '');
  return { ...parameter, name: `noise.${output}` };
}

/** The weights have no prior, so that the bounds of models with different numbers of them compare. */
function weightsParameter(spec: Spec, { data, shape }: Shaped, scales: readonly LatentScale[]): Parameter {
  const given = spec.value === undefined ? undefined : fromPlain(spec.value);
  if (given?.shape.length && !sameShape(given.shape, shape) && !sameShape([...given.shape, 1], shape)) {
    throw invalidOption(
      `options.weights has shape ${formatShape(given.shape)}, not ${formatShape(shape)}. ` +
        'Give a row for each output, with a weight for each shared process.',
    );
  }
  const unit = Array.from(data, (_, i) => Math.sqrt(scales[Math.floor(i / shape[1])].amplitude));
  const suggestion = {
    value: unit.map((size, i) => size * data[i]),
    unit,
    below: Infinity,
    above: Infinity,
    spread: Infinity,
  };
  const parameter = resolveParameter('weights', { ...spec, value: undefined }, 'real', shape, suggestion);
  return given
    ? { ...parameter, start: { data: data.map((_, i) => given.data[i % given.data.length]), shape } }
    : parameter;
}

/** Outputs that are seen in different places have averages that a shared process cannot reconcile, so means are learned. */
function meansParameter(scales: readonly LatentScale[]): Parameter {
  const [value, unit] = [scales.map(({ mean }) => mean), scales.map(({ amplitude }) => Math.sqrt(amplitude))];
  return resolveParameter('means', {}, 'real', [value.length], {
    value,
    unit,
    below: Infinity,
    above: Infinity,
    spread: Infinity,
  });
}

export async function setUp(
  data: Outputs,
  settings: Settings,
  shared: readonly ProcessSettings[],
): Promise<{ structure: Structure; space: ParameterSpace }> {
  const { kernel = matern52(), inducing = DEFAULT_INDUCING, seed = 0, signal } = settings;
  const { series } = data;
  const scales = series.map((output, i) => scaleOf(output, settings.mean?.[i]));
  const own = (settings.individual ?? series.map(() => series.length > 1 && {})).map(
    (process: ProcessSettings | false) =>
      process ? { inducing, ...process, ...splitWhite(process.kernel ?? kernel) } : undefined,
  );
  const processes: { kernel: Kernel; inducing: unknown; output?: number; local?: boolean }[] = [
    ...shared.map((process) => ({ kernel, inducing, ...process })),
    ...own.flatMap((process, output) => (process?.smooth ? { ...process, kernel: process.smooth, output } : [])),
  ];

  const most = Math.max(
    SAMPLE_POINTS,
    ...processes.map((process) => (Number.isInteger(process.inducing) ? 2 * Number(process.inducing) : 0)),
  );
  const sample = await sampleOf(data, most, seed);
  const fullest = series.reduce((best, { rows }, i) => (rows.length > series[best].rows.length ? i : best), 0);
  const parameters = [
    weightsParameter(settings.weights ?? {}, await loadingsOf(sample, scales, shared.length, seed), scales),
    ...(settings.mean ? [] : [meansParameter(scales)]),
    ...own.map((process, i) => noiseParameter(settings.noise?.[i] ?? {}, process?.white ?? 0, scales[i], i)),
  ];
  for (const [j, process] of processes.entries()) {
    const { mean, amplitude } = scales[process.output ?? fullest];
    const { rows, y } = await someSeen(series[process.output ?? fullest], most, seed);
    const [x, residuals] = [pickPoints(data.x, rows), y.map((value) => value - mean)];
    const isShared = process.output === undefined;
    // Shared processes start at different lengthscales, since equal ones are slow to part. A local one starts at the points' spacing.
    const [points, columns] = data.x.shape;
    const detail = process.local && j > 0 ? points ** (-1 / columns) : 2 ** (-j / shared.length);
    const suggested = isShared
      ? { ...scalesAt(x, residuals, 1), detail }
      : scalesAt(x, residuals, INDIVIDUAL_SHARE * amplitude);
    const learned = learnsInducing(settings);
    const placement = { name: `${j}.inducing`, scales: suggested, processes: processes.length, learned, seed, signal };
    parameters.push(
      ...process.kernel.resolve(suggested, `${j}.`),
      await placeInducing({ ...process, ...placement, candidates: isShared ? sample[0] : x }),
    );
  }
  return {
    structure: {
      processes: processes.map(({ kernel, output }) => ({ kernel, output })),
      means: scales.map(({ mean }) => mean),
    },
    space: new ParameterSpace(parameters),
  };
}
