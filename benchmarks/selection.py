"""`auto` over several refits, on a busy machine, and on a large fleet. Downloaded backbones are hidden from it."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from huggingface_hub import constants
from options import Names, chosen, geometric_mean
from scipy.signal import lfilter
from tasks import Task

import rackcast

SHARES_ARRIVED = (0.85, 0.9, 0.95, 1.0)
DAY, HORIZON, TRAINING_ROWS, ORIGINS, COMPARED = 288, 48, 14 * 288, 6, 1000


def refits(data: Path, tasks: Names = None) -> None:
    """The last of four fits of 15 s as rows arrive, against one such fit alone."""

    def fit(task: Task) -> rackcast.AutoForecaster:
        with tempfile.TemporaryDirectory() as folder, rackcast.Registry(Path(folder, "registry.db")) as registry:
            for share in SHARES_ARRIVED:
                model = rackcast.forecaster("auto", budget_s=15, registry=registry, name="task")
                model.fit(task.train[: round(share * len(task.train))], fh=range(1, task.horizon + 1))
        return model

    _against_a_plain_fit(fit, 15, data, tasks)


def busy(data: Path, tasks: Names = None) -> None:
    """A fit of 60 s beside four busy processes, against one on a quiet machine."""

    def fit(task: Task) -> rackcast.AutoForecaster:
        with ExitStack() as stack:
            for _ in range(4):
                process = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
                stack.callback(process.kill)
            return task.fit(rackcast.forecaster("auto"))

    _against_a_plain_fit(fit, 60, data, tasks)


def turns() -> None:
    """Which models have a score after each of three fits of the simulated hall under one name."""
    with _without_downloads() as folder:
        for number in (1, 2, 3):
            result = rackcast.demo(folder, budget=60, registry=folder / "registry.db")
            print(f"fit {number}: {', '.join(result.scores.index)}; none for: {', '.join(result.evidence.failures)}")


def fleet(channels: int, budget: float = 120, workers: int | None = None) -> None:
    """Two weeks of simulated 5-minute rows, forecast for 48 steps. Every fleet begins with the same 1,000 channels."""
    index = pd.date_range("2025-01-06", periods=TRAINING_ROWS + DAY, freq="5min")
    values = np.column_stack([_channel(number, len(index)) for number in range(channels)])
    rows, start = pd.DataFrame(values, index, copy=False).add_prefix("sensor"), time.perf_counter()
    with _without_downloads():
        model = rackcast.forecaster("auto", budget_s=budget, workers=workers)
        model.fit(rows[:TRAINING_ROWS], fh=range(1, HORIZON + 1))
    fit_s = time.perf_counter() - start
    model.predict_interval()
    forecast_s, peak_gb = time.perf_counter() - start - fit_s, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"fit {fit_s:.0f} s, a forecast with bands {forecast_s:.1f} s, {peak_gb:.1f} GB: {' '.join(model.members_)}")

    origins = TRAINING_ROWS + HORIZON * np.arange(ORIGINS)
    low, point, high = model.forecast_origins(rows, origins, alpha=[0.05, 0.5, 0.95])
    truth = values[origins[:, None] + np.arange(HORIZON)]
    errors = np.abs(point - truth).mean(axis=(0, 1)) / values[:TRAINING_ROWS].std(axis=0)
    held = np.mean((low <= truth) & (truth <= high))
    print(f"error {errors.mean():.4f}, on the first {COMPARED:,} {errors[:COMPARED].mean():.4f}; bands hold {held:.1%}")


def _against_a_plain_fit(
    fit: Callable[[Task], rackcast.AutoForecaster], budget_s: float, data: Path, tasks: list[str] | None
) -> None:
    ratios = []
    with _without_downloads():
        for name, task in chosen(data, tasks):
            start, model = time.perf_counter(), fit(task)
            took_s, error = time.perf_counter() - start, task.score(model)
            ratios.append(error / task.score(task.fit(rackcast.forecaster("auto", budget_s=budget_s))))
            print(f"{name:13} {error:.4f}  {ratios[-1]:.3f} x  {took_s:.0f} s  {' '.join(model.members_)}", flush=True)
    print(f"geometric mean: {geometric_mean(ratios):.3f}")


@contextmanager
def _without_downloads() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["HF_HUB_CACHE"] = constants.HF_HUB_CACHE = folder
        yield Path(folder)


def _channel(number: int, rows: int) -> np.ndarray:
    """A daily cycle that weakens at weekends, a slow wander, noise and bursts, each in its own measure."""
    rng, days = np.random.default_rng(number), np.arange(rows) / DAY
    cycle = sum(rng.gamma(2, 1 / k) * np.sin(2 * np.pi * (k * days + rng.random())) for k in (1, 2, 3))
    wander = lfilter([rng.uniform(0.03, 0.3)], [1, -rng.uniform(0.9, 0.995)], rng.normal(size=rows))
    bursts = lfilter([1], [1, -0.7], (rng.random(rows) < rng.uniform(0, 0.01)) * rng.exponential(3, rows))
    load = cycle * np.where(days % 7 >= 5, rng.uniform(0.5, 1), 1) + wander + bursts
    return np.exp(rng.normal(0, 2)) * (20 + load + rng.normal(0, rng.uniform(0.1, 1), rows))


EXPERIMENTS = (refits, busy, turns, fleet)
