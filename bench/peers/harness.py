"""Runs one peer's side of a benchmark: SCRIPT PEER PROBLEM.json prints one line of JSON."""

import json
import resource
import statistics
import sys
import time
from pathlib import Path


def median_seconds(work, budget=2.0):
    """The median time of `work` after a warm-up, and its last result. Very slow work runs once."""
    start = time.perf_counter()
    result = work()
    if (first := time.perf_counter() - start) > 30:
        return first, result
    times = []
    while sum(times) < budget or (len(times) < 3 and sum(times) < 5 * budget):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def peak_bytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def fastest(results):
    return min(results, key=lambda result: result["seconds"])


def main(**peers):
    problem = json.loads(Path(sys.argv[2]).read_text())
    print(json.dumps(peers[sys.argv[1]](problem)))
