"""The likelihood and MAML in JAX, each compiled whole and timed warm."""

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve

from harness import fastest, main, median_seconds


def timed(work, note):
    seconds, _ = median_seconds(lambda: jax.block_until_ready(work()))
    return {"seconds": seconds, "note": note}


def likelihood(problem):
    jax.config.update("jax_enable_x64", True)
    X, y = (jnp.array(problem[name]) for name in "Xy")
    theta = jnp.log(jnp.array([*problem["lengthscale"], problem["variance"], problem["noise"]]))

    def covariance(theta, X):
        z = X * jnp.exp(-theta[:-2])
        norms = (z * z).sum(1)
        r = jnp.sqrt(5 * jnp.maximum(norms[:, None] + norms - 2 * z @ z.T, 1e-30))
        return jnp.exp(theta[-2] - r) * (1 + r + r * r / 3) + jnp.exp(theta[-1]) * jnp.eye(len(X))

    def density(factor, y):
        weights = cho_solve((factor, True), y)
        return -y @ weights / 2 - jnp.log(jnp.diag(factor)).sum() - len(y) * jnp.log(2 * jnp.pi) / 2, weights

    def by_autodiff(theta, X, y):
        return jax.value_and_grad(lambda at: density(jnp.linalg.cholesky(covariance(at, X)), y)[0])(theta)

    def in_closed_form(theta, X, y):
        matrix, pullback = jax.vjp(lambda at: covariance(at, X), theta)
        factor = jnp.linalg.cholesky(matrix)
        value, weights = density(factor, y)
        return value, pullback((jnp.outer(weights, weights) - cho_solve((factor, True), jnp.eye(len(y)))) / 2)

    def measured(method):
        program = jax.jit(method)
        found = timed(lambda: program(theta, X, y), method.__name__.replace("_", " "))
        return {**found, "value": program(theta, X, y)[0].item()}

    return fastest(map(measured, (by_autodiff, in_closed_form)))


def array(given):
    return jnp.array(given["data"], dtype=jnp.float32).reshape(given["shape"])


def perceptron(weights, x):
    for i in (0, 2):
        x = jax.nn.relu(x @ weights[i] + weights[i + 1])
    return x @ weights[4] + weights[5]


def conv4(weights, x):
    x = x.reshape(-1, 28, 28, 1)
    for i in range(0, 12, 3):
        x = jax.lax.conv_general_dilated(x, weights[i], (1, 1), "SAME", dimension_numbers=("NHWC", "HWIO", "NHWC"))
        x = (x - x.mean((0, 1, 2))) * jax.lax.rsqrt(x.var((0, 1, 2)) + 1e-5) * weights[i + 1] + weights[i + 2]
        half = x.shape[1] // 2
        x = jax.nn.relu(x[:, : 2 * half, : 2 * half].reshape(len(x), half, 2, half, 2, -1).max((2, 4)))
    return x.reshape(len(x), -1) @ weights[12] + weights[13]


def maml(problem):
    images = problem["kind"] == "conv4"
    forward = conv4 if images else perceptron
    start = [array(given) for given in problem["weights"].values()]
    parts = [(part, name) for part in ("support", "query") for name in "Xy"]
    batch = [jnp.stack([array(task[part][name]) for task in problem["tasks"]]) for part, name in parts]

    def loss(weights, x, y):
        outputs = forward(weights, x)
        if images:
            return (
                -(jax.nn.log_softmax(outputs) * jax.nn.one_hot(y.ravel().astype(int), outputs.shape[1])).sum(1).mean()
            )
        return ((outputs - y) ** 2).mean()

    def adapted(weights, x, y):
        for _ in range(problem["steps"]):
            weights = jax.tree.map(lambda w, g: w - problem["rate"] * g, weights, jax.grad(loss)(weights, x, y))
        return weights

    if problem.get("serve"):
        serve = jax.jit(lambda weights, x, y, query_x: forward(adapted(weights, x, y), query_x))
        task = [stack[0] for stack in batch[:3]]
        return {**timed(lambda: serve(start, *task), ""), "value": jnp.linalg.norm(serve(start, *task)).item()}

    def task_slope(weights, task):
        return jax.value_and_grad(lambda at: loss(adapted(at, *task[:2]), *task[2:]))(weights)

    def mapped(weights, batch):
        return jax.vmap(lambda task: task_slope(weights, task))(batch)

    def looped(weights, batch):
        each = [one_task(weights, [stack[i] for stack in batch]) for i in range(len(batch[0]))]
        return jax.tree.map(lambda *items: jnp.stack(items), *each)

    def measured(method):
        def step(weights, first, second, batch):
            """Adam's update, without its correction of bias, which costs nothing."""
            value, gradient = jax.tree.map(lambda items: items.mean(0), method(weights, batch))
            first = jax.tree.map(lambda m, g: 0.9 * m + 0.1 * g, first, gradient)
            second = jax.tree.map(lambda v, g: 0.999 * v + 0.001 * g * g, second, gradient)
            moved = jax.tree.map(lambda w, m, v: w - 1e-3 * m / (jnp.sqrt(v) + 1e-8), weights, first, second)
            return value, moved, first, second

        # Mapped over tasks, a convolution becomes a grouped one, which XLA runs slowly.
        program = jax.jit(step) if method is mapped else step
        zeros = jax.tree.map(jnp.zeros_like, start)
        found = timed(lambda: program(start, zeros, zeros, batch), method.__name__)
        return {**found, "value": program(start, zeros, zeros, batch)[0].item()}

    one_task = jax.jit(task_slope)
    return measured(looped if images else mapped)


main(jax=lambda problem: (maml if "tasks" in problem else likelihood)(problem))
