"""Forecasts that repeat the past."""

from typing import Any

import numpy as np
from pydantic import PositiveInt

from rackcast.forecasting import Forecaster, TrainingData
from rackcast.series import Floats, History, Ints, find_period, find_periods

_ORIGINS_COMPARED = 50


class _Repeater(Forecaster):
    """What the two naive models share.

    Parameters
    ----------
    guard : bool or None, default=None
        By default they keep their definitions: only what has proved wild is set aside. True guards them as others are.
    """

    guard: bool | None = None

    _tags = {"capability:exogenous": False}
    _scaled = False

    @property
    def _shares_weights(self) -> bool:
        return True


class NaiveForecaster(_Repeater):
    """Repeats the last reading.

    Examples
    --------
    >>> import pandas as pd
    >>> from rackcast_baselines import NaiveForecaster
    >>> NaiveForecaster().fit(pd.Series([20.5, 21.5] * 30), fh=[1, 2]).predict().tolist()
    [21.5, 21.5]
    """

    def _train(self, data: TrainingData) -> None:
        """There is nothing to learn."""

    def _forecast(self, history: History, origins: Ints) -> Floats:
        return history.targets.context(origins, 1).repeat(history.horizon, axis=1)

    @property
    def _lookback(self) -> int:
        return 1

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Settings for sktime's checks."""
        return [{}, {"max_gap": 0}]


class SeasonalNaiveForecaster(_Repeater):
    """Repeats the last period; where that falls in a long gap, the last reading.

    Parameters
    ----------
    period : int, optional
        In steps. By default each channel's is found in the training rows, and is 1 if they show none.

    Examples
    --------
    >>> import pandas as pd
    >>> from rackcast_baselines import SeasonalNaiveForecaster
    >>> SeasonalNaiveForecaster().fit(pd.Series([1.0, 2.0, 6.0] * 30), fh=[1, 2, 3]).predict().tolist()
    [1.0, 2.0, 6.0]
    """

    period: PositiveInt | None = None

    periods_: Ints | None = None  # a model that the first release stored has one period, and days of 24 hours

    def _train(self, data: TrainingData) -> None:
        longest = data.longest
        self.period_ = self.period or find_period(longest.targets.values, longest.index)
        self.periods_ = np.full(len(self.channels_), self.period_)
        if not self.period and len(self.channels_) > 1:
            origins, alone = (
                longest.targets.origins(len(longest) // 2),
                find_periods(longest.targets.values, longest.index),
            )
            origins = origins[:: len(origins) // _ORIGINS_COMPARED + 1]
            truth = longest.targets.future(origins, self.horizon_)
            errors = [np.nansum(np.abs(truth - _repeated(longest, origins, p)), (0, 1)) for p in (alone, self.periods_)]
            self.periods_ = np.where(errors[0] < errors[1], alone, self.periods_)

    def _add_channels(self, like: Ints, is_new: np.ndarray) -> None:
        assert self.periods_ is not None
        self.periods_ = self.periods_[like]

    def _forecast(self, history: History, origins: Ints) -> Floats:
        if self.periods_ is not None:
            return _repeated(history, origins, self.periods_)
        repeated = history.targets.at(origins[:, None] - self.period_ + np.arange(history.horizon) % self.period_)
        return np.where(np.isnan(repeated), history.targets.context(origins, 1), repeated)

    @property
    def _lagging_channels(self) -> list[int]:
        return [] if self.periods_ is None else np.flatnonzero(self.periods_ > self.horizon_).tolist()

    @property
    def _lookback(self) -> int:
        # With an hour more, for a clock change.
        return self.period_ if self.periods_ is None else int(self.periods_.max()) * 25 // 24

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Settings for sktime's checks."""
        return [{}, {"period": 3}]


def _repeated(history: History, origins: Ints, periods: Ints) -> Floats:
    """Origins x horizon x channels, each by its period."""
    steps, forecast = np.arange(history.horizon), history.targets.context(origins, 1).repeat(history.horizon, axis=1)
    for period in np.unique(periods):
        rows = origins[:, None] - period + steps % period
        rows = history.same_time(origins[:, None] + steps, rows, origins[:, None]) if period > 1 else rows
        channels = np.flatnonzero(periods == period)
        found = history.targets.at(rows.repeat(len(channels), axis=0), np.tile(channels, len(origins)))
        found = found.reshape(len(origins), len(channels), len(steps)).transpose(0, 2, 1)
        forecast[..., channels] = np.where(np.isnan(found), forecast[..., channels], found)
    return forecast
