"""`auto` on a simulated fleet: two weeks of 5-minute rows, forecast for 48 steps.

    python benchmarks/fleet.py 10000 [--budget 120] [--workers 2]

Every fleet begins with the same 1,000 channels, so the errors on those can be compared between runs.
"""

import argparse
import resource
import time
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import rackcast

DAY, HORIZON, TRAINING_ROWS, ORIGINS, COMPARED = 288, 48, 14 * 288, 6, 1000


def channel(number: int, rows: int) -> np.ndarray:
    """A daily cycle that weakens at weekends, a slow wander, noise and bursts, each in its own measure."""
    rng, days = np.random.default_rng(number), np.arange(rows) / DAY
    cycle = sum(rng.gamma(2, 1 / k) * np.sin(2 * np.pi * (k * days + rng.random())) for k in (1, 2, 3))
    wander = lfilter([rng.uniform(0.03, 0.3)], [1, -rng.uniform(0.9, 0.995)], rng.normal(size=rows))
    bursts = lfilter([1], [1, -0.7], (rng.random(rows) < rng.uniform(0, 0.01)) * rng.exponential(3, rows))
    load = cycle * np.where(days % 7 >= 5, rng.uniform(0.5, 1), 1) + wander + bursts
    return np.exp(rng.normal(0, 2)) * (20 + load + rng.normal(0, rng.uniform(0.1, 1), rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("channels", type=int)
    parser.add_argument("--budget", type=float, default=120)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", rackcast.RackcastWarning)
    index = pd.date_range("2025-01-06", periods=TRAINING_ROWS + DAY, freq="5min")
    values = np.column_stack([channel(number, len(index)) for number in range(arguments.channels)])
    fleet = pd.DataFrame(values, index, copy=False).add_prefix("sensor")

    start = time.perf_counter()
    model = rackcast.forecaster("auto", budget_s=arguments.budget, workers=arguments.workers)
    model.fit(fleet[:TRAINING_ROWS], fh=range(1, HORIZON + 1))
    fit_s = time.perf_counter() - start
    model.predict_interval()
    forecast_s, peak_gb = time.perf_counter() - start - fit_s, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"fit {fit_s:.0f} s, a forecast with bands {forecast_s:.1f} s, {peak_gb:.1f} GB: {' '.join(model.members_)}")

    origins = TRAINING_ROWS + HORIZON * np.arange(ORIGINS)
    low, point, high = model.forecast_origins(fleet, origins, alpha=[0.05, 0.5, 0.95])
    truth = values[origins[:, None] + np.arange(HORIZON)]
    errors = np.abs(point - truth).mean(axis=(0, 1)) / values[:TRAINING_ROWS].std(axis=0)
    held = np.mean((low <= truth) & (truth <= high))
    print(f"error {errors.mean():.4f}, on the first {COMPARED:,} {errors[:COMPARED].mean():.4f}; bands hold {held:.1%}")


if __name__ == "__main__":
    main()
