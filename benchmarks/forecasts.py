"""How well a forecaster does on the eight tasks, clean and spoilt, and on ETTh1's standard split."""

import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from options import Model, Names, Settings, built, chosen, geometric_mean
from tasks import Task

import rackcast

ALPHA = [0.05, 0.5, 0.95]
BINS = np.array([0, 0.05, 0.15, 0.25, 0.35, 0.45, 0.55, 0.65, 0.75, 0.85, 0.95, 1.001])
WILD, MISSING = 0.005, 0.05
MOST_LOSS, LEAST_COVERAGE = 1.03, 0.85


def accuracy(data: Path, model: Model = "auto", settings: Settings = None, tasks: Names = None) -> None:
    """The error, and how often the 90 % bands hold: in all, and in the quarter of the day when a channel moves most."""
    wild = []
    for name, task in chosen(data, tasks):
        start = time.perf_counter()
        fitted = task.fit(built(model, settings))
        fit_s = time.perf_counter() - start
        quantiles = [fitted.predict_quantiles(alpha=ALPHA).to_numpy() for _ in _updated(fitted, task)]
        lower, forecasts, upper = np.moveaxis(np.reshape(quantiles, (*task.truth.shape, len(ALPHA))), -1, 0)
        held = (lower <= task.truth) & (task.truth <= upper)
        wild.append(held[_in_wildest_quarter(task)])
        print(
            f"{name:13} MAE {task.mae(forecasts):.4f}  coverage {held.mean():.3f}, wildest {wild[-1].mean():.3f}  "
            f"fit {fit_s:5.1f} s  {' '.join(getattr(fitted, 'members_', ()))}",
            flush=True,
        )
    print(f"pooled, in the wildest quarter: {np.concatenate(wild).mean():.3f}")


def crossings(
    data: Path, model: Model = "auto", settings: Settings = None, tasks: Names = None, plot: Path | None = None
) -> None:
    """How true the chances of going over each channel's 95th percentile are, beside those of the past seven days."""
    found = []
    for name, task in chosen(data, tasks):
        found.append(_chances(task.fit(built(model, settings)), task))
        brier = (found[-1][["chance", "rule"]].sub(found[-1]["crossed"], axis=0) ** 2).mean()
        print(f"{name:13} Brier score {brier['chance']:.4f}, of past days {brier['rule']:.4f}", flush=True)
    cases = pd.concat(found).drop(columns="rule")
    groups = cases.groupby(np.digitize(cases["chance"], BINS))
    print(reliability := groups.mean().assign(cases=groups.size()))
    if plot:
        _plot(reliability, plot)


def messy(data: Path, model: Model = "auto", settings: Settings = None, tasks: Names = None, seed: int = 0) -> None:
    """What a forecaster loses when 0.5 % of the readings are spikes or dropouts, and 5 % of the rows are missing."""
    ratios, coverages = [], []
    for name, task in chosen(data, tasks):
        clean, seen = task.score(task.fit(built(model, settings))), _spoilt(task.frame, np.random.default_rng(seed))
        fitted = Task(seen, task.horizon).fit(built(model, settings))
        lower, forecasts, upper = fitted.forecast_origins(seen, task.origins, alpha=ALPHA)
        ratios.append(task.mae(forecasts) / clean)
        coverages.append(np.mean((lower <= task.truth) & (task.truth <= upper)))
        print(f"{name:13} clean {clean:.4f}  spoilt {ratios[-1]:.3f} x  coverage {coverages[-1]:.2f}", flush=True)
    loss, coverage = geometric_mean(ratios), np.mean(coverages)
    print(f"{model}: {loss:.3f} x its error on clean rows, worst {max(ratios):.3f}, coverage {coverage:.2f}")
    sys.exit(not (loss <= MOST_LOSS and coverage >= LEAST_COVERAGE))


def etth1(data: Path, budget: float = 600) -> None:
    """`auto` on every test window of 96 hours. It gets the 12 training and 4 validation months, of 30 days each."""
    month, horizon = 30 * 24, 96
    frame = rackcast.read(data / "ett/ETTh1.csv.gz")[: 20 * month]
    auto = rackcast.forecaster("auto", budget_s=budget).fit(frame[: 16 * month], fh=range(1, horizon + 1))
    origins = np.arange(16 * month, len(frame) - horizon + 1)
    errors = auto.forecast_origins(frame, origins) - frame.to_numpy()[origins[:, None] + np.arange(horizon)]
    errors /= frame[: 12 * month].std(ddof=0).to_numpy()
    print(f"{len(origins)} windows: MSE {np.square(errors).mean():.3f}, MAE {np.abs(errors).mean():.3f}")
    print(", ".join(auto.members_))


def _updated(fitted: Any, task: Task) -> Iterator[int]:
    """Each origin, once the model has been given the rows before it through sktime's `update`."""
    seen = len(task.train)
    for origin in task.origins:
        if origin > seen:
            fitted.update(task.frame[seen:origin], update_params=False)
        yield (seen := origin)


def _chances(fitted: Any, task: Task) -> pd.DataFrame:
    """A row for each origin and each channel that is under its limit there."""
    limits, found = task.train.quantile(0.95), []
    for origin, truth in zip(_updated(fitted, task), task.truth, strict=True):
        case = {"chance": fitted.predict_crossing(above=limits).iloc[-1], "crossed": truth.max(axis=0) > limits}
        case["rule"] = (_peaks_on_past_days(task, origin) > limits.to_numpy()).mean(axis=0)
        found.append(pd.DataFrame(case)[task.frame.iloc[origin - 1] <= limits])
    return pd.concat(found)


def _in_wildest_quarter(task: Task) -> np.ndarray:
    """Origins x steps x channels: in the quarter of the day when the channel moved most in training."""
    wildest = task.train.diff().abs().groupby(task.train.index.hour // 6).mean().idxmax().to_numpy()
    quarters = (task.frame.index.hour // 6).to_numpy()[task.origins[:, None] + np.arange(task.horizon)]
    return quarters[..., None] == wildest


def _peaks_on_past_days(task: Task, origin: int) -> np.ndarray:
    """Days x channels: over the same hours of the last seven days, which is how an operator would judge."""
    day = pd.Timedelta(days=1) // (task.frame.index[1] - task.frame.index[0])
    starts = origin - day * (np.arange(7) - (-task.horizon // day))
    return task.frame.to_numpy()[starts[:, None] + np.arange(task.horizon)].max(axis=1)


def _plot(reliability: pd.DataFrame, path: Path) -> None:
    axes = (figure := Figure(figsize=(4.6, 4.2), layout="constrained")).add_subplot()
    axes.plot([0, 100], [0, 100], color="#b8c0ca", linewidth=1)
    axes.plot(100 * reliability["chance"], 100 * reliability["crossed"], "o-", color="#1668c7")
    for row in reliability.itertuples():
        axes.annotate(
            f"{row.cases:,}", (100 * row.chance, 100 * row.crossed), (6, -9), textcoords="offset points", size=7
        )
    axes.set(xlabel="chance that was given, %", ylabel="crossings that happened, %")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)


def _spoilt(frame: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Spikes are of 5 to 20 standard deviations, and dropouts go to 0."""
    chance = rng.random(frame.shape)
    spikes = frame + frame.std() * pd.DataFrame(rng.uniform(5, 20, frame.shape), frame.index, frame.columns)
    wild = frame.mask(chance < WILD, spikes).mask(chance < WILD / 2, 0.0)
    wild.iloc[rng.random(len(frame)) < MISSING] = np.nan
    return wild


EXPERIMENTS = (accuracy, crossings, messy, etth1)
