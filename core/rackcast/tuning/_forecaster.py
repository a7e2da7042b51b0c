"""The forecaster `tuned`."""

import hashlib
from collections.abc import Mapping
from typing import Annotated, Any

from optuna.samplers import BaseSampler
from pydantic import Field, PositiveFloat, PositiveInt
from skbase.base._clone_plugins import BaseCloner

from rackcast._evaluation import Task, candidates_from
from rackcast._factories import tuner
from rackcast._selection import (
    Ensemble,
    GpuSlots,
    ModelName,
    RankBy,
    RegistryLocation,
    SchedulerAddress,
    Selector,
    Workers,
    placement_of,
)
from rackcast._storage import Registry, open_registry
from rackcast.forecasting import Key
from rackcast.plugins import Int
from rackcast.series import History

from ._base import Tuner, as_tuner, copy_of, method_of
from ._study import Study
from ._tune import SearchSpace, space_for, tune


class _SearchCloner(BaseCloner):
    def _check(self, part: object) -> bool:
        return isinstance(part, Tuner | BaseSampler)

    def _clone(self, part: object) -> object:
        return copy_of(part)


class TunedForecaster(Selector):
    """Searches a forecaster's settings, and refits the best on all rows.

    Each trial is fitted on the older rows and scored on the newest fifth. With a `registry`, trials are runs there,
    and fitting again resumes the study.

    Parameters
    ----------
    model : str, default="linear"
        The name of the forecaster to tune.
    settings : dict, optional
        Settings to hold fixed. They are left out of the search.
    search_space : dict, optional
        From settings to `Int`, `Float`, `Choice` or Optuna distributions; by default the plugin's.
    tuner : str, Tuner or Optuna sampler, default="nioa"
        The search method.
    trials : int, default=42
        How many trials the study holds in the end, unless the sampler has tried all that it can before.
    trial_time_s : float or None, default=60
        The `max_time_s` of each trial. This forecaster's own `max_time_s` is divided among the trials and the refit.
    data_fraction : float, default=1.0
        Fit each trial on only the newest share of the training rows.
    prune : bool, default=True
        Stop a trial whose validation loss falls behind the median of the completed ones.
    study : str, optional
        The study's name in the registry; by default one made from the data and the search.

    Attributes
    ----------
    best_params_ : dict
        Empty where no trial beat the model's defaults.
    best_forecaster_ : Forecaster
    best_name_, leaderboard_, by_channel_, failures_, task_
        As in `AutoForecaster`.
    study_ : str
    trials_ : DataFrame
        One row per trial, with its status, score and settings.

    Examples
    --------
    >>> import pandas as pd
    >>> from rackcast.plugins import Int
    >>> from rackcast.tuning import TunedForecaster
    >>> space = {"period": Int(2, 4)}
    >>> tuned = TunedForecaster(model="seasonal-naive", search_space=space, tuner="random", trials=6)
    >>> tuned.fit(pd.Series([1.0, 2.0, 6.0] * 40), fh=[1, 2, 3]).best_params_
    {'period': 3}
    """

    model: str = "linear"
    settings: Mapping[str, Any] | None = None
    search_space: SearchSpace | None = None
    tuner: str | Tuner | BaseSampler = "nioa"
    trials: PositiveInt = 42
    trial_time_s: PositiveFloat | None = 60.0
    data_fraction: Annotated[float, Field(gt=0, le=1)] = 1.0
    prune: bool = True
    study: str | None = None
    registry: RegistryLocation = None
    name: ModelName = None
    workers: Workers = None
    scheduler: SchedulerAddress = None
    gpu_slots: GpuSlots = 1
    rank_by: RankBy = "mae"

    def _learn(self, histories: dict[Key, History]) -> None:
        seed, task = self._seed(), Task.for_selecting(self)
        shared_s = self.max_time_s and self.max_time_s / (self.trials + 1 / self.data_fraction)
        limit_s = min(filter(None, (self.trial_time_s, shared_s)), default=None)
        (candidate,) = candidates_from({self.model: self.settings or {}})
        candidate = candidate.with_defaults(random_state=seed, max_time_s=limit_s)
        if self.guard:  # a naive model would otherwise believe a glitch
            candidate = candidate.with_defaults(guard=True)
        search = tuner(self.tuner, seed=seed) if isinstance(self.tuner, str) else as_tuner(copy_of(self.tuner))
        search.start(space_for(candidate, self.search_space), self.trials)
        recipe = (task.record.key, self.settings, search.space, method_of(search), self.data_fraction, seed)
        self.study_ = self.study or f"{self.model}-{hashlib.sha256(repr(recipe).encode()).hexdigest()[:8]}"
        store = open_registry(self.registry) or Registry("sqlite://")
        study = Study(self.study_, store, task, candidate, search, self.name, self.data_fraction, self.prune)
        selection, self.trials_, self.best_params_ = tune(study, placement_of(self))
        selection.describe_on(self)

    @property
    def _model(self) -> Ensemble:
        return Ensemble.alone(self.best_name_, self.best_forecaster_)

    def _get_settings(self) -> dict[str, Any]:
        """The search is over, and its objects have no plain format. `trials_` keeps what it tried."""
        named = self.tuner if isinstance(self.tuner, str) else TunedForecaster.tuner
        return super()._get_settings() | {"search_space": None, "tuner": named}

    @classmethod
    def _get_clone_plugins(cls) -> list[type[BaseCloner]]:
        return [_SearchCloner, *(super()._get_clone_plugins() or [])]

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Settings for sktime's checks."""
        tiny = {"model": "seasonal-naive", "search_space": {"period": Int(1, 4)}, "tuner": "random", "trials": 1}
        return [tiny, tiny | {"tuner": "tpe", "data_fraction": 0.9}]
