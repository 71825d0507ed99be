// What the user says of each kernel and task covariance in the prior.

import { checkArray } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { isList } from '../../../data/options.js';
import { invalidOption } from '../../../errors.js';
import { checkKernel, type Kernel } from '../../../kernels/kernel.js';

/** A number for each task, from one for each or one for all. */
export function readPerTask(value: unknown, name: string, tasks: number): Float64Array {
  if (!isList(value)) return new Float64Array(tasks).fill(check.finite(value, name));
  const { data } = checkArray(value, name);
  if (data.length === tasks) return data;
  throw invalidOption(`${name} has ${data.length} values, but there are ${tasks} tasks. Pass one for each.`);
}

const checkTaskOptions = check.options({
  form: check.oneOf('lowRank', 'cholesky', 'positive', 'embedding'),
  rank: check.integer(1),
  value: checkArray,
  fixed: check.boolean,
  lkj: check.positive,
  contexts: checkArray,
});

export type TaskSpec = ReturnType<typeof checkTaskOptions>;

function readTaskSpec(given: unknown, name: string, tasks: number): TaskSpec {
  const isMatrix = given !== undefined && (!check.isRecord(given) || 'data' in given);
  const spec = isMatrix ? { value: checkArray(given, name) } : checkTaskOptions(given, name);
  const { form = 'lowRank', rank, value, contexts } = spec;
  if (value && (value.shape.length !== 2 || value.shape.some((extent) => extent !== tasks))) {
    throw invalidOption(`${name} has shape [${value.shape.join(', ')}]. Pass a ${tasks} × ${tasks} matrix.`);
  }
  if (rank !== undefined) {
    if (form === 'cholesky' || form === 'positive') {
      throw invalidOption(`${name}.rank does not apply to the form '${form}', which has full rank. Leave it out.`);
    }
    check.integer(1, tasks)(rank, `${name}.rank`);
  }
  if (contexts && (form !== 'embedding' || contexts.shape[0] !== tasks || contexts.shape.length > 2)) {
    throw invalidOption(`${name}.contexts needs form: 'embedding' and a row for each of the ${tasks} tasks.`);
  }
  return spec;
}

/** What the user said of one Kronecker product in the prior. */
export interface TermSpec {
  readonly kernel: Kernel;
  readonly tasks: TaskSpec;
}

export function readTerms(kernel: unknown, covariance: unknown, tasks: number): TermSpec[] {
  const name = 'options.taskCovariance';
  if (!Array.isArray(kernel)) {
    return [{ kernel: checkKernel(kernel, 'options.kernel'), tasks: readTaskSpec(covariance, name, tasks) }];
  }
  if (kernel.length === 0) throw invalidOption('options.kernel is an empty list. Pass at least one kernel.');
  const each = Array.isArray(covariance);
  if (each && covariance.length !== kernel.length) {
    throw invalidOption(
      `${name} has ${covariance.length} items, but there are ${kernel.length} kernels. Pass one for each.`,
    );
  }
  return kernel.map((part, i) => ({
    kernel: checkKernel(part, `options.kernel[${i}]`),
    tasks: each ? readTaskSpec(covariance[i], `${name}[${i}]`, tasks) : readTaskSpec(covariance, name, tasks),
  }));
}
