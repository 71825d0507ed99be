// The loss of a refinement on row shards, which a whole fit reaches only above 3,000 rows.
import { kernels } from 'matheron';
import { inProcess } from 'matheron/queue';
import { Variable } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { resolveHyperparameters } from '../../dist/gp/hyperparameters.js';
import { Regression } from '../../dist/gp/regression.js';
import { cgLoss } from '../../dist/gp/solvers/cg/loss.js';
import { shardedLoss } from '../../dist/gp/solvers/cg/sharded-loss.js';
import { ParameterSpace } from '../../dist/optim/parameter-space.js';
import { close } from '../support/assert.js';
import { regressionData } from '../support/random.js';

const { X, y } = regressionData({ n: 80 });
const observations = { x: { data: Float64Array.from(X.flat()), shape: [80, 2] }, y: Float64Array.from(y) };

for (const preconditioning of [{ rank: 0 }, { rank: 5 }, { rank: 5, preconditioner: 'blockJacobi' }]) {
  test(`a warm start gives the traced gradient in fewer products: ${JSON.stringify(preconditioning)}`, async () => {
    const [regression, kernel] = [new Regression(observations, 0, 'float64'), kernels.matern32()];
    const space = new ParameterSpace(resolveHyperparameters(regression, { kernel, noise: {} }, 1e-6));

    const plan = { method: 'cg', tolerance: 1e-8, maxIterations: 200, probes: 3, ...preconditioning };
    const [start, near] = [0, 1e-4].map((value) => new Float64Array(space.size).fill(value));
    const [training, context] = [{ regression, kernel, space, start }, { seed: 1 }];
    let jobs = 0;
    const executor = {
      shards: async () => 3,
      run(...job) {
        jobs++;
        return inProcess.run(...job);
      },
    };
    const solutions = new Variable({ data: new Float64Array(80 * 4), shape: [80, 4] });
    const sharded = await shardedLoss(executor, training, plan, context, solutions);
    const traced = await cgLoss(training, plan, context);

    close([(await sharded.withGradient(start)).value], [await traced.value(start)], 1e-7);
    const cold = jobs;
    close((await sharded.withGradient(near)).gradient, (await traced.withGradient(near)).gradient, 1e-6);
    assert.ok(jobs - cold < 0.9 * cold, `${jobs - cold} jobs, after ${cold}`);
  });
}

test.run();
