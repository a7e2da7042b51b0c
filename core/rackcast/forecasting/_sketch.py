"""What a model says by itself, before core calibrates it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np
import torch

from rackcast.series import Floats, Scaling
from rackcast.training import interpolate_quantiles

ALPHAS = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)
"""The quantiles that a model is asked for, and that a backtest scores."""
MEDIAN = ALPHAS.index(0.5)


class Sketch(NamedTuple):
    """Forecasts at origins x steps x channels.

    Attributes:
        spread: How far the model's quantiles lie below and above them, on a new first axis; None if it has none.
        uncalibrated: Quantiles at `ALPHAS` less their median, which are served as they are, on top of the model's
            `_calibrated_share` of the calibrated ones.
    """

    point: Floats
    spread: Floats | None = None
    uncalibrated: Floats | None = None

    @classmethod
    def around(cls, point: Floats, offsets: Floats) -> Self:
        """Given the quantiles at `ALPHAS` less their median."""
        sides = [np.abs(offsets[:MEDIAN]).mean(axis=0), np.abs(offsets[MEDIAN + 1 :]).mean(axis=0)]
        return cls(point, np.stack(sides, dtype=np.float32))

    @classmethod
    def join(cls, parts: Sequence[Self], axis: int = 0) -> Self:
        """Along the origins, or with `axis=1` along the steps."""
        points, *widths = zip(*parts, strict=True)
        joined = (None if arrays[0] is None else np.concatenate(arrays, axis - 3) for arrays in widths)
        return cls(np.concatenate(points, axis), *joined)

    def with_widths(self, point: Floats, change: Callable[[Floats], Floats]) -> "Sketch":
        """Other forecasts, with a change to all that says how far from them the quantiles lie."""
        return Sketch(point, *(None if widths is None else change(widths) for widths in self[1:]))

    def select(self, origins: slice = slice(None), steps: slice = slice(None)) -> "Sketch":
        return self.with_widths(self.point[origins, steps], lambda widths: widths[:, origins, steps])

    def standardised(self, scaling: Scaling) -> "Sketch":
        return self.with_widths(scaling.apply(self.point), lambda widths: widths / scaling.spread)

    def uncalibrated_at(self, alpha: Sequence[float], learnt: int) -> Floats:
        """Linear in normal scores. Beyond the `learnt` steps they widen as a random walk's do."""
        assert self.uncalibrated is not None
        offsets = interpolate_quantiles(torch.from_numpy(self.uncalibrated), ALPHAS, alpha).numpy()
        return np.asarray(offsets * np.sqrt(np.maximum(1, np.arange(1, offsets.shape[2] + 1) / learnt))[:, None])
