"""What the peers' Kronecker benchmarks share."""

import gpytorch
import torch

from harness import fastest, median_seconds

# Subnormal numbers in a kernel's tails would slow PyTorch down.
torch.set_flush_denormal(True)
torch.set_default_dtype(torch.float64)


def matern(lengthscale):
    kernel = gpytorch.kernels.MaternKernel(2.5, ard_num_dims=len(lengthscale))
    kernel.lengthscale = torch.tensor(lengthscale)
    return kernel


def data_of(problem):
    X = torch.tensor(problem["X"])
    return X, torch.tensor(problem["Y"]).reshape(len(X), *problem["shape"])


def kronecker_solves():
    """Importing BoTorch turns these off, which would make every solve a dense one."""
    return gpytorch.settings.fast_computations(True, True, True)


def timed_at_best(evaluate):
    def timed(lazy):
        with kronecker_solves(), gpytorch.settings.debug(False), gpytorch.settings.lazily_evaluate_kernels(lazy):
            seconds, value = median_seconds(evaluate)
        return {"seconds": seconds, "value": value}

    return fastest(timed(lazy) for lazy in (False, True))
