"""Batches for both tasks at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from rackcast.detection import Whitening, blank
from rackcast.forecasting import Window
from rackcast.series import Floats, History, Ints, Readings

from ._faults import inject_faults

_PARTS = 5


class Injection(NamedTuple):
    """The share of examples that get a made-up fault, and the drift that all get, as a multiple of the history's."""

    faults: float
    drift: float

    def in_words(self) -> str:
        faults = f"faults into {100 * self.faults:g} % of its examples" if self.faults else "no faults"
        return f"{faults}, and {self.drift:g} x the drift of the training rows"


class Lesson(NamedTuple):
    """What the classifier learns from: flags of the anomalous rows, and the detector's settings of these names."""

    labels: np.ndarray
    injection: Injection
    labelled_share: float
    oddness: bool


@dataclass(frozen=True)
class LabelledWindow(Window):
    """`anomalous` is 1 where the last row is. Only the loss reads it."""

    anomalous: Tensor


def muted(history: History, silent: ArrayLike) -> History:
    """A channel that gave nothing to learn from is always 0. Its first readings would look like a fault."""
    readings = history.targets
    return replace(history, targets=Readings(np.where(silent, 0.0, readings.values), readings.max_gap))


class Examples:
    """Draws windows of one standardised history: some with a made-up fault, some that end in a labelled row.

    The target is always what normal operation would bring, so the forecast learns not to follow a fault. Each
    example is also shifted the way that the history's own levels drift, so that drift is not taken for one.

    Args:
        forecast_rows: Only the rows before this one are targets. The rest calibrate the forecast's intervals.
    """

    def __init__(self, history: History, lesson: Lesson, counters: np.ndarray, forecast_rows: int) -> None:
        self._history, self._lesson, labels = history, lesson, lesson.labels
        self._origins, self._labelled = history.targets.origins(), np.flatnonzero(labels) + 1
        self._targets = blank(history, labels | (np.arange(len(history)) >= forecast_rows)).targets
        # A counter's level means nothing, and each window scales it anew.
        self._levels = np.where(counters, np.nan, blank(history, labels).targets.values)
        parts = pd.DataFrame(self._levels).groupby(np.arange(len(history)) * _PARTS // len(history)).median()
        self._drifts = (parts - parts.mean()).fillna(0).to_numpy(np.float32)

    def whitenings(self) -> Floats:
        """The matrices that whiten normal levels and normal changes."""
        return np.stack([Whitening.fit(values).matrix for values in (self._levels, np.diff(self._levels, axis=0))])

    def draw(
        self, count: int, rng: np.random.Generator, gather: Callable[[History, Ints, None], Window]
    ) -> tuple[LabelledWindow, Tensor]:
        origins = rng.choice(self._origins, count)
        if len(self._labelled) and (labelled := round(self._lesson.labelled_share * count)):
            origins[-labelled:] = rng.choice(self._labelled, labelled)
        window = gather(self._history, origins, None)
        past, anomalous = window.past.numpy(), self._lesson.labels[origins - 1].astype(np.float32)

        injected = slice(round(self._lesson.injection.faults * count))
        past[injected], lasting = inject_faults(past[injected], rng)
        anomalous[injected] = np.maximum(anomalous[injected], lasting)

        drift = self._drift(count, rng)
        past += drift
        target = self._targets.future(origins, self._history.horizon) + drift
        return LabelledWindow(**vars(window), anomalous=torch.from_numpy(anomalous)), torch.from_numpy(target)

    def _drift(self, count: int, rng: np.random.Generator) -> Floats:
        """Up to a size of 1, the channels move together as they did. Beyond that the history is no guide to how."""
        size, (parts, width) = self._lesson.injection.drift, self._drifts.shape
        drift: Floats = min(size, 1) * rng.standard_normal((count, 1, parts), np.float32) @ self._drifts
        if size > 1:
            spreads = math.sqrt(size**2 - 1) * np.linalg.norm(self._drifts, axis=0)
            drift += spreads * rng.standard_normal((count, 1, width), np.float32)
        return drift
