// Outputs that mix a few shared sparse processes, each with an optional one of its own.

import type { Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { readOutputs } from '../../../data/outputs.js';
import { invalidInput } from '../../../errors.js';
import type { FitContext } from '../../../gp/context.js';
import { distinctOutputs } from '../../../gp/copies.js';
import { defineFamily } from '../../../gp/family.js';
import { MixedPosterior } from '../../../gp/mixed-posterior.js';
import { reportOf } from '../../../gp/report.js';
import { seenOf } from '../../../gp/review.js';
import { checkKernel } from '../../../kernels/kernel.js';
import { fromPlain } from '../../../optim/hyperparameter.js';
import { traceValues } from '../../../optim/parameter-space.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { perOutput } from '../options.js';
import {
  describeBound,
  type InducingOf,
  namedEvidence,
  readBound,
  readEvidence,
  type SparseProcesses,
  solveProcesses,
} from '../processes.js';
import { type Definition, train } from './ascent.js';
import { inducingOf, mixingOf, sharedCount } from './bound.js';
import { readOptions } from './setup.js';

export interface State extends Definition {
  readonly processes: SparseProcesses;
}

export const BLOCK_ROWS = 2048;

export function noisesOf({ structure, values }: Definition): number[] {
  return structure.means.map((_, i) => values[`noise.${i}`].data[0]);
}

export async function solved(definition: Definition, context: FitContext): Promise<State> {
  const { structure, values, evidence } = definition;
  const inducing: InducingOf = (j, factor) => inducingOf(structure, traceValues(values), j, factor);
  return { ...definition, processes: await solveProcesses(inducing, evidence, context) };
}

export const collaborativeFamily = defineFamily({
  type: 'CollaborativeGP',
  targets: 'table',

  read(first, second, third) {
    const { outputs, options } = readOutputs(first, second, third);
    return { data: outputs, options: readOptions(options, outputs.series.length) };
  },

  seen: seenOf,

  fit: async (data, options, context) =>
    solved(await train(distinctOutputs(data, options, context), options, context), context),

  predictive(state) {
    const { structure, values, processes, logMarginalLikelihood, history } = state;
    const functions = () => structure.processes.map((_, j) => processes.posterior(j));
    return {
      logMarginalLikelihood,
      report: reportOf(history, { likelihood: 'bound', jitter: processes.jitter }),
      columns: values['0.inducing'].shape[1],
      posterior: () =>
        new MixedPosterior(functions(), mixingOf(structure, traceValues(values)), tensor(structure.means)),
      outputs: [structure.means.length],
      blockRows: BLOCK_ROWS,
      noise: Float64Array.from(noisesOf(state)),
    };
  },

  encode(state) {
    const { structure, values, evidence } = state;
    const arrays = evidence.map((q, j) => ({ [`${j}.inducing`]: values[`${j}.inducing`], ...namedEvidence(q, j) }));
    return {
      description: { ...structure, noise: noisesOf(state), ...describeBound(state) },
      arrays: Object.assign({ weights: values.weights }, ...arrays),
    };
  },

  decode(file, context) {
    const { means } = file.entries({ means: check.listOf(check.finite) });
    const checkProcess = check.options({ kernel: file.kernel(), output: check.integer(0, means.length - 1) });
    const saved = file.entries({
      processes: check.listOf(checkProcess, 1),
      noise: perOutput(check.positive, means.length),
    });
    const processes = saved.processes.map(({ kernel, output }) => ({ kernel: checkKernel(kernel, 'kernel'), output }));
    const structure = { processes, means };
    const shared = sharedCount(structure);
    if (processes.slice(0, shared).some(({ output }) => output !== undefined)) {
      throw invalidInput('The shared processes do not come first.');
    }
    const values: Record<string, Shaped> = { weights: file.shaped('weights', [means.length, shared]) };
    for (const [i, noise] of saved.noise.entries()) values[`noise.${i}`] = fromPlain(noise);
    const evidence = processes.map(({ kernel }, j) => {
      const z = file.points(`${j}.inducing`, values['0.inducing']?.shape[1]);
      const [m, d] = z.shape;
      Object.assign(values, kernel.valuesFor(d, `${j}.`), { [`${j}.inducing`]: z });
      return readEvidence(file, j, m);
    });
    return solved({ structure, values, evidence, ...readBound(file) }, context);
  },
});
