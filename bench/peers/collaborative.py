"""One training step of GPyTorch's variational linear model of coregionalisation, in float64."""

import gpytorch
import torch
from gpytorch import settings, variational

from harness import fastest, main, median_seconds

DTYPE = torch.float64


class Coregional(gpytorch.models.ApproximateGP):
    def __init__(self, inducing, family, problem):
        latents = torch.Size([problem["shared"]])
        points = inducing.expand(*latents, -1, -1).clone()
        each = variational.VariationalStrategy(self, points, family(len(inducing), batch_shape=latents))
        super().__init__(variational.LMCVariationalStrategy(each, problem["outputs"], problem["shared"]))
        base = gpytorch.kernels.MaternKernel(2.5, ard_num_dims=inducing.shape[1], batch_shape=latents)
        base.lengthscale = torch.tensor(problem["lengthscale"])
        self.kernel = gpytorch.kernels.ScaleKernel(base, batch_shape=latents)

    def forward(self, x):
        return gpytorch.distributions.MultivariateNormal(x.new_zeros(x.shape[:-1]), self.kernel(x))


def stepper(X, Y, problem, natural, rate=0.01):
    """A model, and a function that trains it on one batch."""
    family = variational.NaturalVariationalDistribution if natural else variational.CholeskyVariationalDistribution
    model = Coregional(X[: problem["inducing"]], family, problem).to(DTYPE)
    likelihood = gpytorch.likelihoods.MultitaskGaussianLikelihood(problem["outputs"], has_global_noise=False)
    bound = gpytorch.mlls.VariationalELBO(likelihood.to(DTYPE), model, len(Y))
    by_adam = model.hyperparameters() if natural else model.parameters()
    optimizers = [torch.optim.Adam([*by_adam, *likelihood.parameters()], lr=rate)]
    if natural:
        optimizers.append(gpytorch.optim.NGD(model.variational_parameters(), len(Y), lr=0.1))

    def step():
        rows = torch.randint(len(Y), (problem["batch"],))
        for optimizer in optimizers:
            optimizer.zero_grad()
        (-bound(model(X[rows]), Y[rows])).backward()
        for optimizer in optimizers:
            optimizer.step()

    return model, step


def with_gpytorch(problem):
    X, Y = (torch.tensor(problem[name], dtype=DTYPE) for name in "XY")

    def timed(natural):
        _, step = stepper(X, Y, problem, natural)
        with settings.debug(False):
            return {"seconds": median_seconds(step)[0], "note": "natural gradients" if natural else "Adam alone"}

    return fastest(timed(natural) for natural in (False, True))


if __name__ == "__main__":
    main(gpytorch=with_gpytorch)
