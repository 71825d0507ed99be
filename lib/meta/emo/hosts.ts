// The learners that a memory can be added to. Each gives a task's φ₀ and α, for φ = φ₀ - α∘S.

import type { Shaped } from '../../data/arrays.js';
import { mapNamed, type Named } from '../../data/named.js';
import * as check from '../../data/options.js';
import type { Random } from '../../data/random.js';
import type { Objective } from '../../nn/examples.js';
import { Packing, tabulate, type Weights } from '../../nn/named.js';
import { full } from '../../tensor/primitives/elementwise.js';
import type { Tensor } from '../../tensor/tensor.js';
import { atRates, descent } from '../descent.js';
import { DESCENT_CHECKS, type DescentOptions, innerRate, Learner, type Task } from '../learner.js';
import { blankTask, using, weightsFor } from '../parts.js';
import { modulate } from './arml.js';

/** A task whose `start` is the host's. */
export interface Hosted extends Task {
  readonly rates: Weights;
  readonly penalty: Tensor;
}

export interface Host {
  parameters(start: Named<Shaped>, random: Random): Named<Named<Shaped>>;
  prepare(task: Task): Hosted;
}

/** The options of `learners.arml`. */
export interface ArmlOptions extends DescentOptions {
  /** The vertices of ARML's graph; 4 by default. */
  vertices?: number;
}

export const HOST_CHECKS = { ...DESCENT_CHECKS, vertices: check.integer(1, 1024) };

function plain(options: ArmlOptions, objective: Objective): Host {
  const scalar = (value: number): Tensor => full([], value, objective.precision);
  const rate = innerRate(options, objective);
  return {
    parameters: () => ({}),
    prepare: (task) => ({ ...task, rates: mapNamed(task.start, () => scalar(rate)), penalty: scalar(0) }),
  };
}

function withRates(options: ArmlOptions, objective: Objective): Host {
  const rate = innerRate(options, objective);
  return {
    parameters: (start) => ({ rates: mapNamed(start, ({ shape }) => tabulate(shape, () => rate)) }),
    prepare: (task) => ({ ...plain(options, objective).prepare(task), rates: task.parameters.rates }),
  };
}

function gated(options: ArmlOptions, objective: Objective): Host {
  const sizes = (start: Named<Shaped | Tensor>) => ({ size: new Packing(start).size, vertices: options.vertices ?? 4 });
  return {
    parameters: (start, random) => ({
      arml: weightsFor((scope) => modulate(scope, blankTask(objective), objective, sizes(start)), random),
    }),
    prepare(task) {
      const { start, parameters } = task;
      const { gates, penalty } = using(parameters.arml, (scope) => modulate(scope, task, objective, sizes(start)));
      const modulated = mapNamed(new Packing(start).unpack(gates), (gate, name) => start[name].mul(gate));
      return { ...plain(options, objective).prepare(task), start: modulated, penalty };
    },
  };
}

export const hosts = { maml: plain, anil: plain, metaSgd: withRates, arml: gated };

/** A host's own inner loop. */
export function hostedDescent<Context extends Hosted>(prior?: number) {
  const readOut = atRates((task, name) => (task as Hosted).rates[name]);
  return { ...descent<Context>(readOut, prior), penalty: ({ penalty }: Context) => penalty };
}

const checkOptions = check.options(HOST_CHECKS);

/** MAML from weights that each task gates, in the group `arml`: Yao et al., "Automated Relational Meta-learning". */
export function arml(options?: ArmlOptions): Learner {
  const given = checkOptions(options, 'arml');
  return new Learner({ type: 'arml', ...given }, (objective) => {
    const { parameters, prepare } = gated(given, objective);
    return { ...given, parameters, rule: { ...hostedDescent(given.prior), prepare } };
  });
}
