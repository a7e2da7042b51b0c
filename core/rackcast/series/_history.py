"""One series with its covariates and its clock."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ._calendar import Cycle, local_seconds, phases, steps_per
from ._readings import Floats, Ints, Readings
from ._scaling import Scaling
from ._timeline import following


@dataclass(frozen=True, eq=False)
class History:
    """What a forecaster is given. A forecast from an origin may use only the rows before it, and `known_ahead`.

    Attributes:
        index: The regular time index of `targets`.
        targets: The channels to forecast.
        covariates: Other channels, known only up to an origin.
        known_ahead: Covariates that the user declared known in advance. These run `horizon` rows past the end.
        horizon: How far past the end `known_ahead` and the clock run.
        scaling: How `targets` were standardised, or None if they are in the sensors' units.
        effects: For a model that `_responds`: what was taken out of `targets` as each channel's response to what is
            known ahead, and is added to its forecast again. It runs as far as `known_ahead`.
    """

    index: pd.Index
    targets: Readings
    covariates: Readings
    known_ahead: Readings
    horizon: int
    scaling: Scaling | None = None
    effects: Readings | None = None

    def __len__(self) -> int:
        return len(self.index)

    def head(self, length: int) -> "History":
        """The first rows, as views."""
        return replace(
            self,
            index=self.index[:length],
            targets=self.targets.head(length),
            covariates=self.covariates.head(length),
            known_ahead=self.known_ahead.head(length + self.horizon),
            effects=None if self.effects is None else self.effects.head(length + self.horizon),
        )

    def tail(self, length: int) -> "History":
        """The last rows."""
        return replace(
            self,
            index=self.index[-length:],
            targets=self.targets.tail(length),
            covariates=self.covariates.tail(length),
            known_ahead=self.known_ahead.tail(length + self.horizon),
            effects=None if self.effects is None else self.effects.tail(length + self.horizon),
        )

    def ahead(self, origins: Ints, before: int = 0) -> Floats:
        """The known-ahead covariates over `before` rows and then the horizon, without gaps."""
        return self.known_ahead.context(origins + self.horizon, before + self.horizon)

    def seconds(self, rows: Ints) -> Ints | None:
        """Local clock times of these rows in seconds since 1970, or None for numbered rows."""
        return None if self._clock is None else self._clock[np.maximum(rows, 0)]

    def same_time(self, rows: Ints, earlier: Ints, before: Ints) -> Ints:
        """`earlier` rows, each moved to the local time of its row of `rows` where a clock change lies between.

        Only those that are whole days earlier are moved. One that would not lie `before` a row goes back a day.
        """
        if self._offsets is None:
            return earlier
        offsets, day = self._offsets
        moved = earlier + offsets[np.maximum(rows, 0)] - offsets[np.maximum(earlier, 0)]
        moved = np.where(moved < before, moved, moved - day)
        return np.where(((rows - earlier) % day == 0) & (earlier >= 0), moved, earlier)

    def local_steps(self, origins: Ints, steps: Ints) -> Ints:
        """Origins x steps, counted by the local clock: one hour more once it has gone forward."""
        if self._offsets is None:
            return steps
        offsets = self._offsets[0]
        moved: Ints = steps + offsets[origins[:, None] + steps] - offsets[origins[:, None] - 1]
        return moved.clip(0, self.horizon - 1)

    def phases(self, rows: Ints, cycles: Sequence[Cycle]) -> Floats:
        """How far through each cycle these rows are, from 0 to 1, on a new last axis."""
        seconds = self.seconds(rows)
        return phases(np.zeros_like(rows) if seconds is None else seconds, cycles)

    def calendar(self, rows: Ints, cycles: Sequence[Cycle]) -> Floats:
        """The sines and then the cosines of `phases`."""
        angles = np.float32(2 * np.pi) * self.phases(rows, cycles)
        return np.concatenate([np.sin(angles), np.cos(angles)], axis=-1)

    @cached_property
    def _offsets(self) -> tuple[Ints, int] | None:
        """By how many rows the clocks have gone forward at each row, and the rows in a day; None if they never did."""
        if getattr(self.index, "tz", None) is None or not (day := steps_per("day", self.index)):
            return None
        assert self._clock is not None
        offsets = np.round((self._clock - self._clock[0]) * day / 86_400).astype(int) - np.arange(len(self._clock))
        return (offsets, day) if offsets.any() else None

    @cached_property
    def _clock(self) -> Ints | None:
        return local_seconds(self.index.append(following(self.index, self.horizon)))
