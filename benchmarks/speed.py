"""How long things take, on simulated rows. These need a quiet machine."""

import os
import statistics
import subprocess
import sys
import timeit
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import torch
from sktime.forecasting.model_evaluation import evaluate
from sktime.performance_metrics.forecasting import MeanAbsoluteError
from sktime.split import ExpandingWindowSplitter

import rackcast
from rackcast.base import Deadline
from rackcast.plugins import Float
from rackcast.simulation import simulate_hall

REPEATS, TRIALS = 5, 16


def startup() -> None:
    """`rackcast plugins list`, beside importing sktime's forecaster base class."""
    for arguments in (["-m", "rackcast", "plugins", "list"], ["-c", "import sktime.forecasting.base"]):
        run = partial(subprocess.run, [sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
        print(f"{' '.join(arguments[1:])}: {min(timeit.repeat(run, number=1, repeat=REPEATS)):.2f} s")


def backtest(origins: int = 1000) -> None:
    """One fitted network from many origins: in batches, and through sktime's `evaluate`."""
    y, fh = simulate_hall().frame.filter(like="temp_c"), list(range(1, 13))
    first, model, clock = len(y) - len(fh) - origins + 1, rackcast.forecaster("drnn", max_steps=20), Deadline()
    splitter = ExpandingWindowSplitter(fh, initial_window=first)
    folds = evaluate(model, splitter, y, strategy="no-update_params", scoring=MeanAbsoluteError(), error_score="raise")
    print(f"evaluate: {clock.elapsed_s - folds['fit_time'].iloc[0]:.1f} s, MAE {folds.iloc[:, 0].mean():.4f}")

    model.fit(y[:first], fh=fh)
    rows, clock = np.arange(first, first + origins), Deadline()
    mae = np.abs(model.forecast_origins(y, rows) - y.to_numpy()[rows[:, None] + np.arange(len(fh))]).mean()
    print(f"batched:  {clock.elapsed_s:.2f} s, MAE {mae:.4f}")


def paths() -> None:
    """200 paths of 100 channels and 48 steps from `linear`."""
    rows = np.random.default_rng(0).normal(size=(4000, 100)).cumsum(axis=0)
    y = pd.DataFrame(rows, pd.date_range("2025", periods=len(rows), freq="h"))
    model = rackcast.forecaster("linear").fit(y, fh=range(1, 49))
    print(f"{timeit.timeit(partial(model.predict_paths, 200), number=1):.2f} s")


def chronos(channels: int = 7, context: int = 2048) -> None:
    """Series a second from Chronos-2, here and in its own package. Ours includes gathering rows and calibrating."""
    from chronos import Chronos2Pipeline

    y, horizon, alpha = simulate_hall(days=30).frame.iloc[:, :channels], 48, [0.05, 0.5, 0.95]
    origins, pipeline = [len(y), len(y) - horizon], Chronos2Pipeline.from_pretrained("amazon/chronos-2")
    windows = [y[origin - context : origin].to_numpy("float32").T for origin in origins]
    ways: dict[str, Callable[[], object]] = {"package": partial(pipeline.predict_quantiles, windows, horizon, alpha)}
    for precision in ("float32", "int8"):
        model = rackcast.forecaster("chronos", precision=precision, context_length=context, calibration_origins=1)
        ways[precision] = partial(model.fit(y, fh=range(1, horizon + 1)).forecast_origins, y, origins, alpha=alpha)
    # In turns, so that a change in the machine's load meets all alike.
    rounds = [{name: timeit.timeit(way, number=1) for name, way in ways.items()} for _ in range(REPEATS)]
    for name in ways:
        print(f"{name:8} {len(origins) * channels / statistics.median(one[name] for one in rounds):.1f} series/s")


def workers(trial_s: float = 10) -> None:
    """A study of 16 single-threaded trials, on two workers and on one. Each trial has a fixed number of steps."""
    os.environ["OMP_NUM_THREADS"] = "1"
    torch.set_num_threads(1)
    _study(1, 1, 1)  # so that imports are charged neither to the estimate nor to the run with one worker
    few, many = _study(1, 10, 1)[0], _study(1, 110, 1)[0]
    steps = max(1, round(10 + 100 * (trial_s - few) / (many - few)))
    for count in (1, 2):
        print(
            "{} at once: a trial {:.1f} s, all {:.1f} s, the fit {:.1f} s".format(count, *_study(count, steps, TRIALS))
        )


def _study(workers: int, steps: int, trials: int) -> tuple[float, float, float]:
    """Seconds for a trial; for all trials; and for the whole fit, with starting the workers and the refit."""
    y, registry = simulate_hall().frame.filter(like="temp_c"), rackcast.Registry("sqlite://")
    tuned = rackcast.forecaster(
        "tuned",
        model="drnn",
        settings={"max_steps": steps, "patience": steps},
        search_space={"learning_rate": Float(1e-4, 1e-2, log=True)},
        tuner="random",
        trials=trials,
        trial_time_s=None,
        prune=False,
        device="cpu",
        workers=workers,
        registry=registry,
    )
    clock = Deadline()
    tuned.fit(y, fh=range(1, 13))
    whole_s = clock.elapsed_s
    runs = registry.runs.find(study=tuned.study_)
    spans = [(run.created_at.timestamp(), run.fit_s + run.predict_s) for run in runs]
    trials_s = max(began + took for began, took in spans) - spans[0][0]
    return sum(took for _, took in spans) / trials, trials_s, whole_s


EXPERIMENTS = (startup, backtest, paths, chronos, workers)
