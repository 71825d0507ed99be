"""Joint posterior samples of BoTorch's high-order GP, in float64, with its caches warm."""

import gpytorch
import torch
from botorch.models import HigherOrderGP

from harness import main, median_seconds, peak_bytes
from kronecker_models import data_of, kronecker_solves, matern


def with_botorch(problem):
    X, Y = data_of(problem)
    kernels = [matern(problem["lengthscale"]), *(matern([1.0, 1.0]) for _ in problem["features"])]
    model = HigherOrderGP(X, Y, covar_modules=kernels, num_latent_dims=[2] * (Y.dim() - 1), outcome_transform=None)
    for latent, features in zip(model.latent_parameters, problem["features"], strict=True):
        latent.data = torch.tensor(features)
    model.likelihood.noise = problem["noise"]
    points = torch.tensor(problem["Xs"])
    before = peak_bytes()
    with (
        torch.no_grad(),
        kronecker_solves(),
        gpytorch.settings.debug(False),
        gpytorch.settings.skip_posterior_variances(),
    ):
        seconds, _ = median_seconds(lambda: model.posterior(points).rsample(torch.Size([64])))
    return {"seconds": seconds, "bytes": peak_bytes() - before}


main(botorch=with_botorch)
