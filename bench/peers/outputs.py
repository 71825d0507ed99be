"""A whole fit of a multi-output model, stopped as soon as it matches the target error."""

import warnings
from functools import partial

import gpytorch
import torch
from botorch.models import HigherOrderGP, KroneckerMultiTaskGP
from botorch.optim.fit import fit_gpytorch_mll_scipy, fit_gpytorch_mll_torch

from collaborative import stepper
from harness import fastest, in_batches, main, time_to_reach
from kronecker_models import data_of, kronecker_solves


def exact(make):
    def start(X, Y, quasi_newton):
        model = make(X, Y)
        likelihood = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)

        def train(check):
            if quasi_newton:
                fit_gpytorch_mll_scipy(likelihood, callback=check)
            else:
                fit_gpytorch_mll_torch(likelihood, optimizer=partial(torch.optim.Adam, lr=0.05), callback=check)

        def mean(Xs):
            with gpytorch.settings.skip_posterior_variances():
                return model.posterior(Xs).mean

        return model, train, mean, "L-BFGS-B" if quasi_newton else "Adam"

    return start


def coregional(X, Y, natural):
    size = {"outputs": Y.shape[1], "shared": 3, "inducing": 64, "batch": 256, "lengthscale": [1.0] * X.shape[1]}
    model, step = stepper(X, Y, size, natural, rate=0.05)
    return model, in_batches(step), lambda Xs: model.eval()(Xs).mean, "natural gradients" if natural else "Adam alone"


def multi_task(X, Y):
    likelihood = gpytorch.likelihoods.MultitaskGaussianLikelihood(Y.shape[1], has_global_noise=False)
    return KroneckerMultiTaskGP(X, Y, likelihood)


MODELS = {"multi-task": exact(multi_task), "high-order": exact(HigherOrderGP), "coregional": coregional}


def to_equal_error(problem):
    X, Y = data_of(problem)
    Xs, Ys = (torch.tensor(problem["test"][name]) for name in "XY")

    def timed(variant):
        torch.manual_seed(0)
        model, train, mean, name = MODELS[problem["model"]](X, Y, variant)

        def error():
            with torch.no_grad():
                misses = mean(Xs).ravel() - Ys
            model.train()
            return misses.square().mean().sqrt().item()

        found = time_to_reach(train, error, 1.02 * problem["rmse"])
        return {**found, "note": f"RMSE {found['least']:.4f}, {name}"}

    # Importing BoTorch also raises the size below which every matrix is treated as dense.
    with kronecker_solves(), gpytorch.settings.max_cholesky_size(800), gpytorch.settings.debug(False):
        return fastest(timed(variant) for variant in (True, False))


warnings.simplefilter("ignore")
main(botorch=to_equal_error, gpytorch=to_equal_error)
