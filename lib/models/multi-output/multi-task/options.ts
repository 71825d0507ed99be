import { type ArrayInput, isList, readFinite, type Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { invalidOption, messageOf } from '../../../errors.js';
import { checkSampler, type SamplerOptions } from '../../../gp/kronecker/matheron.js';
import { FIT_CHECKS, type FitOptions, type OptimizeOptions } from '../../../gp/options.js';
import { checkKernel, type Kernel } from '../../../kernels/kernel.js';
import { type Hyperparameter, hyperparameter } from '../../../optim/hyperparameter.js';

/** How the covariance between tasks is parameterised. */
export interface TaskCovarianceOptions {
  /**
   * `lowRank`, the default, is WWᵀ plus a diagonal. `cholesky` is LLᵀ, and `positive` keeps L's entries
   * positive. `embedding` is an RBF kernel of a learned point for each task.
   */
  form?: 'lowRank' | 'cholesky' | 'positive' | 'embedding';
  /** The columns of W, by default one for each task, or of the embedding, by default 2. */
  rank?: number;
  /** A starting matrix [tasks, tasks], in the targets' units. */
  value?: ArrayInput;
  /** Keep the starting matrix. */
  fixed?: boolean;
  /** The concentration η of an LKJ prior on the correlations; above 1 it favours weak ones. */
  lkj?: number;
  /** For `embedding`: known features [tasks, c], set beside the learned ones. */
  contexts?: ArrayInput;
}

/** A starting matrix, or a fuller specification. */
export type TaskCovariance = ArrayInput | TaskCovarianceOptions;

/** A low-rank stand-in for the kernel matrix of the inputs. */
export interface Approximation {
  /** `nystrom` works from a random subset of the inputs. `ppca` keeps the leading eigenpairs, and levels the rest. */
  method: 'nystrom' | 'ppca';
  rank: number;
}

/** The optimiser of a `MultiTaskGP`. */
export interface MultiTaskOptimizeOptions extends Omit<OptimizeOptions, 'method'> {
  /** L-BFGS-B by default. Exact and Monte Carlo EM need a complete table and one kernel. */
  method?: OptimizeOptions['method'] | 'em' | 'monteCarloEm';
  /** The draws in each step of Monte Carlo EM; 32 by default. */
  samples?: number;
}

/** The options of `MultiTaskGP.fit`. */
export interface MultiTaskOptions extends Omit<FitOptions, 'kernel' | 'noise' | 'mean' | 'optimize'> {
  /** `kernels.matern52()` by default. A list gives a sum, in which each kernel has its own task covariance. */
  kernel?: Kernel | readonly Kernel[];
  /** With a list of kernels: a list as long, or one set of options for all. */
  taskCovariance?: TaskCovariance | readonly TaskCovariance[];
  /** The noise variance of each task. A number starts them all. */
  noise?: Hyperparameter<number | ArrayLike<number>>;
  /** A fixed prior mean, or one for each task. Left out, it is the mean of each task's targets. */
  mean?: number | ArrayLike<number>;
  optimize?: boolean | MultiTaskOptimizeOptions;
  approximation?: Approximation;
  sampler?: SamplerOptions['method'] | SamplerOptions;
}

/** Finite numbers that are an option rather than data. */
export function checkArray(value: unknown, name: string): Shaped {
  try {
    return readFinite(value, name);
  } catch (error) {
    throw invalidOption(messageOf(error));
  }
}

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

const checkApproximationOptions = check.options({ method: (value) => value, rank: (value) => value });

function checkApproximation(value: unknown, name: string): Approximation {
  const { method, rank } = checkApproximationOptions(value, name);
  return {
    method: check.oneOf('nystrom', 'ppca')(method, `${name}.method`),
    rank: check.integer(1)(rank, `${name}.rank`),
  };
}

function checkOptimize(value: unknown, name: string): MultiTaskOptimizeOptions | false {
  if (!check.isRecord(value) || (value.method !== 'em' && value.method !== 'monteCarloEm')) {
    if (check.isRecord(value) && value.method !== undefined) {
      check.oneOf('lbfgs', 'adam', 'adagrad', 'em', 'monteCarloEm')(value.method, `${name}.method`);
    }
    return FIT_CHECKS.optimize(value, name);
  }
  const method = check.oneOf('em', 'monteCarloEm');
  return check.options({ method, iterations: check.integer(1), samples: check.integer(1) })(value, name);
}

export const checkMultiTaskOptions = check.options({
  ...FIT_CHECKS,
  kernel: (value) => value,
  taskCovariance: (value) => value,
  noise: hyperparameter('nonNegative', 1),
  mean: (value) => value,
  optimize: checkOptimize,
  approximation: checkApproximation,
  sampler: checkSampler,
});
