"""statsforecast's models on a set of series. Each series has its training values, seasons and horizon."""

import os
import time

import numpy as np
from statsforecast import models

from harness import main, median_seconds

MODELS = {
    "naive": lambda seasons: models.SeasonalNaive(seasons[0]),
    "mstl": models.MSTL,
    "ets": lambda seasons: models.AutoETS(seasons[0]),
    "theta": lambda seasons: models.AutoTheta(seasons[0]),
}


def forecast(name, series):
    found = MODELS[name](series["seasons"]).forecast(np.array(series["y"], float), series["horizon"], level=[95])
    rows = zip(*(found[part].tolist() for part in ("mean", "lo-95", "hi-95")), strict=True)
    return [{"median": median, "lower": lower, "upper": upper} for median, lower, upper in rows]


def forecasts(problem):
    """Each model's forecasts, which are scored as ours are."""
    return {name: [forecast(name, series) for series in problem["series"]] for name in problem["models"]}


def speed(name):
    """The time for a series, if the threads shared the series perfectly."""

    def measure(problem):
        def work():
            start = time.process_time()
            for series in problem["series"]:
                forecast(name, series)
            return (time.process_time() - start) / len(problem["series"])

        seconds, cpu = median_seconds(work)
        seconds = min(seconds / len(problem["series"]), cpu) / int(os.environ["OMP_NUM_THREADS"])
        return {"seconds": seconds, "note": f"{cpu:.3f} CPU-seconds"}

    return measure


main(forecasts=forecasts, ets=speed("ets"), mstl=speed("mstl"))
