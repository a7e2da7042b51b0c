"""The windows that a backbone is given, and the order in which training meets them."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from rackcast.adapters import ForecastingBackbone, Inputs
from rackcast.series import Floats, History, Ints, Readings, Scaling

from ._splits import Split

_SHORTEST_TAIL = 1000


def gather_inputs(backbone: ForecastingBackbone, history: History, origins: Ints, channels: Ints | None) -> Inputs:
    """The rows before each origin, of all channels or of those in its row of `channels`."""
    lookback, targets = backbone.lookback, history.targets
    rows = origins[:, None] + np.arange(-lookback, history.horizon)
    past = rows[:, :lookback]
    columns = np.tile(np.arange(targets.width), (len(origins), 1)) if channels is None else channels
    values = _as_read(targets, past, columns)
    # A sensor that has been silent for the whole window keeps its last level.
    last = _of_channels(partial(targets.context, origins, 1), channels)[:, 0]
    if backbone.takes_gaps:
        values[:, -1] = np.where(np.isnan(values).all(axis=1), last, values[:, -1])
    else:
        values[~_of_channels(partial(targets.observed, origins, lookback), channels)] = np.nan
        values[:, -1] = last
    covariates = [
        _as_read(readings, at, np.arange(readings.width)[None]) if backbone.takes_covariates else None
        for readings, at in ((history.covariates, past), (history.known_ahead, rows))
    ]
    scaling = history.scaling or Scaling(np.zeros(targets.width), np.ones(targets.width))
    units = (part[columns][:, None].astype(np.float32) for part in scaling)
    others = (history.seconds(past), *covariates, *units)
    return Inputs(torch.from_numpy(values), *(part if part is None else torch.from_numpy(part) for part in others))


def recent_rows(history: History, origins: Ints, channels: Ints | None, rows: int) -> Tensor:
    """The last rows before each origin, without gaps, as origin x time x channel."""
    return torch.from_numpy(_of_channels(partial(history.targets.context, origins, rows), channels))


def newest_rows(splits: Sequence[Split], limit: int) -> Tensor:
    """About `limit` rows of the splits, one series after another with a row of NaN between them."""
    tails = [split.history.targets.values[-max(limit // len(splits), _SHORTEST_TAIL) :] for split in splits]
    parted = [np.pad(tail, ((1, 0), (0, 0)), constant_values=np.nan) for tail in tails]
    return torch.from_numpy(np.concatenate(parted)[1:][-limit:])


def _as_read(readings: Readings, rows: Ints, columns: Ints) -> Floats:
    values = readings.values[np.maximum(rows, 0)[..., None], columns[:, None]]
    return np.where(rows[..., None] >= 0, values, np.float32(np.nan))


def _of_channels(gather: Callable[[Ints | None], np.ndarray], channels: Ints | None) -> np.ndarray:
    if channels is None or (channels == channels[0]).all():
        return gather(None) if channels is None else gather(None)[..., channels[0]]
    return np.concatenate([gather(column) for column in channels.T], axis=2)


class Windows:
    """A fixed, numbered set of windows, at no more than `limit` origins that are spread evenly over the splits.

    The channels at an origin are divided into windows of `width`.
    """

    def __init__(self, backbone: ForecastingBackbone, splits: Sequence[Split], *, limit: int, width: int) -> None:
        owners = np.repeat(np.arange(len(splits)), [len(split.origins) for split in splits])
        kept = np.linspace(0, len(owners) - 1, min(limit, len(owners))).round().astype(int)
        self._backbone, self._histories = backbone, [split.history for split in splits]
        self._owners, self._origins = owners[kept], np.concatenate([split.origins for split in splits])[kept]
        self._width, self._channels = width, splits[0].history.targets.width
        self._per_origin = -(-self._channels // width)

    def __len__(self) -> int:
        return len(self._origins) * self._per_origin

    def origins(self, numbers: Ints) -> Ints:
        return np.asarray(self._origins[numbers // self._per_origin])

    def inputs(self, numbers: Ints) -> Inputs:
        parts = zip(*(gather_inputs(self._backbone, *part) for part in self._by_series(numbers)), strict=True)
        values, *others = map(list, parts)
        return Inputs(torch.cat(values), *(None if part[0] is None else torch.cat(part) for part in others))

    def targets(self, numbers: Ints) -> Tensor:
        """What followed each window, as window x channel x step; NaN where it must not count."""
        parts = [
            _of_channels(partial(history.targets.future, origins, history.horizon), channels)
            for history, origins, channels in self._by_series(numbers)
        ]
        return torch.from_numpy(np.concatenate(parts)).mT

    def recent(self, numbers: Ints, rows: int) -> Tensor:
        return torch.cat([recent_rows(*part, rows) for part in self._by_series(numbers)])

    def _by_series(self, numbers: Ints) -> Iterator[tuple[History, Ints, Ints | None]]:
        """Ascending numbers keep their order."""
        positions, groups = np.divmod(numbers, self._per_origin)
        channels = (groups[:, None] * self._width + np.arange(self._width)) % self._channels
        for owner in np.unique(self._owners[positions]):
            owned = self._owners[positions] == owner
            chosen = channels[owned] if self._per_origin > 1 else None
            yield self._histories[owner], self._origins[positions[owned]], chosen


def shuffled_batches(numbers: Ints, batch_size: int, rng: np.random.Generator) -> list[Ints]:
    """Every number once, in ascending batches of even size."""
    return [np.sort(batch) for batch in np.array_split(rng.permutation(numbers), -(-len(numbers) // batch_size))]
