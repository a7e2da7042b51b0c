"""Scores fitted models as they are, on rows that none of them trained on."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from rackcast._scheduling import Outcome
from rackcast._wording import listed
from rackcast.counters import EnergyForecaster, learner_of
from rackcast.errors import InputError, warn
from rackcast.forecasting import Forecaster, columns_for

from ._backtest import Backtest
from ._candidate import Candidate
from ._chance import SIGNIFICANCE, Difference
from ._fitted import forecasts_as_fitted
from ._metrics import Measure
from ._runs import Run
from ._task import Task


def compare_fitted(
    models: Mapping[str, BaseForecaster],
    frame: pd.DataFrame,
    horizon: int | None = None,
    origins: int = 200,
    rank_by: Measure = "mae",
) -> tuple[Backtest, Task]:
    """The scores of models by label, with three more columns that set each beside the best; and the task.

    A model that does not fit the rows is among the failures.
    """
    inputs, failures = {}, {}
    for label, model in models.items():
        try:
            inputs[label] = columns_for(learner_of(model), frame, label)
        except InputError as error:
            failures[label] = str(error)
    if not inputs:
        raise InputError(next(iter(failures.values())))
    models = {label: models[label] for label in inputs}
    truth = _truth(models, {label: y for label, (y, _) in inputs.items()})
    task = Task(
        truth,
        None,
        _horizon(models, horizon),
        origins=origins,
        rank_by=rank_by,
        tested_from=_first_unseen(models, truth.index),
    )
    runs = {}
    for label, model in models.items():
        try:
            runs[label] = Run.of(task, Candidate(label), [Outcome(forecasts_as_fitted(model, task, *inputs[label]))])
        except InputError as error:
            failures[label] = f"{label}: {error}"
    if not runs:
        raise InputError(next(iter(failures.values())))
    backtest = Backtest.of(list(runs.values()), list_naive=False)
    scores, best = backtest.scores, runs[backtest.scores.index[0]]
    differences = [Difference.between(best.losses(), runs[label].losses(), task.origins(())) for label in scores.index]
    scores["vs_best"] = [runs[label].score_over(best) for label in scores.index]
    # The best was picked for being ahead, so a difference either way would have counted.
    scores["p_value"] = np.minimum(1, [2 * difference.p_value for difference in differences])
    scores["could_be_chance"] = ~(scores["p_value"] <= SIGNIFICANCE)
    return Backtest(scores, backtest.by_channel, failures), task


def _truth(models: Mapping[str, BaseForecaster], targets: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """What all of them forecast."""
    truths = {
        label: model.transformer_.energy(targets[label]) if isinstance(model, EnergyForecaster) else targets[label]
        for label, model in models.items()
    }
    every = list[Hashable](dict.fromkeys(channel for truth in truths.values() for channel in truth))
    if not (shared := [channel for channel in every if all(channel in truth for truth in truths.values())]):
        raise InputError(f"{listed(models)} have no channel in common. Compare versions of one model.")
    if left_out := [channel for channel in every if channel not in shared]:
        warn(f"Not every version forecasts {listed(left_out)}, so the comparison leaves that out.")
    first = min(truths, key=lambda label: len(truths[label]))
    truth = truths[first][shared]
    for label, other in truths.items():
        if ((other[shared].reindex(truth.index) - truth).abs() > 0).any(axis=None):
            raise InputError(f"{first} and {label} read the meters differently, so their errors cannot be compared.")
    return truth


def _horizon(models: Mapping[str, BaseForecaster], wanted: int | None) -> int:
    learnt = {label: ours.horizon_ for label in models if isinstance(ours := learner_of(models[label]), Forecaster)}
    if not (horizon := wanted or min(learnt.values(), default=None)):
        raise InputError(f"{listed(models)} do not say how far they forecast. Pass --horizon.")
    if short := [label for label, steps in learnt.items() if steps < horizon]:
        raise InputError(f"{short[0]} learnt only {learnt[short[0]]} steps. Pass that as --horizon, or less.")
    return int(horizon)


def _first_unseen(models: Mapping[str, BaseForecaster], index: pd.Index) -> Any:
    cutoffs = {label: model.cutoff[0] for label, model in models.items()}
    newest = max(cutoffs, key=cutoffs.__getitem__)
    first = max(1, int(index.searchsorted(cutoffs[newest], side="right")))
    if min(cutoffs.values()) + index.freq < index[0]:
        # The rows that a model stored do not reach these, so it needs the first of them to look back on.
        lookbacks = [ours._lookback for model in models.values() if isinstance(ours := learner_of(model), Forecaster)]
        first = max(first, min(max(lookbacks, default=0), len(index) // 3))
    if first >= len(index):
        raise InputError(
            f"{newest} has seen the rows up to {cutoffs[newest]}, and these end at {index[-1]}. "
            "Give rows that are newer than every version, or leave that one out."
        )
    return index[first]
