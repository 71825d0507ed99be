"""The peers' Matérn-5/2 models, with a lengthscale for each column."""

import gpytorch
import numpy as np
import torch
from sklearn.gaussian_process import kernels

# Subnormal numbers in a kernel's tails would slow PyTorch down.
torch.set_flush_denormal(True)


def gpytorch_kernel(start, dtype):
    d = len(start["lengthscale"])
    kernel = gpytorch.kernels.ScaleKernel(gpytorch.kernels.MaternKernel(2.5, ard_num_dims=d)).to(dtype)
    kernel.base_kernel.lengthscale = torch.tensor(start["lengthscale"], dtype=dtype)
    kernel.outputscale = torch.tensor(start["variance"], dtype=dtype)
    return kernel


class Regression(gpytorch.models.ExactGP):
    def __init__(self, X, y, start, dtype):
        X, y = torch.tensor(X, dtype=dtype), torch.tensor(y, dtype=dtype)
        super().__init__(X, y, gpytorch.likelihoods.GaussianLikelihood().to(dtype))
        self.likelihood.noise = torch.tensor(start["noise"], dtype=dtype)
        self.kernel = gpytorch_kernel(start, dtype)

    def forward(self, x):
        return gpytorch.distributions.MultivariateNormal(x.new_zeros(len(x)), self.kernel(x))

    def log_likelihood(self):
        """The log marginal likelihood, leaving its gradient on the parameters."""
        self.zero_grad()
        value = self.likelihood(self(*self.train_inputs)).log_prob(self.train_targets)
        value.backward()
        return value.item()


class Variational(gpytorch.models.ApproximateGP):
    def __init__(self, inducing, distribution, start):
        strategy = gpytorch.variational.VariationalStrategy(self, inducing, distribution(len(inducing)))
        super().__init__(strategy)
        self.kernel = gpytorch_kernel(start, inducing.dtype)

    def forward(self, x):
        return gpytorch.distributions.MultivariateNormal(x.new_zeros(len(x)), self.kernel(x))


def exact_solves():
    return gpytorch.settings.fast_computations(False, False, False)


def sklearn_kernel(start):
    matern = kernels.Matern(np.array(start["lengthscale"], dtype=float), nu=2.5)
    return kernels.ConstantKernel(start["variance"]) * matern + kernels.WhiteKernel(start["noise"])
