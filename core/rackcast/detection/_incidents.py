"""Finds the incidents in training rows that nobody labelled.

An incident is a run of rows that stray several times as far as the channel does in three quarters of the period.
"""

import numpy as np
import pandas as pd

from rackcast.series import Floats, runs, steps_per

from ._rows import Flags
from ._statistics import folded, last_readings, repeats

_PARTS = 12
_MOST_PARTS_HIT = 3
_FEWEST_ROWS = 4
"""Shorter spikes do little harm, and are often a channel's habit."""
_LARGEST_SHARE = 0.15
_OF_DEVIATIONS = 2
_OF_RESTS = 4
_LONGEST_LIVELY_REST = 4
"""The rests of a channel that often rests for longer vary too much to call any of them an incident."""
_OF_SCORES = 4
_SATURDAY = 5


def incidents(values: Floats, deviations: Floats, index: pd.Index, settling_rows: int) -> Flags:
    """The cells at which a channel was far from its profile or stuck, as it is nowhere else."""
    found = np.zeros(values.shape, dtype=bool)
    for channel, far in _episodes(np.abs(deviations), _OF_DEVIATIONS):
        starts, ends = runs(far, _FEWEST_ROWS)
        if ends[-1] >= len(far) - _FEWEST_ROWS and ends[-1] - starts[-1] >= settling_rows:
            far[starts[-1] :] = False  # a new level, in which later rows will go on
        if far.any() and not _is_weekly(far, index):
            found[:, channel] = far
    rests = repeats(values, last_readings(values)[:-1])
    for channel, flat in _episodes(rests + 1.0, _OF_RESTS, _LONGEST_LIVELY_REST):
        for start, end in zip(*runs(flat), strict=True):
            found[max(start - rests[start, channel] + 1, 0) : end + 1, channel] = True
    return found


def incident_rows(scores: Floats, normal: Flags, index: pd.Index) -> Flags:
    """The same for the scores of the `normal` rows, in which a fault shows that no single channel does."""
    for _, far in _episodes(np.where(normal, scores - np.median(scores[normal]), np.nan)[:, None], _OF_SCORES):
        if not _is_weekly(far, index):
            return far
    return np.zeros(len(scores), dtype=bool)


def _episodes(sizes: Floats, factor: float, most_usual: float = np.inf) -> list[tuple[int, Flags]]:
    """Each channel that in a few parts of the rows stays at `factor` times the peak of the others, and where."""
    if len(sizes) < _PARTS * _FEWEST_ROWS:
        return []
    peaks = np.fmax.reduce(folded(sizes, -(-len(sizes) // _PARTS)), axis=1)
    usual = -np.sort(-peaks, axis=0)[_MOST_PARTS_HIT]
    found = []
    for channel in np.flatnonzero(((sizes > factor * usual).sum(axis=0) >= _FEWEST_ROWS) & (usual <= most_usual)):
        column, far = sizes[:, channel], np.zeros(len(sizes), dtype=bool)
        for start, end in zip(*runs(column > usual[channel], _FEWEST_ROWS), strict=True):
            far[start : end + 1] = (column[start : end + 1] > factor * usual[channel]).sum() >= _FEWEST_ROWS
        if 0 < far.mean() <= _LARGEST_SHARE:
            found.append((int(channel), far))
    return found


def _is_weekly(far: Flags, index: pd.Index) -> bool:
    """Whether these rows are a weekend, or come back a week later."""
    week = steps_per("week", index)
    if week is None:
        return False
    if set(index[far].day_of_week) == {_SATURDAY, _SATURDAY + 1} and np.ptp(np.flatnonzero(far)) > week / 7:
        return True
    return bool(4 * (far[week:] & far[:-week]).sum() >= far.sum())
