// MAML, and the learners that put a learned matrix before its gradients: φ ← φ - αP∇L(φ).

import { mapNamed } from '../../data/named.js';
import * as check from '../../data/options.js';
import { tabulate } from '../../nn/named.js';
import { atRates, descent } from '../descent.js';
import { DESCENT_CHECKS, type DescentOptions, innerRate, Learner, type LearnerDefinition } from '../learner.js';
import { alongModes, factorsOf, identityFactors, modesOf, overBlocks, type Structure } from './blocks.js';

const checkOptions = check.options(DESCENT_CHECKS);

function learner(type: string, options: unknown, define: (rate: number, prior?: number) => LearnerDefinition): Learner {
  const given = checkOptions(options, type);
  return new Learner({ type, ...given }, (objective) => ({
    ...define(innerRate(given, objective), given.prior),
    ...given,
  }));
}

function plain(rate: number, prior?: number): LearnerDefinition {
  return {
    rule: descent(
      atRates(() => rate),
      prior,
    ),
  };
}

/** Finn, Abbeel and Levine, "Model-Agnostic Meta-Learning for Fast Adaptation of Deep Networks". */
export function maml(options?: DescentOptions): Learner {
  return learner('maml', options, plain);
}

/** MAML with its inner gradients taken as constants, in memory that does not grow with the steps. */
export function firstOrderMaml(options?: DescentOptions): Learner {
  return learner('firstOrderMaml', options, (rate, prior) => ({ ...plain(rate, prior), order: 'first' }));
}

/** MAML on the head alone: Raghu et al., "Rapid Learning or Feature Reuse?". */
export function anil(options?: DescentOptions): Learner {
  return learner('anil', options, (rate, prior) => ({ ...plain(rate, prior), adapt: 'head' }));
}

/** MAML on the body alone: Oh et al., "BOIL: Towards Representation Change for Few-Shot Learning". */
export function boil(options?: DescentOptions): Learner {
  return learner('boil', options, (rate, prior) => ({ ...plain(rate, prior), adapt: 'body' }));
}

/** A learned rate for each weight, in the group `rates`: Li et al., "Meta-SGD". */
export function metaSgd(options?: DescentOptions): Learner {
  return learner('metaSgd', options, (rate, prior) => ({
    parameters: (start) => ({ rates: mapNamed(start, ({ shape }) => tabulate(shape, () => rate)) }),
    rule: descent(
      atRates(({ parameters }, name) => parameters.rates[name]),
      prior,
    ),
  }));
}

function curved(structure: Structure): (rate: number, prior?: number) => LearnerDefinition {
  return (rate, prior) => ({
    parameters(start) {
      const blocks = Object.entries(modesOf(start, structure));
      return {
        curvature: Object.fromEntries(blocks.flatMap(([name, modes]) => identityFactors(name, modes, structure))),
      };
    },
    rule: descent((task, sums) => {
      const { curvature } = task.parameters;
      const bent = overBlocks(sums, structure, (block, name) => alongModes(block, factorsOf(curvature, name, block)));
      return atRates(() => rate)(task, bent);
    }, prior),
  });
}

/** A learned matrix for each mode of each array, in the group `curvature`: Park and Oliva, "Meta-Curvature". */
export function metaCurvature(options?: DescentOptions): Learner {
  return learner('metaCurvature', options, curved('kronecker'));
}

/** One learned matrix over all the adapted weights, of which there may be 4,096, in the group `curvature`. */
export function preconditioned(options?: DescentOptions): Learner {
  return learner('preconditioned', options, curved('dense'));
}
