"""The work of a selection, as it runs on whichever worker is free."""

from collections.abc import Hashable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rackcast._evaluation import Candidate, Forecasts, Task, fit_before_cutoff, quantiles_at
from rackcast._model_files import no_downloads
from rackcast._scheduling import Slot
from rackcast._storage import decode, encode
from rackcast.base import Deadline, timed
from rackcast.forecasting import ALPHAS, Forecaster, Key, SeriesForecaster, as_a_candidate, by_series
from rackcast.series import Floats
from rackcast.training import resuming

_GOLDEN = (5**0.5 - 1) / 2


class Parcel:
    """A fitted model. It crosses to another process as an artifact, which is free of the device that it was on."""

    def __init__(self, model: Forecaster, *, packed: bool = False) -> None:
        self._model: Forecaster | None = None if packed else model
        self._files = encode(model) if packed else None

    def __getstate__(self) -> dict[str, Any]:
        return {"_model": None, "_files": self._files or encode(self._model)}

    def open(self, device: str | None = None) -> Forecaster:
        if self._model is None:
            # The bytes come from a worker of the user's own, whose every message Dask has already unpickled.
            model: Forecaster = decode(self._files or {}, ref="a candidate", device=device, trust_pickle=True)
            self._model = model
        return self._model


class Tried(NamedTuple):
    """What a backtest gave.

    Attributes:
        origins: How many were forecast this time. One with some of the channels counts in part.
        fit_s, limit_s, steps: What its fit took this time, what it was allowed, and the steps of its optimiser.
        latency_s: For one forecast of the channels that were tested.
    """

    forecasts: Forecasts
    fitted: Parcel
    origins: float
    fit_s: float
    limit_s: float
    steps: int
    latency_s: float


@dataclass(frozen=True)
class Allowance:
    """How far a model that is dear to run is tested."""

    origins: int
    seconds: float | None
    channels: list[Hashable] | None = None


def backtest(
    task: Task,
    slot: Slot,
    *,
    candidate: Candidate,
    earlier: Parcel | None = None,
    known: Forecasts | None = None,
    trains: bool = True,
    allowance: Allowance | None = None,
    may_download: bool = True,
) -> Tried:
    """Fit before the cutoff, from the `earlier` model's weights, and forecast from the origins not yet `known`.

    Unless it `trains`, the earlier model forecasts as it is.
    """
    model, fit_s, steps = earlier.open(slot.device) if earlier else None, 0.0, 0
    if trains or model is None:
        with resuming(model), nullcontext() if may_download else no_downloads():
            model, fit_s = fit_before_cutoff(task, slot, candidate, channels=allowance.channels if allowance else None)
        steps = getattr(model, "training_log_", {}).get("steps", 0)
    clock, quantiles = Deadline(), _quantiles_of(known, task)
    if allowance is None:
        origins: float = _fill_all(quantiles, model, task)
    else:
        origins = _fill_some(quantiles, model, task, allowance)
    forecasts = Forecasts.of(quantiles, fit_s or (known.fit_s if known else 0), clock.elapsed_s)
    is_dear = allowance is not None or model._origin_cost_s
    origins *= min(1, len(model.channels_) / len(task.channels))
    latency_s = (origins and forecasts.predict_s / origins * len(quantiles)) if is_dear else _latency_s(model, task)
    limit_s = model.max_time_s or np.inf
    return Tried(forecasts, Parcel(model, packed=slot.remote), origins, fit_s, limit_s, steps, latency_s)


def fit_on_all_rows(
    task: Task, slot: Slot, *, candidate: Candidate, earlier: Parcel | None = None, may_download: bool = True
) -> Parcel:
    model = candidate.with_defaults(**task.settings_for(list(task.y))).build(slot)
    with as_a_candidate(), resuming(earlier and earlier.open()), nullcontext() if may_download else no_downloads():
        model.fit(task.y, task.X, fh=range(1, task.horizon + 1))
    return Parcel(model, packed=slot.remote)


def _quantiles_of(known: Forecasts | None, task: Task) -> dict[Key, Floats]:
    """With NaN for all that is not known."""
    if known is not None:
        return {key: points + known.offsets[key] for key, points in known.points.items()}
    shape = (task.horizon, len(task.channels))
    return {key: np.full((len(ALPHAS), len(origins), *shape), np.nan) for key, origins in task.folds[0].origins.items()}


def _untested(quantiles: Floats) -> np.ndarray:
    return np.flatnonzero(np.isnan(quantiles[0, :, 0]).all(axis=1))


def _fill_all(quantiles: Mapping[Key, Floats], model: Forecaster, task: Task) -> int:
    untested = {key: _untested(values) for key, values in quantiles.items()}
    for key, places in untested.items():
        if len(places):
            quantiles[key][:, places] = quantiles_at(model, task, key, task.folds[0].origins[key][places])
    return sum(map(len, untested.values()))


def _fill_some(quantiles: Mapping[Key, Floats], model: Forecaster, task: Task, allowance: Allowance) -> int:
    """One origin at a time, in an order that leaves a fair sample wherever it stops."""
    deadline, origins = Deadline(allowance.seconds), task.folds[0].origins
    seen = {key: task.series[key].index.searchsorted(model.cutoff[0], side="right") for key in origins}
    waiting = [(key, at) for key in origins for at in _untested(quantiles[key]) if origins[key][at] >= seen[key]]
    # Multiples of the golden ratio are spread evenly, however few are taken, and fall at all times of day.
    spread = ((np.arange(3 * len(waiting)) * _GOLDEN + 0.9) % 1 * len(waiting)).astype(int)
    order = [*dict.fromkeys([*spread.tolist(), *range(len(waiting))])][: allowance.origins]
    for done, (key, place) in enumerate((waiting[number] for number in order), start=1):
        quantiles[key][:, [place]] = quantiles_at(model, task, key, origins[key][[place]])
        if deadline.remaining_s < deadline.elapsed_s / done / 2:
            return done
    return len(order)


def _latency_s(model: Forecaster, task: Task) -> float:
    """For one forecast with its bands, from as many rows as a stored model holds."""
    key = next(iter(task.folds[0].origins))
    history = model._histories[key].tail(model._rows_read)
    with timed() as clock:
        SeriesForecaster(model, key, history).quantiles(np.array([len(history)]), ALPHAS)
    return clock.elapsed_s * len(by_series(task.y))
