"""The kernel matrix times a few columns, in float32, without storing the matrix."""

import math

import torch

from harness import ON_GPU, fastest, main, median_seconds
from models import gpytorch_kernel


def operands(problem):
    return torch.tensor(problem["X"]), torch.tensor(problem["V"])


def summary(seconds, product, note=""):
    return {"seconds": seconds, "value": product.double().norm().item(), "note": note}


@torch.no_grad()
def with_gpytorch(problem):
    X, V = operands(problem)
    kernel = gpytorch_kernel(problem, torch.float32)

    def timed(rows):
        product = torch.empty_like(V)

        def multiply():
            for block, out in zip(X.split(rows), product.split(rows), strict=True):
                torch.matmul(kernel.forward(block, X), V, out=out)

        return summary(median_seconds(multiply)[0], product, f"blocks of {rows} rows")

    return fastest(timed(rows) for rows in ((1024, 4096, len(X)) if ON_GPU else (16, 64, 256, 1024)))


def with_keops(problem):
    from pykeops.torch import LazyTensor

    X, V = operands(problem)

    def multiply():
        U = X * (math.sqrt(5) / torch.tensor(problem["lengthscale"]))
        square = LazyTensor(U[:, None]).sqdist(LazyTensor(U[None]))
        r = square.sqrt()
        terms = (1 + r + square * (1 / 3)) * (-r).exp() * LazyTensor(V[None])
        return problem["variance"] * terms.sum(1, sum_scheme="direct_sum")

    return summary(*median_seconds(multiply))


main(gpytorch=with_gpytorch, keops=with_keops)
