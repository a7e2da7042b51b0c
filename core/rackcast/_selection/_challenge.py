"""Decides whether a new model should replace the champion."""

import copy
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np
from sktime.forecasting.base import BaseForecaster

from rackcast._evaluation import (
    FEWEST_BLOCKS,
    SIGNIFICANCE,
    Candidate,
    Difference,
    Forecasts,
    Run,
    Task,
    forecasts_as_fitted,
)
from rackcast._scheduling import Outcome
from rackcast._storage import Registry, open_registry
from rackcast.counters import EnergyForecaster
from rackcast.errors import InputError
from rackcast.forecasting import Forecaster, evenly, narrow_fitted
from rackcast.series import Ints, in_zone_of, same_step
from rackcast_registry import Version

Forecasting = Callable[[BaseForecaster, Task], Forecasts]

_LEAST_GAIN = 0.01
_WORK_S = 20
"""For a champion that says what its forecasts cost."""


class Verdict(NamedTuple):
    """Whether to promote the challenger, and why, in a sentence."""

    promote: bool
    reason: str


def challenge(challenger: Forecaster, champion: object) -> Verdict:
    """Compare a fitted `auto` or `tuned` with a champion, at its backtest's origins that neither trained on."""
    challenger.check_is_fitted()
    if not hasattr(challenger, "_selection"):
        raise InputError(
            "A stored model no longer holds the rows that it was tested on. Call challenge after fit, or use compare."
        )
    if isinstance(champion, str | Version):
        champion = (open_registry(challenger.registry) or Registry()).load(champion)
    if not getattr(champion, "is_fitted", False):
        raise InputError(f"The champion must be a fitted model, a version or a reference; got {champion!r}.")
    return verdict_on(challenger._selection.run, champion, challenger.channels_, _as_fitted)


def verdict_on(run: Run, champion: object, channels: Sequence[Hashable], forecast: Forecasting) -> Verdict:
    """Compare the run of a challenger of these channels with what `forecast` gets from the champion."""
    try:
        difference = _difference(run, champion, channels, forecast)
    except InputError as error:
        return Verdict(False, f"It cannot be compared with the champion. {error}")
    if np.isnan(difference.p_value):
        return Verdict(
            False, f"The champion stays: comparing takes {FEWEST_BLOCKS} horizons of rows that are new to it."
        )
    side = "below" if difference.gain >= 0 else "above"
    told = f"On rows that neither trained on, its error was {abs(100 * difference.gain):.1f} % {side} the champion's"
    if difference.gain < _LEAST_GAIN:
        return Verdict(False, f"{told}, so the champion stays.")
    if difference.p_value > SIGNIFICANCE:
        return Verdict(False, f"{told}. That could be chance, so the champion stays.")
    return Verdict(True, f"{told}, so it takes its place.")


def _as_fitted(champion: BaseForecaster, task: Task) -> Forecasts:
    return forecasts_as_fitted(champion, task, task.y, task.X)


def _difference(challenger: Run, champion: object, channels: Sequence[Hashable], forecast: Forecasting) -> Difference:
    task = challenger.task
    if not isinstance(champion, BaseForecaster) or isinstance(champion, EnergyForecaster):
        raise InputError("That is another kind of model.")
    if isinstance(champion, Forecaster):
        is_sample = len(channels) > task.y.shape[1] and champion._takes_newcomers
        if set(champion.channels_) != set(channels if is_sample else task.channels) or champion.horizon_ < task.horizon:
            raise InputError("The two forecast other channels, or over another horizon.")
        if is_sample:
            champion = copy.deepcopy(champion)
            narrow_fitted(champion, np.array([champion.channels_.index(channel) for channel in task.y]))
    index = next(iter(task.series.values())).index
    if not same_step(cutoff := in_zone_of(champion.cutoff, index), index):
        raise InputError("The two have different steps.")
    chosen: Ints = np.flatnonzero(task.after(cutoff[0]) & challenger.tested.any(axis=1))
    if cost_s := _forecast_cost_s(champion):
        chosen = evenly(chosen, max(FEWEST_BLOCKS, int(_WORK_S / cost_s)))
    if not len(chosen):
        return Difference(0.0, np.nan)
    later = task.only(chosen)
    run = Run.of(later, Candidate("champion"), [Outcome(forecast(champion, later))])
    origins = np.concatenate(list(later.folds[0].origins.values()))
    ours = challenger.losses()[chosen]
    return Difference.between(ours, np.where(np.isnan(ours), np.nan, run.losses()), origins)


def _forecast_cost_s(model: BaseForecaster) -> float:
    return sum(one._origin_cost_s for one in model._members or [model]) if isinstance(model, Forecaster) else 0
