"""Eight forecasting tasks on public telemetry, and how they are scored. docs/benchmarks.md lists the sources.

A model is fitted once on the first 80 % of a task, and then forecasts from 40 evenly spaced origins in the rest.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import rackcast

ORIGINS = 40


@dataclass(frozen=True)
class Task:
    frame: pd.DataFrame
    horizon: int

    @property
    def train(self) -> pd.DataFrame:
        return self.frame.iloc[: len(self.frame) * 4 // 5]

    @property
    def origins(self) -> np.ndarray:
        return np.linspace(len(self.train), len(self.frame) - self.horizon, ORIGINS).astype(int)

    @property
    def truth(self) -> np.ndarray:
        return self.frame.to_numpy()[self.origins[:, None] + np.arange(self.horizon)]

    def mae(self, forecasts: np.ndarray) -> float:
        """Of origins x horizon x channels, in units of each channel's standard deviation in training."""
        return float(np.mean(np.abs(forecasts - self.truth) / self.train.std().to_numpy()))

    def fit(self, model: Any) -> Any:
        return model.fit(self.train, fh=range(1, self.horizon + 1))

    def score(self, fitted: Any) -> float:
        return self.mae(fitted.forecast_origins(self.frame, self.origins))


def load(name: str, data: Path) -> Task:
    """One of `TASKS`, with gaps filled from the past and without the channels that barely move in training."""
    build, step, horizon = TASKS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rackcast.RackcastWarning)
        frame = build(data).resample(step).mean().ffill().dropna()
    frame = frame.iloc[-_NEWEST_ROWS.get(name, len(frame)) :]
    return Task(frame.loc[:, Task(frame, horizon).train.nunique() > 10], horizon)


def electric_load(data: Path) -> pd.DataFrame:
    """The last two years of GEFCom2014-E's hourly load. It is none of the eight tasks."""
    rows = pd.read_csv(data / "published/GEFCom2014-E.csv.gz").iloc[-2 * 8760 :]
    return rows[["load"]].set_axis(pd.date_range(rows["Date"].iloc[0], periods=len(rows), freq="h"))


def _vm_cpu(data: Path) -> pd.DataFrame:
    usage = rackcast.read(data / "bitbrains").filter(like="CPU usage [%]").tz_localize(None)
    return usage.rename(columns=lambda name: f"vm{name.partition('/')[0]}")


def _undated(frame: pd.DataFrame) -> pd.DataFrame:
    """These files count time from their own start, so any calendar will do."""
    return frame.set_axis(pd.date_range("2024-01-01", periods=len(frame), freq=frame.index.freq))


TASKS: dict[str, tuple[Callable[[Path], pd.DataFrame], str, int]] = {
    "pdu_power": (lambda data: _undated(rackcast.read(data / "google_pdu")), "5min", 48),
    "chiller": (lambda data: rackcast.read(data / "chiller_plant/TableData23_12.csv.gz"), "10min", 4),
    "cooling_loop": (lambda data: _undated(rackcast.read(data / "dc_cooling_loop")[-20_000:]), "5min", 48),
    "vm_cpu": (_vm_cpu, "5min", 24),
    "gpu_server": (
        lambda data: rackcast.read(data / "biohpc_gpu/cbsugpu08_usage_stats.txt.gz")[
            ["powerave", "tempave", "utilave"]
        ],
        "h",
        24,
    ),
    "azure": (lambda data: _undated(rackcast.read(data / "cluster_traces/azure_v2_month_300s.csv")), "5min", 96),
    "lte": (lambda data: rackcast.read(data / "lte/MultiCellHourly.csv.gz").sort_index(axis=1), "h", 24),
    "etth1": (lambda data: rackcast.read(data / "ett/ETTh1.csv.gz"), "h", 96),
}
_NEWEST_ROWS = {"gpu_server": 8000}
