"""A model to try, and the work of trying it."""

import contextlib
import inspect
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from rackcast._factories import SKTIME_PREFIX, forecaster
from rackcast._scheduling import Job, Slot
from rackcast._watching import watched_by
from rackcast._weights import weights_bytes
from rackcast.base import Deadline
from rackcast.errors import InputError
from rackcast.forecasting import ALPHAS, MEDIAN, Forecaster, Key, SktimeForecaster, as_a_candidate, by_series
from rackcast.plugins import COSTS, Cost, Spec, installed
from rackcast.series import Floats, Ints

from ._task import Task

Models = Sequence[str | BaseForecaster] | Mapping[str, Mapping[str, Any] | BaseForecaster]
"""Names or estimators; or a mapping from a name to its settings, or from a label to an estimator."""

_WARM_UP_CHECKS = 3


@dataclass(frozen=True)
class Candidate:
    """A forecaster by its name, or an estimator under a label.

    Attributes:
        settings: What the user or a tuner chose. They always apply.
        defaults: What the caller would like, such as a time limit. They apply where the model has such a setting
            and it was not chosen.
        variant: What tells it from the same model with its default settings, such as `"(tuned)"`.
    """

    name: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    defaults: Mapping[str, Any] = field(default_factory=dict)
    estimator: BaseForecaster | None = None
    variant: str = ""

    @property
    def label(self) -> str:
        return f"{self.name} {self.variant}".strip()

    @property
    def spec(self) -> Spec | None:
        if self.estimator is not None:
            listing = installed().identify(self.estimator)
            return listing.spec if listing else None
        return installed().find("forecaster", "sktime" if self.name.startswith(SKTIME_PREFIX) else self.name).spec

    @property
    def cost(self) -> Cost:
        return self.spec.cost if self.spec else "slow"

    @property
    def has_backbone(self) -> bool:
        return self.spec is not None and not {"pretrain", "any-backbone"}.isdisjoint(self.spec.capabilities)

    def with_defaults(self, **defaults: Any) -> "Candidate":
        return replace(self, defaults={**self.defaults, **defaults})

    def build(self, slot: Slot | None = None) -> Forecaster:
        """An unfitted forecaster. One that is only an sktime forecaster is wrapped to become ours."""
        model = forecaster(self.name, **self.settings) if self.estimator is None else self.estimator.clone()
        wishes = {**self.defaults, **({"device": slot.device} if slot else {})}
        chosen = self.settings.keys() - {"device"} if self.estimator is None else _changed_settings(model) - {"device"}
        current = model.get_params(deep=False)
        changes = {name: wish for name, wish in wishes.items() if name in current and name not in chosen}
        if slot and isinstance(current.get("batch_size"), int):
            changes["batch_size"] = max(1, current["batch_size"] // slot.batch_divisor)
        # Setting a parameter forgets pretraining, which is worth more than any of these.
        if model.state != "pretrained":
            model.set_params(**changes)
        return model if isinstance(model, Forecaster) else SktimeForecaster(forecaster=model, **wishes)

    def job(self, work: Any, timeout_s: float | None = None, **arguments: Any) -> Job:
        """`work(data, slot, candidate=self, **arguments)` as a job that asks for what this model needs."""
        spec = self.spec
        gpu = spec is not None and "gpu" in spec.capabilities
        gpu_bytes = self._backbone_bytes() if gpu else 0
        return Job(partial(work, candidate=self, **arguments), spec.name if spec else None, gpu, timeout_s, gpu_bytes)

    def series_cost_s(self) -> float:
        """Roughly the CPU seconds to forecast one channel once, if its backbone says. This may download that."""
        if (backbone := getattr(self.build(), "backbone", None)) is None:
            return 0.0
        from rackcast.adapters import find_backbone  # torch is slow to import

        with contextlib.suppress(InputError):  # the job will meet the same error, and record it
            return float(getattr(find_backbone(backbone), "cost_s", 0.0))
        return 0.0

    def _backbone_bytes(self) -> int:
        with contextlib.suppress(Exception):  # the job will meet the same error, and record it
            return weights_bytes(getattr(self.build() if self.estimator is None else self.estimator, "backbone", None))
        return 0


def candidates_from(models: Models | None) -> list[Candidate]:
    """Without `models`, every installed forecaster that can run unattended, the cheapest first."""
    if models is None:
        specs = [spec for spec in installed().specs("forecaster") if "manual" not in spec.capabilities]
        # One that must also run a pretrained backbone is the slowest of its kind.
        return sorted((Candidate(spec.name) for spec in specs), key=lambda c: (COSTS.index(c.cost), c.has_backbone))
    listed: list[tuple[str, Any]] = (
        list(models.items())
        if isinstance(models, Mapping)
        else [
            (model, {}) if isinstance(model, str) else (" ".join(repr(model).split()), model)
            for model in ([models] if isinstance(models, str) else models)
        ]
    )
    candidates = [
        Candidate(name, given) if isinstance(given, Mapping) else Candidate(name, estimator=given)
        for name, given in dict(listed).items()
    ]
    if not candidates:
        raise InputError("The list of models is empty. Name at least one, or leave it out to try all.")
    for candidate in candidates:
        candidate.build()  # so that a misspelt name or setting is refused before any work is done
    return candidates


class Forecasts(NamedTuple):
    """What one candidate gave on one fold. One that was pruned has no `points`.

    Attributes:
        points: For each series, origins x horizon x channels.
        offsets: For each series, the quantiles at `ALPHAS` less the points, on a new first axis.
        losses: The validation losses reported while it trained.
    """

    points: dict[Key, Floats]
    offsets: dict[Key, Floats]
    fit_s: float = 0.0
    predict_s: float = 0.0
    losses: Sequence[float] = ()

    @classmethod
    def of(cls, quantiles: Mapping[Key, Floats], *timings_and_losses: Any) -> "Forecasts":
        """From each series' quantiles at `ALPHAS`, whose median is the forecast."""
        points = {key: values[MEDIAN].copy() for key, values in quantiles.items()}
        offsets = {key: (values - points[key]).astype(np.float32) for key, values in quantiles.items()}
        return cls(points, offsets, *timings_and_losses)


class _Pruned(Exception):  # noqa: N818
    pass


def try_candidate(
    task: Task,
    slot: Slot,
    *,
    candidate: Candidate,
    fold: int = 0,
    data_share: float = 1,
    bar: Sequence[float] = (),
) -> Forecasts:
    """Fit before the fold's cutoff, and forecast from its origins. Training stops where it falls behind `bar`."""
    losses, clock = list[float](), Deadline()

    def prune_if_behind(loss: float) -> None:
        losses.append(loss)
        if _WARM_UP_CHECKS <= len(losses) <= len(bar) and min(losses) > bar[len(losses) - 1]:
            raise _Pruned

    try:
        with watched_by(prune_if_behind):
            model, fit_s = fit_before_cutoff(task, slot, candidate, fold, data_share)
    except _Pruned:
        return Forecasts({}, {}, clock.elapsed_s, 0.0, losses)
    clock = Deadline()
    quantiles = {key: quantiles_at(model, task, key, origins) for key, origins in task.folds[fold].origins.items()}
    return Forecasts.of(quantiles, fit_s, clock.elapsed_s, losses)


def fit_before_cutoff(
    task: Task,
    slot: Slot,
    candidate: Candidate,
    fold: int = 0,
    data_share: float = 1,
    channels: Sequence[Hashable] | None = None,
) -> tuple[Forecaster, float]:
    """The model, and the seconds that its fit took."""
    model = candidate.with_defaults(**task.settings_for(channels or task.channels)).build(slot)
    clock, (y, X) = Deadline(), task.training_data(task.folds[fold], data_share)
    with as_a_candidate():
        model.fit(y[channels] if channels else y, X, fh=range(1, task.horizon + 1))
    if model.horizon_ < task.horizon:
        raise InputError(f"It was pretrained for {model.horizon_} steps, not {task.horizon}. Pretrain it for more.")
    return model, clock.elapsed_s


def quantiles_at(model: Forecaster, task: Task, key: Key, origins: Ints) -> Floats:
    """At `ALPHAS`, over the task's horizon and channels. A channel that the model lacks has NaN."""
    rows = task.series[key] if task.tests_everything else by_series(task.y)[key].reindex(task.series[key].index)
    found = model.forecast_origins(rows, origins, task.covariates.get(key), series=key, alpha=ALPHAS)
    columns = pd.Index(model.channels_, tupleize_cols=False).get_indexer(pd.Index(task.channels, tupleize_cols=False))
    return np.where(columns < 0, np.nan, found[:, :, : task.horizon, columns])


def _changed_settings(model: BaseForecaster) -> set[str]:
    parameters = inspect.signature(type(model)).parameters
    return {
        name for name, value in model.get_params(deep=False).items() if repr(value) != repr(parameters[name].default)
    }
