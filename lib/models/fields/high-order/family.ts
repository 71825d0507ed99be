// Regression of a whole field on each input, under a Kronecker product of kernels.

import { joinRows, joinValues, readPoints, type Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { readScored } from '../../../data/outputs.js';
import { sizeOf } from '../../../data/shape.js';
import type { FitContext } from '../../../gp/context.js';
import { defineFamily, type Predictive } from '../../../gp/family.js';
import { solveOnce } from '../../../gp/kept.js';
import { fittedPrior } from '../../../gp/kronecker/input-prior.js';
import { checkSampler, type SamplerOptions } from '../../../gp/kronecker/matheron.js';
import { flooredNoise, LEAST_NOISE } from '../../../gp/kronecker/parameters.js';
import { KroneckerPosterior } from '../../../gp/kronecker/posterior.js';
import { FIT_CHECKS } from '../../../gp/options.js';
import { type History, reportOf } from '../../../gp/report.js';
import { matern52 } from '../../../kernels/stationary.js';
import { kroneckerLogDensity } from '../../../linalg/kronecker.js';
import { hyperparameter } from '../../../optim/hyperparameter.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { distinctFields, type Fields, readFields, seenFields } from '../fields.js';
import { MODE_CHECKS, readModes } from '../modes.js';
import { type Data, type Fitted, learnModes, standardTargets } from './likelihood.js';

interface Definition extends Fitted {
  readonly data: Data;
  readonly sampler: SamplerOptions;
  readonly history: History;
}

export interface State extends Definition {
  readonly predictive: Predictive;
}

/** The targets, their coefficients, and the two arrays that mode products pass between. */
export const FIELD_COPIES = 4;
/** The numbers that one block of predicted variances may hold. */
const BLOCK_ENTRIES = 2 ** 23;

const checkOptions = check.options({
  ...FIT_CHECKS,
  ...MODE_CHECKS,
  noise: hyperparameter('nonNegative'),
  sampler: checkSampler,
});

export function dataOf(x: Shaped, fields: Fields, mean?: number): Data {
  return { x, fields, ...fields.units(mean) };
}

async function solve(definition: Definition, context: FitContext): Promise<State> {
  const { data, kernel, modes, noise, sampler, history } = definition;
  const { x, fields, mean, scale } = data;
  const [[rows, columns], outputs] = [x.shape, sizeOf(fields.outputs)];
  const input = () => fittedPrior(kernel, tensor(x), scale ** 2);
  const { scalars, solution } = await solveOnce(() => {
    const factors = modes.map((mode) => fittedPrior(mode.kernel, tensor(mode.features)).matrix());
    const { value, ...solution } = kroneckerLogDensity(
      { signal: [input().matrix(), ...factors], shift: tensor(Math.max(noise / scale ** 2, LEAST_NOISE)) },
      standardTargets(
        data,
        factors.map(({ shape }) => shape[0]),
      ),
    );
    return { scalars: [value], solution };
  }, context.signal);
  context.own(solution);
  const predictive = {
    logMarginalLikelihood: scalars[0] - rows * outputs * Math.log(scale),
    report: reportOf(history, flooredNoise(noise, scale)),
    columns,
    posterior: () =>
      new KroneckerPosterior(input(), solution.trace(), { mean: tensor(mean), scale: tensor(scale) }, sampler),
    outputs: fields.outputs,
    blockRows: Math.ceil(BLOCK_ENTRIES / (rows + outputs)),
    noise,
  };
  return { ...definition, predictive };
}

/** The same hyperparameters over these fields too. */
export async function withFields(state: State, x: Shaped, Y: unknown, context: FitContext): Promise<State> {
  const { data } = state;
  const { outputs, array } = data.fields;
  const added = readScored(Y, x.shape[0], outputs);
  // A gap is named by its place among the new rows.
  readFields({ data: added.data, shape: [x.shape[0], ...outputs] }, 'Y', x.shape[0], FIELD_COPIES).dispose();
  const all = {
    data: joinValues(Float64Array.from((await array.read()).data), added.data),
    shape: [data.x.shape[0] + x.shape[0], ...outputs],
  };
  const fields = context.own(readFields(all, 'Y', all.shape[0], FIELD_COPIES));
  return solve({ ...state, data: dataOf(joinRows(data.x, x), fields, data.mean), history: context.history() }, context);
}

export const highOrderFamily = defineFamily({
  type: 'HighOrderGP',
  targets: 'field',

  read(X, Y, given) {
    const [x, options] = [readPoints(X, 'X'), checkOptions(given, 'options')];
    return { data: { x, fields: readFields(Y, 'Y', x.shape[0], FIELD_COPIES) }, options };
  },

  seen: seenFields,

  async fit(given, options, context) {
    const { x, fields } = await distinctFields(given, options, context);
    const [{ kernel = matern52(), noise = {}, optimize = {}, sampler = {} }, { seed, signal }] = [options, context];
    const [rows] = x.shape;
    const data = dataOf(x, context.own(fields), options.mean);
    const request = { kernel, modes: readModes(options, fields.outputs, rows), noise, optimize, seed, signal };
    const { training, ...fitted } = await learnModes(data, request, context);
    context.solving(rows);
    return solve({ data, sampler, history: context.history(training), ...fitted }, context);
  },

  predictive: (state) => state.predictive,

  encode: async ({ data, kernel, modes, noise, sampler, history }) => ({
    description: { kernel, modes: modes.map((mode) => mode.kernel), noise, mean: data.mean, sampler, ...history },
    arrays: {
      X: data.x,
      ...Object.fromEntries(modes.map(({ features }, k) => [`features.${k}`, features])),
      // Last, since an odd count of float32 values would leave what follows unaligned.
      Y: await data.fields.array.read(),
    },
  }),

  decode(file, context) {
    const [x, Y] = [file.points('X'), file.array('Y')];
    const [rows, columns] = x.shape;
    const { mean, ...saved } = file.entries({
      kernel: file.kernel(columns),
      modes: check.listOf(check.later),
      noise: check.nonNegative,
      mean: check.finite,
      sampler: checkSampler,
    });
    const modes = saved.modes.map((kernel, k) => {
      const features = file.points(`features.${k}`);
      return { kernel: file.kernel(features.shape[1])(kernel, 'modes'), features };
    });
    readModes({ fold: modes.map(({ features }) => features.shape[0]) }, Y.shape.slice(1), rows);
    const data = dataOf(x, context.own(readFields(Y, 'Y', rows, FIELD_COPIES)), mean);
    return solve({ ...saved, modes, data, history: file.history() }, context);
  },
});
