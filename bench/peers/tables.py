"""CatBoost and GPBoost on a table. Each writes its predictions, which are scored as ours are."""

import time

import numpy as np
import pandas as pd
from scipy.stats import norm

from harness import main


def load(problem):
    train, test = (pd.DataFrame(problem[part]) for part in ("train", "test"))
    return train.drop(columns=problem["target"]), train[problem["target"]], test.drop(columns=problem["target"])


def quantiles(problem, mean, variance):
    return mean[:, None] + np.sqrt(variance)[:, None] * norm.ppf(problem["levels"])


def catboost(problem):
    """With uncertainty and early stopping on a fifth of the rows: on the plain target, and on its log if it has one."""
    from catboost import CatBoostClassifier, CatBoostRegressor

    x, y, others = load(problem)
    labels = [name for name in x if not pd.api.types.is_numeric_dtype(x[name])]
    for table in (x, others):
        table[labels] = table[labels].astype(object).fillna("")
    held = np.random.default_rng(0).permutation(len(y)) < len(y) // 5
    settings = {"iterations": 2000, "early_stopping_rounds": 100, "thread_count": problem["threads"]}
    settings |= {"cat_features": labels, "verbose": False, "allow_writing_files": False}

    def fit(model, target):
        start = time.process_time()
        model.fit(x[~held], target[~held], eval_set=(x[held], target[held]))
        return time.process_time() - start

    if not pd.api.types.is_numeric_dtype(y):
        model = CatBoostClassifier(**settings)
        seconds = fit(model, y)
        rows = [{"probabilities": dict(zip(model.classes_, row, strict=True))} for row in model.predict_proba(others)]
        return [{"seconds": seconds, "predictions": rows}]
    runs = []
    for logged in [False, True] if y.min() > 0 else [False]:
        model = CatBoostRegressor(loss_function="RMSEWithUncertainty", **settings)
        seconds = fit(model, np.log(y) if logged else y)
        mean, variance = model.predict(others).T
        spread = quantiles(problem, mean, variance)
        mean, spread = (np.exp(mean + variance / 2), np.exp(spread)) if logged else (mean, spread)
        rows = [{"mean": m, "quantiles": list(q)} for m, q in zip(mean, spread, strict=True)]
        runs.append({"seconds": seconds, "predictions": rows})
    return runs


def gpboost(problem):
    """Vecchia's approximation with 30 neighbours, of an exponential kernel with a range for each column."""
    import gpboost as gpb

    x, y, others = load(problem)
    start = time.process_time()
    model = gpb.GPModel(
        gp_coords=x.to_numpy(),
        cov_function="matern_ard",
        cov_fct_shape=0.5,
        gp_approx="vecchia",
        num_neighbors=30,
        num_parallel_threads=problem["threads"],
    )
    model.fit(y=y.to_numpy(), X=np.ones(len(y)))
    seconds = time.process_time() - start
    found = model.predict(gp_coords_pred=others.to_numpy(), X_pred=np.ones(len(others)), predict_var=True)
    spread = quantiles(problem, found["mu"], found["var"])
    rows = [{"mean": m, "quantiles": list(q)} for m, q in zip(found["mu"], spread, strict=True)]
    return [{"seconds": seconds, "predictions": rows}]


main(catboost=catboost, gpboost=gpboost)
