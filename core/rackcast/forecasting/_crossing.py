"""The chance of going beyond a limit."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from rackcast.errors import InputError, choices_for
from rackcast.series import Floats

Limit: TypeAlias = float | Mapping[Hashable, float] | pd.Series | None
"""A number for all channels, or one for each channel by name."""
LIKELY, WORTH_TELLING = 0.5, 0.05
"""The chance of a crossing above which it is expected, and the least that counts as a risk."""

PATHS, _FEWEST_PATHS, _MOST_PATH_CELLS = 1000, 100, 10_000_000


def path_count(cells: int) -> int:
    """How many paths to judge by, where each has so many cells."""
    return int(np.clip(_MOST_PATH_CELLS // cells, _FEWEST_PATHS, PATHS))


class Limits(NamedTuple):
    """A limit below and above each channel; infinite where it has none."""

    below: Floats
    above: Floats

    @classmethod
    def of(cls, above: Limit, below: Limit, channels: Sequence[Hashable]) -> Self:
        limits = cls(_by_channel(below, "below", -np.inf, channels), _by_channel(above, "above", np.inf, channels))
        if not limits.apply.any():
            raise InputError("There is no limit to cross. Give one as above= or below=.")
        for number in np.flatnonzero(limits.below >= limits.above)[:1]:
            raise InputError(
                f"Every value of {channels[number]!r} is above {limits.above[number]:g} or below "
                f"{limits.below[number]:g}. Swap the two."
            )
        return limits

    @property
    def apply(self) -> np.ndarray:
        """Which channels have a limit."""
        limited: np.ndarray = np.isfinite(self.below) | np.isfinite(self.above)
        return limited

    def chances(self, paths: Floats) -> Floats:
        """Steps x channels: the share of paths x steps x channels that have been beyond a limit by then."""
        chances: Floats = np.logical_or.accumulate((paths > self.above) | (paths < self.below), axis=1).mean(axis=0)
        return chances


def _by_channel(limit: Limit, side: str, absent: float, channels: Sequence[Hashable]) -> Floats:
    named = (
        dict(limit)
        if isinstance(limit, Mapping | pd.Series)
        else {}
        if limit is None
        else dict.fromkeys(channels, limit)
    )
    known = set(channels)
    for name, value in named.items():
        if name not in known:
            raise InputError(f"The limit {side} is for {name!r}, which is not forecast. {choices_for(name, channels)}")
        if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
            raise InputError(f"The limit {side} {name!r} is {value!r}. Give a finite number.")
    return np.array([named.get(name, absent) for name in channels], dtype=np.float64)
