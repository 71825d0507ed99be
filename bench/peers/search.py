"""BoTorch's side of the optimisation benchmarks: a refit and a suggestion, or whole searches."""

import statistics
import time
import warnings

import torch
from botorch.acquisition import LogExpectedImprovement, qLogNoisyExpectedImprovement
from botorch.acquisition.multi_objective import qLogExpectedHypervolumeImprovement
from botorch.acquisition.multi_objective.objective import IdentityMCMultiOutputObjective
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from botorch.test_functions import Hartmann
from botorch.utils.multi_objective.box_decompositions import FastNondominatedPartitioning
from gpytorch.mlls import ExactMarginalLogLikelihood

from harness import main


def sampler(problem):
    return SobolQMCNormalSampler(torch.Size([problem["samples"]]))


def improvement(model, X, Y, problem):
    return LogExpectedImprovement(model, Y.max())


def noisy_improvement(model, X, Y, problem):
    return qLogNoisyExpectedImprovement(model, X, sampler(problem))


def hypervolume(model, X, Y, problem):
    reference = -torch.tensor(problem["reference"])
    cells = FastNondominatedPartitioning(reference, Y)
    objective = IdentityMCMultiOutputObjective()
    return qLogExpectedHypervolumeImprovement(model, reference, cells, sampler(problem), objective)


ACQUISITIONS = {"auto": improvement, "noisyEI": noisy_improvement, "ehvi": hypervolume}


def suggest(X, Y, problem):
    """The next batch for values Y that are maximised, chosen greedily as ours is."""
    model = SingleTaskGP(X, Y)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    acquisition = ACQUISITIONS[problem["acquisition"]](model, X, Y, problem)
    bounds = torch.stack([torch.zeros(X.shape[1]), torch.ones(X.shape[1])])
    settings = {"num_restarts": problem["restarts"], "raw_samples": problem["rawSamples"]}
    return optimize_acqf(acquisition, bounds, problem["q"], sequential=True, **settings)[0]


def steps(problem):
    """The mean time of a step, at some points of our run."""
    X, Y = torch.tensor(problem["X"]), -torch.tensor(problem["Y"])
    suggest(X[:10], Y[:10], {**problem, "q": 1, "restarts": 2, "rawSamples": 16})
    start = time.perf_counter()
    for rows in problem["sizes"]:
        suggest(X[:rows], Y[:rows], problem)
    return {"seconds": (time.perf_counter() - start) / len(problem["sizes"])}


def searches(problem):
    """The regret on Hartmann-6 for each seed, from a design like ours: Sobol points and the middle."""
    f = Hartmann(negate=True)
    regrets = []
    for seed in range(problem["seeds"]):
        torch.manual_seed(seed)
        X = torch.quasirandom.SobolEngine(6, scramble=True, seed=seed).draw(problem["initial"])
        X[-1] = 0.5
        while len(X) < problem["budget"]:
            X = torch.cat([X, suggest(X, f(X).unsqueeze(1), problem)])
        regrets.append(f.optimal_value - f(X).max().item())
    return {"regrets": regrets, "median": statistics.median(regrets)}


warnings.simplefilter("ignore")
torch.set_default_dtype(torch.float64)
torch.manual_seed(0)
main(botorch=steps, searches=searches)
