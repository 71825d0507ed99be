// The classes that a job can name, and the options that it can carry for them.

import * as check from '../data/options.js';
import { invalidOption, MatheronError } from '../errors.js';
import { type FamilyClass, fitModel, type ModelFamily } from '../gp/family.js';
import type { Model } from '../gp/model.js';
import { classNamed, MODEL_CLASSES } from './registry.js';

/** One of the library's classes of Gaussian process, such as `GaussianProcess`. */
export interface ModelClass {
  fit(...inputs: never[]): Promise<Model>;
}

/** What a class's `fit` gives. */
export type ModelOf<Class extends ModelClass> = Awaited<ReturnType<Class['fit']>>;

/** The options of a class's `fit`, less those that belong to the whole call. */
export type OptionsOf<Class extends ModelClass> =
  Required<Parameters<Class['fit']>> extends [...unknown[], infer Options]
    ? Omit<Options, 'executor' | 'workers' | 'signal' | 'onProgress'>
    : never;

/** @internal */
export function familyOf(type: unknown): ModelFamily {
  const Class = MODEL_CLASSES.find((known) => known === type);
  if (Class) return Class.family;
  const names = MODEL_CLASSES.map(({ family }) => family.type);
  throw invalidOption(`The first argument must be one of the classes ${names.join(', ')}.`);
}

/** @internal */
export function fitNamed(name: string, data: readonly unknown[], options: object): Promise<Model> {
  return fitModel(classNamed(name) as FamilyClass<unknown, Model>, ...data, options);
}

/** @internal The model checks the rest. */
export function checkOwnOptions(value: unknown, name: string): Record<string, unknown> {
  const options = check.expect<Record<string, unknown>>('an object', check.isRecord)(value, name);
  const misplaced = ['executor', 'workers', 'signal', 'onProgress'].find((key) => options[key] !== undefined);
  if (misplaced) throw invalidOption(`${name}.${misplaced} cannot be set for one fit. Set it for the whole call.`);
  return options;
}

/** @internal Says which of many jobs an error is from. An abort's reason is left as it is. */
export async function blaming<T>(job: string, signal: AbortSignal, work: Promise<T>): Promise<T> {
  try {
    return await work;
  } catch (error) {
    if (signal.aborted || !(error instanceof MatheronError)) throw error;
    throw new MatheronError(error.code, `${job}: ${error.message}`, { cause: error });
  }
}
