// The classes that a job can name, and the options that it can carry for them.

import * as check from '../data/options.js';
import { invalidOption, MatheronError } from '../errors.js';
import type { Model } from '../gp/model.js';
import { RegressionNetwork } from './fields/regression-network/index.js';
import { TensorGP } from './fields/tensor-gp/index.js';
import { CollaborativeGP, GraphicalGP, GroupedGP } from './multi-output/index.js';
import { HighOrderGP, MultiTaskGP } from './multi-output/multi-task/index.js';
import { GPClassifier } from './single/classifier/classifier.js';
import { GaussianProcess } from './single/exact/gaussian-process.js';
import { GridGP } from './single/grid/grid-gp.js';
import { KrylovGP } from './single/krylov/krylov-gp.js';
import { SparseGP } from './single/sparse/sparse-gp.js';
import { VariationalGP } from './single/variational/variational-gp.js';
import { GPPCA } from './transfer/pca/gp-pca.js';
import { TransferGP } from './transfer/scaml/transfer-gp.js';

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

const CLASSES: Readonly<Record<string, ModelClass>> = {
  GaussianProcess,
  GridGP,
  KrylovGP,
  SparseGP,
  VariationalGP,
  GPClassifier,
  MultiTaskGP,
  CollaborativeGP,
  GroupedGP,
  GraphicalGP,
  HighOrderGP,
  RegressionNetwork,
  TensorGP,
  TransferGP,
  GPPCA,
};

/** @internal */
export function nameOf(type: unknown): string {
  const name = Object.keys(CLASSES).find((key) => CLASSES[key] === type);
  if (name) return name;
  throw invalidOption(`The first argument must be one of the classes ${Object.keys(CLASSES).join(', ')}.`);
}

/** @internal */
export function fitNamed(name: string, data: readonly unknown[], options: object): Promise<Model> {
  return CLASSES[name].fit(...([...data, options] as never[]));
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
