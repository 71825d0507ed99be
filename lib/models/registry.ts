// The classes of Gaussian process: each that `index.ts` exports.

import type { FamilyClass } from '../gp/family.js';
import type { Model } from '../gp/model.js';
import * as models from './index.js';

export const MODEL_CLASSES = Object.values<object>(models).filter((exported) => 'family' in exported) as FamilyClass<
  unknown,
  Model
>[];

/** The class that a file or a job names. */
export function classNamed(type: string): FamilyClass<unknown, Model> | undefined {
  return MODEL_CLASSES.find(({ family }) => family.type === type);
}
