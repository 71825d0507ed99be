"""BoTorch's multi-task log marginal likelihood and its gradient, in float64."""

import gpytorch
import torch
from botorch.models import KroneckerMultiTaskGP

from harness import main
from kronecker_models import data_of, matern, timed_at_best


def with_botorch(problem):
    X, Y = data_of(problem)
    count = Y.shape[1]
    likelihood = gpytorch.likelihoods.MultitaskGaussianLikelihood(count, has_global_noise=False)
    likelihood.task_noises = torch.full((count,), problem["noise"])
    model = KroneckerMultiTaskGP(X, Y, likelihood, matern(problem["lengthscale"]), outcome_transform=None)
    tasks = model.covar_module.task_covar_module
    tasks.var = torch.full((count,), 1e-4)
    covariance = torch.tensor(problem["tasks"]).reshape(count, count)
    tasks.covar_factor.data = torch.linalg.cholesky(covariance - 1e-4 * torch.eye(count))

    def evaluate():
        model.zero_grad()
        value = likelihood(model(X)).log_prob(Y)
        value.backward()
        return value.item()

    return timed_at_best(evaluate)


main(botorch=with_botorch)
