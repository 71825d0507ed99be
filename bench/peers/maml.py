"""Second-order MAML in PyTorch: a loop over tasks and torch.func.vmap, whichever is faster."""

import torch
from torch.nn import functional

from harness import fastest, main, median_seconds


def array(given):
    return torch.tensor(given["data"], dtype=torch.float32).reshape(given["shape"])


def perceptron(weights, x):
    for i in (0, 2):
        x = functional.linear(x, weights[i], weights[i + 1]).relu()
    return functional.linear(x, weights[4], weights[5])


def conv4(weights, x):
    x = x.reshape(-1, 1, 28, 28)
    for i in range(0, 12, 3):
        x = functional.conv2d(x, weights[i], padding=1)
        x = functional.batch_norm(x, None, None, weights[i + 1], weights[i + 2], training=True)
        x = functional.max_pool2d(x, 2).relu()
    return functional.linear(x.flatten(1), weights[12], weights[13])


def starting_weights(problem, layout):
    def converted(w):
        if w.dim() == 4:
            return w.permute(3, 2, 0, 1).contiguous().to(memory_format=layout)
        return w.t().contiguous()

    return [converted(array(w)).requires_grad_() for w in problem["weights"].values()]


def with_torch(problem):
    images = problem["kind"] == "conv4"
    forward = conv4 if images else perceptron
    parts = [(part, name) for part in ("support", "query") for name in "Xy"]
    batch = [torch.stack([array(task[p][n]) for task in problem["tasks"]]) for p, n in parts]
    if images:
        batch[1], batch[3] = batch[1].long(), batch[3].long()

    def loss(weights, x, y):
        return (functional.cross_entropy if images else functional.mse_loss)(forward(weights, x), y)

    def taped(weights, x, y):
        return torch.autograd.grad(loss(weights, x, y), weights, create_graph=True)

    def task_loss(gradient, weights, x, y, query_x, query_y):
        for _ in range(problem["steps"]):
            pairs = zip(weights, gradient(weights, x, y), strict=True)
            weights = [torch.add(w, g, alpha=-problem["rate"]) for w, g in pairs]
        return loss(weights, query_x, query_y)

    def looped(weights):
        total = 0
        for task in zip(*batch, strict=True):
            share = task_loss(taped, weights, *task) / len(batch[0])
            share.backward()
            total += share.item()
        return total

    def mapped(weights):
        each = torch.func.vmap(lambda *task: task_loss(torch.func.grad(loss), weights, *task))
        mean = each(*batch).mean()
        mean.backward()
        return mean.item()

    def timed(method, layout=torch.contiguous_format):
        weights = starting_weights(problem, layout)
        optimizer = torch.optim.Adam(weights, 1e-3, fused=layout == torch.contiguous_format)
        values = []

        def step():
            optimizer.zero_grad()
            values.append(method(weights))
            optimizer.step()

        note = method.__name__ + (", channels last" if layout == torch.channels_last else "")
        return {"seconds": median_seconds(step)[0], "value": values[0], "note": note}

    if problem.get("serve"):
        start = starting_weights(problem, torch.contiguous_format)
        x, y, query_x, _ = (stack[0] for stack in batch)

        def serve():
            weights = [w.detach().clone().requires_grad_() for w in start]
            for _ in range(problem["steps"]):
                gradients = torch.autograd.grad(loss(weights, x, y), weights)
                with torch.no_grad():
                    torch._foreach_add_(weights, gradients, alpha=-problem["rate"])
            with torch.no_grad():
                return forward(weights, query_x)

        seconds, outputs = median_seconds(serve)
        return {"seconds": seconds, "value": outputs.norm().item()}

    results = [timed(looped), timed(mapped)]
    return fastest([*results, timed(looped, torch.channels_last)] if images else results)


main(torch=with_torch)
