// Type-level tests of the public API. They are checked against the built declarations, never run.
import { type ErrorCode, GaussianProcess, GridGP, kernels, loadModel, MatheronError, priors } from 'matheron';
import { operators, solve } from 'matheron/linalg';
import { mlp } from 'matheron/nn';
import { compile, type DeviceArray, grad, type HostArray, keep, scan, type Tensor } from 'matheron/tensor';

const kernel = kernels.rbf({ lengthscale: { value: [1, 2], prior: priors.gamma(2, 1) } }).plus(kernels.white());
const gp = await GaussianProcess.fit([[1, 2]], new Float32Array(1), { kernel, solver: { method: 'cg' } });
await GaussianProcess.fit({ data: [1, 2], shape: [1, 2] }, [1], gp.hyperparameters);

(await gp.predict([[1, 2]])).variance satisfies Float64Array;
(await gp.predict([[1, 2]], { covariance: true })).covariance satisfies Float64Array;
(await loadModel(await gp.toBytes())) satisfies GaussianProcess;
(await (await GridGP.fit([1], [1], { kernel: kernels.deep({ network: mlp([1, 1]) }) })).condition([2], [2])).grid;
new MatheronError('DISPOSED', '').code satisfies ErrorCode;
// @ts-expect-error: no variances were asked for.
(await gp.predict([[1, 2]], { variance: false })).variance;
// @ts-expect-error: there is no such solver.
await GaussianProcess.fit([1], [1], { solver: 'lu' });
// @ts-expect-error: a variance is one number.
kernels.rbf({ variance: [1, 2] });

const result = await compile((x) => ({
  slope: grad(({ w }: { w: Tensor }) => w.sum())({ w: x }).w,
  kept: keep(solve(operators.dense(x), x).value),
  steps: scan((state: Tensor, row: Tensor) => ({ state, output: [row] }), x, x).outputs,
}))([[1]]);
result satisfies { slope: HostArray; kept: DeviceArray; steps: HostArray[] };
