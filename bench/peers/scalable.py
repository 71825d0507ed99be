"""One training step of GPyTorch's scalable models, in float64."""

import gpytorch
import torch
from gpytorch import settings

from harness import fastest, main, median_seconds, peak_bytes
from models import Regression, Variational

DTYPE = torch.float64


def sgpr(problem):
    model = Regression(problem["X"], problem["y"], problem, DTYPE)
    inducing = torch.tensor(problem["X"][: problem["inducing"]], dtype=DTYPE)
    model.kernel = gpytorch.kernels.InducingPointKernel(model.kernel, inducing, model.likelihood)
    bound = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
    optimizer = torch.optim.Adam(model.parameters(), lr=0.01)

    def step():
        optimizer.zero_grad()
        (-bound(model(*model.train_inputs), model.train_targets)).backward()
        optimizer.step()

    with settings.debug(False):
        return {"seconds": median_seconds(step)[0]}


def svgp(problem):
    X, y = (torch.tensor(problem[name], dtype=DTYPE) for name in "Xy")

    def timed(natural):
        families = gpytorch.variational
        family = families.NaturalVariationalDistribution if natural else families.CholeskyVariationalDistribution
        model = Variational(X[: problem["inducing"]].clone(), family, problem).to(DTYPE)
        likelihood = gpytorch.likelihoods.GaussianLikelihood().to(DTYPE)
        bound = gpytorch.mlls.VariationalELBO(likelihood, model, len(y))
        by_adam = model.hyperparameters() if natural else model.parameters()
        optimizers = [torch.optim.Adam([*by_adam, *likelihood.parameters()], lr=0.01)]
        if natural:
            optimizers.append(gpytorch.optim.NGD(model.variational_parameters(), len(y), lr=0.1))

        def step():
            rows = torch.randint(len(y), (problem["batch"],))
            for optimizer in optimizers:
                optimizer.zero_grad()
            (-bound(model(X[rows]), y[rows])).backward()
            for optimizer in optimizers:
                optimizer.step()

        with settings.debug(False):
            return {"seconds": median_seconds(step)[0], "note": "natural gradients" if natural else "Adam alone"}

    return fastest(timed(natural) for natural in (False, True))


def ski(problem):
    model = Regression(problem["X"], problem["y"], problem, DTYPE)
    inner = model.kernel.base_kernel
    model.kernel.base_kernel = gpytorch.kernels.GridInterpolationKernel(inner, problem["grid"], num_dims=1).to(DTYPE)
    before = peak_bytes()
    with (
        settings.debug(False),
        settings.cg_tolerance(problem["tolerance"]),
        settings.num_trace_samples(problem["probes"]),
        settings.max_preconditioner_size(problem["rank"]),
    ):
        seconds, value = median_seconds(model.log_likelihood)
    return {"seconds": seconds, "estimate": value, "bytes": peak_bytes() - before}


def with_gpytorch(problem):
    return {"sgpr": sgpr, "svgp": svgp, "ski": ski}[problem["model"]](problem)


main(gpytorch=with_gpytorch)
