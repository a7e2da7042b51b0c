"""The detector that combines the others."""

from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from pydantic import PositiveInt
from sktime.detection.base import BaseDetector

from rackcast.base import Deadline, progress
from rackcast.errors import InputError, PluginError, warn
from rackcast.plugins import COSTS, installed
from rackcast.series import Floats, History

from ._base import LEAST_TIME_S, Detector
from ._foreign import SktimeDetector, build_detector, inherit
from ._labels import as_ilocs
from ._moving import Relief, Relieved
from ._rows import Flags, Watched, was_read
from ._smoothing import apportion
from ._weights import choose_weights, first_trial_row

_TRIAL_TIME = 0.4


class AutoDetector(Detector):
    """Combines the installed detectors, and uses labels where there are some.

    Each member's score is put on one logarithmic scale, with 0 for a typical row and 1 at its own
    threshold. The result is their weighted root mean square, so that one member that is sure can raise an alarm
    alone. A member that fails is passed over with a warning. See `Detector` for the other settings.

    Parameters
    ----------
    detectors : sequence of str, optional
        The names to combine; by default every installed detector without the capability `"manual"`.
    smoothing : int, default=1
        The members smooth their own scores. Each row above 1 is added to their `smoothing`.
    event_cost : int, default=10

    Attributes
    ----------
    detectors_ : dict of str to Detector
        The fitted members.
    weights_ : dict of str to float
        Equal without labels. With labels, those that find the labelled faults best, of which a member that learns
        from labels is tried on some that it has not seen.
    passed_over_ : dict of str to str
        Why each of the others was left out.

    Examples
    --------
    >>> import pandas as pd
    >>> from rackcast.detection import AutoDetector
    >>> model = AutoDetector(detectors=["rules", "neighbours"]).fit(pd.DataFrame({"temp": [20.0, 21.0, 22.0] * 50}))
    >>> model.detect(pd.DataFrame({"temp": [20.0, 21.0, 90.0]})).events()[["start", "channels"]].to_numpy().tolist()
    [[2, ['temp']]]
    """

    detectors: Sequence[str] | None = None
    smoothing: PositiveInt = 1
    event_cost: PositiveInt = 10

    _sees_all_rows = True
    """Each member holds out the same stretch by itself."""

    _is_logarithmic = True

    @property
    def _scaled(self) -> bool:
        return False

    @property
    def _follows_levels(self) -> bool:
        return True

    @property
    def _lookback(self) -> int:
        return max(member._context_rows for member in self.detectors_.values())

    def _train(self, history: History, labels: Flags | None) -> None:
        self.detectors_: dict[str, Detector] = {}
        self.passed_over_: dict[str, str] = {}
        self._tried: dict[str, Floats] = {}
        # The members score their own training rows, so they may have all of the time.
        names, deadline = self._names(), Deadline(self.max_time_s)
        with progress("Fitting detectors") as show:
            for done, name in enumerate(names):
                show(done / len(names), name)
                share_s = deadline.remaining_s / (len(names) - done)
                if share_s or not self.detectors_:
                    self._fit_member(name, history, labels, share_s or self._time_left_s)
                else:
                    self._pass_over(name, "no time was left")
        if not self.detectors_:
            causes = "".join(f" {name}: {cause}." for name, cause in self.passed_over_.items())
            raise InputError(f"auto has no detector to combine.{causes} `rackcast plugins list` shows those installed.")
        self.weights_ = self._weigh(labels, was_read(history))
        self.remarks_ = [remark for member in self.detectors_.values() for remark in member.remarks_]

    def _names(self) -> list[str]:
        """Cheapest first, so that a time limit falls on the slow ones."""
        host = installed()
        if self.detectors is None:
            specs = [spec for spec in host.specs("detector") if "manual" not in spec.capabilities]
        else:
            specs = [spec for name in self.detectors if (spec := host.find("detector", name).spec)]
        return [spec.name for spec in sorted(specs, key=lambda spec: COSTS.index(spec.cost))]

    def _fit_member(self, name: str, history: History, labels: Flags | None, time_s: float | None) -> None:
        rows, deadline = self._frame(self._as_read(history)), Deadline(None if self.max_time_s is None else time_s)
        try:
            member = build_detector(name)
            member.set_params(smoothing=member.smoothing + self.smoothing - 1)
            wrapped = member.detector if isinstance(member, SktimeDetector) else None
            learns_labels = (wrapped if isinstance(wrapped, BaseDetector) else member).get_tag(
                "learning_type"
            ) == "supervised"
            if learns_labels and labels is not None and (first := first_trial_row(labels)):
                # It would be flattered by the faults that it has learnt, so a copy is tried on others.
                trial = self._fitted(member.clone(), rows.iloc[:first], labels[:first], deadline.share(_TRIAL_TIME))
                scores = trial.transform_scores(rows.iloc[first:]).to_numpy()
                self._tried[name] = np.r_[np.full(first, np.nan), _strangeness(trial, scores)]
            self.detectors_[name] = self._fitted(member, rows, labels, deadline)
        except Exception as error:
            self._pass_over(name, f"{type(error).__name__}: {error}")

    def _fitted(self, member: Detector, rows: pd.DataFrame, labels: Flags | None, deadline: Deadline) -> Detector:
        inherit(member, self, None if self.max_time_s is None else max(deadline.remaining_s, LEAST_TIME_S))
        member.set_params(adapt=self.adapt, new_normal_after=self.new_normal_rows_)
        fitted: Detector = member.fit(rows, as_ilocs(labels))
        return fitted

    def _pass_over(self, name: str, cause: str) -> None:
        self.passed_over_[name] = cause
        warn(f"auto passes over the detector {name!r}: {cause}")

    def _weigh(self, labels: Flags | None, read: Flags) -> dict[str, float]:
        if labels is None or not labels[read].any():
            return dict.fromkeys(self.detectors_, 1 / len(self.detectors_))
        squares = (
            np.array(
                [
                    self._tried.get(name, _strangeness(member, member._training_scores))
                    for name, member in self.detectors_.items()
                ]
            )
            ** 2
        )
        rows = read & ~np.isnan(squares).any(axis=0)
        return dict(zip(self.detectors_, choose_weights(squares[:, rows], labels[rows]).tolist(), strict=True))

    def _score_training_rows(self, history: History) -> Floats:
        votes = [self._vote(name, member._training_scores) for name, member in self.detectors_.items()]
        scores: Floats = np.sqrt(np.sum(votes, axis=0))[:, None]
        return scores

    def _first_reliefs(self, parts: Floats) -> list[Relief]:
        """Each member's own, since on the common scale one channel's large part would hide those of the others."""
        return [relief for member in self.detectors_.values() for relief in _reliefs_of(member)]

    def _relieved(self, history: Watched, first: int, reliefs: list[Relief]) -> Relieved:
        waiting, changes = iter(reliefs), []
        states = {name: list(islice(waiting, len(_reliefs_of(member)))) for name, member in self.detectors_.items()}

        def score(name: str, member: Detector) -> Floats:
            start = max(first - member._context_rows, 0)
            parts, states[name], eased = member._relieved(history.from_row(start), first - start, states[name])
            changes.extend(eased)
            return parts

        return self._combine(score), [relief for state in states.values() for relief in state], changes

    def _score_from(self, history: History, first: int) -> Floats:
        return self._combine(lambda _, member: member._parts(history, first))

    def _combine(self, score: Callable[[str, Detector], Floats]) -> Floats:
        terms, weight = [], 0.0
        for name, member in self.detectors_.items():
            try:
                parts = score(name, member)
            except Exception as error:
                warn(f"auto scores these rows without the detector {name!r}: {type(error).__name__}: {error}")
                continue
            terms.append(apportion(self._vote(name, parts.sum(axis=1)), np.abs(parts)))
            weight += self.weights_[name]
        if not weight:
            raise PluginError("Every detector of auto failed on these rows. The warnings say why.")
        votes = np.sum(terms, axis=0)
        return apportion(np.sqrt(votes.sum(axis=1) / weight), votes)

    def _vote(self, name: str, scores: Floats) -> Floats:
        """A member's term of the mean square."""
        vote: Floats = self.weights_[name] * _strangeness(self.detectors_[name], scores) ** 2
        return vote

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Settings for sktime's checks."""
        return [{"detectors": ["rules", "neighbours"]}, {"detectors": ["neighbours"], "false_alarm_rate": 0.1}]


def _strangeness(member: Detector, scores: Floats) -> Floats:
    """The common scale: 0 for a typical row, and 1 at the member's threshold."""
    typical, margin = member.typical_score_, member.threshold_ - member.typical_score_
    # For positive scores this is a logarithm of their ratio to the typical one, so no power of them gains a say.
    unit = typical if typical > 0 else margin
    strangeness: Floats = np.log1p(np.maximum(scores - typical, 0) / unit) / np.log1p(margin / unit)
    return strangeness


def _reliefs_of(member: Detector) -> list[Relief]:
    return member._watch.trained.reliefs if member._watch else []
