"""Gathers what the response is fitted on, and checks the questions that it is asked."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from numbers import Real

import numpy as np
import torch

from rackcast.base import Deadline
from rackcast.errors import InputError, choices_for, warn
from rackcast.forecasting import Split
from rackcast.series import Floats, History, Ints

from ._network import Graphs
from ._response import LAGS, Sample, joined

_MOST_STRETCHES, _STRETCHES_AT_ONCE = 128, 8
_FEWEST_ROWS = 200
_AGREEMENT = 0.5
"""The halves of the training rows may differ by this share of the largest response."""


def sample_of(
    splits: Sequence[Split], context: int, infer: Callable[[History, Ints], Graphs], deadline: Deadline
) -> Sample | None:
    """Stretches from all over the training rows, with the graphs that `infer` gives them. None if there are too few."""
    rows = max(1, 2 * context // 3)  # The first graphs of a context have little to go by.
    starts = [split.origins[split.origins > context + LAGS][::rows] for split in splits]
    total = sum(map(len, starts))
    if total * rows < _FEWEST_ROWS or context < 2:
        return None
    every = -(-total // _MOST_STRETCHES)
    parts = [(split.history, origins[::every]) for split, origins in zip(splits, starts, strict=True) if len(origins)]
    samples: list[Sample] = []
    for history, origins in parts[:: -(-len(parts) // _MOST_STRETCHES)]:
        for start in range(0, len(origins), _STRETCHES_AT_ONCE):
            if deadline.passed and rows * sum(len(sample.targets) for sample in samples) >= _FEWEST_ROWS:
                return joined(samples)
            chosen = origins[start : start + _STRETCHES_AT_ONCE]
            with torch.no_grad():
                samples.append(_stretches(history, chosen, rows, infer(history, chosen)))
    return joined(samples)


def _stretches(history: History, origins: Ints, rows: int, graphs: Graphs) -> Sample:
    covariates = [part.context(origins, LAGS + rows) for part in (history.covariates, history.known_ahead)]
    observed = history.targets.observed(origins, rows + 1)
    # The graph of a row carries the influence on the row after it.
    weights = graphs.rows(-rows - 1, -1).weights.amax(3).expand(-1, -1, -1, rows)
    return Sample(
        targets=history.targets.context(origins, LAGS + rows),
        covariates=np.concatenate(covariates, axis=-1),
        observed=observed[:, 1:] & observed[:, :-1],
        sources=graphs.sources.cpu().numpy(),
        weights=weights.cpu().numpy(),
    )


def checked_changes(changes: Mapping[Hashable, float], columns: Sequence[Hashable], ranges: Floats) -> Floats:
    """A change for each of the columns. `ranges` is how far each moved in training, in the same units."""
    if not isinstance(changes, Mapping) or not changes:
        raise InputError(f"what_if takes a dict from columns of X to their changes, as in {{{columns[0]!r}: 1.0}}.")
    amounts = np.zeros(len(columns))
    for column, amount in changes.items():
        if column not in columns:
            raise InputError(f"what_if changes columns of X, and {column!r} is not one. {choices_for(column, columns)}")
        if not isinstance(amount, Real) or not math.isfinite(amount):
            raise InputError(f"what_if needs a finite number to add to {column!r}, in its own units; got {amount!r}.")
        position = list(columns).index(column)
        if not ranges[position]:
            raise InputError(f"{column!r} never moved in the training rows, so its effect is unknown. Fit on more.")
        if abs(amount) > ranges[position]:
            warn(f"{column!r} moved by at most {ranges[position]:.3g} in training, so the answer is a guess.")
        amounts[position] = amount
    return amounts


def halves_agree(whole: Floats, first: Floats, second: Floats) -> bool:
    """Given the response as all the training rows have it, and as either half of them does."""
    return bool(np.abs(first - second).max() < _AGREEMENT * np.abs(whole).max())
