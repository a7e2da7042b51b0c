"""Fits the convolutions and the periodicity attention to the periods of the data (section 4.1.2)."""

from collections.abc import Sequence

import numpy as np

from rackcast.series import History, find_period

_SHORT_KERNELS = (2, 3)
_MULTIPLES = (1, 2, 3)


def find_periods(history: History) -> list[int]:
    """The period of the readings, and that of their changes, where a fast cycle shows that a slow one would hide."""
    values = history.targets.values
    slow, fast = find_period(values, history.index), find_period(np.diff(values, axis=0), history.index[1:])
    # The changes of plain noise are opposed at lag 1, which passes for a period of 2.
    # And changes bring out short cycles, so a longer one that shows only there is likely a chance peak.
    hidden = fast > 2 and (slow == 1 or fast < slow)
    return sorted({slow, fast if hidden else 1} - {1})


def kernel_sizes_for(periods: Sequence[int], context: int) -> list[int]:
    """Short kernels, and one as long as each period that the context holds twice."""
    return sorted({*_SHORT_KERNELS, *(period for period in periods if 2 * period <= context)})


def offsets_for(periods: Sequence[int]) -> list[int]:
    """How far back the periodicity attention looks: one, two and three of each period."""
    return sorted({multiple * period for period in periods for multiple in _MULTIPLES})
