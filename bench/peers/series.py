"""The Matern-3/2 likelihood of a long series, and its gradient in the log hyperparameters if asked."""

import numpy as np

from harness import main, median_seconds


def arrays(problem):
    theta = np.log([problem[name] for name in ("lengthscale", "variance", "noise")])
    return np.array(problem["t"]), np.array(problem["y"]), theta


def float64_jax():
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax


def time_compiled(jax, likelihood, problem):
    t, y, theta = map(jax.numpy.asarray, arrays(problem))
    compiled = jax.jit(jax.value_and_grad(likelihood) if problem["gradient"] else likelihood)
    seconds, result = median_seconds(lambda: jax.block_until_ready(compiled(theta, t, y)))
    return {"seconds": seconds, "value": float(result[0] if problem["gradient"] else result)}


def celerite2(problem):
    """Its Matern-3/2 is a limit, which eps approaches. Only its JAX interface has gradients."""

    def likelihood(module, xp):
        def evaluate(theta, t, y):
            lengthscale, variance, noise = xp.exp(theta)
            gp = module.GaussianProcess(module.terms.Matern32Term(sigma=xp.sqrt(variance), rho=lengthscale, eps=1e-5))
            gp.compute(t, diag=noise, check_sorted=False)
            return gp.log_likelihood(y)

        return evaluate

    if problem["gradient"]:
        jax = float64_jax()
        import celerite2.jax as module

        return time_compiled(jax, likelihood(module, jax.numpy), problem)
    import celerite2 as module

    t, y, theta = arrays(problem)
    seconds, value = median_seconds(lambda: likelihood(module, np)(theta, t, y))
    return {"seconds": seconds, "value": value}


def tinygp(problem):
    jax = float64_jax()
    from tinygp import GaussianProcess
    from tinygp.kernels.quasisep import Matern32

    def likelihood(theta, t, y):
        lengthscale, variance, noise = jax.numpy.exp(theta)
        kernel = Matern32(scale=lengthscale, sigma=jax.numpy.sqrt(variance))
        return GaussianProcess(kernel, t, diag=noise, assume_sorted=True).log_probability(y)

    return time_compiled(jax, likelihood, problem)


main(celerite2=celerite2, tinygp=tinygp)
