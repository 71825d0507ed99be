// The exact model's loss Σᵢ ωᵢLᵢ as shares, one for any set of outputs. They are computed apart and summed.

import { pickPoints } from '../../../data/arrays.js';
import { requireMemory } from '../../../data/memory.js';
import * as check from '../../../data/options.js';
import type { Outputs } from '../../../data/outputs.js';
import { invalidInput } from '../../../errors.js';
import type { System } from '../../../gp/regression.js';
import type { CgPlan } from '../../../gp/solvers/cg/plan.js';
import { matrixSolvers } from '../../../gp/solvers/index.js';
import { gaussianLogDensity } from '../../../linalg/gaussian.js';
import { type AwaitedLoss, compileLoss, type Loss } from '../../../optim/loss.js';
import { ParameterSpace } from '../../../optim/parameter-space.js';
import { along } from '../../../optim/vectors.js';
import { currentChoice, under } from '../../../tensor/device.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { random } from '../../../tensor/primitives/random.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { someSeen } from '../table.js';
import { Attended, type Structure } from './attention.js';
import { systemOf } from './exact.js';
import { checkParents, type GraphicalWorker, type Settings, type ShareRequest, setUp } from './setup.js';

export interface Problem {
  readonly data: Outputs;
  readonly settings: Settings;
  readonly structure: Structure;
  readonly space: ParameterSpace;
}

export async function prepare(data: Outputs, settings: Settings) {
  settings.signal?.throwIfAborted();
  const { structure, parameters } = await setUp(data, settings);
  return { data, settings, structure, parameters, space: new ParameterSpace(parameters) };
}

type Task = Omit<ShareRequest, 'theta'>;

/** Output i's targets as a regression, and the log Jacobian of any map that took them there. */
export type Regress = (model: Attended, i: number, x: Tensor, y: Tensor) => System & { logJacobian?: Tensor };

/** Some outputs' likelihoods, with their part of the prior. Outputs at the same points share their base matrices. */
export async function lossOf(
  { data, settings, structure, space }: Problem,
  { outputs, parents, rows }: Task,
  regress: Regress = systemOf,
): Promise<Loss> {
  const { importance, solver = {}, seed = 0, signal } = settings;
  const series = await Promise.all(outputs.map((i) => someSeen(data.series[i], rows, seed)));
  const plans = series.map(({ y }) =>
    matrixSolvers.plan({ rows: y.length, purpose: 'training' }, { solver, precision: 'float64', seed }),
  );
  const places = series.map((output) => output.rows.join());
  const entries = series.map(({ y }, k) =>
    plans[k].method === 'cg' ? 0 : y.length ** 2 * (3 + (places.indexOf(places[k]) === k ? parents.length : 0)),
  );
  requireMemory(
    8 * entries.reduce((a, b) => a + b),
    `Training ${outputs.length} outputs on up to ${rows} rows`,
    'Lower optimize.rows.',
  );

  return compileLoss((theta) => {
    const model = new Attended({ ...structure, parents }, space.trace(theta));
    const points = series.map((output) => tensor(pickPoints(data.x, output.rows)));
    const outcomes = outputs.map((i, k) => {
      const {
        operator,
        targets,
        logJacobian = 0,
      } = regress(model, i, points[places.indexOf(places[k])], tensor(series[k].y));
      // A preconditioner is left to the solve, which draws its own from the key.
      const { method, tolerance, probes } = plans[k] as CgPlan;
      const options = { method, tolerance, probes, key: random.key(seed) };
      const { value, standardError } = gaussianLogDensity(operator, targets, options);
      return [value.add(logJacobian), standardError].map((part) => part.mul(importance?.[i] ?? 1));
    });
    const [value, standardError] = outcomes.reduce((a, b) => a.map((part: Tensor, k) => part.add(b[k])));
    return { value: value.add(space.logPrior(theta).mul(outputs.length / parents.length)).neg(), standardError };
  }, signal);
}

/** Answers requests, keeping a program for each set of outputs until the graph or the rows change. */
export function serve(problem: Problem): GraphicalWorker {
  const count = problem.data.series.length;
  let latest = { stage: '', losses: new Map<string, Promise<Loss>>() };
  const choice = currentChoice();
  const answer: GraphicalWorker = async (request) => {
    const task = {
      outputs: check.listOf(check.integer(0, count - 1))(request?.outputs, 'request.outputs'),
      parents: checkParents(count)(request.parents, 'request.parents'),
      rows: check.integer(1)(request.rows, 'request.rows'),
    };
    if (task.outputs.length === 0) throw invalidInput('request.outputs is empty. Ask for at least one.');
    const theta = readSized(request.theta, 'request.theta', problem.space.size);
    const [stage, key] = [JSON.stringify([task.parents, task.rows]), task.outputs.join()];
    if (latest.stage !== stage || latest.losses.size > count) latest = { stage, losses: new Map() };
    const loss = latest.losses.get(key) ?? lossOf(problem, task);
    latest.losses.set(key, loss);
    const { value, gradient, uncertainty } = await (await loss).withGradient(theta);
    return { value, gradient: [...gradient], uncertainty };
  };
  return (request) => under(choice, () => answer(request));
}

function readSized(values: ArrayLike<number>, name: string, size: number): Float64Array {
  if (values?.length === size) return Float64Array.from(values);
  throw invalidInput(
    `${name} has ${values?.length} values, not ${size}. Give each worker the data and options of the fit.`,
  );
}

/** The loss of all the outputs, which are dealt out to the workers in turn. It is for L-BFGS-B, which needs no trace. */
export function distributedLoss(
  { space, settings }: Problem,
  { outputs, ...task }: Task,
  workers: readonly GraphicalWorker[],
): AwaitedLoss {
  const withGradient = async (theta: Float64Array) => {
    settings.signal?.throwIfAborted();
    const asked = workers
      .slice(0, outputs.length)
      .map((worker, w) =>
        worker({ ...task, theta: [...theta], outputs: outputs.filter((_, k) => k % workers.length === w) }),
      );
    return (await Promise.all(asked)).reduce<{ value: number; gradient: Float64Array; uncertainty: number }>(
      (sum, share) => ({
        value: sum.value + (share?.value ?? Number.NaN),
        uncertainty: sum.uncertainty + (share?.uncertainty ?? 0),
        gradient: along(sum.gradient, readSized(share?.gradient, "A worker's gradient", space.size), 1),
      }),
      { value: 0, uncertainty: 0, gradient: new Float64Array(space.size) },
    );
  };
  return { withGradient, value: async (theta) => (await withGradient(theta)).value };
}
