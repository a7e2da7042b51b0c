"""A file's meters, and what to tell its owner about them."""

import dataclasses
from dataclasses import dataclass

import pandas as pd

from rackcast._durations import spoken
from rackcast._reading import Inspection
from rackcast._wording import Note, counted, listed, number
from rackcast.errors import InputError

from ._stages import Stages
from ._transformer import CounterTransformer
from ._units import Unit

_MUCH_MASKED = 0.3


@dataclass(frozen=True)
class Metering:
    """A fitted transformer, with the meters' carbon intensity. `unit` is None where nothing says what they count."""

    transformer: CounterTransformer
    unit: Unit | None
    kg_per_kwh: float | None

    @property
    def stages(self) -> Stages:
        return Stages(self.transformer)

    def as_details(self) -> dict[str, object]:
        """What a stored model's version keeps beside the transformer."""
        return {"meters": {"unit": self.unit, "kg_per_kwh": self.kg_per_kwh}}

    def energy(self, frame: pd.DataFrame) -> pd.DataFrame:
        return self.transformer.energy(frame)

    def noted(self, inspection: Inspection) -> Inspection:
        """The inspection with an account of what was masked, in place of the advice to pass `--counter`."""
        readings = inspection.frame[inspection.frame.columns.intersection(self.transformer.counters_)]
        if readings.empty:
            return inspection
        energy = self.energy(inspection.frame[inspection.frame.columns.intersection(self.transformer._columns)])
        kept = energy[readings.columns].count()
        span, names = self._span(readings.index), listed(readings.columns, 3)
        if not kept.any():
            raise InputError(
                f"{inspection.name}: no {span} of {names} is free of falls, gaps and impossible jumps. "
                "Check that it is a cumulative meter, and check --max-power and --energy-window."
            )
        falls = sum(int((column.dropna().diff() < 0).sum()) for _, column in readings.items())
        masked = 1 - kept.sum() / readings.count().sum()
        text = (
            f"Read as the energy of each {span}: {names}. Masked {masked:.1%} of the readings for resets, glitches, "
            f"jumps and gaps ({counted(falls, 'backward step')})."
        )
        notes = [note for note in inspection.notes if "--counter" not in note.text]
        doubtful = bool(masked > _MUCH_MASKED or not kept.all())
        return dataclasses.replace(inspection, notes=[*notes, Note(text, warning=doubtful), *self.stages.notes(energy)])

    def finished(self, table: pd.DataFrame) -> pd.DataFrame:
        """The forecast table with no energy below 0, and with `kg_co2` if the carbon intensity is known."""
        table, metered = table.copy(), table["channel"].isin(self.transformer.counters_)
        figures = ["forecast", "lower", "upper"]
        table.loc[metered, figures] = table.loc[metered, figures].clip(lower=0)
        if self.kg_per_kwh is not None:
            table["kg_co2"] = self.transformer.to_carbon(table["forecast"].where(metered), self.kg_per_kwh)
        return table

    def summary(self, paths: pd.DataFrame | None, index: pd.DatetimeIndex, coverage: float) -> list[str]:
        """What a row of the forecast means, and the expected energy of the whole windows that follow `index`."""
        if paths is None or (metered := paths[paths.columns.intersection(self.transformer.counters_)]).empty:
            return []
        unit, window = self.unit or "in the meter's unit", self.transformer.window_
        lines = [f"A meter's forecast is its energy in the {self._span(index)} up to each time."]
        ahead = metered.index.get_level_values(-1) - index[-1]
        whole = ahead % window == pd.Timedelta(0) if window else ahead.notna()
        # Unless a window is a whole number of steps, those that end on a row leave time between them uncounted.
        if whole.any() and (window is None or ahead[whole].max() == window * ahead[whole].nunique()):
            totals = metered[whole].clip(lower=0).sum(axis=1).groupby(level="path").sum()
            low, high = map(number, totals.quantile([0.5 - coverage / 2, 0.5 + coverage / 2]))
            carbon = ""
            if self.kg_per_kwh is not None:
                carbon = f", or {number(self.transformer.to_carbon(totals.mean(), self.kg_per_kwh))} kg CO2"
            lines.append(
                f"Energy of {counted(metered.shape[1], 'meter')} over the next {spoken(ahead[whole].max())}: "
                f"{number(totals.mean())} {unit}{carbon}. That is the mean; "
                f"with a chance of {100 * coverage:g} % the energy is between {low} and {high}."
            )
        return lines

    def _span(self, index: pd.DatetimeIndex) -> str:
        return spoken(self.transformer.window_ or index.freq)
