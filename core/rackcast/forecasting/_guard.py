"""What a forecaster learns of each channel's ways, so that it can tell what is out of the ordinary."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from rackcast.series import (
    BRIEF,
    LAGS,
    PATIENCE,
    RECENT,
    Appointment,
    Clock,
    Filling,
    Floats,
    History,
    Leap,
    Reach,
    Readings,
    cycles_in,
    ordinary_move,
    rows_to_see_a_shift,
    shift_limit,
    straying,
    usual_gaps,
)

from ._situation import season_of

_MOST_ROWS = 100_000
_FAR = 3
"""A known-ahead value is wild this many ranges beyond the range of the others."""


@dataclass(frozen=True)
class Ways:
    """Of one channel.

    Attributes:
        filling: None unless it fills up.
        shift: The largest ordinary change of its level.
        gap: The longest gap that it has by habit.
        straying: How far it strays over each of `LAGS`, in its own unit.
        is_new: Whether the model was fitted without it.
    """

    reach: Reach = field(default_factory=Reach)
    appointments: Sequence[Appointment] = ()
    filling: Filling | None = None
    shift: float = np.inf
    gap: int = 0
    straying: Floats = field(default_factory=lambda: np.zeros(len(LAGS)))
    is_new: bool = False

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        appointments = [Appointment(*one) for one in state["appointments"]]
        filling = state["filling"] and Filling(*state["filling"])
        return replace(cls(**state), reach=Reach(*state["reach"]), appointments=appointments, filling=filling)

    def as_state(self) -> dict[str, Any]:
        return {one.name: getattr(self, one.name) for one in fields(self)}

    def lenient(self) -> Self:
        """Only what goes far beyond all its readings is out of the ordinary."""
        far = _FAR * (self.reach.high - self.reach.low)
        return replace(self, reach=self.reach._replace(step=max(self.reach.step, far)), shift=max(self.shift, far))

    def keeps(self, leap: Leap) -> bool:
        """Whether a leap is believed at once: a write that a thing which fills up could hold."""
        return self.filling is not None and 0 < leap.size <= _FAR * max(-self.reach.low, self.reach.high)


@dataclass(frozen=True)
class Guard:
    """Of one series.

    Attributes:
        targets, covariates: The ways of each channel, and of each covariate that is not known ahead.
        ahead: 3 x known-ahead covariates: the largest ordinary move, and the lowest and the highest credible value.
        period: The season against which levels are compared.
    """

    targets: Sequence[Ways]
    covariates: Sequence[Ways]
    ahead: Floats
    period: int

    @classmethod
    def fit(cls, history: History, *, screens: bool, is_lenient: bool = False, period: int | None = None) -> Self:
        """Unless it `screens`, it finds nothing wild and no shift, and only knows gaps and straying."""
        history = history.tail(_MOST_ROWS) if len(history) > _MOST_ROWS else history
        ahead = np.array([_credible(column, screens) for column in history.known_ahead.values.T]).reshape(-1, 3).T
        guard = cls([], [], ahead, period or season_of(history, cycles_in(history.index)))
        targets, gaps = [], usual_gaps(history.targets.values, history.index)
        for column, gap in zip(history.targets.values.T, gaps.tolist(), strict=True):
            ways = guard._ways(history, column) if screens else Ways()
            column = without(column, [leap for leap in guard.leaps(history, ways, column) if is_wild(leap)])
            filling = Filling.fit(column, history.horizon) if screens else None
            shift = shift_limit(column, guard.period) if screens and not filling else np.inf
            targets.append(replace(ways, filling=filling, shift=shift, gap=gap, straying=straying(column)))
        covariates = [guard._ways(history, column) if screens else Ways() for column in history.covariates.values.T]
        if is_lenient:
            targets, covariates = ([ways.lenient() for ways in part] for part in (targets, covariates))
        return replace(guard, targets=targets, covariates=covariates)

    @classmethod
    def in_parts(cls, history: History, count: int, *, screens: bool) -> list[Callable[[], Self]]:
        """`fit` as so many pieces of work, each for some of the channels. `joined` puts their results together."""
        history, max_gap = history.tail(_MOST_ROWS) if len(history) > _MOST_ROWS else history, history.targets.max_gap
        fit = partial(cls.fit, screens=screens, period=season_of(history, cycles_in(history.index)))
        parts = np.array_split(history.targets.values, count, axis=1)
        return [partial(fit, replace(history, targets=Readings(values, max_gap))) for values in parts]

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return replace(parts[0], targets=[ways for part in parts for ways in part.targets])

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        targets, covariates = ([*map(Ways.from_state, state[part])] for part in ("targets", "covariates"))
        return cls(targets, covariates, state["ahead"], state["period"])

    def as_state(self) -> dict[str, Any]:
        ways = {part: [one.as_state() for one in getattr(self, part)] for part in ("targets", "covariates")}
        return ways | {"ahead": self.ahead, "period": self.period}

    @property
    def gap(self) -> int:
        return max(ways.gap for ways in self.targets)

    @cached_property
    def margin(self) -> int:
        """How many rows before those that a model reads it takes to judge them."""
        shifts = any(np.isfinite(ways.shift) for ways in self.targets)
        leaps = any(np.isfinite(ways.reach.step) for ways in [*self.targets, *self.covariates])
        return self.gap + (rows_to_see_a_shift(self.period) if shifts else (RECENT + PATIENCE) * leaps)

    def leaps(self, history: History, ways: Ways, column: Floats) -> Iterator[Leap]:
        """Those of a column of the history that neither the clock nor a schedule explains."""
        clock = Clock(history.index) if ways.appointments else None
        for leap in ways.reach.leaps(column):
            is_expected = clock is not None and clock.expects(ways.appointments, leap)
            if not is_expected and not self.is_scheduled(history, int(leap.rows[0])):
                yield leap

    def is_scheduled(self, history: History, row: int) -> bool:
        """Whether a known-ahead covariate made a rare move at this row or the one before."""
        if not self.ahead.size:
            return False
        values, (move, low, high) = history.known_ahead.values[max(row - 2, 0) : row + 1], self.ahead
        credible = np.where((values < low) | (values > high), np.nan, values)
        return bool((np.abs(np.diff(credible, axis=0)) > move).any())

    def _ways(self, history: History, column: Floats) -> Ways:
        reach = Reach.fit(column)
        leaps = list(reach.leaps(column))
        return Ways(reach, Clock(history.index).appointments(leaps) if len(leaps) > 1 else ())


def is_wild(leap: Leap) -> bool:
    """Whether it came back, or has not held yet."""
    return leap.back is not None or len(leap.rows) <= BRIEF


def without(column: Floats, leaps: Sequence[Leap]) -> Floats:
    if leaps:
        column = column.copy()
        column[np.concatenate([leap.rows for leap in leaps])] = np.nan
    return column


def _credible(column: Floats, screens: bool) -> tuple[float, float, float]:
    """Only a covariate that varies all the time, as the weather does, has a range to go by. A schedule is believed."""
    if len(read := column[~np.isnan(column)]) < 2 or not screens:
        return np.inf, -np.inf, np.inf
    low, high = np.quantile(read, [0.02, 0.98], method="nearest")
    if np.mean(np.diff(read) != 0) < 0.5:
        return (0.0 if np.mean(np.diff(read) != 0) < 0.1 else ordinary_move(read)), -np.inf, np.inf
    return ordinary_move(read), low - _FAR * (high - low), high + _FAR * (high - low)
