"""Distance to normal history."""

from typing import Any

import numpy as np
from pydantic import PositiveInt

from rackcast.detection import Detector, Whitening, blank
from rackcast.errors import warn
from rackcast.series import Floats, History, Ints

_OWN_SURROUNDINGS = 0.1
"""The share of the training rows, either side of one of them, among which it finds no neighbour."""
_BLOCKS = 6
_DISTANCES_AT_ONCE = 2_000_000


class NeighboursDetector(Detector):
    """Compares each row with the mean of the normal rows that are most like it.

    The differences are judged together by `rackcast.detection.Whitening`. A training row is never compared with its
    own surroundings, so its score is as strict as that of a new row, and a fault in the training rows can be found.
    See `rackcast.detection.Detector` for the other settings.

    Parameters
    ----------
    neighbours : int, default=5
        How many of the most similar normal rows a row is measured against.
    max_references : int, default=5000
        How many training rows to keep, evenly spaced.

    Examples
    --------
    >>> import pandas as pd
    >>> from rackcast_baselines import NeighboursDetector
    >>> model = NeighboursDetector().fit(pd.Series([1.0, 2.0, 3.0] * 50))
    >>> model.predict(pd.Series([1.0, 2.0, 30.0]))["ilocs"].tolist()
    [2]
    """

    neighbours: PositiveInt = 5
    max_references: PositiveInt = 5000

    _sees_all_rows = True

    @property
    def _lookback(self) -> int:
        return 0

    def _train(self, history: History, labels: np.ndarray | None) -> None:
        normal = blank(history, labels).targets
        rows = np.flatnonzero(~np.isnan(normal.values).all(axis=1))
        if len(rows) < normal.width:
            warn(
                f"The detector has only {len(rows)} normal rows for {normal.width} channels, so it may raise more "
                "false alarms than were asked for. Give it more rows than channels, and at least a whole day."
            )
        self.index_ = history.index
        self.reference_rows_ = rows[np.linspace(0, len(rows) - 1, min(len(rows), self.max_references)).astype(int)]
        self.references_ = normal.context(self.reference_rows_ + 1, 1)[:, 0]
        self._widen_references()
        differences = self._differences(normal.values[self.reference_rows_], self.reference_rows_)
        blocks = self._block_of(self.reference_rows_)
        # One whitening without each block, for the training rows in it, and last one from all blocks, for new rows.
        self.whitenings_ = [Whitening.fit(differences[blocks != block]).matrix for block in range(_BLOCKS + 1)]

    def _set_state(self, state: dict[str, Any]) -> None:
        super()._set_state(state)
        self._widen_references()

    def _widen_references(self) -> None:
        """Done once, since it takes longer than scoring a row does."""
        self._references = np.ascontiguousarray(self.references_, dtype=np.float64)
        self._squared_lengths = (self._references**2).sum(axis=1)

    def _score_from(self, history: History, first: int) -> Floats:
        values = history.targets.values[first:]
        rows = self._training_rows(values, self.index_.get_indexer(history.index[first:]))
        parts, blocks = self._differences(values, rows), self._block_of(rows)
        for block in np.unique(blocks):
            parts[blocks == block] = Whitening(self.whitenings_[block]).parts(parts[blocks == block])
        return parts

    def _block_of(self, rows: Ints) -> Ints:
        blocks = np.searchsorted(self.reference_rows_[:-1], rows) * _BLOCKS // len(self.reference_rows_)
        return np.where(rows < 0, _BLOCKS, blocks)

    def _training_rows(self, values: Floats, rows: Ints) -> Ints:
        """Each row's number in the training data, or -1. Equal times alone do not tell: row numbers always recur."""
        shared = np.flatnonzero(np.isin(rows, self.reference_rows_))
        kept = self.references_[np.searchsorted(self.reference_rows_, rows[shared])]
        same = ((kept == values[shared]) | np.isnan(values[shared])).all(axis=1)
        # Each row follows the verdict on the last reference up to it.
        verdicts = np.r_[False, same][np.searchsorted(shared, np.arange(len(rows)), side="right")]
        return np.where(verdicts, rows, -1)

    def _differences(self, values: Floats, rows: Ints) -> Floats:
        size = max(1, _DISTANCES_AT_ONCE // len(self.references_))
        batches = (slice(start, start + size) for start in range(0, len(values), size))
        expected: Floats = np.concatenate([self._expected(values[batch], rows[batch]) for batch in batches])
        return values - expected

    def _expected(self, values: Floats, rows: Ints) -> Floats:
        """The mean of each row's neighbours, which are found on the channels that it has."""
        references, read = self._references, ~np.isnan(values)
        absent = np.flatnonzero(~read[read.any(axis=1)].all(axis=0))
        # The squared distance, less the row's own squared length, which does not affect the order.
        distances = self._squared_lengths - (2 * np.nan_to_num(values).astype(np.float64)) @ references.T
        if len(absent):
            distances -= (~read[:, absent]).astype(np.float64) @ references[:, absent].T ** 2
        reach = int(_OWN_SURROUNDINGS * len(references))
        for number in np.flatnonzero(rows >= 0):
            position = int(np.searchsorted(self.reference_rows_, rows[number]))
            distances[number, max(position - reach, 0) : position + reach + 1] = np.inf
        count = int(np.clip(len(references) - 2 * reach - 1, 1, self.neighbours))
        nearest = np.argpartition(distances, count - 1, axis=1)[:, :count]
        expected: Floats = references[nearest].mean(axis=1)
        return expected
