"""The models that take part in a selection, and what is known of each."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from rackcast._evaluation import Candidate, Run, Task
from rackcast._storage import Registry
from rackcast._weights import weights_bytes
from rackcast.errors import InputError, RackcastError
from rackcast.forecasting import BackboneForecaster, CostEstimate, DataSize, Forecaster
from rackcast.plugins import Spec, installed

from ._jobs import Parcel

_USUAL_COSTS = {
    "instant": CostEstimate(0.1, 0.0),
    "cheap": CostEstimate(3.0, 0.0),
    "slow": CostEstimate(5.0, 0.0),
}
_CHANNEL_S = 2e-4
"""What core itself spends on one channel of a forecast."""
_ROUGH_CELLS, _FEWEST_ROUGH, _MOST_ROUGH = 100_000, 8, 40
_SHORTER_CONTEXTS = (4096, 2048, 1024, 512, 256)
_imported: set[str | None] = set()


@dataclass(eq=False)
class Entrant:
    """A candidate in a race.

    Attributes:
        is_dear: Whether its backbone is so large that it is tested at only a few origins.
        is_invited: Whether it is here only because its backbone is downloaded.
        must_share: Whether it will have to forecast channels that it was not fitted on.
        run: Its backtest, once it has one.
        fitted: The latest model. It has seen no row that `run` scores it on.
        latency_s: What a forecast took when it was last tested.
        allowed_s: What the fit of that model was given.
        turns: How often it has been trained under this name.
        left_out: Why it has no run.
        is_too_slow: Whether it would have been a member, had its forecast been quicker.
    """

    candidate: Candidate
    size: DataSize
    is_dear: bool = False
    is_invited: bool = False
    must_share: bool = False
    run: Run | None = None
    fitted: Parcel | None = None
    latency_s: float = 0.0
    allowed_s: float = math.inf
    turns: int = 0
    left_out: str = ""
    is_too_slow: bool = False

    @property
    def label(self) -> str:
        return self.candidate.label

    @property
    def score(self) -> float:
        return self.run.score if self.run else math.inf

    @cached_property
    def unfitted(self) -> Forecaster | None:
        """Building it imports its libraries. None if that fails: its job will meet the same error, and record it."""
        try:
            model = self.candidate.build()
        except RackcastError:
            return None
        _imported.add(_package_of(self.candidate.spec))
        return model

    @cached_property
    def estimate(self) -> CostEstimate:
        try:
            estimate = self.unfitted and self.unfitted._estimate_cost(self.size)
        except Exception:  # a plugin's guess is not worth failing for
            estimate = None
        return estimate or _USUAL_COSTS[self.candidate.cost]._replace(forecast_s=_CHANNEL_S * self.size.channels)

    @property
    def is_zero_shot(self) -> bool:
        """Whether a fit teaches it nothing."""
        return isinstance(self.unfitted, BackboneForecaster) and not self.estimate.step_s

    @property
    def as_a_member(self) -> Candidate:
        """Its own bands will not be the ones served, so few origins do to calibrate them."""
        origins = _ROUGH_CELLS // (self.size.horizon * self.size.channels)
        return self.candidate.with_defaults(calibration_origins=min(max(origins, _FEWEST_ROUGH), _MOST_ROUGH))

    @property
    def is_imported(self) -> bool:
        return "unfitted" in vars(self) or _package_of(self.candidate.spec) in _imported

    @property
    def can_resume(self) -> bool:
        """A model that had too few rows to hold any out has trained on those that a later fit would hold out."""
        return self.fitted is not None and bool(self.estimate.step_s) and not self.fitted.open().short_series_

    @property
    def was_cut_short(self) -> bool:
        log = getattr(self.fitted and self.fitted.open(), "training_log_", None)
        return bool(log and log["stopped_by"] != "patience" and log["steps"] < self.steps_in(math.inf))

    def shorten_context(self) -> bool:
        """Make its forecast quicker by reading fewer rows. False if there is no such way."""
        for rows in _SHORTER_CONTEXTS:
            settings = {**self.candidate.settings, "context_length": rows}
            shorter = Entrant(replace(self.candidate, settings=settings), self.size)
            with suppress(RackcastError):  # the backbone may read fewer as it is
                estimate = shorter.unfitted and shorter.unfitted._estimate_cost(self.size)
                if estimate and estimate.forecast_s < self.estimate.forecast_s:
                    self.candidate, self.unfitted, self.estimate = shorter.candidate, shorter.unfitted, estimate
                    return True
        return False

    def steps_in(self, work_s: float) -> int:
        """The optimiser's steps that so much work buys."""
        most = getattr(self.unfitted, "max_steps", 1)
        return max(1, int(min((work_s - self.estimate.fit_s) / (self.estimate.step_s or 1), most)))

    def work_s(self, allowed_s: float) -> float:
        """What a fit is estimated to use of so much."""
        return self.estimate.fit_s + self.steps_in(allowed_s) * self.estimate.step_s


def entrants_for(
    task: Task, candidates: Sequence[Candidate], series_costs_s: Sequence[float] | None, tuned: Sequence[Candidate]
) -> list[Entrant]:
    """`series_costs_s` is None unless the user named the candidates. Each downloaded backbone is then invited too."""
    plain = {candidate.name for candidate in candidates if not candidate.settings and candidate.estimator is None}
    candidates = [*candidates, *(variant for variant in tuned if variant.name in plain and len(candidates) > 1)]
    if series_costs_s is not None:
        # One can be tested in part only beside another that is tested in full.
        dear = [] if all(series_costs_s) else [number for number, cost_s in enumerate(series_costs_s) if cost_s]
        return [Entrant(one, task.size, number in dear) for number, one in enumerate(candidates)]
    hosts = [spec for spec in installed().specs("forecaster") if "any-backbone" in spec.capabilities]
    hosts.sort(key=lambda spec: "zero-shot" not in spec.capabilities)
    invited = [_hosting(host, backbone) for backbone in backbones(downloaded=True) for host in hosts]
    return [*(Entrant(one, task.size) for one in candidates), *(Entrant(one, task.size, True, True) for one in invited)]


def backbones(*, downloaded: bool) -> list[Spec]:
    """Those that forecast well as they are, the best first."""
    specs = [spec for spec in installed().specs("backbone") if "zero-shot" in spec.capabilities]
    return [spec for spec in specs if bool(weights_bytes(spec.name)) == downloaded]


def tuned_under(name: str | None, task: Task, registry: Registry | None) -> list[Candidate]:
    """For each model, the best settings of its latest study under this name or on these rows. None saw later rows."""
    if registry is None:
        return []
    trials = registry.runs.trials(task=task.record.key, name=name)
    known = {key for key in {run.task for run in trials} if _is_earlier(registry.runs.tasks(key=key)[0].profile, task)}
    latest = {run.plugin: run.study for run in trials if run.task in known}
    best = [
        min((run for run in trials if run.study == study), key=lambda run: run.score or 0) for study in latest.values()
    ]
    return list(
        filter(_still_builds, (Candidate(run.plugin, run.details["params"], variant="(tuned)") for run in best))
    )


def _hosting(host: Spec, backbone: Spec) -> Candidate:
    """On its package's first backbone, a forecaster goes by its plain name."""
    first = next((spec for spec in installed().specs("backbone") if _package_of(spec) == _package_of(host)), None)
    return Candidate(host.name, {"backbone": backbone.name}, variant="" if backbone == first else f"on {backbone.name}")


def _package_of(spec: Spec | None) -> str | None:
    return spec.target.partition(":")[0] if spec else None


def _is_earlier(theirs: Mapping[str, Any], task: Task) -> bool:
    ours = task.record.profile
    try:
        convert = int if ours["step_s"] is None else pd.Timestamp
        return bool(theirs["horizon"] == ours["horizon"] and convert(theirs["end"]) <= convert(ours["end"]))
    except (KeyError, TypeError, ValueError):
        return False


def _still_builds(candidate: Candidate) -> bool:
    """A plugin may have renamed a setting since the study."""
    try:
        candidate.build()
    except (InputError, TypeError):
        return False
    return True
