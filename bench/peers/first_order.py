"""First-order MAML on sinusoids in PyTorch, with its own starting weights, tasks and Adam: the test MSE."""

from itertools import pairwise

import torch

from harness import main

SIZES = (1, 40, 40, 1)


def draw(tasks, queries):
    amplitude, phase = 0.1 + 4.9 * torch.rand(tasks, 1, 1), torch.pi * torch.rand(tasks, 1, 1)
    points = [10 * torch.rand(tasks, rows, 1) - 5 for rows in (10, queries)]
    return [(x, amplitude * torch.sin(x - phase)) for x in points]


def losses(weights, x, y):
    """Of each task, which has its own weights along the first axis."""
    for i in (0, 2, 4):
        x = torch.baddbmm(weights[i + 1], x.relu() if i else x, weights[i])
    return (x - y).square().mean((1, 2))


def after_adapting(start, problem, support, query):
    weights = [w.expand(len(query[0]), -1, -1) for w in start]
    for _ in range(problem["inner"]["steps"]):
        gradients = torch.autograd.grad(losses(weights, *support).sum(), weights)
        weights = [torch.add(w, g, alpha=-problem["inner"]["rate"]) for w, g in zip(weights, gradients, strict=True)]
    return losses(weights, *query).mean()


def with_torch(problem):
    torch.manual_seed(problem["seed"])
    layers = [torch.nn.Linear(*sizes) for sizes in pairwise(SIZES)]
    start = [w.detach().clone().requires_grad_() for layer in layers for w in (layer.weight.t(), layer.bias[None])]
    optimizer = torch.optim.Adam(start, problem["rate"])
    for _ in range(problem["steps"]):
        optimizer.zero_grad()
        after_adapting(start, problem, *draw(problem["batch"], 10)).backward()
        optimizer.step()
    return {"value": after_adapting(start, problem, *draw(1000, 100)).item()}


main(torch=with_torch)
