"""A whole fit of a GP classifier on standardised columns, with as little work as still matches the target log loss."""

import time
import warnings

import gpytorch
import numpy as np
import torch
from gpytorch import variational
from sklearn.gaussian_process import GaussianProcessClassifier
from sklearn.gaussian_process.kernels import ConstantKernel, Matern
from sklearn.metrics import log_loss

from fitting import standardised, starting_values
from harness import fastest, in_batches, main, time_to_reach
from models import Variational

SLACK = 0.005


def data_of(problem):
    X, _, Xs, _ = standardised(problem)
    return X, np.array(problem["train"]["y"]), Xs, np.array(problem["test"]["y"])


def with_sklearn(problem):
    """It learns from some rows, with one lengthscale or one for each column, and then sees them all."""
    X, y, Xs, ys = data_of(problem)
    lengthscales = starting_values(X)["lengthscale"]
    for rows, lengthscale in ((500, lengthscales[0]), (500, lengthscales), (1000, lengthscales)):
        start = time.perf_counter()
        learned = GaussianProcessClassifier(ConstantKernel() * Matern(lengthscale, nu=2.5)).fit(X[:rows], y[:rows])
        model = GaussianProcessClassifier(learned.kernel_, optimizer=None).fit(X, y)
        seconds = time.perf_counter() - start
        error = log_loss(ys, model.predict_proba(Xs))
        if reached := bool(error <= problem["logLoss"] + SLACK):
            break
    note = f"log loss {error:.3f}, {np.size(lengthscale)} lengthscales from {rows} rows"
    return {"seconds": seconds, "unfinished": not reached, "note": note}


def with_gpytorch(problem):
    X, y, Xs, ys = (torch.tensor(array, dtype=torch.float64) for array in data_of(problem))

    def timed(inducing):
        torch.manual_seed(0)
        start = starting_values(X)
        model = Variational(X[:inducing].clone(), variational.CholeskyVariationalDistribution, start).double()
        likelihood = gpytorch.likelihoods.BernoulliLikelihood()
        bound = gpytorch.mlls.VariationalELBO(likelihood, model, len(y))
        optimizer = torch.optim.Adam(model.parameters(), lr=0.05)

        def step():
            rows = torch.randint(len(y), (512,))
            optimizer.zero_grad()
            (-bound(model.train()(X[rows]), y[rows])).backward()
            optimizer.step()

        def error():
            with torch.no_grad():
                return -likelihood(model.eval()(Xs)).log_prob(ys).mean().item()

        found = time_to_reach(in_batches(step), error, problem["logLoss"] + SLACK)
        return {**found, "note": f"log loss {found['least']:.3f}, variational with {inducing} inducing points"}

    with gpytorch.settings.debug(False):
        return fastest(timed(inducing) for inducing in (64, 256))


warnings.simplefilter("ignore")
main(sklearn=with_sklearn, gpytorch=with_gpytorch)
