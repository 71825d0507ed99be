// The loss of `cgLoss`, with every kernel product and its derivative taken by other machines.

import type { Executor } from '../../../jobs/executor.js';
import type { LinearOperator } from '../../../linalg/operator.js';
import { type SteppedEstimate, steppedDensity } from '../../../linalg/stepped-density.js';
import { type AwaitedLoss, STANDARD_ERRORS } from '../../../optim/loss.js';
import { grad } from '../../../tensor/autodiff.js';
import { compile } from '../../../tensor/compile.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { full, where } from '../../../tensor/primitives/elementwise.js';
import type { Tensor } from '../../../tensor/tensor.js';
import type { Variable } from '../../../tensor/variable.js';
import type { FitContext } from '../../context.js';
import type { Training } from '../solver.js';
import { stepOptions } from './loss.js';
import type { CgPlan } from './plan.js';
import { ShardedKernel } from './shards.js';
import { keepPreconditioner } from './solve.js';

export async function shardedLoss(
  executor: Executor,
  training: Training,
  plan: CgPlan,
  context: FitContext,
  solutions?: Variable,
): Promise<AwaitedLoss> {
  const [{ regression, kernel, space }, { signal }] = [training, context];
  const solver = await stepOptions(training, plan, context);
  const sharded = new ShardedKernel(executor, regression, kernel, signal);
  const systemAt = (theta: Tensor) => regression.system(kernel, space.trace(theta));

  function wanted({ value, standardError, residual, left, right, ...found }: SteppedEstimate, theta: Tensor) {
    solutions?.assign(where(residual.less(1), found.solutions, solutions.value));
    return { loss: value.add(space.logPrior(theta)).neg(), standardError, left, right };
  }

  async function estimateAt(theta: Float64Array, step: number) {
    const system = () => systemAt(tensor(theta));
    const optionsFor = (operator: LinearOperator) => solver(operator, full([], step, 'int32'));
    const build = (operator: LinearOperator) => optionsFor(operator).preconditioner;
    const { arrays, preconditioner } = await keepPreconditioner({ system, signal }, build, plan.rank > 0);
    const trace = () => {
      const { operator, targets } = system();
      return { operator, y: targets, options: { ...optionsFor(operator), preconditioner: preconditioner(operator) } };
    };
    const product = sharded.productWith(space.decode(theta), system);
    const { tolerance, maxIterations } = plan;
    try {
      const problem = { trace, product, tolerance, maxIterations, start: solutions?.current, signal };
      return await steppedDensity(problem, (found) => wanted(found, tensor(theta)));
    } finally {
      for (const array of arrays) array.dispose();
    }
  }

  async function withGradient(theta: Float64Array, step = 0) {
    const { loss, standardError, left, right } = await estimateAt(theta, step);
    const slopes = await sharded.pullBack(space.decode(theta), left, right);
    // A's cotangent is left·rightᵀ/2. The workers pulled it back through the kernel, which leaves the diagonal terms.
    const standIn = (at: Tensor) => {
      const values = space.trace(at);
      const diagonal = systemAt(at).operator.split().diagonal as Tensor;
      const own = tensor(left).mul(tensor(right)).sum(1).mul(diagonal).sum().cast('float64');
      const total = Object.keys(slopes).reduce(
        (sum, name) => sum.add(values[name].mul(tensor(slopes[name])).sum()),
        own,
      );
      return total.mul(0.5).add(space.logPrior(at)).neg();
    };
    const { data } = await compile(grad(standIn)).run([theta], { signal });
    const uncertainty = solutions ? Infinity : STANDARD_ERRORS * standardError.data[0];
    return { value: loss.data[0], gradient: data as Float64Array, uncertainty };
  }

  return { withGradient, value: async (theta) => (await estimateAt(theta, 0)).loss.data[0] };
}
