"""The high-order log marginal likelihood and its gradient by GPyTorch's Kronecker operator, in float64."""

import gpytorch
import torch
from linear_operator.operators import KroneckerProductLinearOperator

from harness import main
from kronecker_models import data_of, matern, timed_at_best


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

    return timed_at_best(evaluate)


main(gpytorch=with_gpytorch)
