"""Fitted forecasters that speak as one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from rackcast.forecasting import ALPHAS, MEDIAN, Forecaster, Key, SeriesForecaster, Sketch
from rackcast.series import Floats, History, Ints

ENSEMBLE = "ensemble"


@dataclass(frozen=True)
class Ensemble:
    """Members by label, heaviest first.

    Attributes:
        weights: Members x horizon x channels, summing to 1 over the members.
        blend: What the weights vary by, such as `"by channel"`.
        uncalibrated: Those members that are too dear to calibrate. Their quantiles are mixed in as they are.
    """

    members: dict[str, Forecaster]
    weights: Floats
    blend: str = ""
    uncalibrated: Sequence[str] = ()

    @classmethod
    def alone(cls, label: str, model: Forecaster) -> Self:
        return cls({label: model}, np.ones((1, 1, 1)))

    @property
    def heaviest(self) -> Forecaster:
        return next(iter(self.members.values()))

    @property
    def lookback(self) -> int:
        return max(member._rows_read for member in self.members.values())

    @property
    def calibrated(self) -> "Ensemble":
        """Without the uncalibrated members."""
        if not self.uncalibrated:
            return self
        members = {label: member for label, member in self.members.items() if label not in self.uncalibrated}
        return Ensemble(members, self.weights[self._is_calibrated] / self.calibrated_share, self.blend)

    @property
    def calibrated_share(self) -> Floats:
        return np.asarray(self.weights[self._is_calibrated].sum(axis=0))

    @property
    def _is_calibrated(self) -> list[bool]:
        return [label not in self.uncalibrated for label in self.members]

    def sketch(self, owner: Forecaster, key: Key, history: History, origins: Ints, with_spread: bool) -> Sketch:
        """What `owner` says through these members: each quantile is the weighted mean of theirs."""
        if len(owner._members) == 1:
            view = _view(self.heaviest, owner, key, history)
            return view.sketch(origins, with_spread=with_spread).select(steps=slice(owner.horizon_))
        alpha, calibrated = ALPHAS if with_spread else None, self.calibrated
        found = {
            label: _view(member, owner, key, history).quantiles(origins, alpha, widens=False)[:, :, : owner.horizon_]
            for label, member in self.members.items()
        }
        middle = MEDIAN if with_spread else 0
        mean = _mean([found[label] for label in calibrated.members], calibrated.weights)
        point = _mean([one[middle] for one in found.values()], self.weights) if self.uncalibrated else mean[middle]
        if not with_spread:
            return Sketch(point)
        weights = dict(zip(self.members, self.weights, strict=True))
        offsets = [weights[label] * (found[label] - found[label][MEDIAN]) for label in self.uncalibrated]
        return Sketch.around(point, mean - mean[MEDIAN])._replace(uncalibrated=np.sum(offsets, 0) if offsets else None)


def _view(member: Forecaster, owner: Forecaster, key: Key, history: History) -> SeriesForecaster:
    return SeriesForecaster(member, key, member._layout.adopt(history, owner._layout), owner.bounds_)


def _mean(values: Sequence[Floats], weights: Floats) -> Floats:
    """Weighing differences keeps a value that all members agree on exactly as it is."""
    mean: Floats = values[0] + sum(weight * (one - values[0]) for weight, one in zip(weights, values, strict=True))
    return mean
