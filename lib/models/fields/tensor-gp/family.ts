// A linear fixed effect, with tensor-normal signal and noise. It keeps its solution, and none of the training fields.

import { readExtents, readPoints } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { type Shape, sizeOf } from '../../../data/shape.js';
import { borrowing } from '../../../gp/context.js';
import { defineFamily } from '../../../gp/family.js';
import { readKept, restoreKept } from '../../../gp/kept.js';
import { flooredNoise } from '../../../gp/kronecker/parameters.js';
import { blockRowsFor } from '../../../gp/predictor.js';
import { checkHistory } from '../../../gp/record.js';
import { type History, reportOf } from '../../../gp/report.js';
import { checkKernel } from '../../../kernels/kernel.js';
import { evaluate } from '../../../tensor/compile.js';
import { distinctFields, readFields, seenFields } from '../fields.js';
import { checkTensorGPOptions, readCandidates } from './candidates.js';
import { removeFixedEffect } from './fixed-effect.js';
import { type Fitted, fitCovariance } from './likelihood.js';
import { type Solution, TensorPosterior } from './posterior.js';
import { type RankScore, scoreRanks } from './selection.js';

export interface State extends Omit<Fitted, 'training'> {
  readonly outputs: Shape;
  readonly history: History;
  readonly selection?: readonly RankScore[];
  /** The variance of each output's noise. */
  readonly aleatoric: Float64Array;
}

const SIDES = ['signal', 'noise'] as const;

/** The targets, their residuals before and after projection, the coefficients, and two arrays for mode products. */
const FIELD_COPIES = 7;

/** Below this overlap, the likelihood hardly sees a mode's signal. */
const FAINT = 0.1;

export function posteriorOf({ solution, kernel, pooled, modes }: Omit<State, 'aleatoric'>): TensorPosterior {
  return new TensorPosterior(solution.trace(), kernel, pooled, modes.length);
}

export function blockRowsOf({ solution, outputs }: State): number {
  return blockRowsFor(solution.trace().inputs.shape[0] + sizeOf(outputs));
}

async function withAleatoric(state: Omit<State, 'aleatoric'>): Promise<State> {
  return { ...state, aleatoric: (await evaluate(() => posteriorOf(state).aleatoric)).data as Float64Array };
}

export const tensorFamily = defineFamily({
  type: 'TensorGP',
  targets: 'field',

  read(X, Y, given) {
    const [x, options] = [readPoints(X, 'X'), checkTensorGPOptions(given, 'options')];
    return { data: { x, fields: readFields(Y, 'Y', x.shape[0], FIELD_COPIES) }, options };
  },

  seen: seenFields,

  async fit(given, options, context) {
    const { x, fields } = await distinctFields(given, options, context);
    const { outputs } = fields;
    const { specs, selection, residuals } = await borrowing(fields, async () => {
      const candidates = readCandidates(options, outputs, x.shape[0]);
      const selection = candidates.length > 1 ? await scoreRanks(x, fields, candidates, options, context) : undefined;
      const best = selection?.reduce((at, { loss }, i) => (loss < selection[at].loss ? i : at), 0) ?? 0;
      return {
        specs: candidates[best],
        selection,
        residuals: await removeFixedEffect(x, () => fields.trace(), options),
      };
    });
    for (const warning of residuals.warnings) context.warn(warning);
    const { training, ...fitted } = await borrowing(residuals.solution, () =>
      fitCovariance(x, residuals, specs, options, context),
    );
    context.own(fitted.solution);
    return withAleatoric({ ...fitted, outputs, selection, history: context.history(training) });
  },

  predictive(state) {
    const { solution, outputs, history, noise, pooled, projected, overlaps, selection } = state;
    const { jitter, warnings } = flooredNoise(noise, pooled);
    const hidden = overlaps.flatMap(([largest], i) =>
      largest < FAINT ? [`The noise's basis hides the signal in mode ${i}. Raise its rank, or set fullNoise.`] : [],
    );
    return {
      logMarginalLikelihood: state.logMarginalLikelihood,
      report: reportOf(history, {
        ...structuredClone({ overlaps, ...(selection && { selection }) }),
        jitter,
        likelihood: projected ? 'approximation' : 'exact',
        warnings: [...warnings, ...hidden],
      }),
      columns: solution.trace().inputs.shape[1],
      posterior: () => posteriorOf(state),
      outputs,
      blockRows: blockRowsOf(state),
      noise: state.aleatoric,
    };
  },

  async encode({ modes, solution, aleatoric: _, ...rest }) {
    const factors = modes.flatMap((mode, i) =>
      SIDES.flatMap((side) => [
        [`${side}.${i}.basis`, mode[side].basis],
        [`${side}.${i}.features`, mode[side].features],
      ]),
    );
    return {
      description: {
        ...rest,
        modes: modes.map(({ signal, noise, nugget }) => ({ signal: signal.kernel, noise: noise.kernel, nugget })),
      },
      arrays: { ...(await readKept(solution)), ...Object.fromEntries(factors) },
    };
  },

  decode(file, context) {
    const [n, d] = file.points('inputs').shape;
    const saved = file.entries({
      kernel: file.kernel(d),
      modes: check.listOf(check.options({ signal: file.kernel(), noise: file.kernel(), nugget: check.later })),
      outputs: readExtents,
      noise: check.nonNegative,
      pooled: check.positive,
      logMarginalLikelihood: check.finite,
      projected: check.boolean,
      overlaps: check.listOf(check.listOf(check.nonNegative)),
      selection: check.later as check.Check<State['selection']>,
      history: checkHistory,
    });
    const modes = saved.modes.map((mode, i) => {
      const [signal, noise] = SIDES.map((side) => ({
        kernel: checkKernel(mode[side], `modes[${i}].${side}`),
        basis: file.points(`${side}.${i}.basis`),
        features: file.points(`${side}.${i}.features`),
      }));
      return { signal, noise, nugget: check.nonNegative(mode.nugget, 'nugget') };
    });
    const freedom = check.integer(1, n)(file.array('values').shape[0], 'The degrees of freedom');
    const noiseRoots = modes.map(({ noise: { basis } }) =>
      saved.projected ? basis.shape : [basis.shape[0], basis.shape[0]],
    );
    const loadings = modes.map(({ signal }) => signal.basis.shape);
    const [size, components] = [0, 1].map((axis) => sizeOf(loadings.map((shape) => shape[axis])));
    check.integer(size, size)(sizeOf(saved.outputs), 'The number of outputs');
    const solution = restoreKept<Solution>(file, {
      ...Object.fromEntries(loadings.map((shape, i) => [`loading.${i}`, shape])),
      ...Object.fromEntries(noiseRoots.map((shape, i) => [`noiseRoot.${i}`, shape])),
      centre: [d],
      weight: [d],
      effect: [1 + d, size],
      estimator: [1 + d, n],
      inputs: [n, d],
      vectors: [n, freedom],
      values: [freedom],
      precisions: [components],
      coefficients: [freedom, components],
      scale: [size],
      varying: [size],
      independent: [size],
    });
    return withAleatoric({ ...saved, modes, solution: context.own(solution) });
  },
});
