"""What earlier fits under a name leave to the next: each model as it was last trained, and its forecasts since."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from rackcast._evaluation import Forecasts, Run, Task
from rackcast.forecasting import ALPHAS, Key, evenly
from rackcast.series import Floats, Ints

from ._entrants import Entrant
from ._jobs import Parcel
from ._memory import Memory

MOST_TESTED_SHARE = 0.35
"""Of the rows. Older forecasts are let go, so that a model that is new to the race has enough rows before them."""
_MOST_ORIGINS = 1.5
"""Times those of a first fit."""
_LEAST_AGREEMENT = 0.9
"""Of the readings at the kept origins. A few may have been revised."""


class Standing(NamedTuple):
    """How often a model has been trained, and its weight and score at the last fit that tested it."""

    turns: int = 0
    weight: float = 0.0
    score: float = np.inf


@dataclass(frozen=True)
class Ledger:
    """Kept by name; without one, for these very rows.

    Attributes:
        task: Its origins are the earlier ones, and new ones after the rows that the last fit had.
        standings: The fields of each `Standing`, by label.
        is_current: Whether the last fit had all the rows before the usual test period. If not, its models only lend
            their weights.
    """

    memory: Memory
    task: Task
    standings: Mapping[str, tuple[int, float, float]]
    is_current: bool
    _lineage: str

    @classmethod
    def open(cls, memory: Memory) -> Self:
        task = memory.task
        layout = (list(task.y), list(task.series), None if task.X is None else list(task.X), task.known_ahead)
        asked = (task.horizon, task.record.profile["step_s"], task.max_gap, task.bounds, task.guard)
        memory = replace(memory, scope=repr((memory.name or task.record.key, layout, asked)))
        head = memory.recall([], "ledger")
        if not head or not _is_the_past_of(task, head):
            return cls(memory, task, {}, False, task.record.fingerprint)
        is_current = head["end"][0] >= task.folds[0].cutoff
        task = _carried_on(task, head) if is_current else task
        return cls(memory, task, head["standings"], is_current, head["lineage"])

    def standing(self, entrant: Entrant) -> Standing:
        return Standing(*self.standings.get(entrant.label, ()))

    def restore(self, entrant: Entrant) -> Forecasts | None:
        """Give it its last model. Returns its forecasts, if they are current, with NaN at the origins that it lacks."""
        is_wanted = entrant.fitted is None and entrant.label in self.standings
        kept = self.memory.recall([entrant.candidate], "page") if is_wanted else None
        # Another process may have written it, from later rows.
        if not kept or kept["lineage"] != self._lineage or kept["end"][0] > _span(self.task)[1][0]:
            return None
        entrant.fitted = kept["model"] and Parcel(kept["model"])
        entrant.latency_s, entrant.allowed_s = kept["seconds"]
        entrant.turns = self.standing(entrant).turns
        return _aligned(Forecasts(*kept["forecasts"]), kept["times"], self.task) if self.is_current else None

    def is_unseen(self, entrant: Entrant, chosen: np.ndarray) -> bool:
        """Whether the chosen origins, series by series, all lie after the last row that its model has seen."""
        return entrant.fitted is not None and self.task.after(entrant.fitted.open().cutoff[0])[chosen].all()

    def record_once(self, run: Run) -> None:
        """A run that was only recalled is new to the registry if the task is."""
        if self.memory.registry and not any(
            (one.plugin, one.name, one.score) == (run.candidate.name, self.memory.name, run.score)
            for one in self.memory.registry.runs.find(task=self.task.record.key)
        ):
            self.memory.record(run)

    def write(self, entrants: Sequence[Entrant], weights: Mapping[str, float]) -> None:
        if self.memory.registry is None:
            return
        task, standings = self.task, {label: (turns, 0.0, score) for label, (turns, _, score) in self.standings.items()}
        start, end = _span(task)
        times = {key: task.series[key].index[origins] for key, origins in task.folds[0].origins.items()}
        shared = {"lineage": self._lineage, "end": end, "times": times}
        for entrant in entrants:
            if entrant.run is None:
                continue
            standings[entrant.label] = (entrant.turns, weights.get(entrant.label, 0.0), entrant.score)
            if entrant.run.error is None:
                model = None if entrant.is_zero_shot or entrant.fitted is None else entrant.fitted.open()
                seconds = entrant.latency_s, entrant.allowed_s
                page = {"forecasts": entrant.run.outcomes[0].value, "model": model, "seconds": seconds}
                self.memory.keep([entrant.candidate], "page", shared | page)
        readings = {key: task.readings[key].values[origins - 1] for key, origins in task.folds[0].origins.items()}
        head = {"start": start, "cutoff": pd.Index([task.folds[0].cutoff]), "readings": readings}
        self.memory.keep([], "ledger", shared | head | {"standings": standings})


def _span(task: Task) -> tuple[pd.Index, pd.Index]:
    indexes = [rows.index for rows in task.series.values()]
    return min((index[:1] for index in indexes), key=_only), max((index[-1:] for index in indexes), key=_only)


def _only(index: pd.Index) -> Any:
    return index[0]


def _is_the_past_of(task: Task, head: Mapping[str, Any]) -> bool:
    """Earlier rows than it had would lengthen the held-out period, into rows that its models were trained on."""
    start, end = _span(task)
    if head["end"].dtype != end.dtype or head["end"][0] > end[0] or head["start"][0] > start[0]:
        return False
    agree = []
    for key, times in head["times"].items():
        rows = task.series[key].index.get_indexer(times)
        now, then = task.readings[key].values[rows[rows > 0] - 1], head["readings"][key][rows > 0]
        if now.shape != then.shape:
            return False
        agree += np.isclose(now, then)[~np.isnan(now + then)].tolist()
    return bool(agree and np.mean(agree) >= _LEAST_AGREEMENT)


def _carried_on(task: Task, head: Mapping[str, Any]) -> Task:
    """A new origin's horizon may reach past the last row. The rest of it is scored when those rows have come."""
    usual = task.folds[0]
    index = max((rows.index for rows in task.series.values()), key=len)
    cutoff = min(max(head["cutoff"][0], index[int((1 - MOST_TESTED_SHARE) * len(index))]), usual.cutoff)
    if any((rows[rows.index < cutoff].notna().sum() < 2).any() for rows in task.series.values()):
        cutoff = usual.cutoff
    origins: dict[Key, Ints] = {}
    for key, first in usual.origins.items():
        index, readings = task.series[key].index, task.readings[key]
        kept = index.get_indexer(head["times"].get(key, index[:0]))
        new = readings.origins(first=index.searchsorted(head["end"][0], side="right"))
        stride = max(1.0, (len(index) - first[0]) / len(first))
        new = evenly(new, round(len(new) / stride + 0.3))
        kept = evenly(kept[kept >= max(1, index.searchsorted(cutoff))], int(_MOST_ORIGINS * len(first)) - len(new))
        origins[key] = np.concatenate([kept, new])
    return task.at(cutoff, origins) if all(map(len, origins.values())) else task


def _aligned(kept: Forecasts, times: Mapping[Key, pd.Index], task: Task) -> Forecasts:
    points: dict[Key, Floats] = {}
    offsets: dict[Key, Floats] = {}
    for key, origins in task.folds[0].origins.items():
        shape = (len(origins), task.horizon, len(task.channels))
        points[key], offsets[key] = np.full(shape, np.nan), np.full((len(ALPHAS), *shape), np.nan, np.float32)
        if key in times and kept.points[key].shape[1:] == shape[1:]:
            places = times[key].get_indexer(task.series[key].index[origins])
            points[key][places >= 0] = kept.points[key][places[places >= 0]]
            offsets[key][:, places >= 0] = kept.offsets[key][:, places[places >= 0]]
    return kept._replace(points=points, offsets=offsets)
