"""The forecaster `auto`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import PositiveFloat

from rackcast._evaluation import Candidate, Models, Task, candidates_from
from rackcast._storage import open_registry
from rackcast.base import Deadline
from rackcast.forecasting import Forecaster, Guard, Key, Review, Sketch, extend, narrowed
from rackcast.series import Floats, History, Ints

from ._ensemble import Ensemble
from ._entrants import entrants_for, tuned_under
from ._fleet import guard_by_workers, sample_for
from ._memory import Memory
from ._notes import download_note
from ._select import Terms, select
from ._selector import Selector
from ._settings import (
    GpuSlots,
    ModelName,
    RankBy,
    RegistryLocation,
    SchedulerAddress,
    Workers,
    placement_of,
)

_EXTENDING = 0.2
"""Taking on the rest of a fleet costs this share of what it took to look it over."""


class AutoForecaster(Selector):
    """Backtests forecasters on the newest fifth of the rows within a budget, and serves the best, trained on all rows.

    The best is most often a weighted ensemble. A downloaded backbone takes part; none is downloaded unless `models`
    names it. Given a `registry` and a `name`, each fit builds on the last.

    Parameters
    ----------
    budget_s : float, default=60
        Seconds for the whole fit. `max_time_s` lowers it too.
    models : list of names or estimators, or dict from names to settings, optional
        The candidates; by default every installed forecaster.
    ensemble : bool, default=True
        Whether several models may be combined.
    work_s : float, optional
        A budget in work, in place of `budget_s`: seconds of one core, as the plugins estimate them. The clock is then
        never read, so a slow or busy machine gives the same model, only later.
    max_latency_s : float, optional
        The most that one forecast may take. By default, the budget.

    Attributes
    ----------
    best_name_ : str
        A model's name, or `"ensemble"`.
    members_ : dict of Forecaster
        The chosen models, fitted on all rows, heaviest first. `best_forecaster_` is the first.
    weights_ : array of members x horizon x channels
    leaderboard_, by_channel_, failures_
        The `scores`, `by_channel` and `failures` of the `Backtest`.
    latency_s_ : float
        About what one forecast takes on this machine.
    notes_ : list of str
        What was left out or tested only in part, and what would help.
    task_ : dict
        Identifies the data and the backtest in the registry.

    Examples
    --------
    >>> import pandas as pd, rackcast
    >>> auto = rackcast.forecaster("auto", models=["naive", "seasonal-naive"])
    >>> auto.fit(pd.Series([1.0, 2.0, 6.0] * 40), fh=[1, 2, 3]).best_name_
    'seasonal-naive'
    """

    budget_s: PositiveFloat = 60.0
    models: Models | None = None
    ensemble: bool = True
    registry: RegistryLocation = None
    name: ModelName = None
    workers: Workers = None
    scheduler: SchedulerAddress = None
    gpu_slots: GpuSlots = 1
    rank_by: RankBy = "mae"
    work_s: PositiveFloat | None = None
    max_latency_s: PositiveFloat | None = None

    uncalibrated_: Sequence[str] = ()  # as in a model that the first release stored

    def _learn_from_all_rows(self) -> None:
        candidates_from(self.models)  # a misspelt name is refused before any work is done
        self._clock = Deadline()
        super()._learn_from_all_rows()

    def _fit_guard(self, history: History) -> Guard:
        divided = guard_by_workers(history, placement_of(self), screens=self.guard is not False)
        return divided or super()._fit_guard(history)

    def _learn(self, histories: dict[Key, History]) -> None:
        candidates = candidates_from(self.models)
        if (columns := sample_for(self, candidates)) is None:
            self._select_for(self, candidates)
            return
        sample = narrowed(self, columns)
        self._select_for(sample, candidates)
        extend(sample, self, columns)
        for name in vars(sample).keys() - {"_histories", "_guards", "_holds_all_rows"}:
            setattr(self, name, getattr(sample, name))
        self.notes_.append(f"The models were trained and tested on {len(columns)} of {len(self.channels_):,} channels.")

    def _select_for(self, sample: Forecaster, candidates: Sequence[Candidate]) -> None:
        """`sample` is this model, or a copy with fewer channels."""
        registry, spent_s = open_registry(self.registry), self._clock.elapsed_s
        costs = None if self.models is None else [one.series_cost_s() for one in candidates]
        clock = Deadline()  # after any download
        task = Task.for_selecting(sample, sum(costs) if costs and all(costs) else 0)
        entrants = entrants_for(task, candidates, costs, tuned_under(self.name, task, registry))
        # A naive member must not pass a glitch on to the ensemble.
        defaults = {"random_state": self._seed()} | ({"guard": True} if len(entrants) > 1 and self.guard else {})
        for entrant in entrants:
            entrant.candidate = entrant.candidate.with_defaults(**defaults)
            entrant.must_share = sample is not self
        budget_s = self.work_s or min(self.budget_s, self.max_time_s or self.budget_s)
        slowest_s = self.max_latency_s or (budget_s if len(entrants) > 1 else math.inf)
        fleet_factor = len(self.channels_) / len(sample.channels_)
        terms = Terms(budget_s, self.work_s is None, self.ensemble, slowest_s, fleet_factor)
        spent_s = spent_s * (1 if sample is self else 1 + _EXTENDING) + clock.elapsed_s
        selection = select(Memory(registry, task, self.name), entrants, placement_of(self), terms, spent_s)
        model = selection.model
        sample.members_, sample.weights_, sample.blend_ = model.members, model.weights, model.blend
        sample.uncalibrated_ = list(model.uncalibrated)
        selection.describe_on(sample)
        sample.notes_ += download_note(len(self.channels_)) if self.models is None else []

    @property
    def _model(self) -> Ensemble:
        return Ensemble(self.members_, self.weights_, self.blend_, self.uncalibrated_)

    def _add_channels(self, like: Ints, is_new: np.ndarray) -> None:
        self.weights_: Floats = self.weights_[..., like]

    def _calibrated_sketch(self, key: Key, review: Review, origins: Ints, with_spread: bool) -> Sketch:
        return self._model.calibrated.sketch(self, key, review.history, origins, with_spread)

    @property
    def _calibrated_share(self) -> Floats:
        return self._model.calibrated_share if self.uncalibrated_ else super()._calibrated_share

    def _get_state(self) -> dict[str, Any]:
        state = super()._get_state()
        del state["best_forecaster_"]
        return state

    def _set_state(self, state: dict[str, Any]) -> None:
        super()._set_state(state | {"best_forecaster_": next(iter(state["members_"].values()))})

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Settings for sktime's checks."""
        return [{"models": ["naive", "seasonal-naive"]}, {"models": {"naive": {}}, "budget_s": 30.0}]
