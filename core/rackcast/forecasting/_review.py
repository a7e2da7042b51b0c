"""A history as it looks from each origin: wild readings set aside, and the past moved to the level that holds."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from typing import Literal, NamedTuple

import numpy as np

from rackcast.series import (
    BRIEF,
    PATIENCE,
    Floats,
    History,
    Ints,
    Leap,
    Readings,
    Shift,
    Shifts,
    level_steps,
    levelled,
    rows_to_see_a_shift,
)

from ._guard import Guard, Ways, is_wild, without

Part = Literal["targets", "covariates"]
Column = tuple[Part, int]
_CELLS_AT_ONCE = 250_000
_WITNESSES_PER_CHANNEL = 0.05


class Edit(NamedTuple):
    """How one channel looks from an origin, where that differs from its settled readings."""

    hidden: tuple[int, ...] = ()
    shown: tuple[int, ...] = ()
    shifts: tuple[Shift, ...] = ()


class View(NamedTuple):
    """What a slice of the origins sees. Those are numbered by the rows of `history`."""

    part: slice
    history: History
    origins: Ints


@dataclass(frozen=True, eq=False)
class Review:
    """Whether a reading was wild shows only in later rows, so each origin sees what could be known at it.

    Attributes:
        guard: None for a model that the first release stored, which sees the rows as they are.
        rows_read: How many rows before an origin matter.
        is_literal: Whether the newest readings are always believed, and the past is never moved.
    """

    guard: Guard | None
    history: History
    rows_read: int = 0
    is_literal: bool = False
    _kept: dict[str, History] = field(default_factory=dict, init=False)
    _edits: dict[int, dict[Column, Edit]] = field(default_factory=dict, init=False)

    @cached_property
    def settled(self) -> History:
        """Without the readings that are wild as of the last row, and with gaps of habit bridged. It is the truth."""
        if self.guard is None:
            return self.history
        history, values = self.history, dict[str, Floats]()
        for (part, channel), leaps in self.leaps.items():
            if wild := [leap for leap in leaps if self.sets_aside(part, channel, leap)]:
                if part not in values:
                    values[part] = getattr(history, part).values.copy()
                values[part][:, channel] = without(values[part][:, channel], wild)
        ahead, (_, low, high) = history.known_ahead.values, self.guard.ahead
        if (incredible := (ahead < low) | (ahead > high)).any():
            history = replace(history, known_ahead=Readings(np.where(incredible, np.nan, ahead), self._max_gap))
        if self._max_gap > history.targets.max_gap:
            values = {"targets": history.targets.values, "covariates": history.covariates.values} | values
        parts = {part: Readings(found, self._max_gap) for part, found in values.items()}
        return replace(history, **parts) if parts else history  # type: ignore[arg-type]

    @cached_property
    def latest(self) -> History:
        """All the rows, as they look after the last. It is what a model learns from."""
        edits = {key: Edit(shifts=tuple(self.shifts_at(key[1], len(self.history)))) for key in self._shifting}
        return self._edited(edits, 0, len(self.history)) if any(e.shifts for e in edits.values()) else self.settled

    @cached_property
    def leaps(self) -> dict[Column, list[Leap]]:
        """Of the channels that have any."""
        found: dict[Column, list[Leap]] = {}
        for part in ("targets", "covariates") if self.guard else ():
            assert self.guard is not None
            values, ways = getattr(self.history, part).values, getattr(self.guard, part)
            steps = np.array([one.reach.step for one in ways])
            for block in _blocks(values):
                calm = (np.abs(np.diff(values[:, block], axis=0)) <= steps[block]).all(axis=0) | np.isinf(steps[block])
                for channel in (block.start + np.flatnonzero(~calm)).tolist():
                    if leaps := list(self.guard.leaps(self.history, ways[channel], values[:, channel])):
                        found[part, channel] = leaps
        return found

    def sets_aside(self, part: Part, channel: int, leap: Leap) -> bool:
        believed = self._is_believed_at_once(leap) or self._ways(part, channel).keeps(leap)
        return leap.back is not None or (is_wild(leap) and not believed)

    def shifts_at(self, channel: int, origin: int) -> list[Shift]:
        """Those that are known at an origin, given the settled readings."""
        found = self._shifting.get(("targets", channel))
        return [] if found is None else self._known(found, origin)

    def views(self, origins: Ints) -> Iterator[View]:
        """Neighbouring origins that see the same share a view. In the ordinary case all see the settled rows."""
        first = 0
        for edit, alike in groupby(map(self._edits_at, origins.tolist())):
            part = slice(first, first := first + len(list(alike)))
            if not edit:
                yield View(part, self.settled, origins[part])
                continue
            start = max(0, int(origins[part].min()) - self.rows_read)
            yield View(part, self._edited(edit, start, int(origins[part].max())), origins[part] - start)

    def truth(self, origins: Ints) -> Floats:
        """What there was to forecast, less all that was in doubt at either end of the horizon.

        So it is the same however many rows have come since, and the band is not widened twice for one doubt.
        """
        horizon = self.history.horizon
        truth = np.where(self.doubts(origins)[:, None] != 0, np.nan, self.settled.targets.future(origins, horizon))
        ends = np.minimum(origins + horizon, len(self.history))
        for channel, leap in self._doubtful():
            for number in np.flatnonzero(self._is_open(leap, ends)):
                truth[number, max(leap.rows[0] - origins[number], 0) :, channel] = np.nan
        return truth

    @cached_property
    def as_read(self) -> History:
        """Nothing set aside, but the gaps of habit bridged."""
        if self._max_gap == self.history.targets.max_gap:
            return self.history
        return replace(self.history, targets=Readings(self.history.targets.values, self._max_gap))

    def kept(self, name: str, view: History, make: Callable[[History], History]) -> History:
        """`make(view)`. That of the settled rows, which may be many, is made once."""
        if view is not self.settled:
            return make(view)
        if name not in self._kept:
            self._kept[name] = make(view)
        return self._kept[name]

    def doubts(self, origins: Ints, lagging: Collection[int] = ()) -> Floats:
        """Origins x channels: how far off the forecast's level is, if the guess about an open leap is wrong.

        The forecasts of the `lagging` channels stay at the old level, whatever is believed.
        """
        doubts = np.zeros((len(origins), self.history.targets.width))
        for channel, leap in self._doubtful():
            believed = (np.searchsorted(leap.rows, origins) > BRIEF) | self._is_believed_at_once(leap)
            has_moved = believed & (channel not in lagging)
            doubts[:, channel] += self._is_open(leap, origins) * np.where(has_moved, -1, 1) * leap.size
        return doubts

    def tail(self, length: int) -> History:
        """The last rows as they were read. A silent sensor keeps its last reading that was not wild."""
        tail = self.history.tail(length)
        if self.guard is not None and length < len(self.history):
            for part in ("targets", "covariates"):
                if (unread := np.isnan(getattr(self.history, part).values[-length])).any():
                    getattr(tail, part).values[0, unread] = getattr(self.settled, part).tail(length).values[0, unread]
        return tail

    def _is_believed_at_once(self, leap: Leap) -> bool:
        return self.is_literal or int(leap.rows[0]) in self._switches

    @cached_property
    def _switches(self) -> set[int]:
        """Rows at which several channels leap to levels that they have held before, as when a plant shuts down."""
        witnesses: Counter[int] = Counter()
        for (part, channel), leaps in self.leaps.items():
            reach, column = self._ways(part, channel).reach, getattr(self.history, part).values[:, channel]
            witnesses.update(row for leap in leaps if reach.low <= column[row := int(leap.rows[0])] <= reach.high)
        # Among many channels, a few glitches coincide by chance.
        fewest = max(2, _WITNESSES_PER_CHANNEL * self.history.targets.width)
        return {row for row, count in witnesses.items() if count >= fewest}

    @cached_property
    def _max_gap(self) -> int:
        return max(self.history.targets.max_gap, self.guard.gap if self.guard else 0)

    @cached_property
    def _shifting(self) -> dict[Column, Shifts | Sequence[Shift]]:
        """The channels that may have shifted."""
        if self.guard is None or self.is_literal:
            return {}
        values, ways = self.settled.targets.values, self.guard.targets
        limits, moved = np.array([one.shift for one in ways]), np.array([one.filling is not None for one in ways])
        for block in _blocks(values) if np.isfinite(limits).any() else ():
            moved[block] |= (np.abs(level_steps(values[:, block], self.guard.period)) > limits[block]).any(axis=0)
        return {("targets", c): self._shifts_in(values[:, c], ways[c]) for c in np.flatnonzero(moved).tolist()}

    def _shifts_in(self, column: Floats, ways: Ways) -> Shifts | Sequence[Shift]:
        assert self.guard is not None
        return ways.filling.shifts(column) if ways.filling else Shifts(column, self.guard.period, ways.shift)

    def _known(self, found: Shifts | Sequence[Shift], origin: int, start: int = 0) -> list[Shift]:
        assert self.guard is not None
        known = found.known_at(origin - start) if isinstance(found, Shifts) else found
        moved = (Shift(row + start, size) for row, size in known if row + start < origin)
        return [shift for shift in moved if not self.guard.is_scheduled(self.history, shift.row)]

    def _edits_at(self, origin: int) -> dict[Column, Edit]:
        if origin not in self._edits:
            columns, (numbers, starts, ends) = list(self.leaps), self._all_spans
            unsettled = [columns[number] for number in numbers[(starts < origin) & (origin <= ends)]]
            edited: list[Column] = [*unsettled, *self._shifting]
            found = {column: self._edit(*column, origin) for column in dict.fromkeys(edited)}
            self._edits[origin] = {column: edit for column, edit in found.items() if any(edit)}
        return self._edits[origin]

    @cached_property
    def _all_spans(self) -> Ints:
        """3 x leaps: the place of each one's column in `leaps`, and its span."""
        spans = [(number, *span) for number, spans in enumerate(self._spans.values()) for span in spans.T]
        return np.array(spans, dtype=int).reshape(-1, 3).T

    def _reconsidered(self, part: Part, channel: int, origin: int) -> Edit:
        """The readings of leaps that were still open at the origin, and were judged otherwise then."""
        if (part, channel) not in self._spans:
            return Edit()
        starts, ends = self._spans[part, channel]
        if not (is_open := (starts < origin) & (origin <= ends)).any():
            return Edit()
        rows, aside = set(), set()
        for number in np.flatnonzero((starts < origin) & (ends >= starts[is_open][0])):
            leap = self.leaps[part, channel][number]
            if is_open[number]:
                leap = Leap(leap.rows[leap.rows < origin], leap.size, None)
            rows.update(leap.rows.tolist())
            is_first = is_open[number] and part == "targets" and starts[number] <= self._first_read(channel)
            if self.sets_aside(part, channel, leap) and not is_first:
                aside.update(leap.rows.tolist())
        settled = {row for row in rows if np.isnan(getattr(self.settled, part).values[row, channel])}
        return Edit(tuple(sorted(aside - settled)), tuple(sorted(settled - aside)))

    def _edit(self, part: Part, channel: int, origin: int) -> Edit:
        edit = self._reconsidered(part, channel, origin)
        if part != "targets" or self.is_literal:
            return edit
        if any(edit):
            assert self.guard is not None
            start = max(0, origin - self.rows_read - rows_to_see_a_shift(self.guard.period))
            column = self._column(part, channel, edit, start, origin)
            shifts = self._known(self._shifts_in(column, self._ways(part, channel)), origin, start)
        else:
            shifts = self.shifts_at(channel, origin)
        return edit._replace(shifts=tuple(shift for shift in shifts if shift.row > origin - self.rows_read))

    @cached_property
    def _spans(self) -> dict[Column, Ints]:
        """2 x leaps: the first row of each, and its `_end`."""
        return {
            key: np.array([(leap.rows[0], self._end(leap)) for leap in leaps]).T for key, leaps in self.leaps.items()
        }

    def _doubtful(self) -> Iterator[tuple[int, Leap]]:
        """The leaps of targets that were in doubt while they were open."""
        for (part, channel), leaps in self.leaps.items():
            if part == "targets":
                ways, first = self._ways(part, channel), self._first_read(channel)
                yield from ((channel, leap) for leap in leaps if not ways.keeps(leap) and leap.rows[0] > first)

    def _is_open(self, leap: Leap, origins: Ints) -> np.ndarray:
        has_begun = leap.rows[0] < origins
        return np.asarray(has_begun & (origins <= self._end(leap)) & (np.searchsorted(leap.rows, origins) < PATIENCE))

    def _end(self, leap: Leap) -> int:
        """The last origin at which its fate was unknown."""
        if leap.back is not None:
            return leap.back
        return int(leap.rows[-1]) if len(leap.rows) == PATIENCE else len(self.history)

    def _first_read(self, channel: int) -> int:
        return int(np.isnan(self.history.targets.values[:, channel]).argmin())

    def _ways(self, part: Part, channel: int) -> Ways:
        ways: Ways = getattr(self.guard, part)[channel]
        return ways

    def _column(self, part: Part, channel: int, edit: Edit, start: int, end: int) -> Floats:
        column = getattr(self.settled, part).values[start:end, channel].copy()
        hidden, shown = (np.array([row for row in rows if row >= start], dtype=int) for rows in edit[:2])
        column[hidden - start] = np.nan
        column[shown - start] = getattr(self.history, part).values[shown, channel]
        return levelled(column, [Shift(row - start, size) for row, size in edit.shifts])

    def _edited(self, edits: dict[Column, Edit], start: int, end: int) -> History:
        history = self.settled.head(end).tail(end - start)
        for (part, channel), edit in edits.items():
            column, values = self._column(part, channel, edit, start, end), getattr(history, part).values
            # The first row may hold a reading that was carried there from further back.
            carried = values[0, channel] + sum(size for row, size in edit.shifts if row > start)
            values[:, channel] = column
            if np.isnan(column[0]):
                values[0, channel] = carried
        return history


def _blocks(values: Floats) -> Iterator[slice]:
    """Slices of the channels, so that memory stays bounded."""
    width = max(1, _CELLS_AT_ONCE // max(len(values), 1))
    return (slice(start, start + width) for start in range(0, values.shape[1], width))
