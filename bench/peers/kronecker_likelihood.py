"""The high-order log marginal likelihood and its gradient by GPyTorch's Kronecker operator, in float64."""

import gpytorch
import torch
from linear_operator.operators import KroneckerProductLinearOperator

from harness import fastest, main, median_seconds
from kronecker_models import data_of, kronecker_solves, matern


def with_gpytorch(problem):
    X, Y = data_of(problem)
    points = [X, *(torch.tensor(features, requires_grad=True) for features in problem["features"])]
    kernels = [matern(problem["lengthscale"]), *(matern([1.0, 1.0]) for _ in problem["features"])]
    likelihood = gpytorch.likelihoods.GaussianLikelihood()
    likelihood.noise = problem["noise"]

    def evaluate():
        prior = KroneckerProductLinearOperator(*(kernel(x) for kernel, x in zip(kernels, points, strict=True)))
        value = likelihood(gpytorch.distributions.MultivariateNormal(torch.zeros(Y.numel()), prior)).log_prob(Y.ravel())
        value.backward()
        return value.item()

    def timed(lazy):
        with kronecker_solves(), gpytorch.settings.debug(False), gpytorch.settings.lazily_evaluate_kernels(lazy):
            seconds, value = median_seconds(evaluate)
        return {"seconds": seconds, "value": value}

    return fastest(timed(lazy) for lazy in (False, True))


main(gpytorch=with_gpytorch)
