"""Chooses, on labelled events that are held out, how far to inject faults and drift.

Injected faults teach that any offset is a fault, and so find kinds that no label shows. Where levels differ from one
run to the next, that same lesson makes a whole run look faulty. Only unseen events can tell which matters more.
"""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
from sklearn.metrics import average_precision_score

from rackcast.detection import first_trial_row
from rackcast.series import History

from ._examples import Injection, muted
from ._forecaster import BiCALIForecaster

USUAL = Injection(faults=0.35, drift=1.0)
_OTHERS = (Injection(faults=0.1, drift=3.0), Injection(faults=0.0, drift=3.0))
_CHANCE = 0.02
"""A difference in average precision that another seed could bring."""
_LEAST_PRECISION = 0.5
"""Below it the labelled events are unlike one another, so the next will be new too: the case for injected faults."""
_MOST_ROWS_SCORED = 3000
"""Of each class, in one trial."""


class Half(NamedTuple):
    """The rows that hold the earlier or the later half of the labelled events, and which of them hold a reading."""

    history: History
    labels: np.ndarray
    read: np.ndarray

    def average_precision(self, trial: BiCALIForecaster) -> float:
        """That of a classifier on these rows. Of very many, an even sample stands for all."""
        rows, weights = [], []
        for flags in (self.labels, ~self.labels):
            found = np.flatnonzero(flags & self.read)
            rows.append(found[:: -(-len(found) // _MOST_ROWS_SCORED)])
            weights.append(np.full(len(rows[-1]), len(found) / len(rows[-1])))
        scored = np.concatenate(rows)
        _, logits = trial._assess(self.history, scored + 1)
        return float(average_precision_score(self.labels[scored], logits, sample_weight=np.concatenate(weights)))


def candidates(faults: float | Literal["auto"], drift: float | Literal["auto"]) -> list[Injection]:
    """The injections that these settings leave open, the usual one first."""
    allowed = (
        Injection(float(each.faults if faults == "auto" else faults), float(each.drift if drift == "auto" else drift))
        for each in (USUAL, *_OTHERS)
    )
    return list(dict.fromkeys(allowed))


def halves(history: History, labels: np.ndarray, read: np.ndarray, fewest_normal_rows: int) -> list[Half]:
    """The rows, cut between two events. Empty if there are not two, or if a side has too few rows to learn from."""
    if (cut := first_trial_row(labels & read)) is None:
        return []
    missing = np.isnan(history.targets.values)
    history = muted(history, missing[:cut].all(axis=0) | missing[cut:].all(axis=0))
    both = [
        Half(history.head(cut), labels[:cut], read[:cut]),
        Half(history.tail(len(history) - cut), labels[cut:], read[cut:]),
    ]
    return both if all((half.read & ~half.labels).sum() >= fewest_normal_rows for half in both) else []


def best(precisions: Mapping[Injection, Sequence[float]]) -> Injection:
    """The first of these, unless another finds the events of both halves, and is better by more than chance."""
    usual = np.array(next(iter(precisions.values())))
    better = {
        injection: float(np.mean(found))
        for injection, found in precisions.items()
        if min(found) >= _LEAST_PRECISION and np.mean(found - usual) > _CHANCE and min(found - usual) > -_CHANCE
    }
    return max(better, key=lambda injection: better[injection], default=next(iter(precisions)))
