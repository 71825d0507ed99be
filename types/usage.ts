// Type-level tests of the public API. They are checked against the built declarations, never run.
import {
  BayesianOptimizer,
  type ErrorCode,
  GaussianProcess,
  GPPCA,
  GridGP,
  kernels,
  loadModel,
  MatheronError,
  minimize,
  type Params,
  priors,
  TransferGP,
} from 'matheron';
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

const space = {
  rate: { min: 1e-4, max: 1, log: true },
  depth: { min: 1, max: 8, integer: true },
  kind: { choices: ['a', 'b'] },
} as const;
const tuned = await minimize(async ({ rate, kind }) => rate + kind.length, { space, budget: 5 });
tuned.params satisfies { rate: number; depth: number; kind: 'a' | 'b' };
({ rate: 1, depth: 2, kind: 'a' }) satisfies Params<typeof space>;
await minimize((at) => ({ value: at.rate, constraints: [at.depth] }), { space, earlier: [tuned, tuned.search] });
// Without `as const`, a space in a variable still gives each choice's wider type.
const loose = { x: { min: 0, max: 1 }, kind: { choices: ['a', 'b'] } };
(await new BayesianOptimizer({ space: loose }).ask())[0] satisfies { x: number; kind: string };

const search = new BayesianOptimizer({ space: { x: { min: 0, max: 1 }, on: { choices: [true, 'auto'] } } });
const [trial] = await search.ask(1, { given: { on: 'auto' } });
trial.on satisfies true | 'auto';
search.tell(trial, 1).params.x satisfies number;
(await new BayesianOptimizer({ space: [{ c: 1, kernel: 'rbf' }] }).recommend()).params.kernel satisfies string;
await minimize(({ rate }) => [[rate, 1]], { space, composite: { objective: (outputs) => outputs.sum([1, 2]) } });
// @ts-expect-error: there is no such parameter.
await minimize((at) => at.width, { space });
// @ts-expect-error: 'never' is not among the choices.
search.tell({ x: 0, on: 'never' }, 1);
// @ts-expect-error: a range needs both bounds.
new BayesianOptimizer({ space: { x: { min: 0 } } });
// @ts-expect-error: hotspots need a threshold.
new BayesianOptimizer({ space, acquisition: { type: 'hotspotEntropy' } });

const transfer = await TransferGP.fit([], [], { sources: [{ X: [1], y: [1] }] });
await TransferGP.fit([1], [1], { ...transfer.hyperparameters, sources: transfer.sources });
(await (await (await GPPCA.fit([{ X: [1], y: [1] }], { rank: 0 })).adapt([1], [1])).predict([1]))
  .mean satisfies Float64Array;
