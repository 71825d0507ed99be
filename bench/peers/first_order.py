"""First-order MAML on sinusoids in NumPy, with its derivatives by hand: the test MSE of five seeds.

It is the protocol of `npm run reproduce -- sinusoids-first-order`, with PyTorch's starting weights.
"""

from itertools import pairwise

import numpy as np

SIZES = (1, 40, 40, 1)
STEPS, BATCH, INNER_STEPS, INNER_RATE, RATE = 3000, 25, 5, 0.01, 0.001


def draw(random, tasks, queries):
    amplitude, phase = random.uniform(0.1, 5, (tasks, 1, 1)), random.uniform(0, np.pi, (tasks, 1, 1))
    points = [random.uniform(-5, 5, (tasks, rows, 1)) for rows in (10, queries)]
    return [(x.astype("float32"), (amplitude * np.sin(x - phase)).astype("float32")) for x in points]


def loss_and_gradient(weights, x, y):
    layers = [x]
    for i in (0, 2):
        layers.append(np.maximum(layers[-1] @ weights[i] + weights[i + 1], 0))
    error = layers[-1] @ weights[4] + weights[5] - y
    back, gradient = 2 * error / x.shape[1], []
    for i in (2, 1, 0):
        gradient = [layers[i].swapaxes(-1, -2) @ back, back.sum(1, keepdims=True), *gradient]
        back = (back @ weights[2 * i].swapaxes(-1, -2)) * (layers[i] > 0)
    return (error**2).mean(), gradient


def after_adapting(weights, support, query):
    for _ in range(INNER_STEPS):
        weights = [w - INNER_RATE * g for w, g in zip(weights, loss_and_gradient(weights, *support)[1], strict=True)]
    return loss_and_gradient(weights, *query)


def run(seed):
    random = np.random.default_rng(seed)
    weights = [
        (random.uniform(-1, 1, (rows, outputs)) / inputs**0.5).astype("float32")
        for inputs, outputs in pairwise(SIZES)
        for rows in (inputs, 1)
    ]
    first, second = [np.zeros_like(w) for w in weights], [np.zeros_like(w) for w in weights]
    for step in range(1, STEPS + 1):
        for i, each in enumerate(after_adapting(weights, *draw(random, BATCH, 10))[1]):
            first[i] += 0.1 * (each.mean(0) - first[i])
            second[i] += 0.001 * (each.mean(0) ** 2 - second[i])
            weights[i] -= RATE * first[i] / (1 - 0.9**step) / (np.sqrt(second[i] / (1 - 0.999**step)) + 1e-8)
    return after_adapting(weights, *draw(random, 1000, 100))[0]


for seed in range(5):
    print(f"seed {seed}: {run(seed):.3f}", flush=True)
