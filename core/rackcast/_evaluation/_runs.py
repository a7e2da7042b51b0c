"""A candidate's run on a task, and its scores."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

import rackcast_registry as records
from rackcast._scheduling import Outcome, details_of
from rackcast.base import library_versions
from rackcast.forecasting import ALPHAS
from rackcast.plugins import installed
from rackcast.series import Floats

from ._candidate import Candidate, Forecasts
from ._metrics import channel_metrics, pinball
from ._task import Task

NAIVE = "naive"


@dataclass(frozen=True)
class Run:
    """How one candidate did, with an outcome for each fold. `by_channel` is None where it forecast nothing."""

    task: Task
    candidate: Candidate
    outcomes: Sequence[Outcome]
    by_channel: pd.DataFrame | None

    @classmethod
    def of(cls, task: Task, candidate: Candidate, outcomes: Sequence[Outcome]) -> Self:
        run = cls(task, candidate, outcomes, None)
        if not all(outcome.error is None and outcome.value.points for outcome in outcomes) or not run.tested.any():
            return run
        return replace(run, by_channel=_score(task, [outcome.value for outcome in outcomes]))

    @classmethod
    def naive(cls, task: Task) -> Self:
        """The last reading repeated. It needs no plugin, so every run can be set beside it."""
        outcomes = []
        for fold in task.folds:
            last = {key: task.readings[key].context(origins, 1) for key, origins in fold.origins.items()}
            no_intervals = {key: np.full((len(ALPHAS), len(rows), 1, 1), np.nan) for key, rows in last.items()}
            outcomes.append(Outcome(Forecasts(last, no_intervals)))
        return cls.of(task, Candidate(NAIVE), outcomes)

    @property
    def error(self) -> str | None:
        return next((outcome.error for outcome in self.outcomes if outcome.error), None)

    @property
    def score(self) -> float:
        return np.inf if self.by_channel is None else float(np.nan_to_num(self.by_channel["score"].mean()))

    def score_over(self, other: "Run") -> float:
        return self.score / other.score if other.score > 0 else 1.0 if self.score == 0 else np.inf

    @property
    def tested(self) -> np.ndarray:
        """Origins x channels, series by series: where it has a forecast."""
        parts = [points[:, 0] for outcome in self.outcomes for points in outcome.value.points.values()]
        return ~np.isnan(np.concatenate(parts)) if parts else np.zeros((0, 0), dtype=bool)

    def scaled_by(self, reference: "Run") -> Self:
        """For a run that was tested in part: the reference's errors, times how the two compared in that part."""
        if self.by_channel is None or reference.by_channel is None or self.tested.all():
            return self
        ours, theirs = self.outcomes[0].value, reference.outcomes[0].value
        in_part = theirs._replace(points={key: theirs.points[key] + 0 * ours.points[key] for key in ours.points})
        there, whole = _score(self.task, [in_part]), reference.by_channel
        units = whole.where(whole > 0).assign(score=1.0)
        ratios = ((self.by_channel / units).sum() / (there / units).sum()).replace(np.inf, 1).fillna(1)
        scaled = (whole * ratios).assign(
            r2=1 - (1 - whole["r2"]) * ratios["mse"], coverage=self.by_channel["coverage"].mean()
        )
        if self.task.rank_by == "coverage":
            scaled["score"] = (scaled["coverage"] - (ALPHAS[-1] - ALPHAS[0])).abs()
        return replace(self, by_channel=scaled)

    def errors(self) -> Floats:
        """Truth less forecast at origins x horizon x channels, in training standard deviations, series by series."""
        task = self.task
        by_series = [
            (task.readings[key].future(origins, task.horizon) - outcome.value.points[key]) / task.spreads[key]
            for fold, outcome in zip(task.folds, self.outcomes, strict=True)
            for key, origins in fold.origins.items()
        ]
        return np.concatenate(by_series, dtype=np.float32)

    def losses(self) -> Floats:
        """Like `errors`: what each forecast adds to the score, as far as a sum can stand for the task's measure."""
        errors, task = self.errors(), self.task
        if task.rank_by not in ("pinball", "coverage"):
            return errors**2 if task.rank_by == "rmse" else np.abs(errors)
        offsets = [
            outcome.value.offsets[key] / task.spreads[key]
            for fold, outcome in zip(task.folds, self.outcomes, strict=True)
            for key in fold.origins
        ]
        return pinball(errors, np.nan_to_num(np.concatenate(offsets, axis=1)))

    @property
    def timings(self) -> dict[str, float]:
        folds = [outcome.value for outcome in self.outcomes if outcome.value]
        return {"fit_s": sum(fold.fit_s for fold in folds), "predict_s": sum(fold.predict_s for fold in folds)}

    def record(self, name: str | None) -> records.Run:
        """The row that the registry keeps."""
        candidate, last = self.candidate, self.outcomes[-1]
        wanted = ("forecaster", candidate.name)
        listings = [listing for listing in installed().listings if (listing.kind, listing.name) == wanted][:1]
        scores: dict[str, Any] = {}
        if self.by_channel is not None:
            scores = {**self.by_channel.mean(), "vs_naive": self.score_over(Run.naive(self.task))}
        chosen = candidate.settings if candidate.estimator is None else candidate.estimator.get_params(deep=False)
        return records.Run(
            task=self.task.record.key,
            name=name,
            plugin=candidate.name,
            settings=chosen,
            status="failed" if self.error else "pruned" if self.by_channel is None else "ok",
            error=self.error,
            score=scores.pop("score", None),
            scores=scores,
            fit_s=self.timings["fit_s"],
            predict_s=self.timings["predict_s"],
            libraries=library_versions(*(listing.distribution for listing in listings)),
            details={
                "limits": candidate.defaults,
                **details_of(self.outcomes),
                "losses": last.value.losses if last.value else [],
            },
        )


def _score(task: Task, folds: Sequence[Forecasts]) -> pd.DataFrame:
    tables = []
    for key, readings in task.readings.items():
        if not (tested := [fold for fold in folds if key in fold.points]):
            continue
        metrics = channel_metrics(
            readings.future(task.origins(key), task.horizon),
            np.concatenate([fold.points[key] for fold in tested]),
            np.concatenate([fold.offsets[key] for fold in tested], axis=1),
            task.training_values(key),
            task.spreads[key],
            task.rank_by,
        )
        names = ["/".join(map(str, (*key, channel))) for channel in task.channels]
        tables.append(pd.DataFrame(metrics, pd.Index(names, name="channel")))
    return pd.concat(tables)
