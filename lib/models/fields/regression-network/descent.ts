// The paper's training: Adam on the hyperparameters, the means and the Cholesky factors together. The posterior is
// whitened by the priors, or every move of a smooth kernel would throw it far from them.

import { type Shape, sizeOf } from '../../../data/shape.js';
import { adam } from '../../../optim/adam.js';
import { ParameterSpace, type Values } from '../../../optim/parameter-space.js';
import { evaluate } from '../../../tensor/compile.js';
import { cholesky, solveTriangular } from '../../../tensor/primitives/cholesky.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { diag, eye, stack, tril } from '../../../tensor/primitives/layout.js';
import { type NetworkUnknowns, networkAscent, networkBound } from '../../../tensor/primitives/tensor-normal.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { foldLongAxes } from '../folding.js';
import { SWEEP } from './ascent.js';
import type { Formulation, Outcome, Request } from './formulation.js';

const DEFAULTS = { iterations: 2000, rate: 0.01 };
/** Outputs that do not fold into modes this short keep the identity as their factor. */
const LONGEST_MODE = 256;

const rootOf = (matrix: Tensor): Tensor => cholesky(matrix).factor;
const unfolded = (mean: Tensor): Tensor => mean.reshape([mean.shape[0], -1]);

/** A lower triangle with a positive diagonal, which is the identity at 0. */
function triangle(free: Tensor): Tensor {
  return tril(free).add(diag(free.diagonal().exp().sub(free.diagonal())));
}

export async function descend(
  { parameters, problem, start, standardNoise }: Formulation,
  outputs: Shape,
  { optimize, signal }: Request,
  onIteration: (loss: number) => void,
): Promise<Outcome> {
  const { iterations, rate } = { ...DEFAULTS, ...optimize };
  const space = new ParameterSpace(parameters);
  const priorRoots = (values: Values<Tensor>): Tensor[] => {
    const { latentPrior, weightPrior } = problem(values);
    return [rootOf(latentPrior), rootOf(weightPrior)];
  };

  // One sweep makes the principal components as smooth as their prior.
  const origin = await evaluate(
    () => {
      const values = space.trace(tensor(new Float64Array(space.size)));
      const [first, roots] = [start(values), priorRoots(values)];
      const q = networkAscent(problem(values), first, SWEEP, stack([first.noise, first.noise])).unknowns;
      const folded = foldLongAxes(outputs, first.latents.shape[0]);
      const modes = folded.every((size) => size <= LONGEST_MODE) ? folded : [];
      const factors = q.factors.map((factor, i) =>
        i % 2 ? rootOf(factor) : solveTriangular(roots[i / 2], rootOf(factor)),
      );
      const means = [q.latents, q.weights].map((mean, i) =>
        solveTriangular(roots[i], unfolded(mean)).reshape(mean.shape),
      );
      return [...means, ...factors, ...modes.map((size) => eye(size))];
    },
    { signal },
  );

  /** The point x lists θ, and then each array's move from its origin. */
  const unknownsAt = (x: Tensor): { values: Values<Tensor>; q: NetworkUnknowns } => {
    const values = space.trace(x.slice(0, space.size));
    const roots = priorRoots(values);
    let end = space.size;
    const [latents, weights, ...factors] = origin.map((array, i) => {
      end += array.data.length;
      const [from, move] = [tensor(array), x.slice(end - array.data.length, end).reshape(array.shape)];
      if (i < 2) return roots[i].matmul(unfolded(from.add(move))).reshape(array.shape);
      const white = from.matmul(triangle(move.div(Math.sqrt(array.shape[0]))));
      const root = i === 2 || i === 4 ? roots[i / 2 - 1].matmul(white) : white;
      return root.matmul(root.transpose());
    });
    return { values, q: { noise: standardNoise(values.noise), latents, weights, factors } };
  };
  const loss = (x: Tensor): Tensor => {
    const { values, q } = unknownsAt(x);
    const logPrior = space.logPrior(x.slice(0, space.size));
    return networkBound(problem(values), q).value.add(logPrior).neg();
  };

  const size = origin.reduce((total, { shape }) => total + sizeOf(shape), space.size);
  const [lower, upper] = [-Infinity, Infinity].map((bound) => new Float64Array(size).fill(bound));
  lower.set(space.lower);
  upper.set(space.upper);
  const { x } = await adam(loss, new Float64Array(size), {
    lower,
    upper,
    steps: iterations,
    rate,
    signal,
    onIteration,
  });

  // Of all factors with its trace, a multiple of the identity gives an output mode the highest bound.
  const unknowns = (): NetworkUnknowns => {
    const { q } = unknownsAt(tensor(x));
    const mixing = q.factors.slice(4).reduce((product, mode) => product.mul(mode.diagonal().mean()), q.factors[3]);
    return { ...q, factors: [...q.factors.slice(0, 3), mixing] };
  };
  return { space, theta: x.subarray(0, space.size), unknowns, converged: true };
}
