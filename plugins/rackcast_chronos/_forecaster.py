"""The forecaster `chronos`."""

from pathlib import Path
from typing import Any

from pydantic import NonNegativeInt, PositiveFloat, PositiveInt

from rackcast.adapters import Backbone
from rackcast.forecasting import BackboneForecaster

from ._backbone import WIDE, Chronos, Precision

_USUAL, _LONG, _LONGEST = 2048, 4096, 8192
_HORIZONS, _WEEKS, _WEEK_S = 28, 4, 7 * 86_400


class ChronosForecaster(BackboneForecaster):
    """Forecasts from a pretrained Chronos, zero-shot or through an adapter. The first fit downloads its weights.

    Zero-shot, `fit` only calibrates the intervals.

    Parameters
    ----------
    backbone : str, Path or Backbone, default="chronos-2"
        Also `"chronos-bolt"` and `"chronos-3"`, a folder, a hub name, or any other backbone.
    precision : {"int8", "float32"}, optional
        Of a Chronos backbone on a CPU; by default int8, which is faster.
    max_steps : int, default=200
        The most optimiser steps.
    batch_size : int, default=8
        Windows in one step.
    learning_rate : float, default=0.0003
        AdamW's initial rate.

    Examples
    --------
    >>> import pandas as pd
    >>> from rackcast_chronos import Chronos2, ChronosForecaster
    >>> untrained = Chronos2(pretrained=False)  # leave `backbone` out to use the real weights
    >>> ChronosForecaster(backbone=untrained).fit(pd.Series(range(40), dtype=float), fh=[1, 2]).predict().shape
    (2,)
    """

    backbone: str | Path | Backbone | None = "chronos-2"
    precision: Precision | None = None
    max_steps: NonNegativeInt = 200
    batch_size: PositiveInt = 8
    learning_rate: PositiveFloat = 3e-4

    def _find_backbone(self) -> Backbone:
        found = super()._find_backbone()
        if isinstance(found, Chronos) and self.precision not in (None, found.precision):
            state = found._get_state()
            return found._from_state(state | {"settings": state["settings"] | {"precision": self.precision}})
        return found

    def _context_length(self, horizon: int, channels: int, row_s: float | None) -> int | None:
        """Where rows come so fast that the usual context spans few horizons and few weeks, Chronos-2 reads more."""
        if self.context_length or self.adapter or self.backbone != "chronos-2" or channels > WIDE or not row_s:
            return self.context_length
        wanted = min(_HORIZONS * horizon, _WEEKS * _WEEK_S / row_s)
        return None if wanted <= _USUAL else _LONG if wanted <= _LONG else _LONGEST

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Tiny settings for conformance checks, which need no download."""
        tiny = {"backbone": "toy", "max_steps": 0, "calibration_origins": 8}
        return [tiny, tiny | {"calibration_origins": 4}]
