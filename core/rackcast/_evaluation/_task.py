"""What a backtest asks of every model: the same data, cutoffs and origins."""

import copy
import hashlib
from collections.abc import Container, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, get_args

import numpy as np
import pandas as pd

import rackcast_registry as records
from rackcast.errors import InputError, choices_for
from rackcast.forecasting import (
    Bounds,
    DataSize,
    Forecaster,
    Key,
    as_panel,
    by_series,
    evenly,
    given_bounds,
    gridded,
    training_frames,
    wild_readings,
)
from rackcast.series import Floats, Ints, Readings, Scaling, describe_data, find_period, step_seconds, usual_gaps

from ._metrics import Measure

_FEWEST_ORIGINS = 10
_MOST_CELLS = 2_000_000
_SELECTING_WORK_S = 60
_SELECTING_ORIGINS = (64, 160)
_FEWEST_TO_BLEND = 20
_SELECTING_CELLS, _MOST_SELECTING_CELLS = 36_000, 300_000
"""Many channels or steps give enough errors from fewer origins, and each origin then costs more."""


@dataclass(frozen=True)
class Fold:
    """Models are fitted on the rows before `cutoff`, and then forecast from each origin without refitting."""

    cutoff: Any
    origins: dict[Key, Ints]


class Task:
    """Splits data by time. All the series of a panel share each cutoff, so none shows a model another's future.

    Attributes:
        y, X: All the rows, to refit a winner on.
        series: Those series and channels of `y` that can be tested.
        tested_from: For models that are fitted already: the first time to test, in place of `test_share`.
        guard: Whether the models keep their guards.
        wild: For each series, the times and channels of the readings that are not scored.
    """

    def __init__(
        self,
        y: pd.DataFrame,
        X: pd.DataFrame | None,
        horizon: int,
        *,
        known_ahead: Sequence[Hashable] = (),
        max_gap: int = 10,
        test_share: float = 0.2,
        origins: int = 200,
        folds: int = 1,
        tested_from: Any = None,
        rank_by: Measure = "mae",
        bounds: Bounds | None = None,
        guard: bool = True,
        wild: Mapping[Key, Sequence[tuple[Any, Hashable]]] | None = None,
    ) -> None:
        if min(horizon, origins, folds) < 1 or not 0 < test_share < 1:
            raise InputError("horizon, origins and folds must be at least 1, and test_share between 0 and 1.")
        self.horizon, self.known_ahead, self.max_gap = horizon, tuple(known_ahead), max_gap
        if rank_by not in get_args(Measure):
            raise InputError(f"Models cannot be ranked by {rank_by!r}. {choices_for(rank_by, get_args(Measure))}")
        self.rank_by, self.bounds = rank_by, bounds or {}
        self.guard, self.wild = guard, wild or {}
        self.y, self.X, self.tested_from = y, X, tested_from
        self._keys: Container[Key] = set(by_series(y))
        self._tested_channels: np.ndarray | slice = slice(None)
        if tested_from is None:
            cutoffs = self._cutoffs(test_share, folds)
            self._keep_what_began_before(cutoffs[0])
        else:
            cutoffs = [tested_from]
        count = min(origins, max(_FEWEST_ORIGINS, _MOST_CELLS // (horizon * len(self.channels))))
        share = -(-count // (len(cutoffs) * len(self.series)))
        candidates = [self._fold(start, end, share) for start, end in zip(cutoffs, [*cutoffs[1:], None], strict=True)]
        self.folds = [fold for fold in candidates if fold.origins]
        if not self.folds:
            raise InputError("The newest rows hold no readings to test on. Give more rows.")

    @classmethod
    def for_selecting(cls, model: Forecaster, series_cost_s: float = 0) -> "Task":
        """The task on which to choose for a forecaster that is being fitted. Dear forecasts get fewer origins."""
        y, X = training_frames(model)
        origins = int(np.clip(_SELECTING_CELLS // (model.horizon_ * y.shape[1]), *_SELECTING_ORIGINS))
        origins = int(np.clip(_MOST_SELECTING_CELLS // (model.horizon_ * y.shape[1]), _FEWEST_TO_BLEND, origins))
        if series_cost_s:
            origins = int(np.clip(_SELECTING_WORK_S / (series_cost_s * y.shape[1]), _FEWEST_ORIGINS, origins))
        given = given_bounds(model.bounds, model.channels_)
        return cls(
            y,
            X,
            model.horizon_,
            known_ahead=model.known_ahead_,
            max_gap=model.max_gap,
            origins=origins,
            rank_by=model.rank_by,
            bounds=given,
            guard=model.guard is not False,
            wild=wild_readings(model),
        )

    def __getstate__(self) -> dict[str, Any]:
        """A worker is sent the rows once, and derives the rest."""
        derived = ("series", "covariates", "readings")
        return {name: value for name, value in vars(self).items() if name not in derived}

    @cached_property
    def series(self) -> dict[Key, pd.DataFrame]:
        kept = {key: rows.loc[:, self._tested_channels] for key, rows in gridded(self.y).items() if key in self._keys}
        return {key: rows.replace([np.inf, -np.inf], np.nan) for key, rows in kept.items()}

    @cached_property
    def covariates(self) -> dict[Key, pd.DataFrame]:
        return by_series(self.X)

    @cached_property
    def readings(self) -> dict[Key, Readings]:
        """The truth, with the gaps bridged that recur, as a model bridges them."""
        readings = {}
        for key, rows in self.series.items():
            values = rows.to_numpy(dtype=np.float64, copy=key in self.wild)
            for time, channel in self.wild.get(key, ()):
                if channel in rows:
                    values[rows.index.get_loc(time), rows.columns.get_loc(channel)] = np.nan
            readings[key] = Readings(values, int(usual_gaps(values, rows.index).max(initial=self.max_gap)))
        return readings

    @cached_property
    def size(self) -> DataSize:
        rows, covariates = sum(map(len, self.series.values())), 0 if self.X is None else self.X.shape[1]
        row_s = step_seconds(max(self.series.values(), key=len).index)
        return DataSize(rows, len(self.channels), covariates, self.horizon, row_s)

    @property
    def tests_everything(self) -> bool:
        """Whether no series or channel began too late for it."""
        return len(self.channels) == self.y.shape[1] and len(self.series) == len(by_series(self.y))

    @property
    def channels(self) -> list[Hashable]:
        return list(next(iter(self.series.values())).columns)

    def settings_for(self, channels: Sequence[Hashable]) -> dict[str, Any]:
        """What a model of these channels takes over from the task."""
        bounds = {name: self.bounds[name] for name in channels if name in self.bounds}
        settings: dict[str, Any] = {"known_ahead": self.known_ahead, "max_gap": self.max_gap}
        return settings | ({"bounds": bounds} if bounds else {}) | ({} if self.guard else {"guard": False})

    def training_data(self, fold: Fold, share: float = 1.0) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """`y` and `X` before the fold's cutoff; of those rows, the newest `share`."""
        series = {key: rows[rows.index < fold.cutoff] for key, rows in self.series.items()}
        series = {key: rows.iloc[-max(2, round(share * len(rows))) :] for key, rows in series.items()}
        covariates = {key: X[X.index < fold.cutoff] for key, X in self.covariates.items() if key in series}
        levels = list(self.y.index.names[:-1])
        return as_panel(series, levels), as_panel(covariates, levels) if covariates else None

    def origins(self, key: Key) -> Ints:
        """The origins of a series over all folds."""
        return np.concatenate([fold.origins.get(key, np.zeros(0, dtype=int)) for fold in self.folds])

    def after(self, time: Any) -> np.ndarray:
        """Which origins of the first fold, series by series, lie after a time."""
        return np.concatenate([self.series[key].index[rows] > time for key, rows in self.folds[0].origins.items()])

    def only(self, chosen: Ints) -> "Task":
        """With only these of the first fold's origins, which are numbered series by series."""
        fold = self.folds[0]
        ends = np.cumsum([len(origins) for origins in fold.origins.values()])
        kept = np.split(np.isin(np.arange(ends[-1]), chosen), ends[:-1])
        origins = {key: rows[flags] for (key, rows), flags in zip(fold.origins.items(), kept, strict=True)}
        return self.at(fold.cutoff, {key: rows for key, rows in origins.items() if len(rows)})

    def at(self, cutoff: Any, origins: dict[Key, Ints]) -> "Task":
        """The same rows, in this one fold."""
        moved = copy.copy(self)
        moved.folds = [Fold(cutoff, origins)]
        for derived in ("spreads", "record"):
            vars(moved).pop(derived, None)
        return moved

    def with_targets(self, y: pd.DataFrame) -> "Task":
        """The same folds and origins, with other values in the same rows and channels."""
        other = copy.copy(self)
        other.y = y.reindex_like(self.y)
        for derived in ("series", "readings", "spreads", "record"):
            vars(other).pop(derived, None)
        return other

    def training_values(self, key: Key) -> Floats:
        """The rows before the first cutoff, which alone set the scale of an error; all, where nothing is fitted."""
        rows = self.series[key].index.searchsorted(self.folds[0].cutoff) if self.tested_from is None else None
        return self.readings[key].values[:rows]

    @cached_property
    def spreads(self) -> dict[Key, Floats]:
        return {key: Scaling.fit(self.training_values(key)).spread for key in self.series}

    @cached_property
    def record(self) -> records.Task:
        """How the registry knows this task."""
        data = describe_data(self.series, self.covariates)
        origins = [[rows.tolist() for rows in fold.origins.values()] for fold in self.folds]
        protocol = repr((data["fingerprint"], self.horizon, self.known_ahead, self.max_gap, origins))
        # Added only where they are used, so that the studies of the first release still resume.
        protocol += repr((self.rank_by, self.bounds)) if self.rank_by != "mae" or self.bounds else ""
        protocol += "" if self.guard else "unguarded"
        key, longest = max(self.series.items(), key=lambda item: len(item[1]))
        profile = {
            "step_s": step_seconds(longest.index),
            "horizon": self.horizon,
            "period": find_period(self.training_values(key), longest.index),
            "rows": data["rows"],
            "series": len(self.series),
            "channels": [str(channel) for channel in self.channels],
            "start": data["start"],
            "cutoff": str(self.folds[0].cutoff),
            "end": data["end"],
        }
        digest = hashlib.sha256(protocol.encode()).hexdigest()
        return records.Task(key=digest, fingerprint=data["fingerprint"], profile=profile)

    def _cutoffs(self, test_share: float, folds: int) -> list[Any]:
        """Counted in rows that follow a reading, so that a long outage cannot take up the test period."""
        first, *others = (self.series[key].index[readings.origins()] for key, readings in self.readings.items())
        times = first.append(others).unique().sort_values() if others else first
        if len(times) < 3:
            raise InputError(f"A backtest needs at least 4 rows with readings; there are {len(times) + 1}.")
        tested = max(round(test_share * len(times)), min(self.horizon + _FEWEST_ORIGINS, len(times) // 3))
        return list(
            times[np.unique(np.linspace(max(1, len(times) - tested), len(times), folds, endpoint=False, dtype=int))]
        )

    def _keep_what_began_before(self, cutoff: Any) -> None:
        """A model cannot be fitted on a series or a channel that it would first see in the test period."""
        begun = {key: rows[rows.index < cutoff].notna().sum() for key, rows in self.series.items()}
        begun = {key: counts > 0 for key, counts in begun.items() if counts.max() > 1}
        channels = np.logical_and.reduce(list(begun.values()))
        if not begun or not channels.any():
            raise InputError(f"No channel has readings before {cutoff}, where the test period begins. Give more rows.")
        self._keys, self._tested_channels = set(begun), channels
        del self.series, self.readings

    def _fold(self, start: Any, end: Any, count: int) -> Fold:
        origins = {}
        for key, rows in self.series.items():
            usable = self.readings[key].origins(first=rows.index.searchsorted(start))
            usable = usable if end is None else usable[rows.index[usable] < end]
            whole = usable[usable <= len(rows) - self.horizon]
            if len(usable):
                origins[key] = evenly(whole, count) if len(whole) else usable[:1]
        return Fold(start, origins)
