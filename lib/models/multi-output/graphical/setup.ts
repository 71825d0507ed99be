// Completes a graphical model's options from the data. Workers do the same, and arrive at the same parameters.

import { pickPoints, type Shaped } from '../../../data/arrays.js';
import { isComplete, type Outputs } from '../../../data/outputs.js';
import { columnsOf } from '../../../data/statistics.js';
import { matern52 } from '../../../kernels/stationary.js';
import { gaussian } from '../../../likelihoods/continuous.js';
import type { LatentScale } from '../../../likelihoods/likelihood.js';
import { someOf } from '../../../optim/draws.js';
import { type Parameter, resolveParameter, type Spec } from '../../../optim/hyperparameter.js';
import { compile } from '../../../tensor/compile.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { standardised } from '../loadings.js';
import { scalesAt } from '../processes.js';
import { sampleOf, scaleOf, someSeen } from '../table.js';
import type { Structure } from './attention.js';
import type { Settings } from './options.js';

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
