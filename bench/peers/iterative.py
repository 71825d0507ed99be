"""The log marginal likelihood and its gradient by conjugate gradients, in float32."""

import torch
from gpytorch import settings

from harness import fastest, main, median_seconds, peak_bytes
from models import Regression


def with_gpytorch(problem):
    model = Regression(problem["X"], problem["y"], problem, torch.float32)
    before = peak_bytes()

    def timed(rank):
        with (
            settings.debug(False),
            settings.cg_tolerance(problem["tolerance"]),
            settings.num_trace_samples(problem["probes"]),
            settings.max_preconditioner_size(rank),
        ):
            seconds, value = median_seconds(model.log_likelihood)
        note = f"preconditioner of rank {rank}"
        return {"seconds": seconds, "estimate": value, "bytes": peak_bytes() - before, "note": note}

    return fastest(timed(rank) for rank in (100, 400, 1000))


main(gpytorch=with_gpytorch)
