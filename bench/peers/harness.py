"""Runs one peer's side of a benchmark: SCRIPT PEER PROBLEM.json prints one line of JSON."""

import contextlib
import json
import os
import resource
import statistics
import sys
import time
from pathlib import Path

ON_GPU = os.environ.get("MATHERON_DEVICE") == "cuda"


def now():
    """The time, once the GPU has caught up."""
    if ON_GPU and (torch := sys.modules.get("torch")):
        torch.cuda.synchronize()
    return time.perf_counter()


def median_seconds(work, budget=2.0):
    """The median time of `work` after a warm-up, and its last result. Very slow work runs once."""
    start = now()
    result = work()
    if (first := now() - start) > 30:
        return first, result
    times = []
    while sum(times) < budget or (len(times) < 3 and sum(times) < 5 * budget):
        start = now()
        result = work()
        times.append(now() - start)
    return statistics.median(times), result


class _EnoughError(Exception):
    pass


def time_to_reach(train, error, wanted, budget=20.0):
    """The time that `train(check)` takes until `error` is at most `wanted` at a check. The checks are free."""
    seconds, least, since = 0, float("inf"), now()

    def check(*_):
        nonlocal seconds, least, since
        seconds += now() - since
        least = min(least, error())
        if least <= wanted or seconds > budget:
            raise _EnoughError
        since = now()

    with contextlib.suppress(_EnoughError):
        train(check)
    return {"seconds": seconds, "least": least, "unfinished": not least <= wanted}


def in_batches(step):
    """Training for `time_to_reach`, by a step that does not say when to stop."""

    def train(check):
        while True:
            for _ in range(20):
                step()
            check()

    return train


def peak_bytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def fastest(results):
    return min(results, key=lambda result: (result["least"] if result.get("unfinished") else 0, result["seconds"]))


def main(**peers):
    # scikit-learn and LAPACK have only the CPU.
    if ON_GPU and (torch := sys.modules.get("torch")):
        torch.set_default_device("cuda")
    problem = json.loads(Path(sys.argv[2]).read_text())
    print(json.dumps(peers[sys.argv[1]](problem)))
