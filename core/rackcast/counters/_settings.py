"""The settings that the transformer and the forecaster share."""

from collections.abc import Hashable, Sequence
from datetime import timedelta
from typing import Annotated, Literal

import pandas as pd
from pydantic import Field, PositiveFloat

from rackcast._durations import parse_duration
from rackcast.base import Estimator
from rackcast.errors import InputError

from ._units import Unit

Duration = str | PositiveFloat | timedelta


class CounterSettings(Estimator):
    """How cumulative readings become energy.

    Parameters
    ----------
    counters : "auto", "all" or sequence of column names, default="auto"
        The cumulative columns. `"auto"` takes those that rise far more often than they fall. Others pass through.
    window : seconds, text such as "15min", or timedelta, optional
        By default, the step of the rows.
    max_gap : seconds, text or timedelta, optional
        The longest time between readings that a window may hold. By default, one and a half usual steps or a tenth
        of the window, whichever is longer.
    max_power_kw : float, optional
        A faster rise is impossible. By default, five times the peak that each meter sustains in the training rows.
    unit : {"J", "Wh", "kWh", "MWh"}, default="kWh"
        What the meters count. Only `max_power_kw` and `to_carbon` depend on it.
    cap_quantile : float, optional
        Cap each meter's energy at this quantile of the training rows.
    log1p : bool, default=False
        Give log(1 + energy / mean training energy). The way back ends at five times the highest training energy.
    outlier_z : float, optional
        Mask values of the other columns that lie this many training standard deviations from the training mean.
        A flag of 0 and 1 is left as it is. So are a forecaster's targets, and what it knows ahead.
    preset : "paper", optional
        A cap at 0.995, log1p, and outliers from 3 standard deviations.
    """

    presets = {"paper": {"cap_quantile": 0.995, "log1p": True, "outlier_z": 3.0}}

    counters: Literal["auto", "all"] | Sequence[Hashable] = "auto"
    window: Duration | None = None
    max_gap: Duration | None = None
    max_power_kw: PositiveFloat | None = None
    unit: Unit = "kWh"
    cap_quantile: Annotated[float, Field(gt=0, le=1)] | None = None
    log1p: bool = False
    outlier_z: PositiveFloat | None = None

    def __post_init__(self) -> None:
        self._window_ns, self._max_gap_ns = _nanoseconds(self.window), _nanoseconds(self.max_gap)


def _nanoseconds(duration: Duration | None) -> int | None:
    if duration is None:
        return None
    if isinstance(duration, str):
        duration = parse_duration(duration)
    length = pd.Timedelta(duration) if isinstance(duration, timedelta) else pd.Timedelta(seconds=duration)
    if length <= pd.Timedelta(0):
        raise InputError(f"A duration must be longer than 0; got {duration!r}. Write one such as 90s, 15min or 6h.")
    return int(length.value)
