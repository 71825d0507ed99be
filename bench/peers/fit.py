"""A whole fit by L-BFGS-B on standardised data, stopped as early as still matches the target error."""

import time
import warnings

import gpytorch
import numpy as np
import torch
from scipy.optimize import minimize
from sklearn.gaussian_process import GaussianProcessRegressor
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from harness import main
from models import Regression, exact_solves, sklearn_kernel

# Relative decreases at which to stop, loosest first; the last is SciPy's default.
TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 2.2e-9)


def lbfgsb(objective, start, tolerance, bounds=None):
    return minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": tolerance})


def fit_sklearn(X, y, start, tolerance):
    def optimizer(objective, theta, bounds):
        found = lbfgsb(objective, theta, tolerance, bounds)
        return found.x, found.fun

    model = GaussianProcessRegressor(sklearn_kernel(start), optimizer=optimizer).fit(X, y)
    return lambda Xs: model.predict(Xs, return_std=True)


def fit_gpytorch(X, y, start, tolerance):
    model = Regression(X, y, start, torch.float64)
    parameters = list(model.parameters())

    def objective(theta):
        vector_to_parameters(torch.tensor(theta), parameters)
        value = model.log_likelihood()
        return -value, -parameters_to_vector([parameter.grad for parameter in parameters]).numpy()

    with exact_solves(), gpytorch.settings.debug(False):
        found = lbfgsb(objective, parameters_to_vector(parameters).detach().numpy(), tolerance)
    vector_to_parameters(torch.tensor(found.x), parameters)

    def predict(Xs):
        with exact_solves(), torch.no_grad():
            prediction = model.likelihood(model.eval()(torch.tensor(Xs)))
            return prediction.mean.numpy(), prediction.stddev.numpy()

    return predict


def to_equal_error(fit):
    def run(problem):
        X, Xs = (np.array(problem[part]["X"]) for part in ("train", "test"))
        y, ys = (np.array(problem[part]["y"]) for part in ("train", "test"))
        X, Xs = ((points - X.mean(0)) / X.std(0) for points in (X, Xs))
        y, ys = ((targets - y.mean()) / y.std() for targets in (y, ys))
        start = {"lengthscale": [np.sqrt(X.shape[1])] * X.shape[1], "variance": 1.0, "noise": 0.05}
        fit(X[:50], y[:50], start, TOLERANCES[0])
        for tolerance in TOLERANCES:
            begin = time.perf_counter()
            predict = fit(X, y, start, tolerance)
            seconds = time.perf_counter() - begin
            mean, sd = predict(Xs)
            rmse = np.sqrt(np.mean((ys - mean) ** 2))
            nlpd = np.mean(np.log(2 * np.pi * sd**2) + ((ys - mean) / sd) ** 2) / 2
            if rmse <= 1.01 * problem["rmse"] and nlpd <= problem["nlpd"] + 0.01:
                break
        return {"seconds": seconds, "note": f"RMSE {rmse:.3f}, NLPD {nlpd:.3f}, ftol {tolerance:g}"}

    return run


warnings.simplefilter("ignore")
main(gpytorch=to_equal_error(fit_gpytorch), sklearn=to_equal_error(fit_sklearn))
