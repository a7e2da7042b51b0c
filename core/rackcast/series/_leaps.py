"""Finds readings that leap away from the ones before, and what became of them."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from ._readings import Floats, Ints

BRIEF = 3
"""A leap that lasts more readings than this has held."""
PATIENCE = 8
"""A leap that comes back within this many readings was wild all the same."""
FEWEST_READINGS = 24
HABIT = 3
"""What a channel has done this often is one of its habits."""
MARGIN = 1.5
"""A habit excuses what is up to this many times as large."""
_USUAL_MOVE, _TIMES_USUAL = 0.95, 3
"""A leap is over this many times the move at this quantile."""
_LEAST_SHARE_OF_RANGE = 0.1
_FEWEST_TICKS = 10
RECENT = 24
_RESTLESS_MOVES = 5
"""Of the `RECENT` ones. Two glitches make four."""


class Leap(NamedTuple):
    """Readings of one channel that left the level before them.

    Attributes:
        rows: Their rows, as far as `PATIENCE` follows them.
        size: The first of them, less the reading before.
        back: The row at which the channel was back; None if it did not come back, or has not yet.
    """

    rows: Ints
    size: float
    back: int | None


class Reach(NamedTuple):
    """How far one channel moves in the ordinary way.

    Attributes:
        step: The largest ordinary move between two readings.
        habit: The largest leap that it makes by habit, as a machine does that is switched on and off.
        low, high: Where its readings lie.
    """

    step: float = np.inf
    habit: float = 0.0
    low: float = -np.inf
    high: float = np.inf

    @classmethod
    def fit(cls, column: Floats) -> Self:
        """By quantiles, which the wild readings themselves cannot move."""
        read = column[~np.isnan(column)]
        if len(read) < FEWEST_READINGS:
            return cls()
        low, high = np.quantile(read, [0.05, 0.95], method="nearest")
        rough = cls(max(ordinary_move(read), _LEAST_SHARE_OF_RANGE * (high - low)), low=low, high=high)
        leaps = list(rough.leaps(column))
        # Of a channel that mostly rests, such as a setpoint, every move that holds shows a habit.
        moves = rough._replace(step=0.0).leaps(column) if np.mean(np.diff(read) == 0) > _USUAL_MOVE else leaps
        held = np.array([leap.size for leap in moves if leap.back is None and len(leap.rows) > BRIEF])
        trusted = column.copy()
        for leap in leaps:
            if leap.back is not None or len(leap.rows) <= BRIEF:
                trusted[leap.rows] = np.nan
        # Where every leap has held, the next is likely to as well.
        largest = 2 * np.abs(held).max() if len(held) >= HABIT and all(leap.back is None for leap in leaps) else 0.0
        return cls(
            rough.step, max(habit(np.abs(held)), float(largest)), float(np.nanmin(trusted)), float(np.nanmax(trusted))
        )

    def leaps(self, column: Floats) -> Iterator[Leap]:
        """Those that are no habit, oldest first. Each is judged by the rows up to its `back` alone."""
        rows = np.flatnonzero(~np.isnan(column))
        read = column[rows]
        moves, outside = np.diff(read), (read < self.low - self.step) | (read > self.high + self.step)
        # A channel moves further across a gap.
        large = np.abs(moves) > self.step * np.sqrt(np.diff(rows))
        strange = (np.abs(moves) > self.habit) | outside[1:] | outside[:-1]
        backs: set[int] = set()
        for number, first in enumerate((np.flatnonzero(large & strange) + 1).tolist()):
            if first in backs or _is_restless(moves[max(first - 1 - RECENT, 0) : first]):
                continue
            if not number and first <= BRIEF and outside[:first].all() and not outside[first]:
                # The very first readings have none before them to leap from.
                yield Leap(rows[:first], float(-moves[first - 1]), int(rows[first]))
                continue
            # One leap may begin within another, and then ends with it at the latest.
            backs = {back for back in (*backs, self._back(read, rows, first)) if back and back > first}
            back = min(backs, default=None)
            yield Leap(rows[first : back or first + PATIENCE], float(moves[first - 1]), back and int(rows[back]))

    def _back(self, read: Floats, rows: Ints, first: int) -> int | None:
        """A glitch ends as abruptly as it began. What fades away was real."""
        before, size = read[first - 1], abs(read[first] - read[first - 1])
        for later in range(first + 1, min(first + PATIENCE + 1, len(read))):
            near = min(size / 2, max(self.step * np.sqrt(rows[later] - rows[first - 1]), self.high - self.low))
            if abs(read[later] - before) <= near and abs(read[later] - read[later - 1]) > self.step / 2:
                return later
        return None


def _is_restless(moves: Floats) -> bool:
    """Whether the last move is like those before it, as when a channel has grown noisier than it was in training."""
    alike = np.count_nonzero(np.abs(moves[:-1]) > abs(moves[-1]) / _TIMES_USUAL)
    return bool(alike >= _RESTLESS_MOVES)


def ordinary_move(read: Floats) -> float:
    """The largest move from one reading to the next that is no leap."""
    moves = np.abs(np.diff(read))
    if (usual := np.quantile(moves, _USUAL_MOVE, method="lower")) == 0 and np.count_nonzero(moves) >= _FEWEST_TICKS:
        # A channel that mostly rests, such as a coarse meter, has only its ticks to go by.
        usual = np.median(moves[moves > 0])
    return float(_TIMES_USUAL * usual)


def habit(sizes: Floats) -> float:
    """The largest size that these excuse; 0 where they are too few."""
    return float(MARGIN * np.sort(sizes)[-HABIT]) if len(sizes) >= HABIT else 0.0
