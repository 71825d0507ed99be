"""Optuna's side of the tuning benchmarks. Its trials are run by the same code as ours, through evaluator.js."""

import json
import statistics
import subprocess
import time
import warnings

import optuna

from harness import main


def suggest(trial, name, axis):
    if axis.get("ordered"):
        return axis["choices"][trial.suggest_int(name, 0, len(axis["choices"]) - 1)]
    if "choices" in axis:
        return trial.suggest_categorical(name, axis["choices"])
    if axis.get("integer") or "step" in axis:
        return trial.suggest_int(name, axis["min"], axis["max"], step=axis.get("step", 1), log=axis.get("log", False))
    return trial.suggest_float(name, axis["min"], axis["max"], log=axis.get("log", False))


def params_of(trial, space, flat):
    """With `flat`, absent parameters are suggested too: the GP sampler models only those that every trial has."""
    params = {}
    for name, axis in space.items():
        present = all(params.get(parent) in values for parent, values in axis.get("when", {}).items())
        if present or flat:
            value = suggest(trial, name, axis)
        if present:
            params[name] = value
    return params


def searches(problem, sampler, pruner=None, flat=False):
    command = [problem["node"], "bench/evaluator.js", problem["task"]]
    evaluator = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1)

    def send(line):
        evaluator.stdin.write(f"{line}\n")
        return json.loads(evaluator.stdout.readline())

    def search(seed):
        spent = 0

        def objective(trial):
            nonlocal spent
            values = [send(json.dumps(params_of(trial, problem["space"], flat)))]
            while values[-1] is not None:
                spent += 1
                if pruner:
                    trial.report(values[-1], len(values))
                    if spent > problem["epochs"] or (len(values) < problem["length"] and trial.should_prune()):
                        raise optuna.TrialPruned
                values.append(send(""))
            return values[-2]

        # Hyperband deals trials to its brackets by the study's name.
        study = optuna.create_study(
            study_name=str(seed), direction=problem["direction"], sampler=sampler(seed), pruner=pruner and pruner()
        )
        while len(study.trials) < problem["budget"] and spent < problem.get("epochs", float("inf")):
            study.optimize(objective, n_trials=1)
        return study.best_value

    start = time.perf_counter()
    bests = sorted(search(seed) for seed in range(problem["seeds"]))
    evaluator.communicate()
    error = statistics.stdev(bests) / len(bests) ** 0.5
    note = f"median {statistics.median(bests):.4g}, mean {statistics.mean(bests):.4g} ± {error:.2g}"
    return {"seconds": (time.perf_counter() - start) / len(bests), "note": note}


def parzen(seed):
    return optuna.samplers.TPESampler(seed=seed, multivariate=True, group=True)


def tpe(problem):
    return searches(problem, parzen)


def gp(problem):
    exact = problem["task"] == "arylation"
    return searches(
        problem, lambda seed: optuna.samplers.GPSampler(seed=seed, deterministic_objective=exact), flat=True
    )


def hyperband(problem):
    return searches(problem, parzen, lambda: optuna.pruners.HyperbandPruner(1, problem["length"], 3))


warnings.simplefilter("ignore")
optuna.logging.set_verbosity(optuna.logging.ERROR)
main(tpe=tpe, gp=gp, hyperband=hyperband)
