// A GP for each output that borrows the others' kernels and means by attention, with an optional flow.

import type { Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { readOutputs, readOutputTable, toArrays } from '../../../data/outputs.js';
import { invalidInput } from '../../../errors.js';
import type { FitContext } from '../../../gp/context.js';
import { distinctOutputs } from '../../../gp/copies.js';
import { defineFamily } from '../../../gp/family.js';
import { MixedPosterior } from '../../../gp/mixed-posterior.js';
import { checkSolver } from '../../../gp/options.js';
import { seenOf } from '../../../gp/review.js';
import type { Kernel } from '../../../kernels/kernel.js';
import type { FlowLayer } from '../../../likelihoods/flows.js';
import { fromPlain, startsOf, toPlain } from '../../../optim/hyperparameter.js';
import { perOutput } from '../options.js';
import { describeBound, namedEvidence, readBound, readEvidence } from '../processes.js';
import { checkScales } from '../table.js';
import { type Conditioned, conditionExactly } from './exact.js';
import { conditionFlowed } from './flowed.js';
import { attentionAt, type Definition, train } from './pruning.js';
import { checkFlows, checkParents, readOptions } from './setup.js';

type Matrix = readonly (readonly number[])[];

/** Fitted values, which are also valid options for another fit to the same data. */
export interface GraphicalHyperparameters {
  /** Each output's own kernel. */
  readonly kernel: readonly Kernel[];
  readonly noise: readonly number[];
  /** Each output's own constant mean. */
  readonly offset: readonly number[];
  readonly attention: { readonly weights: Matrix; readonly offsets: Matrix; readonly alignment?: Matrix };
  readonly parents: Matrix;
  readonly flow?: readonly (readonly FlowLayer[])[];
  readonly inducing?: readonly Shaped[];
}

export function hyperparametersOf(definition: Definition): GraphicalHyperparameters {
  const {
    structure: { kernels, parents },
    values,
  } = definition;
  const each = (name: string) => kernels.map((_, j) => values[`${j}.${name}`]);
  const matrix = (name: string) => toPlain(values[name]) as Matrix;
  return {
    kernel: kernels.map((kernel, j) => kernel.withValues(values, `${j}.`)),
    noise: each('noise').map(({ data }) => data[0]),
    offset: each('offset').map(({ data }) => data[0]),
    attention: {
      weights: matrix('weights'),
      offsets: matrix('offsets'),
      ...(values.alignment && { alignment: matrix('alignment') }),
    },
    parents: structuredClone(parents),
    ...('evidence' in definition && {
      flow: definition.structure.flows.map((flow, i) => flow.describe(values, `${i}.flow.`)),
      inducing: structuredClone(each('inducing')),
    }),
  };
}

export interface State {
  readonly definition: Definition;
  readonly conditioned: Conditioned;
  readonly attention: Shaped;
}

export async function solved(definition: Definition, context: FitContext): Promise<State> {
  const attention = await attentionAt(definition.structure, definition.values);
  const conditioned = await ('data' in definition
    ? conditionExactly(definition, context)
    : conditionFlowed(definition, context));
  return { definition, conditioned, attention };
}

export const graphicalFamily = defineFamily({
  type: 'GraphicalGP',
  targets: 'table',

  read(first, second, third) {
    const { outputs, options } = readOutputs(first, second, third);
    return { data: outputs, options: readOptions(options, outputs.series.length) };
  },

  seen: seenOf,

  fit: async (data, options, context) =>
    solved(await train(distinctOutputs(data, options, context), options, context), context),

  predictive({ definition: { structure, values }, conditioned: { posteriors, ...rest } }) {
    return {
      ...rest,
      columns: structure.origin.shape[1],
      posterior: () => new MixedPosterior(posteriors()),
      outputs: [structure.parents.length],
      noise: Float64Array.from(structure.parents, (_, i) => values[`${i}.noise`].data[0]),
    };
  },

  encode({ definition, conditioned: { logMarginalLikelihood } }) {
    const {
      structure: { scales, signatures, origin },
      values,
      history,
    } = definition;
    const { kernel: kernels, inducing = [], attention, ...plain } = hyperparametersOf(definition);
    const exact = 'data' in definition;
    const own = exact
      ? [toArrays(definition.data)]
      : definition.evidence.map((q, i) => ({ [`${i}.inducing`]: inducing[i], ...namedEvidence(q, i) }));
    return {
      description: {
        ...plain,
        kernels,
        scales,
        aligned: 'alignment' in attention,
        ...(exact && { solver: definition.solver, seed: definition.seed }),
        ...describeBound({ logMarginalLikelihood, history }),
      },
      arrays: Object.assign(
        { signatures, origin },
        ...Object.keys(attention).map((name) => ({ [name]: values[name] })),
        ...own,
      ),
    };
  },

  decode(file, context) {
    const origin = file.points('origin');
    const [, d] = origin.shape;
    const { kernels, aligned } = file.entries({ kernels: check.listOf(file.kernel(d), 1), aligned: check.boolean });
    const outputs = kernels.length;
    const {
      parents,
      scales,
      flow,
      solver = {},
      seed = 0,
      ...numbers
    } = file.entries({
      parents: checkParents(outputs),
      scales: checkScales(outputs),
      flow: check.optional(checkFlows(outputs)),
      solver: check.optional(checkSolver),
      seed: check.optional(check.seed),
      noise: perOutput(check.positive, outputs),
      offset: perOutput(check.finite, outputs),
    });
    const rank = aligned ? file.points('signatures').shape[1] : outputs;
    const structure = { kernels, scales, parents, signatures: file.shaped('signatures', [outputs, rank]), origin };
    const values: Record<string, Shaped> = Object.assign(
      { weights: file.shaped('weights', [outputs, outputs]), offsets: file.shaped('offsets', [outputs, outputs]) },
      aligned && { alignment: file.shaped('alignment', [rank, rank]) },
      ...kernels.map((kernel, j) => ({
        ...kernel.valuesFor(d, `${j}.`),
        [`${j}.noise`]: fromPlain(numbers.noise[j]),
        [`${j}.offset`]: fromPlain(numbers.offset[j]),
      })),
    );
    const bound = readBound(file);
    if (!flow) {
      const data = readOutputTable(file.points('X', d), file.array('Y'));
      if (data.series.length !== outputs) throw invalidInput('The data do not have the shape of the model.');
      return solved({ structure, values, data, solver, seed, history: bound.history }, context);
    }
    const evidence = flow.map((layers, i) => {
      const z = file.points(`${i}.inducing`, d);
      Object.assign(values, startsOf(layers.resolve(`${i}.flow.`)), { [`${i}.inducing`]: z });
      return readEvidence(file, i, z.shape[0]);
    });
    return solved({ structure: { ...structure, flows: flow }, values, evidence, ...bound }, context);
  },
});
