"""GPBoost's whole fit of a map, and its predictions with variances."""

import os
import time

import gpboost as gpb
import numpy as np

from harness import main


def gpboost(problem):
    x, y, others, truth = (np.array(problem[part][name]) for part in ("train", "test") for name in "Xy")
    start, cpu = time.perf_counter(), time.process_time()
    model = gpb.GPModel(
        gp_coords=x,
        cov_function="matern_ard",
        cov_fct_shape=0.5,
        gp_approx="vecchia",
        num_neighbors=30,
        num_parallel_threads=int(os.environ["OMP_NUM_THREADS"]),
    )
    model.fit(y=y, X=np.ones(len(y)))
    found = model.predict(gp_coords_pred=others, X_pred=np.ones(len(others)), predict_var=True)
    seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
    errors = np.abs(found["mu"] - truth)
    rmse, coverage = np.sqrt(np.mean(errors**2)), np.mean(errors <= 1.96 * np.sqrt(found["var"]))
    return {"seconds": seconds, "note": f"RMSE {rmse:.3f}, coverage {coverage:.1%}, {cpu:.1f} CPU-seconds"}


main(gpboost=gpboost)
