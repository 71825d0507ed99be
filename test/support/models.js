import { GaussianProcess, kernels } from 'matheron';
import * as dense from './dense.js';
import * as formulas from './formulas.js';

/** Every solver in every precision, with the accuracy that a well-conditioned problem should get. */
export const configurations = ['cholesky', 'cg'].flatMap((solver) =>
  ['float64', 'float32'].map((precision) => ({
    name: `${solver}, ${precision}`,
    options: { solver, precision },
    accuracy: precision === 'float32' ? 5e-3 : solver === 'cg' ? 1e-5 : 1e-9,
  })),
);

/** A model with given hyperparameters, and the dense calculation of the same one. */
export async function withReference(
  { X, y },
  { type = 'matern52', noise = 0.01, mean = 0.3, values, ...options } = {},
) {
  const given = values ?? { lengthscale: 0.6, variance: 1.5 };
  const gp = await GaussianProcess.fit(X, y, {
    kernel: kernels[type](given),
    noise,
    mean,
    optimize: false,
    ...options,
  });
  return { gp, reference: dense.gaussianProcess({ k: formulas[type](given), X, y, noise, mean }) };
}
