"""How much say each member of `auto` gets, where there are labels."""

import numpy as np
from sklearn.metrics import average_precision_score

from rackcast.series import Floats, runs

from ._rows import Flags

_TRIAL_SHARE = 0.5
"""Of the labelled events."""
_PICKS = 12
_UNPICKED = 0.1
"""No member is silenced, since the labels show only some kinds of fault."""


def first_trial_row(labels: Flags) -> int | None:
    """A row between the earlier and the later half of the labelled events, to learn from one and be tried on the other.

    None if there are fewer than two events.
    """
    starts, ends = runs(labels)
    if len(starts) < 2:
        return None
    first = len(starts) - int(_TRIAL_SHARE * len(starts))
    return int(ends[first - 1] + starts[first] + 1) // 2


def choose_weights(squares: Floats, labels: Flags) -> Floats:
    """Weights that add up to 1 for members x rows of squared strangeness.

    This is forward selection with replacement (Caruana et al., 2004). It starts from the best member and adds another
    only where that helps, so on these rows the result is as good as any member.
    """

    def merit(counts: Floats) -> float:
        return float(average_precision_score(labels, counts @ squares))

    picks, counts, tried = np.eye(len(squares)), np.zeros(len(squares)), []
    for _ in range(_PICKS):
        best, counts = max(((merit(counts + pick), counts + pick) for pick in picks), key=lambda pair: pair[0])
        tried.append((best, counts))
    counts = max(tried, key=lambda pair: pair[0])[1]
    weights: Floats = (1 - _UNPICKED) * counts / counts.sum() + _UNPICKED / len(squares)
    return weights
