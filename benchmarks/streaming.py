"""A detector that is left running, on simulated rows."""

import gc
import pickle
import sys
import time

import numpy as np
import pandas as pd
import psutil

import rackcast
from rackcast.detection import Detector

DAY = 288
MEMBERS = ["rules", "neighbours", "residual"]
TIMED_ROWS = 30
CHUNK = 2000
MOST_MS = 100
MOST_GROWTH_MB = 20


def telemetry(first: int, rows: int, channels: int) -> pd.DataFrame:
    """Simulated daily cycles, 5 minutes apart, which drift and now and then step."""
    ticks = first + np.arange(rows)[:, None]
    cycles = 3 * np.sin(2 * np.pi * (ticks / DAY + np.arange(channels) / channels))
    drift = np.sin(ticks / 30_000) + 4 * (ticks // 50_000 % 2) * (np.arange(channels) == 0)
    noise = np.random.default_rng(first).normal(0, 0.2, (rows, channels))
    start = pd.Timestamp("2015-01-05") + first * pd.Timedelta("5min")
    return pd.DataFrame(22 + cycles + drift + noise, pd.date_range(start, periods=rows, freq="5min"))


def milliseconds(model: Detector, later: pd.DataFrame) -> dict[str, float]:
    """The median CPU time of `detect` with its events, and of `update`."""
    times = []
    for number in range(len(later)):
        new, began = later[number : number + 1], time.process_time()
        model.detect(new).events()
        judged = time.process_time()
        model.update(new)
        times.append((judged - began, time.process_time() - judged))
    return dict(zip(("detect", "update"), 1000 * np.median(times, axis=0), strict=True))


def row(channels: int = 1000) -> None:
    """The CPU time to judge one new row, which must stay under 100 ms."""
    auto = rackcast.detector("auto", detectors=MEMBERS).fit(telemetry(0, 14 * DAY, channels))
    later = telemetry(14 * DAY, TIMED_ROWS, channels)
    later.iloc[::2, 0] = np.nan
    table = pd.DataFrame(
        {name: milliseconds(model, later) for name, model in {"auto": auto, **auto.detectors_}.items()}
    )
    print(f"Milliseconds for one row of {channels:,} channels:", table.round().to_string(), sep="\n")
    sys.exit(not (table < MOST_MS).all(axis=None))


def memory(rows: int = 1_000_000) -> None:
    """Memory as rows arrive, which must not grow."""
    model = rackcast.detector("auto", detectors=MEMBERS).fit(telemetry(0, 7 * DAY, 4))
    sizes = {}
    for done in range(CHUNK, rows + 1, CHUNK):
        model.update(telemetry(7 * DAY + done - CHUNK, CHUNK, 4))
        if done % max(rows // 5 // CHUNK * CHUNK, CHUNK) == 0:
            gc.collect()
            sizes[done] = {"process": psutil.Process().memory_info().rss, "model": len(pickle.dumps(model))}
    table = pd.DataFrame(sizes) / 1e6
    print("Megabytes after so many rows:", table.round(2).to_string(), sep="\n")
    sys.exit(not (table.iloc[:, -1] - table.iloc[:, 0] < [MOST_GROWTH_MB, 0.01]).all())


EXPERIMENTS = (row, memory)
