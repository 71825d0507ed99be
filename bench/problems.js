import { kernels } from 'matheron';
import { gaussianLogDensity, operators } from 'matheron/linalg';
import { compile, DeviceArray, tensor, valueAndGrad } from 'matheron/tensor';
import { regressionData } from '../test/support/random.js';

/** Noisy samples of a smooth function in 8 dimensions, and Matérn-5/2 hyperparameters for them. */
export function syntheticProblem(n) {
  const { X, y } = regressionData({ n, d: 8, noise: 0.1 });
  return { X, y, lengthscale: X[0].map((_, j) => 0.8 + j / 10), variance: 1, noise: 0.01 };
}

/** A function that evaluates the log marginal likelihood and its gradient in the log hyperparameters. */
export function likelihoodOf({ X, y, lengthscale, variance, noise }, precision, options) {
  const points = DeviceArray.from(X);
  const targets = DeviceArray.from(y, precision);
  const logLikelihood = (theta) => {
    const values = theta.exp();
    const parameters = { lengthscale: values.slice(0, -2), variance: values.slice(-2, -1).reshape([]) };
    const K = kernels.matern52().operator(tensor(points), { parameters, precision });
    const diagonal = operators.diagonal(values.slice(-1).broadcastTo([y.length]).cast(precision));
    return gaussianLogDensity(operators.sum(K, diagonal), tensor(targets).expand(1), options).value;
  };
  const program = compile(valueAndGrad(logLikelihood));
  const theta = Float64Array.from([...lengthscale, variance, noise], Math.log);
  return async () => (await program(theta)).value.data[0];
}
