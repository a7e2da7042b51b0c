"""The options for cumulative meters."""

import math
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from rackcast import counters
from rackcast._durations import Duration, as_seconds
from rackcast._reading import Inspection
from rackcast.counters import KWH_PER, Unit
from rackcast.errors import InputError, warn
from rackcast_registry import Version

from ._columns import select
from ._request import Names

if TYPE_CHECKING:
    from rackcast.counters import Metering

_KW_PER = {"W": 1e-3, "kW": 1.0, "MW": 1e3}
_UNIT_IN_NAME: dict[Unit, str] = {
    "kWh": r"(?i)kwh",
    "MWh": r"MWh|_mwh",
    "Wh": r"(?<![mMkKG])Wh(?![a-z])|_wh\b",
    "J": "joule",
}


@dataclass(frozen=True)
class Meters:
    counter: Names = None
    energy_window: Duration | None = None
    max_power: str | None = None
    meter_unit: Unit | None = None
    carbon_intensity: float | None = None
    cap_quantile: float | None = None
    log1p: bool = False
    outlier_z: float | None = None

    @property
    def stages(self) -> dict[str, Any]:
        """Those that were asked for."""
        asked = {"cap_quantile": self.cap_quantile, "log1p": self.log1p or None, "outlier_z": self.outlier_z}
        return {name: value for name, value in asked.items() if value is not None}

    @property
    def horizon(self) -> str | None:
        """One window, as a horizon."""
        return f"{self._settings()['window']:f}s" if self.energy_window else None

    def check(self, *, stored: bool = False) -> None:
        """A stored model brings its own meters."""
        given = [name for name, value in vars(self).items() if value is not None and value is not False]
        if given and not self.counter and not stored:
            raise InputError(f"--{given[0].replace('_', '-')} is about a cumulative meter. Name one with --counter.")
        if self.carbon_intensity is not None and not 0 <= self.carbon_intensity < 10:
            raise InputError(
                f"--carbon-intensity {self.carbon_intensity:g} is not plausible. It is in kg CO2 per kWh: "
                "for 400 g, pass 0.4."
            )
        if self.cap_quantile is not None and not 0 < self.cap_quantile <= 1:
            raise InputError(
                f"--cap-quantile {self.cap_quantile:g} is not a share. For the 99.5th percentile, pass 0.995."
            )
        if self.outlier_z is not None and not 0 < self.outlier_z < math.inf:
            raise InputError(f"--outlier-z {self.outlier_z:g} is no number of standard deviations. Pass one such as 3.")
        self._settings()

    def fit(self, inspection: Inspection, before: pd.Timestamp | None = None) -> "Metering":
        """Learn what is possible for the meters from the rows before a time, or from all."""
        frame, names = inspection.frame, select(inspection, self.counter)
        unit, rows = self._unit_of(names), None if before is None else frame.index.searchsorted(before)
        settings: dict[str, Any] = {**self._settings(), "counters": names, "unit": unit or "kWh"}
        transformer = counters.CounterTransformer(**settings).fit(frame[:rows])
        return counters.Metering(transformer.update(frame), unit, self.carbon_intensity)

    def for_backtest(
        self,
        inspection: Inspection,
        y: pd.DataFrame,
        X: pd.DataFrame | None,
        horizon: int,
        known_ahead: Sequence[Hashable],
        test_share: float = 0.2,
    ) -> "tuple[Inspection, pd.DataFrame, pd.DataFrame | None, Metering | None]":
        """The arguments with energy in place of readings, by limits that no row of the test period has set."""
        if not self.counter:
            return inspection, y, X, None
        from rackcast._evaluation import Task  # only here, since `inspect` should not wait for sktime

        cutoff = Task(y, None, horizon, test_share=test_share).folds[0].cutoff
        if self.stages:  # a refit counts its test period in rows, whether or not they hold readings
            cutoff = min(cutoff, y.index[int((1 - test_share) * len(y))])
        spared = [name for name in inspection.frame if X is None or name not in X or name in known_ahead]
        while True:
            metering = self.fit(inspection, cutoff)
            metering.stages.spare(spared)
            noted, energy = metering.noted(inspection), metering.energy(y)
            # The cutoff is counted in readings, so masking some can move it earlier.
            moved = Task(energy, None, horizon, test_share=test_share).folds[0].cutoff
            if moved >= cutoff:
                return noted, energy, None if X is None else metering.energy(X), metering
            cutoff = moved

    def of_stored(self, model: Any, label: str, version: Version | None, inspection: Inspection) -> "Metering | None":
        """The meters of a stored model. Options may repeat what it was trained with, but not change it."""
        if not isinstance(model, counters.EnergyForecaster):
            if self != Meters():
                raise InputError(f"{label} was not trained with --counter. Train a new model with it.")
            return None
        transformer = model.transformer_
        trained = transformer.get_params() | {"window": transformer.window_ and transformer.window_.total_seconds()}
        same_meters = set(select(inspection, self.counter)) <= set(transformer.counters_)
        if not same_meters or any(value != trained[name] for name, value in self._settings().items()):
            raise InputError(
                f"{label} was trained with other counters, or another window, maximum power, unit, cap, logarithm or "
                "outlier mask. Leave those options out, or train a new model."
            )
        kept = (version.details if version else {}).get("meters", {"unit": transformer.unit, "kg_per_kwh": None})
        kg_per_kwh = kept["kg_per_kwh"] if self.carbon_intensity is None else self.carbon_intensity
        return counters.Metering(transformer, kept["unit"] or self._unit_of([]), kg_per_kwh)

    def _settings(self) -> dict[str, Any]:
        """The settings of `CounterTransformer` that were given."""
        settings = {
            "window": None if self.energy_window is None else as_seconds(self.energy_window, "--energy-window"),
            "max_power_kw": None if self.max_power is None else _kilowatts(str(self.max_power)),
            "unit": self.meter_unit,
        }
        return {name: value for name, value in settings.items() if value is not None} | self.stages

    def _unit_of(self, meters: Sequence[str]) -> Unit | None:
        """The unit that was given, or that every meter's name shows; kWh where some unit is needed."""
        named = {next((unit for unit in KWH_PER if re.search(_UNIT_IN_NAME[unit], name)), None) for name in meters}
        unit = self.meter_unit or (next(iter(named)) if len(named) == 1 else None)
        if unit or (self.max_power is None and self.carbon_intensity is None):
            return unit
        if len(named - {None}) > 1:
            raise InputError("The meters' names show different units. Forecast them apart, or pass --meter-unit.")
        warn("The meters are taken to count kWh. If they do not, pass --meter-unit.")
        return "kWh"


def _kilowatts(text: str) -> float:
    """The unit is required, since a slip between W and kW would let every jump through."""
    match = re.fullmatch(r"([0-9]+\.?[0-9]*|\.[0-9]+) ?(W|kW|MW)", text.strip().replace("kw", "kW"))
    if not match or not 0 < float(match[1]) < math.inf:
        raise InputError(f"--max-power {text!r} is not a power. Write one with its unit, such as 800W, 1.2kW or 2MW.")
    return float(match[1]) * _KW_PER[match[2]]
