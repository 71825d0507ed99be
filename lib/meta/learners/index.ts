import * as check from '../../data/options.js';
import { emo } from '../emo/emo.js';
import { arml } from '../emo/hosts.js';
import { hpGp } from '../hp-gp/hp-gp.js';
import type { Learner, LearnerDescription } from '../learner.js';
import { custom } from './custom.js';
import { adam, momentum } from './inner-optimizers.js';
import { anil, boil, firstOrderMaml, maml, metaCurvature, metaSgd, preconditioned } from './maml.js';
import { metaMida } from './meta-mida.js';
import { prototypical } from './prototypical.js';
import { sparseMaml } from './sparse-maml.js';

/** The learners that a file can name. Each is made again from its options. */
const BUILT_IN = {
  maml,
  firstOrderMaml,
  anil,
  boil,
  metaSgd,
  metaCurvature,
  preconditioned,
  sparseMaml,
  metaMida,
  momentum,
  adam,
  arml,
  emo,
  hpGp,
  prototypical,
};

/** The ways to adapt to a task. */
export const learners = Object.freeze({ ...BUILT_IN, custom });

const checkType = check.oneOf(...(Object.keys(BUILT_IN) as (keyof typeof BUILT_IN)[]));

/** The defaults that have changed since the first release, whose files leave them unsaid. */
const FIRST_DEFAULTS: Record<string, object | undefined> = { emo: { preset: 'paper' }, hpGp: { inducing: 64 } };

/** The inverse of `Learner.toJSON`. */
export function learnerFrom({ type, format: _, ...options }: LearnerDescription): Learner {
  return BUILT_IN[checkType(type, 'learner.type')]({ ...FIRST_DEFAULTS[type], ...options });
}
