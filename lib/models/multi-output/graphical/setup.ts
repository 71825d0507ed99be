// Checks a graphical model's options, and completes them from the data. Workers arrive at the same parameters.

import { pickPoints, type Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { isComplete, type Outputs } from '../../../data/outputs.js';
import { columnsOf } from '../../../data/statistics.js';
import { invalidOption } from '../../../errors.js';
import { checkNaturalRate, checkOptimize, checkSolver, STOCHASTIC_CHECKS } from '../../../gp/options.js';
import { checkExecutor } from '../../../jobs/executor.js';
import { checkKernel } from '../../../kernels/kernel.js';
import { matern52 } from '../../../kernels/stationary.js';
import { gaussian } from '../../../likelihoods/continuous.js';
import { Flow } from '../../../likelihoods/flows.js';
import type { LatentScale } from '../../../likelihoods/likelihood.js';
import { someOf } from '../../../optim/draws.js';
import { hyperparameter, type Parameter, resolveParameter, type Spec } from '../../../optim/hyperparameter.js';
import { compile } from '../../../tensor/compile.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { standardised } from '../loadings.js';
import { commonChecks, perOutput } from '../options.js';
import { scalesAt } from '../processes.js';
import { sampleOf, scaleOf, someSeen } from '../table.js';
import type { Structure } from './attention.js';

/** A request for some outputs' share of the loss. It is plain data, which may be sent to another thread or machine. */
export interface ShareRequest {
  readonly theta: ArrayLike<number>;
  readonly outputs: readonly number[];
  readonly parents: readonly (readonly number[])[];
  /** The most rows of each output to use. */
  readonly rows: number;
}

/** Those outputs' part of the loss and of its gradient. */
export interface Share {
  readonly value: number;
  readonly gradient: ArrayLike<number>;
  /** How far the value can be trusted, if conjugate gradients estimated it. */
  readonly uncertainty?: number;
}

/** What `GraphicalGP.worker` makes, or any function that forwards to one. */
export type GraphicalWorker = (request: ShareRequest) => Promise<Share>;

export function checkParents(outputs: number): check.Check<number[][]> {
  return (value, name) => {
    const lists = check.listOf(check.listOf(check.integer(0, outputs - 1)))(value, name);
    if (lists.length !== outputs)
      throw invalidOption(`${name} has ${lists.length} lists, but there are ${outputs} outputs. Pass one for each.`);
    const own = lists.findIndex((parents, i) => parents.includes(i));
    if (own >= 0) throw invalidOption(`${name}[${own}] has the output itself, which always counts. List only others.`);
    return lists.map((parents) => [...new Set(parents)].sort((a, b) => a - b));
  };
}

export function checkFlows(outputs: number): check.Check<Flow[] | undefined> {
  return (value, name) => {
    if (value === false) return undefined;
    if (Array.isArray(value) && Array.isArray(value[0])) return perOutput(Flow.read, outputs)(value, name);
    return new Array(outputs).fill(Flow.read(value === true ? ['sal', 'sal', 'sal'] : value, name));
  };
}

export function readOptions(options: unknown, outputs: number) {
  const matrix = hyperparameter('real', 2);
  const settings = check.options({
    kernel: perOutput(checkKernel, outputs),
    offset: perOutput(hyperparameter('real'), outputs),
    attention: check.options({ weights: matrix, offsets: matrix, alignment: matrix }),
    parents: checkParents(outputs),
    threshold: check.nonNegative,
    importance: perOutput(check.positive, outputs),
    flow: checkFlows(outputs),
    inducing: perOutput(check.later, outputs),
    workers: check.listOf(check.callback<GraphicalWorker>()),
    executor: checkExecutor,
    solver: checkSolver,
    optimize: checkOptimize({ ...STOCHASTIC_CHECKS, rows: check.integer(1), naturalRate: checkNaturalRate }),
    ...commonChecks(outputs),
  })(options, 'options');
  const misplaced = (settings.flow ? (['workers', 'solver'] as const) : (['inducing'] as const)).find(
    (name) => settings[name],
  );
  if (misplaced)
    throw invalidOption(
      `options.${misplaced} is for a model ${settings.flow ? 'without' : 'with'} a flow. Leave it out.`,
    );
  if (settings.workers && settings.executor)
    throw invalidOption('options.workers and options.executor conflict. Leave one out.');
  if (settings.mean && settings.offset) throw invalidOption('options.mean and options.offset conflict. Leave one out.');
  return settings;
}

export type Settings = ReturnType<typeof readOptions>;

/** The points that starting values and similarities come from. */
const SAMPLE_POINTS = 8192;
/** The rank of the alignment between outputs with different inputs. */
const ANCHORS = 8;
const UNBOUNDED = { below: Infinity, above: Infinity };

function unitRows(rows: Tensor): Tensor {
  return rows.div(rows.square().sum(1).sqrt().maximum(1e-12).expand(1));
}

/**
 * With the same inputs, Gᵢⱼ = ⟨yᵢ, yⱼ⟩ for targets of unit length. Otherwise it is yᵢᵀΦᵢΘΦⱼᵀyⱼ, where Φ averages
 * an output near each of a few anchors, so the alignment has low rank and its size does not grow with the data.
 */
async function signaturesOf(data: Outputs, scales: readonly LatentScale[], seed: number): Promise<Shaped> {
  const sample = await sampleOf(data, SAMPLE_POINTS, seed);
  const [points] = sample;
  const anchors = pickPoints(points, await someOf(points.shape[0], ANCHORS, seed));
  const widths = columnsOf(points).map(({ spread }) => (spread * Math.sqrt(points.shape[1])) / 2);
  const program = compile((x, y, seen) => {
    const z = standardised([x, y, seen], scales);
    if (isComplete(data)) return unitRows(z).matmul(unitRows(z).transpose());
    const nearness = x.expand(1).sub(tensor(anchors)).div(tensor(widths)).square().sum(-1).mul(-0.5).exp();
    return unitRows(z.matmul(nearness).div(seen.matmul(nearness).add(1e-3)));
  });
  return (await program(...sample)) as Shaped;
}

/** A score's parameter, as a full matrix. Attention starts small, so each output starts near its own GP. */
function scoreParameter(
  name: string,
  spec: Spec | undefined,
  size: number,
  value: readonly number[],
  unit: number,
): Parameter {
  const given =
    typeof spec?.value === 'number' ? { ...spec, value: new Array(size).fill(new Array(size).fill(spec.value)) } : spec;
  return resolveParameter(name, given ?? {}, 'real', [size, size], {
    value,
    unit: [unit],
    ...UNBOUNDED,
    spread: 4 * unit,
  });
}

export function attentionParameters({ attention = {} }: Settings, outputs: number, rank?: number): Parameter[] {
  const identity = Array.from({ length: (rank ?? 0) ** 2 }, (_, i) => Number(i % ((rank ?? 0) + 1) === 0));
  return [
    scoreParameter('weights', attention.weights, outputs, [1], 1),
    scoreParameter('offsets', attention.offsets, outputs, [-5], 5),
    ...(rank ? [scoreParameter('alignment', attention.alignment, rank, identity, 0.25)] : []),
  ];
}

export async function setUp(
  data: Outputs,
  settings: Settings,
): Promise<{ structure: Structure; parameters: Parameter[] }> {
  const { series } = data;
  const { seed = 0, kernel: kernels = series.map(() => matern52()) } = settings;
  const { parents = series.map((_, i) => [...series.keys()].filter((j) => j !== i)) } = settings;
  const scales = series.map((output) => scaleOf(output));
  const signatures = await signaturesOf(data, scales, seed);
  const parameters = attentionParameters(settings, series.length, isComplete(data) ? undefined : signatures.shape[1]);
  for (const [j, { mean, amplitude }] of scales.entries()) {
    const { rows, y } = await someSeen(series[j], SAMPLE_POINTS, seed);
    const offset = settings.mean ? { value: settings.mean[j], fixed: true } : (settings.offset?.[j] ?? {});
    const deviation = Math.sqrt(amplitude);
    parameters.push(
      ...kernels[j].resolve(
        scalesAt(
          pickPoints(data.x, rows),
          y.map((value) => value - mean),
          amplitude,
        ),
        `${j}.`,
      ),
      ...gaussian({ noise: settings.noise?.[j] as { value?: number } }).resolve(scales[j], y, `${j}.`),
      resolveParameter(`${j}.offset`, offset, 'real', [], {
        value: [mean],
        unit: [deviation],
        ...UNBOUNDED,
        spread: deviation,
      }),
    );
  }
  return {
    structure: { kernels, scales, parents, signatures, origin: pickPoints(data.x, [data.x.shape[0] >> 1]) },
    parameters,
  };
}
