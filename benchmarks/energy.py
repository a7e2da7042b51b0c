"""Forecasts the next hour's energy of 22 solar inverters from their lifetime counters, on one split.

Everything is fitted on the first 85 % of the rows, and forecasts from every later row without refitting.
"""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from lightgbm import LGBMRegressor
from sklearn.linear_model import LinearRegression
from sklearn.neural_network import MLPRegressor
from sklearn.svm import SVR
from statsmodels.tsa.arima.model import ARIMA

import rackcast
from rackcast.counters import CounterTransformer

HOUR = 4
DAY = 96
LAGS = 32
STEPS = 1000
MOST_SVR_ROWS = 6000
NO_BANDS = {"quantile_steps": 0, "calibration_origins": 32}


@dataclass(frozen=True)
class Split:
    """`energy` holds the hour up to each row. The next hour from an origin is therefore in row `origin + 3`."""

    readings: pd.DataFrame
    energy: pd.DataFrame
    rows: int

    @property
    def origins(self) -> np.ndarray:
        return np.arange(self.rows, len(self.energy) - HOUR + 1)


def load(data: Path) -> Split:
    readings = rackcast.inspect(data / "energy_counters").frame.filter(like="TOTAL_YIELD")
    rows = int(0.85 * len(readings))
    return Split(readings, CounterTransformer(window="1h").fit(readings[:rows]).transform(readings), rows)


def audit(split: Split) -> None:
    """With hindsight, a lifetime counter's reading is sound exactly when no earlier one is higher."""
    readings = split.readings
    sound = readings >= readings.cummax()
    clean = readings.diff(HOUR).where(sound.rolling(HOUR + 1).sum() == HOUR + 1)
    falls = sum((column.dropna().diff() < 0).sum() for _, column in readings.items())
    kept = split.energy.notna()
    print(
        f"{readings.shape[1]} meters, {falls} backward steps. Of {clean.count().sum()} sound targets, "
        f"{(kept & clean.notna()).sum().sum()} are kept; of the others, {(kept & clean.isna()).sum().sum()}. "
        f"The largest is {split.energy.max().max():.0f} kWh; unmasked, {readings.diff(HOUR).max().max():.3g} kWh."
    )


def repeat(split: Split, rows_back: int) -> np.ndarray:
    return split.energy.ffill().to_numpy()[split.origins + HOUR - 1 - rows_back]


def repeat_last_step(split: Split) -> np.ndarray:
    steps = CounterTransformer().fit(split.readings[: split.rows]).transform(split.readings)
    return HOUR * steps.ffill().to_numpy()[split.origins - 1]


def network(split: Split, seed: int, treatment: str | None = None, **settings: Any) -> np.ndarray:
    transformer = CounterTransformer(window="1h", preset=treatment).fit(split.readings[: split.rows])
    treated = transformer.transform(split.readings)
    model = rackcast.forecaster("drnn", random_state=seed, max_steps=STEPS, **NO_BANDS, **settings)
    model.fit(treated[: split.rows], fh=range(1, HOUR + 1))
    forecasts = pd.DataFrame(model.forecast_origins(treated, split.origins)[:, -1], columns=treated.columns)
    return transformer.inverse_transform(forecasts).to_numpy()


def regression(split: Split, seed: int, regressor: Any, most_rows: int | None = None) -> np.ndarray:
    """One model for all meters, on the same rows as `drnn` sees and the time of day."""
    scale = split.energy[: split.rows].std().to_numpy()
    scaled, index = split.energy / scale, split.energy.index
    filled, angle = scaled.ffill().fillna(0).to_numpy(), 2 * np.pi * (index.hour + index.minute / 60).to_numpy() / 24

    def features(origins: np.ndarray) -> np.ndarray:
        lags = filled[origins[:, None] + np.arange(-LAGS, 0)].transpose(0, 2, 1).reshape(-1, LAGS)
        return np.column_stack([lags, *(np.repeat(wave(angle[origins]), len(scale)) for wave in (np.sin, np.cos))])

    origins = np.arange(LAGS, split.rows - HOUR + 1)
    targets = scaled.to_numpy()[origins + HOUR - 1].ravel()
    chosen = np.random.default_rng(seed).permutation(np.flatnonzero(~np.isnan(targets)))[:most_rows]
    regressor.set_params(**{name: seed for name in regressor.get_params() if name == "random_state"})
    regressor.fit(features(origins)[chosen], targets[chosen])
    return regressor.predict(features(split.origins)).reshape(-1, len(scale)) * scale


def arima(split: Split) -> np.ndarray:
    """One model per meter. The Kalman filter's state at each origin is carried on to the end of the hour."""
    forecasts = []
    for values in split.energy.to_numpy().T:
        level = np.nanmean(values[: split.rows])
        with warnings.catch_warnings(action="ignore"):
            fitted = ARIMA(values[: split.rows] - level, order=(2, 0, 3), trend="n").fit()
        run = fitted.apply(values - level).filter_results
        ahead = run.design[..., 0] @ np.linalg.matrix_power(run.transition[..., 0], HOUR - 1)
        forecasts.append(level + (ahead @ run.predicted_state[:, split.origins])[0])
    return np.column_stack(forecasts)


MODELS: dict[str, Callable[[Split], np.ndarray]] = {
    "last-hour": partial(repeat, rows_back=HOUR),
    "last-step": repeat_last_step,
    "yesterday": partial(repeat, rows_back=DAY),
    "linear": partial(regression, seed=0, regressor=LinearRegression()),
    "arima": arima,
}
SEEDED_MODELS: dict[str, Callable[[Split, int], np.ndarray]] = {
    "svr": partial(regression, regressor=SVR(epsilon=0.05), most_rows=MOST_SVR_ROWS),
    "trees": partial(regression, regressor=LGBMRegressor(objective="l1", n_estimators=300, verbose=-1)),
    "mlp": partial(regression, regressor=MLPRegressor(early_stopping=True, max_iter=60)),
    "lstm": partial(network, architecture="lstm"),
    "cnn-lstm": partial(network, architecture="cnn-lstm"),
    "drnn": network,
    "drnn-cap-log1p": partial(network, treatment="paper"),
}


def accuracy(data: Path, model: list[str] | None = None, seeds: int = 3) -> None:
    """What is masked, and the errors of each model, or of those named with --model."""
    split = load(data)
    audit(split)
    energy = split.energy.to_numpy()
    # Where the last increment is masked there is nothing to repeat, so no model is scored there.
    truth = np.where(np.isnan(energy[split.origins - 1]), np.nan, energy[split.origins + HOUR - 1])
    print(f"{np.isfinite(truth).sum()} scored targets, with a mean of {np.nanmean(truth):.0f} kWh")
    for name in model or [*MODELS, *SEEDED_MODELS]:
        start = time.process_time()
        runs = [MODELS[name](split)] if name in MODELS else [SEEDED_MODELS[name](split, seed) for seed in range(seeds)]
        errors = np.maximum(runs, 0) - truth
        mae, mse = (pd.Series(np.nanmean(losses, axis=(1, 2))) for losses in (np.abs(errors), errors**2))
        cells = [f"{by_seed.mean():5.1f} ± {by_seed.std():.1f}".removesuffix(" ± nan") for by_seed in (mae, mse**0.5)]
        cpu_s = (time.process_time() - start) / len(runs)
        print(f"{name:15} MAE {cells[0]:12} RMSE {cells[1]:12} kWh  {cpu_s:3.0f} s", flush=True)


EXPERIMENTS = (accuracy,)
