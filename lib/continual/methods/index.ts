import * as check from '../../data/options.js';
import type { Method, MethodDescription } from '../method.js';
import { adam, aGem, derPlusPlus, replay, sgd } from './baselines.js';
import { cMaml, sparseCMaml } from './c-maml.js';
import { classMeans } from './class-means.js';
import { onlineEwc } from './ewc.js';
import { laMaml, sparseLaMaml } from './la-maml.js';
import { metaCl, vrMcl } from './vr-mcl.js';

/** The ways to learn from a stream. */
export const methods = Object.freeze({
  classMeans,
  vrMcl,
  metaCl,
  laMaml,
  sparseLaMaml,
  cMaml,
  sparseCMaml,
  sgd,
  adam,
  replay,
  aGem,
  derPlusPlus,
  onlineEwc,
});

const checkType = check.oneOf(...(Object.keys(methods) as (keyof typeof methods)[]));

/** The inverse of `Method.toJSON`. */
export function methodFrom({ type, format: _, ...options }: MethodDescription): Method {
  return methods[checkType(type, 'method.type')](options);
}
