"""Brings any sktime forecaster into rackcast."""

import functools
from typing import Any

import numpy as np
import pandas as pd
from pydantic import PositiveInt
from sktime.forecasting.base import BaseForecaster
from sktime.registry import all_estimators, craft

from rackcast.errors import InputError, choices_for
from rackcast.series import Floats, History, Ints, following

from ._base import Forecaster
from ._cost import CostEstimate, DataSize
from ._splits import TrainingData

_CHANNEL_FIT_S = 0.015


class SktimeForecaster(Forecaster):
    """Gives any sktime forecaster gap handling, conformal intervals, batched backtests and storage without pickle.

    The forecaster is fitted anew on the rows before each origin. Many sktime forecasters only move their cutoff in
    `update`, and would otherwise repeat a stale forecast under new times.

    Parameters
    ----------
    forecaster : str or BaseForecaster, default="NaiveForecaster()"
        An unfitted forecaster, or a constructor call as text. Text is parsed by sktime's `craft(safe=True)`.
    context_length : int, default=2000
        The most rows that each fit sees.
    calibration_origins : int, default=24
        How many held-out origins the intervals are calibrated on.

    Examples
    --------
    >>> import pandas as pd
    >>> from rackcast.forecasting import SktimeForecaster
    >>> model = SktimeForecaster(forecaster="NaiveForecaster(strategy='drift')")
    >>> model.fit(pd.Series(range(60), dtype=float), fh=[1, 2]).predict().round(3).tolist()
    [60.0, 61.0]
    """

    forecaster: str | BaseForecaster = "NaiveForecaster()"
    context_length: PositiveInt = 2000
    calibration_origins: PositiveInt = 24

    _scaled = False

    def __post_init__(self) -> None:
        self._template = _crafted(self.forecaster) if isinstance(self.forecaster, str) else self.forecaster

    def _estimate_cost(self, size: DataSize) -> CostEstimate:
        """That of a simple model, which sktime fits to each channel."""
        forecast_s = _CHANNEL_FIT_S * size.channels
        return CostEstimate(self.calibration_origins * forecast_s, forecast_s)

    def _train(self, data: TrainingData) -> None:
        """There is nothing to keep between origins."""

    def _forecast(self, history: History, origins: Ints) -> Floats:
        return np.stack([self._forecast_from(history, origin) for origin in origins])

    def _forecast_from(self, history: History, origin: int) -> Floats:
        at = np.array([origin])
        observed = history.targets.observed(at, min(self.context_length, origin))[0].any(axis=1)
        length = len(observed) - int(observed.argmax())
        index = history.index[origin - length : origin]
        y = pd.DataFrame(history.targets.context(at, length)[0], index)
        past = future = None
        if history.known_ahead.width:
            ahead = history.ahead(at, length)[0]
            past = pd.DataFrame(ahead[:length], index)
            future = pd.DataFrame(ahead[length:], following(index, history.horizon))
        # Just after the start or a long gap there are too few rows for many models.
        too_early = length < min(self.context_length, len(history)) // 2
        try:
            fitted = self._template.clone().fit(y, X=past, fh=list(range(1, history.horizon + 1)))
            forecast: Floats = fitted.predict(X=future).to_numpy(dtype=np.float64)
        except Exception:
            if not too_early:
                raise
            forecast = np.full((history.horizon, y.shape[1]), np.nan)
        return np.where(np.isnan(forecast) & too_early, y.to_numpy()[-1], forecast)

    @property
    def _lookback(self) -> int:
        return self.context_length

    @property
    def _shares_weights(self) -> bool:
        return True

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Settings for sktime's checks."""
        return [
            {"calibration_origins": 1},
            {"calibration_origins": 1, "forecaster": "NaiveForecaster(strategy='mean')", "context_length": 5},
        ]


@functools.cache
def _crafted(text: str) -> BaseForecaster:
    call = text if "(" in text else f"{text}()"
    try:
        forecaster = craft(call, safe=True)
    except Exception as error:
        name, known = call.partition("(")[0].strip(), [name for name, _ in all_estimators("forecaster")]
        remedy = "Write one constructor call with plain values." if name in known else choices_for(name, known)
        raise InputError(f"sktime cannot build {text!r}: {error}. {remedy}") from error
    if not isinstance(forecaster, BaseForecaster):
        raise InputError(f"{text!r} is not a forecaster. Name one, as in sktime:ThetaForecaster(sp=24).")
    return forecaster
