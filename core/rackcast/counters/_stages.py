"""The cap, the logarithm and the outlier mask, for a workflow that has measured the energy already."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rackcast._wording import Note, counted, listed, number
from rackcast.series import Floats

from ._transformer import CounterTransformer

_SURPRISING_SHARE = 0.05
"""Of a column's readings. A stage that changes this many more than it is meant to has met a new level."""


@dataclass(frozen=True)
class Stages:
    """Leads from the energy of a wide frame to what a model sees of it, and back. With no stage, nothing changes."""

    transformer: CounterTransformer

    @property
    def change_energy(self) -> bool:
        return bool(self.transformer.cap_quantile or self.transformer.log1p)

    def spare(self, columns: Iterable[Hashable]) -> None:
        """Leave these columns their outliers."""
        self.transformer._spare(columns)

    def applied(self, y: pd.DataFrame, X: pd.DataFrame | None) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """Only covariates lose their outliers."""
        return self._applied(y, self.transformer.counters_), None if X is None else self._applied(X, X.columns)

    def undone(self, values: Floats, channels: Iterable[Hashable]) -> Floats:
        """Forecasts in the meter's unit. The channels are on the last axis."""
        restored = np.array(values, dtype=np.float64)
        for place, channel in enumerate(channels):
            if channel in self.transformer.counters_:
                restored[..., place] = self.transformer._as_forecast(((), channel), restored[..., place])
        return restored

    def reading(self, channel: Hashable, value: float) -> float:
        """A value that a model was given, in the meter's unit."""
        if channel not in self.transformer.counters_:
            return value
        return float(self.transformer._as_energy(((), channel), np.array(value)))

    def limit(self, channel: Hashable, energy: float) -> float:
        """A limit on the model's scale. It is not capped."""
        if self.transformer.log1p and channel in self.transformer.counters_ and energy > 0:
            return math.log1p(energy / self.transformer._compression[(), channel][1])
        return energy

    def cap(self, channel: Hashable) -> float:
        return self.transformer._compression.get(((), channel), (math.inf,))[0]

    def notes(self, energy: pd.DataFrame) -> list[Note]:
        """What each stage does to these rows."""
        transformer, notes = self.transformer, []
        meters = energy[energy.columns.intersection(transformer.counters_)]
        if transformer.cap_quantile:
            capped = meters.gt([self.cap(meter) for meter in meters]).sum()
            caps = listed((f"{meter} at {number(self.cap(meter))}" for meter in meters), 3, quoted=False)
            text = f"Capped {caps}, which lowers {capped.sum() / meters.count().sum():.1%} of the energies."
            expected = 1 - transformer.cap_quantile
            notes.append(_note(text, capped / meters.count() - expected, "forecast too low", "--cap-quantile"))
        if transformer.log1p:
            notes.append(Note("Models see log(1 + energy / mean energy). Forecasts are in the meter's unit."))
        if transformer.outlier_z:
            others = energy[[column for column in energy if ((), column) in transformer._inliers]]
            masked = others.count() - self._applied(others, others.columns).count()
            text = f"Masked {counted(int(masked.sum()), 'outlier')} in {listed(others.columns, 3)}."
            expected = math.erfc(transformer.outlier_z / math.sqrt(2))
            notes.append(
                _note(text, masked / others.count() - expected, "all but ignored at such times", "--outlier-z")
                if len(others.columns)
                else Note("--outlier-z has no covariate to mask. Name one with --covariate.", warning=True)
            )
        return notes

    def _applied(self, frame: pd.DataFrame, columns: Iterable[Hashable]) -> pd.DataFrame:
        staged = frame.copy(deep=False)
        for column in frame.columns.intersection(list(columns)):
            if (values := self.transformer._staged(((), column), frame[column].to_numpy())) is not None:
                staged[column] = values
        return staged


def _note(text: str, excess: pd.Series, harm: str, option: str) -> Note:
    if not len(changed := excess.index[excess > _SURPRISING_SHARE]):
        return Note(text)
    return Note(
        f"{text} So many suggest a new level in {listed(changed, 3)}, which will be {harm}. Leave {option} out.",
        warning=True,
    )
