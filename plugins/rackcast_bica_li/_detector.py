"""BiCA-LI as a detector."""

import copy
import itertools
import math
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt
from torch import nn

from rackcast.detection import Detector, Whitening, apportion, blank
from rackcast.errors import warn
from rackcast.series import Floats, History

from ._choice import USUAL, best, candidates, halves
from ._examples import Injection, Lesson, muted
from ._forecaster import BiCALIForecaster
from ._losses import LossName
from ._settings import PAPER, TINY, NetworkSettings

_MOST_ERRORS_MEASURED = 5000
_LOG_ODDS_LIMIT = 60
_TRIAL_TIME = 0.5
"""The share of the time for all trials. They also take `max_steps` between them."""
_LEAST_TIME_S = 1e-3
_FEWEST_TRIAL_WINDOWS = 4
_WITHOUT_INTERVALS = {"quantile_steps": 0, "calibration_origins": 1}
_PAPER_DETECTOR = {
    "horizon": 1,
    "smoothing": 1,
    "adapt": False,
    "injected_faults": 0.0,
    "injected_drift": 0.0,
    "labelled_share": 0.0,
    "oddness": False,
    "scoring": "classifier",
}

Share = Annotated[float, Field(ge=0, le=0.5)]


class BiCALIDetector(NetworkSettings, Detector):
    """One network that forecasts the next rows and classifies the current one.

    The classifier learns from the labels, if there are any, and from faults injected into the training rows. With
    two labelled events or more, short trials on held-out ones choose how far to inject faults and drift. A
    score is the geometric mean of the classifier's odds and of how unlikely the row is under the forecast, whose
    errors also assign the blame.
    See `BiCALIForecaster` and `rackcast.detection.Detector` for the other settings.

    Parameters
    ----------
    horizon : int, default=8
        How far the network forecasts. A row is compared with the mean of the forecasts that reach it.
    context_length : int, default=32
        Rows that the network sees before each one.
    lstm_size, width, patch_length : int, default=32, 64 and 4
    max_steps : int, default=600
        Training never stops early, except at `max_time_s`.
    learning_rate : float, default=0.003
    loss : {"mae", "mse"}, default="mae"
        Of its forecasts.
    injected_faults : float or "auto", default="auto"
        The share of each batch, up to 0.5, that gets a made-up fault. `"auto"` is 0.35 unless the trials prefer less.
    injected_drift : float or "auto", default="auto"
        How far the levels of each example are shifted, as a multiple of their drift in the training rows. `"auto"`
        is 1 unless the trials prefer 3.
    labelled_share : float, default=0.2
        The share of each batch, up to 0.5, that is drawn from the labelled rows, however rare they are.
    oddness : bool, default=True
        Also give the encoders how far each channel's level and change are from the usual.
    scoring : {"both", "classifier"}, default="both"
        Whether a score also takes in the forecast's errors, or is the square root of the classifier's odds alone.
    preset : {"paper"}, optional
        The paper's network, and its classifier, which learns from labels alone.

    Attributes
    ----------
    injection_ : dict
        The `faults` and `drift` that were injected, and the `reason` for them. None if an earlier release fitted it.
    injection_trials_ : DataFrame
        For each `faults` and `drift` that was tried, the average precision on the `earlier` and on the `later` half
        of the labelled events, after training on the other half.

    Examples
    --------
    >>> import pandas as pd
    >>> from rackcast_bica_li import BiCALIDetector
    >>> model = BiCALIDetector(max_steps=5).fit(pd.Series([1.0, 2.0, 3.0] * 50))
    >>> int(model.transform_scores(pd.Series([1.0, 2.0, 30.0])).argmax())
    2
    >>> int(model.as_forecaster().predict().index[0])
    150
    """

    horizon: PositiveInt = 8
    context_length: PositiveInt = 32
    loss: LossName = "mae"
    lstm_size: PositiveInt = 32
    width: PositiveInt = 64
    patch_length: PositiveInt | None = 4
    max_steps: NonNegativeInt = 600
    learning_rate: PositiveFloat = 3e-3
    injected_faults: Share | Literal["auto"] = "auto"
    injected_drift: Annotated[float, Field(ge=0, allow_inf_nan=False)] | Literal["auto"] = "auto"
    labelled_share: Share = 0.2
    oddness: bool = True
    scoring: Literal["both", "classifier"] = "both"

    presets = {"paper": PAPER | _PAPER_DETECTOR}

    injection_: dict[str, Any] | None = None
    injection_trials_: pd.DataFrame | None = None

    _tags = {"learning_type": "supervised"}

    def as_forecaster(self) -> BiCALIForecaster:
        """The same network as a fitted sktime forecaster, which goes on from the last row of `fit` or `update`."""
        self.check_is_fitted()
        forecaster = copy.deepcopy(self.forecaster_, {id(self.network_): self.network_})
        forecaster.update(self.recent_, update_params=False)
        return forecaster

    @property
    def network_(self) -> nn.Module:  # type: ignore[override]
        return self.forecaster_.network_

    @property
    def _scaled(self) -> bool:
        return False

    @property
    def _follows_levels(self) -> bool:
        return True

    @property
    def _lookback(self) -> int:
        return self.forecaster_.context_length_ + self.horizon

    def _train(self, history: History, labels: np.ndarray | None) -> None:
        history, options = muted(history, self.silent_), candidates(self.injected_faults, self.injected_drift)
        if labels is None and not options[0].faults:
            warn("With no labelled fault and injected_faults=0, bica-li would learn nothing, so it injects faults.")
            options = candidates(USUAL.faults, self.injected_drift)
        flags = np.zeros(len(history), dtype=bool) if labels is None else labels
        precisions, reason = self._compare(options, history, flags)
        chosen = best(precisions) if precisions else options[0]
        self.injection_ = chosen._asdict() | {"reason": reason}
        if labels is not None:
            self.remarks_ = [f"bica-li injected {chosen.in_words()} ({reason})."]
        self.injection_trials_ = pd.DataFrame(
            [(*injection, *found) for injection, found in precisions.items()],
            columns=[*Injection._fields, "earlier", "later"],
            dtype=float,
        )
        self.forecaster_ = self._taught(history, flags, chosen, max_time_s=self._time_left_s)
        normal = blank(history, labels)
        errors, _ = self._assess(normal, max(len(normal) - _MOST_ERRORS_MEASURED, 0))
        self.whitening_ = Whitening.fit(errors)

    def _compare(
        self, options: list[Injection], history: History, labels: np.ndarray
    ) -> tuple[dict[Injection, list[float]], str]:
        """Each one's average precision on either half, after a short training on the other; and the reason to give."""
        if not labels.any():
            return {}, "no labelled events to choose on"
        if len(options) == 1:
            return {}, "given in the settings"
        read = np.asarray(~np.isnan(history.targets.values[:, ~self.silent_]).all(axis=1))
        both = halves(history, labels, read, _FEWEST_TRIAL_WINDOWS * (self.context_length + self.horizon))
        if not both or not self.max_steps:
            return {}, "too few labelled events, rows or steps to try others"
        steps, deadline = math.ceil(self.max_steps / (2 * len(options))), self._deadline.share(_TRIAL_TIME)
        precisions: dict[Injection, list[float]] = {injection: [] for injection in options}
        trials = list(itertools.product(options, [both, both[::-1]]))
        for done, (injection, (tested, learnt)) in enumerate(trials):
            share_s = max(deadline.remaining_s / (len(trials) - done), _LEAST_TIME_S)
            limits = {"max_steps": steps, "max_time_s": self.max_time_s and share_s}
            trial = self._taught(learnt.history, learnt.labels, injection, **limits, **_WITHOUT_INTERVALS)
            if trial.training_log_["steps"] < steps:  # it would lose for that alone
                return {}, "too little time to try others"
            precisions[injection].append(tested.average_precision(trial))
        return precisions, "chosen on held-out labelled events"

    def _taught(self, history: History, labels: np.ndarray, injection: Injection, **limits: Any) -> BiCALIForecaster:
        lesson = Lesson(labels, injection, self.labelled_share, self.oddness)
        forecaster = self._new_forecaster(**limits)
        return forecaster._fit_both_tasks(self._frame(history), lesson, self.counters_, self.horizon)

    def _new_forecaster(self, **limits: Any) -> BiCALIForecaster:
        settings = self.get_params(deep=False)
        shared = {
            name: settings[name] for name in BiCALIForecaster.get_param_names() if name in settings and name != "preset"
        }
        # A fault may be longer than a window, so the network must see levels, and all channels together.
        # A guard would hide the very faults that it is to learn.
        return BiCALIForecaster(**shared | limits, per_channel=False, normalisation="none", guard=False)

    def _score_from(self, history: History, first: int) -> Floats:
        errors, logits = self._assess(muted(history, self.silent_), first)
        parts = Whitening(*self.whitening_).parts(errors)
        # A Cauchy likelihood, under which one drifting channel cannot drown the rest.
        surprise = np.log1p(parts).sum(axis=1) if self.scoring == "both" else 1
        scores = np.sqrt(surprise * np.exp(np.clip(logits, -_LOG_ODDS_LIMIT, _LOG_ODDS_LIMIT)))
        return apportion(scores, parts)

    def _assess(self, history: History, first: int) -> tuple[Floats, Floats]:
        """From row `first` on: the mean error of the forecasts that reach each row, and the classifier's log-odds."""
        origins = np.arange(max(first - self.horizon + 1, 1), len(history) + 1)
        errors, logits = self.forecaster_._assess(history, origins)
        totals, counts = np.zeros((2, len(history) + self.horizon, errors.shape[2]))
        for step in range(self.horizon):
            totals[origins + step] += np.nan_to_num(errors[:, step])
            counts[origins + step] += ~np.isnan(errors[:, step])
        means = totals / np.where(counts, counts, np.nan)
        return means[first : len(history)], logits[first - len(history) :].astype(np.float64)

    def _get_details(self) -> dict[str, Any]:
        return {"injection": self.injection_} if self.injection_ else {}

    @classmethod
    def _upgrade_state(cls, settings: dict[str, Any], state: dict[str, Any], version: int) -> None:
        """Format 1 scored with the forecast too, whatever its preset."""
        super()._upgrade_state(settings, state, version)
        if state:
            settings["scoring"] = "both"

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Tiny settings for conformance checks."""
        return [TINY, TINY | {"horizon": 1, "cross_attention": False, "uncertainty_weighting": False}]
