"""Sensor values with gaps, seen from forecast origins."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]


class Readings:
    """Rows x channels of values, NaN where nothing was read.

    An origin is the number of the first row to forecast. A gap of at most `max_gap` rows is filled from the past.
    A longer one ends a *stretch* of its channel, and no window reaches from one stretch into another.

    Methods gather only the windows asked for, as origins x time x channels. Given `channels`, one channel number
    per origin, they gather that channel alone and the last axis has length 1.
    """

    _whole: "Readings | None" = None
    """Of a `head`. Where the gaps lie takes twice the room of float32 values, so it is worked out once for both."""

    def __init__(self, values: Floats, max_gap: int) -> None:
        self.values = values
        self.max_gap = max_gap

    def __len__(self) -> int:
        return len(self.values)

    def __getstate__(self) -> dict[str, Any]:
        return {"values": self.values, "max_gap": self.max_gap}

    @property
    def width(self) -> int:
        """The number of channels."""
        return int(self.values.shape[1])

    def context(self, origins: Ints, length: int, channels: Ints | None = None) -> Floats:
        """The `length` rows before each origin, without gaps.

        Rows before the stretch began repeat its first reading. A channel never read so far is 0.
        """
        rows, columns = _before(origins, length), self._columns(channels)
        if self._complete:
            return self._gather(np.maximum(rows, 0), columns)
        seen = self._last_read[np.maximum(rows, self._stretch_at(origins, columns)), columns]
        return np.where(seen < 0, 0, self.values[seen, columns])

    def observed(self, origins: Ints, length: int, channels: Ints | None = None) -> NDArray[np.bool_]:
        """Which values of `context` are real readings."""
        rows, columns = _before(origins, length), self._columns(channels)
        return (rows >= self._stretch_at(origins, columns)) & ~np.isnan(self.values[np.maximum(rows, 0), columns])

    def future(self, origins: Ints, horizon: int, channels: Ints | None = None) -> Floats:
        """What there is to forecast: NaN where nothing was read, past the end, and beyond a long gap."""
        rows, columns = origins[:, None, None] + np.arange(horizon)[:, None], self._columns(channels)
        inside = np.minimum(rows, len(self) - 1)
        same_stretch = self._stretch_start[inside, columns] == self._stretch_at(origins, columns)
        begun = self._last_read[origins[:, None, None] - 1, columns] >= 0
        return np.where((rows < len(self)) & same_stretch & begun, self.values[inside, columns], np.nan)

    def at(self, rows: Ints, channels: Ints | None = None) -> Floats:
        """The values at origins x time row numbers, such as the same hour on earlier days; NaN in a long gap."""
        inside, columns = np.clip(rows, 0, len(self) - 1)[..., None], self._columns(channels)
        if self._complete and rows.max(initial=0) < len(self):
            return np.where(rows[..., None] >= 0, self._gather(inside, columns), np.nan)
        seen = self._last_read[inside, columns]
        return np.where(
            (seen >= 0) & (rows[..., None] - seen <= self.max_gap) & (rows[..., None] >= 0),
            self.values[seen, columns],
            np.nan,
        )

    def origins(self, first: int = 1) -> Ints:
        """The origins from `first` on at which some channel is outside a long gap."""
        rows = np.arange(max(first, 1) - 1, len(self) - 1)
        if self._complete:
            return rows + 1
        newest = self._last_read.max(axis=1)[rows]
        usable: Ints = rows[(newest >= 0) & (rows - newest <= self.max_gap)] + 1
        return usable

    def silence(self, origins: Ints) -> Ints:
        """Origins x channels: how many rows before each origin hold no reading."""
        silence: Ints = origins[:, None] - 1 - self._last_read[origins - 1]
        return silence

    def head(self, length: int) -> "Readings":
        """The first rows, as a view."""
        head = Readings(self.values[:length], self.max_gap)
        head._whole = self
        return head

    def tail(self, length: int) -> "Readings":
        """The last rows. The first of them takes each channel's last reading, so a silent sensor keeps its level."""
        values = self.values[-length:].copy()
        earlier = self.values[: len(self) - len(values)]
        for channel in np.flatnonzero(np.isnan(values[0])):
            read = np.flatnonzero(~np.isnan(earlier[:, channel]))
            if len(read):
                values[0, channel] = earlier[read[-1], channel]
        return Readings(values, self.max_gap)

    def _columns(self, channels: Ints | None) -> Ints:
        return np.arange(self.width) if channels is None else channels[:, None, None]

    def _gather(self, rows: Ints, columns: Ints) -> Floats:
        """`values[rows, columns]`. Laying the values out anew pays only where many are wanted."""
        if self.values.flags.c_contiguous and np.broadcast(rows, columns).size < self.values.size:
            return self.values.take(rows * self.width + columns)
        return self._by_channel.take(rows + columns * len(self))

    def _stretch_at(self, origins: Ints, columns: Ints) -> Ints:
        return self._stretch_start[origins[:, None, None] - 1, columns]

    @cached_property
    def _complete(self) -> bool:
        return not np.isnan(self.values).any()

    @cached_property
    def _by_channel(self) -> Floats:
        """One channel after another, since a flat gather of near neighbours is several times faster."""
        return self.values.ravel(order="F")

    @cached_property
    def _last_read(self) -> Ints:
        """For each cell, the latest row up to it that holds a reading; -1 if there is none."""
        rows = np.arange(len(self), dtype=np.int32)[:, None]
        if self._complete:
            return np.broadcast_to(rows, self.values.shape)
        if self._whole is not None:
            return self._whole._last_read[: len(self)]
        latest = np.where(np.isnan(self.values), np.int32(-1), rows)
        return np.maximum.accumulate(latest, out=latest)

    @cached_property
    def _stretch_start(self) -> Ints:
        """For each cell, the row at which its channel last came back from a long gap, or first read."""
        if self._complete:
            return np.broadcast_to(np.int32(0), self.values.shape)
        if self._whole is not None:
            return self._whole._stretch_start[: len(self)]
        rows = np.arange(1, len(self), dtype=np.int32)[:, None]
        previous = self._last_read[:-1]
        resumes = ~np.isnan(self.values[1:]) & ((previous < 0) | (previous < rows - 1 - self.max_gap))
        starts = np.zeros(self.values.shape, dtype=np.int32)
        np.multiply(resumes, rows, out=starts[1:])
        return np.maximum.accumulate(starts, out=starts)


def _before(origins: Ints, length: int) -> Ints:
    return origins[:, None, None] + np.arange(-length, 0)[:, None]
