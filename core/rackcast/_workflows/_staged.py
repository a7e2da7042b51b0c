"""Scores models that saw capped or logarithmic energy against the energy as it was metered."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from rackcast._evaluation import Backtest, Forecasts, Run, Task, forecasts_as_fitted
from rackcast._selection import Evidence, Verdict, verdict_on
from rackcast._wording import listed
from rackcast.counters import CounterTransformer, EnergyForecaster, Metering, Stages
from rackcast.errors import InputError, warn
from rackcast.forecasting import Forecaster

_NOT_MEASURING = ("cap_quantile", "log1p", "outlier_z", "preset")
_RANKED_AS_SEEN = (
    "Models and trials were ranked on the capped or logarithmic energy that they saw. The chosen one is scored here "
    "on the energy as metered, and `rackcast backtest` scores others in that way."
)


def as_metered(run: Run, stages: Stages, energy: pd.DataFrame) -> Run:
    """The same forecasts, in the meter's unit and against the whole energy. A cap must not flatter a score."""
    if not stages.change_energy:
        return run
    task = run.task.with_targets(energy)
    if run.by_channel is None:
        return replace(run, task=task)
    outcomes = [replace(outcome, value=_undone(outcome.value, stages, task)) for outcome in run.outcomes]
    return Run.of(task, run.candidate, outcomes)


def evidence_as_metered(selector: Forecaster, stages: Stages, energy: pd.DataFrame) -> Evidence:
    """Of a fitted `auto` or `tuned`, which keeps the forecasts of only the model that it chose."""
    if not stages.change_energy:
        return Evidence.of(selector)
    evidence = Evidence.of(selector, Backtest.of([as_metered(selector._selection.run, stages, energy)]))
    return replace(evidence, notes=[*evidence.notes, _RANKED_AS_SEEN])


def challenge_as_metered(
    selector: Forecaster, champion: object, metering: Metering, energy: pd.DataFrame, X: pd.DataFrame | None
) -> Verdict:
    """Each model sees the rows through its own stages, so the two need not have the same ones."""
    if not isinstance(champion, EnergyForecaster) or _measuring(champion.transformer_) != _measuring(
        metering.transformer
    ):
        raise InputError("The two do not read the same meters in the same way.")
    theirs = Stages(champion.transformer_)

    def forecasts(learner: Forecaster, task: Task) -> Forecasts:
        found = forecasts_as_fitted(learner, task, *theirs.applied(energy[list(task.y)], X))
        return _undone(found, theirs, task) if theirs.change_energy else found

    run = as_metered(selector._selection.run, metering.stages, energy)
    return verdict_on(run, champion.forecaster_, selector.channels_, forecasts)


def warn_of_caps(stages: Stages, limits: Mapping[str, Mapping[Hashable, float]]) -> None:
    if hidden := [channel for channel, limit in limits.get("above", {}).items() if limit >= stages.cap(channel)]:
        warn(
            f"The energy of {listed(hidden)} is capped below its limit, so no model can learn how often that is "
            "crossed. Leave --cap-quantile out."
        )


def _measuring(transformer: CounterTransformer) -> dict[str, object]:
    return {name: value for name, value in transformer.get_params().items() if name not in _NOT_MEASURING}


def _undone(forecasts: Forecasts, stages: Stages, task: Task) -> Forecasts:
    """The way back keeps the order of values, so it takes quantiles to quantiles."""
    points = {key: stages.undone(values, task.channels) for key, values in forecasts.points.items()}
    offsets = {
        key: (stages.undone(forecasts.points[key] + values, task.channels) - points[key]).astype(np.float32)
        for key, values in forecasts.offsets.items()
    }
    return forecasts._replace(points=points, offsets=offsets)
