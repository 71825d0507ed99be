// Many independent fits.

import type { ArrayInput } from '../data/arrays.js';
import type { LabelInput } from '../data/labels.js';
import { snapshot } from '../data/nested.js';
import * as check from '../data/options.js';
import type { OutputData, OutputTable } from '../data/outputs.js';
import { describe, invalidInput } from '../errors.js';
import type { Model } from '../gp/model.js';
import type { Progress } from '../gp/report.js';
import { checkExecutor, type ExecutorOptions, type Task } from '../jobs/executor.js';
import { gather } from '../jobs/gather.js';
import { inProcess } from '../jobs/in-process.js';
import {
  blaming,
  checkOwnOptions,
  familyOf,
  fitNamed,
  type ModelClass,
  type ModelOf,
  type OptionsOf,
} from '../models/classes.js';
import type { RunOptions } from '../tensor/compile.js';

/** The arguments of one `fit`: `X` and `y`, or as `data` the list of outputs or tasks that some classes take. */
export type Fit<Class extends ModelClass = ModelClass> = (
  | { X: ArrayInput; y: OutputTable | LabelInput }
  | { data: readonly OutputData[] }
) & { options?: OptionsOf<Class> };

/** The options of `fitMany`. */
export interface FleetOptions extends RunOptions, ExecutorOptions {
  /** `true` lets the other fits go on when one fails, and gives results as `Promise.allSettled` does. */
  settle?: boolean;
  /** Each fit's progress, with its position in the list. */
  onProgress?: (progress: Progress, index: number) => void;
}

interface Request {
  readonly type: string;
  readonly data: readonly unknown[];
  readonly options?: object;
}

/** @internal */
export const fitTask: Task<Request, Model, Progress> = {
  name: 'fit',
  run: ({ type, data, options }, context) => fitNamed(type, data, { ...options, ...context }),
};

const checkFit = check.options({ X: check.later, y: check.later, data: check.later, options: checkOwnOptions });
const checkOptions = check.options({
  executor: checkExecutor,
  settle: check.boolean,
  signal: check.signal,
  onProgress: check.callback<FleetOptions['onProgress']>(),
});

/** Fits a model of one class to each of many data sets, side by side, and gives the models in the same order. */
export function fitMany<Class extends ModelClass>(
  type: Class,
  fits: readonly Fit<Class>[],
  options: FleetOptions & { settle: true },
): Promise<PromiseSettledResult<ModelOf<Class>>[]>;
export function fitMany<Class extends ModelClass>(
  type: Class,
  fits: readonly Fit<Class>[],
  options?: FleetOptions & { settle?: false },
): Promise<ModelOf<Class>[]>;
export async function fitMany(type: ModelClass, fits: readonly unknown[], options?: FleetOptions): Promise<unknown[]> {
  const { type: name } = familyOf(type);
  const { executor = inProcess, settle, signal, onProgress } = checkOptions(options, 'options');
  if (!Array.isArray(fits)) throw invalidInput(`fits is ${describe(fits)}. Pass a list of { X, y, options }.`);
  const requests = snapshot(
    Array.from(fits, (fit, i): Request => {
      const { X, y, data, options: own } = checkFit(fit, `fits[${i}]`);
      return { type: name, data: data ? [data] : [X, y], options: own };
    }),
  );
  signal?.throwIfAborted();

  async function fit(request: Request, stop: AbortSignal, i: number): Promise<PromiseSettledResult<Model>> {
    const context = { signal: stop, onProgress: onProgress && ((progress: Progress) => onProgress(progress, i)) };
    try {
      return { status: 'fulfilled', value: await blaming(`fits[${i}]`, stop, executor.run(fitTask, request, context)) };
    } catch (reason) {
      if (!settle || stop.aborted) throw reason;
      return { status: 'rejected', reason };
    }
  }
  const modelOf = (result: PromiseSettledResult<Model>) => (result.status === 'fulfilled' ? result.value : undefined);
  const discard = (result: PromiseSettledResult<Model>) => modelOf(result)?.dispose();
  const results = await gather(requests, fit, { lanes: executor.lanes, signal, discard });
  return settle ? results : results.map(modelOf);
}
