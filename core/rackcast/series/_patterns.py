"""Simple patterns in a channel's readings."""

import numpy as np
from numpy.typing import NDArray

from ._readings import Floats, Ints


def runs(flags: NDArray[np.bool_], bridge: int = 0) -> tuple[Ints, Ints]:
    """The first and the last row of each run of true values. Runs at most `bridge` rows apart are one."""
    rows = np.flatnonzero(flags)
    breaks = np.flatnonzero(np.diff(rows) > bridge + 1)
    return np.r_[rows[:1], rows[breaks + 1]], np.r_[rows[breaks], rows[-1:]]


def rises_and_falls(values: Floats) -> Ints:
    """2 x channels: how often each of rows x channels rises and falls from one reading to the next, across gaps."""
    changes = (np.diff(column[~np.isnan(column)]) for column in values.T)
    return np.array([((change > 0).sum(), (change < 0).sum()) for change in changes]).T
