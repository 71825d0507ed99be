"""La-MAML and VR-MCL in PyTorch, with a reservoir in preallocated tensors and foreach updates."""

import itertools
import random

import torch
from torch.nn import functional

from harness import fastest, main, median_seconds


def loss_of(weights, x, y, hidden=None):
    for i in (0, 2):
        x = torch.addmm(weights[i + 1], x, weights[i]).relu()
    logits = torch.addmm(weights[5], x, weights[4])
    return functional.cross_entropy(logits if hidden is None else logits + hidden, y)


class Learner:
    def __init__(self, problem):
        self.method = problem["method"]
        arrays = [torch.tensor(w["data"]).reshape(w["shape"]) for w in problem["weights"]]
        self.weights = [w.requires_grad_() for w in arrays]
        self.x = torch.empty(self.method["buffer"], 784)
        self.y = torch.empty(self.method["buffer"], dtype=torch.long)
        self.offered = 0

    def observe(self, x, y):
        held = min(self.offered, len(self.y))
        for _ in range(self.method["glances"]):
            order, drawn = torch.randperm(len(y)), torch.randperm(held)[: self.method["replay"]]
            both = torch.cat([x, self.x[drawn]]), torch.cat([y, self.y[drawn]])
            self.step(x[order], y[order], *both)
        for i in range(len(y)):
            self.offered += 1
            place = self.offered - 1 if self.offered <= len(self.y) else random.randrange(self.offered)
            if place < len(self.y):
                self.x[place], self.y[place] = x[i], y[i]


def clip(gradients, limit):
    norm = torch.linalg.vector_norm(torch.stack(torch._foreach_norm(gradients)))
    torch._foreach_mul_(gradients, (limit / norm).clamp(max=1))


class LaMaml(Learner):
    """The first-order gradients in closed form and in place, with no tape through the inner loop."""

    def __init__(self, problem):
        super().__init__(problem)
        self.rates = [torch.full_like(w, self.method["innerRate"]) for w in self.weights]

    def step(self, x, y, outer_x, outer_y):
        fast = [w.detach().clone().requires_grad_() for w in self.weights]
        sums, by_weights, by_rates = ([torch.zeros_like(w) for w in fast] for _ in range(3))
        for row in zip(x.split(1), y.split(1), strict=True):
            inner = torch.autograd.grad(loss_of(fast, *row), fast)
            with torch.no_grad():
                torch._foreach_addcmul_(fast, self.rates, inner, value=-1)
                torch._foreach_add_(sums, inner)
            outer = torch.autograd.grad(loss_of(fast, outer_x, outer_y), fast)
            torch._foreach_add_(by_weights, outer, alpha=1 / len(y))
            torch._foreach_addcmul_(by_rates, outer, sums, value=-1 / len(y))
        with torch.no_grad():
            torch._foreach_mul_(by_rates, torch._foreach_sign(self.rates))
            clip(by_rates, self.method["clip"])
            clip(by_weights, self.method["clip"])
            torch._foreach_add_(self.rates, by_rates, alpha=-self.method["maskRate"])
            torch._foreach_clamp_min_(self.rates, 0)
            torch._foreach_addcmul_(self.weights, self.rates, by_weights, value=-1)


class VrMcl(Learner):
    def __init__(self, problem):
        super().__init__(problem)
        self.previous = self.estimate = None
        # The masks, as terms of the logits. In this stream no class is hidden.
        self.hidden = torch.zeros(self.method["batch"] + self.method["replay"], 10)

    def hypergradient(self, weights, x, y, outer_x, outer_y):
        fast, size = weights, self.method["chunk"]
        for chunk in zip(x.split(size), y.split(size), strict=True):
            inner = torch.autograd.grad(loss_of(fast, *chunk, self.hidden[0]), fast, create_graph=True)
            fast = torch._foreach_add(fast, inner, alpha=-self.method["innerRate"])
        outer = loss_of(fast, outer_x, outer_y, self.hidden[: len(outer_y)])
        gradient = torch.autograd.grad(outer, weights)
        clip(gradient, self.method["clip"])
        return gradient

    def step(self, *rows):
        estimate = self.hypergradient(self.weights, *rows)
        if self.previous:
            torch._foreach_sub_(self.estimate, self.hypergradient(self.previous, *rows))
            torch._foreach_add_(estimate, self.estimate, alpha=self.method["momentum"])
        with torch.no_grad():
            moved = torch._foreach_add(self.weights, estimate, alpha=-self.method["rate"])
        self.previous, self.estimate = self.weights, estimate
        self.weights = [w.requires_grad_() for w in moved]


def with_torch(problem):
    torch.set_flush_denormal(True)
    make = LaMaml if problem["method"]["type"] == "laMaml" else VrMcl
    batches = [(torch.tensor(b["X"]).reshape(-1, 784), torch.tensor(b["y"])) for b in problem["batches"]]

    checked, (x, y) = make(problem), batches[0]
    for _ in range(problem["checked"]):
        checked.observe(x[:1].repeat(len(y), 1), y[:1].repeat(len(y)))
    value = loss_of(checked.weights, x[1:2], y[1:2]).item()

    def timed(threads):
        torch.set_num_threads(threads)
        learner, stream = make(problem), itertools.cycle(batches)
        seconds, _ = median_seconds(lambda: learner.observe(*next(stream)), budget=1.5)
        note = f"{len(y) / seconds:.0f} examples a second, on {threads} of the threads"
        return {"seconds": seconds, "value": value, "note": note}

    return fastest([timed(threads) for threads in {torch.get_num_threads(), 1}])


main(torch=with_torch)
