"""The exact log marginal likelihood and its gradient, in float64."""

import gpytorch
import numpy as np
import torch
from scipy.linalg import lapack
from sklearn.gaussian_process import GaussianProcessRegressor

from harness import fastest, main, median_seconds
from models import Regression, exact_solves, sklearn_kernel


def with_gpytorch(problem):
    model = Regression(problem["X"], problem["y"], problem, torch.float64)

    def timed(lazy):
        with exact_solves(), gpytorch.settings.debug(False), gpytorch.settings.lazily_evaluate_kernels(lazy):
            seconds, value = median_seconds(model.log_likelihood)
        return {"seconds": seconds, "value": value}

    return fastest(timed(lazy) for lazy in (False, True))


def with_sklearn(problem):
    model = GaussianProcessRegressor(sklearn_kernel(problem), alpha=0, optimizer=None).fit(problem["X"], problem["y"])
    theta = model.kernel_.theta
    seconds, (value, _) = median_seconds(lambda: model.log_marginal_likelihood(theta, True, clone_kernel=False))
    return {"seconds": seconds, "value": value}


def with_lapack(problem):
    """potrf and potri alone, on a ready matrix, less the time to copy it."""
    matrix = np.asfortranarray(sklearn_kernel(problem)(np.array(problem["X"])))
    work = matrix.copy(order="F")
    copying, _ = median_seconds(lambda: np.copyto(work, matrix), 0.2)

    def timed(lower):
        def invert():
            np.copyto(work, matrix)
            lapack.dpotrf(work, lower=lower, clean=0, overwrite_a=1)
            lapack.dpotri(work, lower=lower, overwrite_c=1)

        return {"seconds": median_seconds(invert)[0] - copying}

    return fastest(timed(lower) for lower in (0, 1))


main(gpytorch=with_gpytorch, sklearn=with_sklearn, lapack=with_lapack)
