// What the networks that learners own share: their weights, and their view of the support rows.

import type { Shaped } from '../data/arrays.js';
import { mapNamed, type Named } from '../data/named.js';
import type { Random } from '../data/random.js';
import type { Objective } from '../nn/examples.js';
import type { Weights } from '../nn/named.js';
import { declare, drawWeights, withWeights } from '../nn/network.js';
import type { Scope } from '../nn/scope.js';
import { stopGradient } from '../tensor/primitives/aliases.js';
import { full } from '../tensor/primitives/elementwise.js';
import { concat } from '../tensor/primitives/layout.js';
import type { Tensor } from '../tensor/tensor.js';
import type { Task } from './learner.js';

/** Starting values for the weights that f asks for. */
export function weightsFor(f: (scope: Scope) => unknown, random: Random): Named<Shaped> {
  return drawWeights(declare(f).rules, random);
}

/** Traces f on these weights. */
export function using<Result>(weights: Weights, f: (scope: Scope) => Result): Result {
  let result: Result | undefined;
  withWeights(weights, (scope) => {
    result = f(scope);
    return full([], 0);
  });
  return result as Result;
}

/** A linear layer that starts at zero. */
export function silentLinear(scope: Scope, x: Tensor, outputs: number): Tensor {
  const weight = scope.weight('weight', [x.shape[x.rank - 1], outputs], { constant: 0 });
  return x.matmul(weight).add(scope.weight('bias', [outputs], { constant: 0 }));
}

/** Whether tasks are told apart by their targets. Labels are dealt at random, and say nothing. */
function showsTargets({ loss }: Objective): boolean {
  return typeof loss === 'string' && loss !== 'crossEntropy';
}

/** [rows, width]: the network's features of the support rows, as constants, beside any targets. */
export function supportTokens({ parameters, support }: Pick<Task, 'parameters' | 'support'>, objective: Objective) {
  const features = stopGradient(objective.network.pass(parameters.weights, support.X).features);
  return showsTargets(objective) ? concat([features, support.y], 1) : features;
}

/** A task of zeros, on which to find the shapes of weights. */
export function blankTask({ network, loss }: Objective): Pick<Task, 'parameters' | 'support'> {
  return {
    parameters: { weights: mapNamed(network.definition.rules, ({ shape }) => full(shape, 0)) },
    support: { X: full([2, network.inputs], 0), y: full([2, loss === 'crossEntropy' ? 1 : network.outputs], 0) },
  };
}
