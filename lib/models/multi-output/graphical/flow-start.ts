// Where the flows start. Under a variational posterior, small noise pins T(f) to the targets, and a flow can barely
// move. So it is first learned with f integrated out, by the likelihood of T⁻¹(y) under the noise σ²/T′², as in
// Snelson, Rasmussen and Ghahramani, "Warped Gaussian Processes".

import type { FitContext } from '../../../gp/context.js';
import { optimise } from '../../../gp/training.js';
import type { Flow } from '../../../likelihoods/flows.js';
import { grad } from '../../../tensor/autodiff.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { regressionOn } from './exact.js';
import { lossOf, type Problem, type Regress } from './shares.js';

const [ROWS, ITERATIONS] = [300, 60];

/** Learns from θ on a few rows. If a target is outside its flow's range, θ is returned as it is. */
export async function warpedStart(
  problem: Problem,
  flows: readonly Flow[],
  theta: Float64Array,
  most: number,
  context: FitContext,
): Promise<Float64Array> {
  const {
    data,
    space,
    structure: { parents },
  } = problem;
  const regress: Regress = (model, i, x, y) => {
    const undo = (targets: Tensor) => flows[i].inverse(targets, model.values, `${i}.flow.`);
    const targets = model.standardise(i, y);
    const slope = grad((at: Tensor) => undo(at).sum())(targets);
    return {
      ...regressionOn(model, i, x, undo(targets), slope.square().mul(model.noise(i))),
      logJacobian: slope.log().sum(),
    };
  };
  const loss = await lossOf(problem, { outputs: [...parents.keys()], parents, rows: ROWS }, regress);
  const earlier = { x: theta, value: await loss.value(theta), converged: false, curvature: [] };
  if (!Number.isFinite(earlier.value)) return theta;
  const rows = Math.min(ROWS, data.x.shape[0]);
  return (await optimise({ loss, space, rows, earlier }, { iterations: Math.min(ITERATIONS, most) }, context)).x;
}
