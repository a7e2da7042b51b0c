"""Runs candidates on a task, and sets their scores side by side."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import pandas as pd

from rackcast._scheduling import Outcome, Placement
from rackcast.base import frame_as_text, progress
from rackcast.plugins import installed
from rackcast_registry import Store

from ._candidate import Candidate, try_candidate
from ._runs import NAIVE, Run
from ._task import Task

_HANG_FACTOR = 5
_HANG_GRACE_S = 60
_HEADINGS = {
    "model": "model",
    "vs_naive": "vs naive",
    "mae": "MAE",
    "rmse": "RMSE",
    "smape": "sMAPE %",
    "mase": "MASE",
    "r2": "R²",
    "pinball": "pinball",
    "coverage": "coverage",
    "rank": "rank",
    "fit_s": "fit s",
}


@dataclass(frozen=True)
class Backtest:
    """The scores of a backtest. Printing it gives the table of `rackcast backtest`.

    Attributes:
        scores: One row per model, best first, with the mean of each measure over the channels. `score` is the one
            that ranks, by default the MAE in training standard deviations. `vs_naive` is its ratio to the naive
            forecast's, and `rank` the model's mean rank by channel. `mase_undefined` counts the channels that were
            flat in training.
        by_channel: The measures for each model and channel, in the channel's own unit.
        failures: Why each model that has no scores has none.
    """

    scores: pd.DataFrame
    by_channel: pd.DataFrame
    failures: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, runs: Sequence[Run], *, list_naive: bool = True) -> Self:
        scored = {run.candidate.label: run for run in runs if run.by_channel is not None}
        naive = Run.naive(runs[0].task)
        if list_naive:
            naive = scored.setdefault(NAIVE, naive)
        by_channel = pd.concat({name: run.by_channel for name, run in scored.items()}, names=["model"])
        scores = by_channel.groupby("model", sort=False).mean()
        scores.insert(1, "vs_naive", [run.score_over(naive) for run in scored.values()])
        scores["rank"] = by_channel["score"].groupby("channel", sort=False).rank().groupby("model").mean()
        scores["mase_undefined"] = by_channel["mase"].isna().groupby("model").sum()
        scores = scores.join(pd.DataFrame([run.timings for run in scored.values()], list(scored)))
        failures = {run.candidate.label: run.error for run in runs if run.error}
        return cls(scores.sort_values("score", kind="stable").rename_axis("model"), by_channel, failures)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {"scores": self.scores.reset_index(), "failures": self.failures}

    def __str__(self) -> str:
        flat, channels = self.scores["mase_undefined"].max(), len(self.by_channel) // len(self.scores)
        remark = f"\n\nMASE leaves out the channels that were flat in training: {flat} of {channels}." if flat else ""
        return frame_as_text(leaderboard(self.scores.reset_index())) + remark


def run_backtest(
    task: Task,
    candidates: Sequence[Candidate],
    placement: Placement,
    store: Store | None,
    name: str | None,
    rescored: Callable[[Run], Run] | None = None,
) -> Backtest:
    """Run each candidate on each fold, and record the runs in `store` under the model name `name`.

    `rescored` gives the run to show, where the task's rows are not in the user's units.
    """
    outcomes: dict[int, dict[int, Outcome]] = defaultdict(dict)
    runs: dict[int, Run] = {}
    with placement.open(task) as pool, progress("Backtesting") as show:
        for number, candidate in enumerate(candidates):
            for fold in range(len(task.folds)):
                pool.submit((number, fold), candidate.job(try_candidate, hang_limit(candidate), fold=fold))
        while pool.pending:
            (number, fold), outcome = pool.next_outcome()
            outcomes[number][fold] = outcome
            if len(folds := outcomes[number]) == len(task.folds):
                runs[number] = Run.of(task, candidates[number], [folds[fold] for fold in sorted(folds)])
                if store is not None:
                    store.runs.add(task.record, runs[number].record(name))
            show(len(runs) / len(candidates), candidates[number].name)
    return Backtest.of([rescored(run) if rescored else run for _, run in sorted(runs.items())])


def with_naive(candidates: Sequence[Candidate]) -> list[Candidate]:
    """Add the naive forecaster where it is installed, so that its intervals are scored too."""
    absent = {spec.name for spec in installed().specs("forecaster")} - {candidate.name for candidate in candidates}
    return [*candidates, Candidate(NAIVE)] if NAIVE in absent else [*candidates]


def hang_limit(candidate: Candidate) -> float | None:
    """When a model with a time limit counts as hung. It is generous, since forecasting comes on top of the fit."""
    built_with = {} if candidate.estimator is None else candidate.estimator.get_params(deep=False)
    limit_s = built_with.get("max_time_s") or {**candidate.defaults, **candidate.settings}.get("max_time_s")
    return None if limit_s is None else float(_HANG_FACTOR * limit_s + _HANG_GRACE_S)


def leaderboard(scores: pd.DataFrame) -> pd.DataFrame:
    """The columns worth a person's look, under their usual names."""
    return scores[[name for name in _HEADINGS if name in scores]].rename(columns=_HEADINGS)
