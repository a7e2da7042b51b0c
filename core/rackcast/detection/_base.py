"""The base of detectors."""

from collections.abc import Hashable, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeInt, PositiveInt
from sktime.detection.base import BaseDetector

from rackcast._wording import listed
from rackcast.base import Deadline, Estimator
from rackcast.errors import InputError, PluginError, warn
from rackcast.series import Floats, History, Scaling, describe_data

from ._clock import settling_rows
from ._events import Evidence
from ._incidents import incident_rows
from ._judging import Context, Judge
from ._labels import as_ilocs, flags_on_grid
from ._moving import Allowance, Relief, Relieved
from ._result import Detection
from ._rows import (
    Flags,
    Watched,
    after_context,
    as_history,
    as_rates,
    blank,
    bounded,
    check_frame,
    find_counters,
    fit_scaling,
    sensor_rows,
    was_read,
    with_values,
    without_wild_readings,
)
from ._smoothing import smooth
from ._thresholds import calibrate, rows_to_hold_out
from ._watch import Watch

_DEFAULT_LOOKBACK = 256
_TRAINING_SHARE = 0.7
"""Of `max_time_s`. Scoring the training rows has the rest."""
LEAST_TIME_S = 1e-3


class Detector(Estimator, BaseDetector):
    """An sktime detector that needs only `_train` and `_score`.

    It supplies the time grid, scaling, labels, the threshold, smoothing, context, events with blame, and storage.

    Parameters
    ----------
    false_alarm_rate : float, default=0.01
        The share of normal rows that may raise an alarm.
    smoothing : int, default=5
        How many rows, up to the current one, a score pools. 1 judges each row alone.
    counters : "auto" or sequence of column names, default="auto"
        The cumulative meters, which are judged by their rise per step. `"auto"` takes those that all but never fall.
    max_gap : int, default=10
        The longest run of missing rows that is filled from the past.
    adapt : bool, default=True
        Follow slow change, and a change that has lasted, from the rows already judged. With False, the levels and
        the threshold stay those of training.
    new_normal_after : int or str, optional
        How long a change must last to become normal: a number of rows, or a duration such as `"12h"`. By default a
        day, but at least 24 rows; 120 rows where they have no times; and at least twice the longest labelled fault.
    event_cost : int, default=1
        An event counts as at least this many rows against `false_alarm_rate`. At 10, a rate of 1 % allows one false
        event in 1,000 rows.

    Attributes
    ----------
    channels_ : list
        The columns of `X`.
    counters_, silent_ : array of bool
        Which of them are cumulative meters, and which had no normal reading to learn from.
    threshold_, typical_score_ : float
        The score above which a row is an alarm, and the median score of the normal training rows.
    new_normal_rows_ : int
        `new_normal_after` in rows.
    recent_ : DataFrame
        The last rows given to `fit` or `update`: the context of those that follow them.
    """

    false_alarm_rate: Annotated[float, Field(gt=0, lt=1)] = 0.01
    smoothing: PositiveInt = 5
    counters: Literal["auto"] | Sequence[Hashable] = "auto"
    max_gap: NonNegativeInt = 10
    adapt: bool = True
    new_normal_after: PositiveInt | str | None = None
    event_cost: PositiveInt = 1

    _tags = {
        "authors": "rackcast developers",
        "maintainers": "rackcast developers",
        "task": "anomaly_detection",
        "learning_type": "unsupervised",
        "capability:multivariate": True,
        "capability:missing_values": True,
        "capability:update": True,
    }

    _sees_all_rows: ClassVar[bool] = False
    """Whether `_train` gets the held-out rows too. Only for a detector that is no kinder to rows it has seen."""

    _is_logarithmic: ClassVar[bool] = False
    """Whether scores are on a scale on which false alarms seldom reach twice the threshold."""

    remarks_: Sequence[str] = ()
    """What `fit` chose, in sentences that `rackcast detect` prints."""

    _watch: Watch | None = None
    """None in a detector that the first release stored, which so keeps its levels and its threshold."""

    def _train(self, history: History, labels: Flags | None) -> None:
        """Learn what is normal, within `self._deadline`, into attributes whose names end in an underscore.

        `history` is standardised, and NaN where nothing was read. `labels`, if there are any, is true at the rows
        known to be anomalous; `blank(history, labels)` hides those.
        """
        raise NotImplementedError

    def _score(self, history: History) -> Floats:
        """How strange each row x channel is, from that row and those before it. Must change no state.

        Give 0 or more. A row's score is the sum over its channels, and NaN counts as 0.
        """
        raise NotImplementedError

    def _score_from(self, history: History, first: int) -> Floats:
        """`_score` from row `first` on. Implement it instead where scoring the context would be costly."""
        return np.asarray(self._score(history))[first:]

    @property
    def _lookback(self) -> int:
        """How many rows before a row its score reads. A stored detector keeps little more than these."""
        return _DEFAULT_LOOKBACK

    @property
    def _scaled(self) -> bool:
        """Whether histories are standardised, with counters as rates, or are as the sensors gave them."""
        return True

    @property
    def _follows_levels(self) -> bool:
        """Whether drift is taken out of histories. One that asks for the sensors' own units must opt in."""
        return self._scaled

    @property
    def _moves_threshold(self) -> bool:
        """A threshold of the detector's own making stays where it was put."""
        return type(self)._calibrate is Detector._calibrate

    @property
    def _time_left_s(self) -> float | None:
        """The `max_time_s` to give to an estimator that `_train` fits."""
        return None if self.max_time_s is None else max(self._deadline.remaining_s, LEAST_TIME_S)

    def _calibrate(self, scores: Floats, held_out: Flags) -> tuple[float, float]:
        """The typical score and the threshold, from the scores of the normal training rows and which were held out."""
        return calibrate(scores, held_out, self.false_alarm_rate, self.event_cost)

    def _as_read(self, history: History) -> History:
        """An unscaled history with its drift left in, for limits that are given in the sensors' own units."""
        return with_values(history, history.as_read) if isinstance(history, Watched) else history

    def _without_faults(self, history: History) -> History:
        """The history with the usual reading in place of each that is far from it, unless that was so a period before.

        A forecast that is made from this neither follows a fault nor repeats it on later days. To get the same answer
        for any chunk of rows, add `_period` to `_lookback`.
        """
        if self._watch is None or not self.adapt or not isinstance(history, Watched):
            return history
        scaling = Scaling(*self.scaling_) if self._scaled else None
        return with_values(history, self._watch.calmed(history.targets.values, history.tick, scaling))

    @property
    def _period(self) -> int:
        """The rows in the channels' usual cycle; 0 if there is none."""
        return 0 if self._watch is None or len(self._watch.profile.cycle) == 1 else len(self._watch.profile.cycle)

    def _phases(self, history: History) -> Floats:
        """How far into that cycle each row lies, from 0 up to 1."""
        ticks, period = getattr(history, "tick", 0) + np.arange(len(history)), max(self._period, 1)
        return np.asarray(ticks % period / period)

    def detect(self, X: pd.DataFrame) -> Detection:
        """Score these rows, with alarms, events and blame. The detector is not changed.

        Rows that follow those given to `fit` or `update` have them as context.
        """
        self.check_is_fitted()
        return self._detect(self._check_X(X))

    def update(self, X: pd.DataFrame, y: Any = None) -> Self:
        """Move on past these rows: they become the context of later ones, and drift in them is followed.

        Rows that were given before are passed over. Nothing is trained again, so `y` is not used.
        """
        # sktime's own `update` keeps every row ever seen, which a monitor that runs for months cannot afford.
        self.check_is_fitted()
        self._update(self._check_X(X))
        return self

    def _fit(self, X: pd.DataFrame, y: Any = None) -> None:
        self._deadline = Deadline(self.max_time_s).share(_TRAINING_SHARE)
        self.channels_ = list(X.columns)
        frame = sensor_rows(X, self.channels_)
        self.trained_on_ = describe_data({(): frame}, {})
        history = as_history(frame, self.max_gap)
        labels = flags_on_grid(y, X.index, frame.index)
        history = without_wild_readings(history, labels)
        read = was_read(history)
        normal = read if labels is None else read & ~labels
        if normal.sum() < 2:
            raise InputError(f"Of {len(X)} training rows, {normal.sum()} are normal and hold a reading. Give more.")
        held_out = rows_to_hold_out(read, labels, self.false_alarm_rate)
        if not held_out.any():
            warn(f"{normal.sum()} normal rows are too few to hold any out, so alarms may be more frequent than asked.")

        self.counters_ = find_counters(history.targets.values, self.channels_, self.counters)
        self.new_normal_rows_ = settling_rows(self.new_normal_after, frame.index, labels)
        watch, history, shown = Watch.fit(
            frame, history, labels, self.counters_, self.new_normal_rows_, follows=self.adapt and self._follows_levels
        )
        self._watch = watch
        self._learn(history, labels, np.zeros_like(held_out) if self._sees_all_rows else held_out)
        parts = self._score_training_rows(history)
        self._training_scores, normal = parts.sum(axis=1), normal & was_read(history)
        normal &= ~incident_rows(self._training_scores, normal, frame.index)
        self.typical_score_, self.threshold_ = self._calibrate(self._training_scores[normal], held_out[normal])
        if self.adapt and self._moves_threshold:
            allowance = Allowance.start(
                self.false_alarm_rate, self.event_cost, self.new_normal_rows_, is_two_sided=self._is_logarithmic
            )
            self._watch = watch.calibrated(self._first_reliefs(parts[normal]), allowance)
        self.recent_, self._shown = (rows.iloc[-self._context_rows :].copy() for rows in (frame, shown))

    def _learn(self, history: History, labels: Flags | None, hidden: Flags) -> None:
        normal = ~hidden if labels is None else ~hidden & ~labels
        values = as_rates(history.targets, self.counters_)[normal]
        self.scaling_, self.silent_ = fit_scaling(values), np.isnan(values).all(axis=0)
        if self._scaled and self.silent_.any():
            self._tell_of_silent_channels()
        rows = int(np.flatnonzero(~hidden)[-1]) + 1
        labels = None if labels is None else (labels & ~hidden)[:rows]
        visible = blank(self._prepared(history), hidden).head(rows)
        self._train(visible, labels if labels is not None and labels.any() else None)

    def _tell_of_silent_channels(self) -> None:
        names = listed(self.channels_[number] for number in np.flatnonzero(self.silent_))
        lack = f"The normal training rows hold nothing to learn about {names}"
        remedy = "Train on rows with readings; for a meter that is seldom read, raise max_gap."
        if self.silent_.all():
            raise InputError(f"{lack}. {remedy}")
        warn(f"{lack}, which {type(self).__name__} will not judge. {remedy}")

    def _score_training_rows(self, history: History) -> Floats:
        return self._parts(history, 0)

    def _first_reliefs(self, parts: Floats) -> list[Relief]:
        if (parts < 0).any():
            return []  # such scores have no size to scale
        return [Relief.start(parts, self.typical_score_, self.threshold_, self.new_normal_rows_)]

    def _relieved(self, history: Watched, first: int, reliefs: list[Relief]) -> Relieved:
        """`_parts`, less what has been in them for long enough to be normal."""
        if not reliefs:
            return self._parts(history, first), [], []
        start = max(first - self.smoothing + 1, 0)
        known = reliefs[0].recall(history.tick + first, first - start)
        unsmoothed = np.concatenate([known, self._unsmoothed(history, start + len(known))])
        parts = self._smoothed(unsmoothed, history)[first - start :]
        rows = np.flatnonzero(~np.isnan(history.targets.values[first:]).all(axis=1))
        relief, parts[rows], changes = reliefs[0].follow(parts[rows], history.tick + first + rows)
        relief.unsmoothed, relief.until = unsmoothed[-self.smoothing :].copy(), history.tick + len(history)
        return parts, [relief], changes

    def _update(self, X: pd.DataFrame, y: Any = None) -> None:
        rows = sensor_rows(X, self.channels_, self.recent_.index)
        if self._watch is None:
            # The context of these very rows stays too, since `update_predict` scores them next.
            self.recent_ = after_context(rows, self.recent_, self._context_rows)
            return
        *_, stretch = self._watch.stretches(rows, self.recent_)
        if stretch.kind == "new":
            state, context = self._judge(self._watch).move_past(stretch, Context(self.recent_, self._shown))
            self._watch, (self.recent_, self._shown) = self._watch.after(stretch, state), context

    def _detect(self, X: pd.DataFrame) -> Detection:
        rows = sensor_rows(X, self.channels_, self.recent_.index)
        if self._watch is None:
            history = as_history(after_context(rows, self.recent_, self._context_rows), self.max_gap)
            first = len(history) - len(rows)
            parts = self._parts(history, first)
            evidence = Evidence.of_readings(as_rates(history.targets, self.counters_)[first:], self.max_gap)
        else:
            parts, evidence = self._judge(self._watch).all_of(rows, Context(self.recent_, self._shown))
        given = slice(None) if len(rows) == len(X) else rows.index.get_indexer(X.index)
        read = pd.Series(~np.isnan(rows.to_numpy()[given]).all(axis=1), X.index)
        blame = pd.DataFrame(parts[given], X.index, self.channels_)
        return Detection(blame, read, self.threshold_, self.typical_score_, evidence[given])

    def _judge(self, watch: Watch) -> Judge:
        return Judge(watch, self._relieved, self._context_rows, self.typical_score_, self.threshold_)

    def _parts(self, history: History, first: int) -> Floats:
        """The checked and smoothed scores of a history in the sensors' units, from row `first` on."""
        start = max(first - self.smoothing + 1, 0)
        return self._smoothed(self._unsmoothed(history, start), history)[first - start :]

    def _smoothed(self, parts: Floats, history: History) -> Floats:
        """`parts` are those of the history's last rows."""
        read = ~np.isnan(self._watched(history).targets.values[-len(parts) :]).all(axis=1)
        return smooth(parts, np.asarray(read), self.smoothing, prompt=self._watch is not None)

    def _watched(self, history: History) -> History:
        return history if self._watch and self._watch.follows else self._as_read(history)

    def _unsmoothed(self, history: History, start: int) -> Floats:
        history = self._watched(history)
        prepared = self._prepared(bounded(history, Scaling(*self.scaling_), self.counters_ | self.silent_))
        parts = np.asarray(self._score_from(prepared, start), dtype=np.float64)
        expected = (len(history) - start, len(self.channels_))
        if parts.shape != expected:
            raise PluginError(
                f"{type(self).__name__}._score must return rows x channels, here {expected}; it returned {parts.shape}."
            )
        read = np.asarray(~np.isnan(history.targets.values[start:]).all(axis=1))
        if np.isinf(parts).any() or (not self.is_fitted and np.isnan(parts[read]).all()):
            raise PluginError(f"{type(self).__name__} gives scores that are not finite. Mask NaN; never divide by 0.")
        return np.nan_to_num(parts)

    def _prepared(self, history: History) -> History:
        if not self._scaled:
            return history
        values = Scaling(*self.scaling_).apply(as_rates(history.targets, self.counters_))
        # Without a scale, every reading would look wild.
        values[:, np.flatnonzero(self.silent_)] = np.nan
        return with_values(history, values)

    def _frame(self, history: History) -> pd.DataFrame:
        """A history as a frame, for a detector that is built on another estimator."""
        return pd.DataFrame(history.targets.values, history.index, self.channels_, copy=False)

    @property
    def _context_rows(self) -> int:
        # The margin lets a gap that straddles the start of the lookback be judged as it would be on all rows.
        return self._lookback + self.smoothing + self.max_gap + 1

    def _transform_scores(self, X: pd.DataFrame) -> pd.Series:
        return self._detect(X).scores

    def _predict(self, X: pd.DataFrame) -> pd.DataFrame:
        return as_ilocs(self._detect(X).alarms.to_numpy())

    def _predict_points(self, X: Any) -> pd.DataFrame:
        # sktime hands this one method its input unconverted.
        return self._predict(self._check_X(X))

    def _predict_scores(self, X: pd.DataFrame) -> pd.Series:
        found = self._detect(X)
        return found.scores[found.alarms].reset_index(drop=True)

    def predict_segments(self, X: pd.DataFrame) -> pd.DataFrame:
        """The runs of alarms, as left-closed intervals of row numbers. sktime's own would cut at every alarm."""
        starts, ends = np.array(self.detect(X)._spans(), dtype=np.int64).reshape(-1, 2).T
        return pd.DataFrame({"ilocs": pd.IntervalIndex.from_arrays(starts, ends + 1, closed="left")})

    def fit_transform(self, X: pd.DataFrame, y: Any = None) -> pd.DataFrame:
        """Fit, and give one 0 or 1 for each row. sktime's own fails on an index of times."""
        return self.fit(X, y).transform(X)

    def _check_X(self, X: Any) -> pd.DataFrame:  # noqa: N802
        # For a frame, sktime's check explains less, and takes longer than scoring a row does.
        frame = X if isinstance(X, pd.DataFrame) else super()._check_X(X)
        check_frame(frame)
        return frame

    def _get_state(self) -> dict[str, Any]:
        state = super()._get_state() | {"recent_": self.recent_.iloc[-self._context_rows :]}
        if self._watch is None:
            return state
        return state | {"watch_": self._watch.as_plain(), "shown_": self._shown.to_numpy()[-self._context_rows :]}

    def _set_state(self, state: dict[str, Any]) -> None:
        super()._set_state({name: value for name, value in state.items() if name not in ("watch_", "shown_")})
        if "watch_" in state:
            self._watch = Watch.from_plain(state["watch_"])
            self._shown = pd.DataFrame(state["shown_"], self.recent_.index, self.recent_.columns)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Settings for conformance checks. Override it to make a slow detector tiny."""
        return [{}, {"false_alarm_rate": 0.1, "smoothing": 2}]
