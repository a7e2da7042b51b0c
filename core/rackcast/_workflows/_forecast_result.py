"""A finished forecast: as a table, in words, as plain values and as a report."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rackcast._durations import spoken
from rackcast._reading import Inspection
from rackcast._selection import Evidence
from rackcast._wording import counted, listed, number
from rackcast.base import frame_as_text, table_as_text
from rackcast.counters import EnergyForecaster, Stages, learner_of
from rackcast_registry import Version

from ._outputs import as_csv, wrote
from ._request import File
from ._risk import told

_MOST_ERRORS_SHOWN = 12


@dataclass(frozen=True)
class Outputs:
    out: File | None = None
    report: File | None = None
    coverage: float = 0.9


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ForecastResult:
    """What `rackcast.forecast` and `rackcast.tune` give. Printing it shows what the command would say.

    Attributes:
        table: A row for each time and channel, with `forecast`, `lower` and `upper`. Given limits, `crossing` is the
            chance of having crossed one by then.
        at_risk: A row for each limit: its `channel`, `limit`, `side` and `chance`, and `likely_by`, the first time by
            which it is more likely than not to have been crossed.
        totals: For each channel, the mean `total` and the median `peak` of the horizon, with their intervals.
        model: The model that made the table, whether or not it became the champion.
        version: Where it is in the registry; None if it is in none.
        warnings: Each `RackcastWarning` that was given on the way.
        trials: The trials of the study, if there was one.
        standing: Why it did or did not become the champion.
    """

    table: pd.DataFrame
    at_risk: pd.DataFrame
    totals: pd.DataFrame
    model: Any
    version: Version | None
    warnings: list[str]
    trials: pd.DataFrame | None = None
    standing: str = ""
    name: str
    inspection: Inspection
    history: pd.DataFrame
    evidence: Evidence
    outputs: Outputs
    energy: list[str]
    trained: bool = True
    kept_defaults: bool = False

    @property
    def scores(self) -> pd.DataFrame:
        """The scores of the backtest that chose the model."""
        return pd.DataFrame(self.evidence.scores or {"model": []}).set_index("model")

    @property
    def latency_s(self) -> float | None:
        """About what one forecast takes, as measured when the model was chosen; None where it was not."""
        return self.evidence.latency_s

    @property
    def set_aside(self) -> pd.DataFrame:
        """The wild and the doubted readings and the shifts of level, as the model's `set_aside` gives them."""
        if not hasattr(self._learner, "set_aside"):
            return pd.DataFrame(columns=["channel", "time", "value", "verdict"])
        found = self._learner.set_aside()
        if not isinstance(self.model, EnergyForecaster) or not self.model.log1p or found.empty:
            return found
        energy = list(map(Stages(self.model.transformer_).reading, found["channel"], found["value"]))
        # A shift of the logarithm has no one size in the meter's unit.
        sizeless = (found["verdict"] == "shift") & found["channel"].isin(self.model.transformer_.counters_)
        return found.assign(value=np.where(sizeless, np.nan, energy))

    @property
    def summary(self) -> list[str]:
        """In sentences: what was forecast, with which model, and how far to trust it."""
        times, version = self.table["time"], self.version
        span = f"{counted(times.nunique(), 'step')} of {spoken(self.history.index.freq)}"
        if version is None:
            stored = "The model is in no registry"
        else:
            stored = (
                f"Registered as {version.label}"
                if self.trained
                else f"Made with {version.label}, a stored {version.plugin} model"
            )
        return [
            f"Forecast of {counted(self.table['channel'].nunique(), 'channel')}, {span} from {times.iloc[0]}.",
            *([] if self.trials is None else [_best_trial(self.trials, self.kept_defaults)]),
            *self.energy,
            *self._bounds,
            *self.evidence.verdict,
            *([f"A forecast takes about {self.latency_s:.2g} s."] if self.latency_s else []),
            *(self.evidence.notes if self.trained else []),
            f"{stored}. {self.standing}".strip(),
        ]

    @property
    def _learner(self) -> Any:
        return learner_of(self.model)

    @property
    def _risks(self) -> list[str]:
        return told(self.at_risk, self.history, self.table["time"].iloc[-1])

    @property
    def _ends(self) -> dict[str, tuple[float, ...]]:
        """Each channel's bounds, in its own unit."""
        bounds: dict[str, tuple[float, ...]] = getattr(self._learner, "bounds_", {})
        if not isinstance(self.model, EnergyForecaster) or not self.model.log1p or not bounds:
            return bounds
        ends = Stages(self.model.transformer_).undone(np.transpose([*bounds.values()]), bounds)
        return dict(zip(bounds, map(tuple, ends.T.tolist()), strict=True))

    @property
    def _failures(self) -> list[str]:
        by_cause = defaultdict(list)
        for name, cause in self.evidence.failures.items():
            by_cause[cause].append(name)
        return [f"No score for {', '.join(names)}: {cause}" for cause, names in by_cause.items()]

    @property
    def _bounds(self) -> list[str]:
        by_ends: dict[tuple[float, ...], list[str]] = defaultdict(list)
        for channel, ends in self._ends.items():
            by_ends[tuple(ends)] += [channel] * (channel in self.history)
        ranges = [f"{listed(channels, 3)} {_range(*ends)}" for ends, channels in by_ends.items() if channels]
        source = "as given or inferred" if getattr(self._learner, "bounds", None) else "as inferred from the readings"
        return [f"Forecasts keep within bounds, {source}: {listed(ranges, quoted=False)}."] if ranges else []

    def __repr__(self) -> str:
        evidence, parts = self.evidence, ["\n".join(self._risks)] if len(self.at_risk) else []
        if self.trained and evidence.scores:
            parts.append("\n".join([frame_as_text(evidence.leaderboard), *self._failures]))
        if self.trained and 1 < len(evidence.errors) <= _MOST_ERRORS_SHOWN:
            rows = [(channel, error["mae"], error["naive"]) for channel, error in evidence.errors.items()]
            parts.append(table_as_text(["channel", "mean error", "naive"], rows))
        return "\n\n".join([*parts, "\n".join([*self.summary, *wrote([self.outputs.out, self.outputs.report])])])

    def to_csv(self) -> str:
        """The table, with any text that a spreadsheet would run made harmless."""
        return as_csv(self.table)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. It holds the table only if that was not written to a file."""
        version = self.version
        return {
            "name": self.name,
            "version": version and version.number,
            "aliases": version.aliases if version else (),
            "model": self.evidence.chosen or (version.plugin if version else self.name),
            "members": self.evidence.members,
            "standing": self.standing,
            "horizon": self.table["time"].nunique(),
            "leaderboard": self.evidence.scores,
            "errors": self.evidence.errors,
            "failures": self.evidence.failures,
            **({} if self.trials is None else {"trials": self.trials.reset_index()}),
            **({} if self.outputs.out else {"forecast": self.table}),
            "warnings": self.warnings,
            "at_risk": self.at_risk.astype(object).where(self.at_risk.notna(), None),
            "totals": self.totals.reset_index(),
            "bounds": self._ends,
            "set_aside": self.set_aside,
            "latency_s": self.latency_s,
            "notes": self.evidence.notes,
        }

    def to_html(self) -> str:
        """The report, as one page that needs no other file."""
        from rackcast._report import ForecastReport  # matplotlib is slow to import

        return ForecastReport(
            title=f"Forecast of {self.name}",
            summary=self.summary,
            history=self.history,
            forecast=self.table,
            coverage=self.outputs.coverage,
            leaderboard=self.evidence.leaderboard,
            errors=self.evidence.errors,
            failures=self._failures,
            notes=self.inspection.notes,
            model=self._learner,
            risks=self._risks,
            at_risk=self.at_risk,
            totals=self.totals,
            trials=self.trials,
            set_aside=self.set_aside,
            warnings=[text for text in self.warnings if not text.startswith(f"{self.inspection.name}: ")],
        ).html()


def _range(low: float, high: float) -> str:
    return (
        f"at least {low:g}" if high == math.inf else f"at most {high:g}" if low == -math.inf else f"{low:g} to {high:g}"
    )


def _best_trial(trials: pd.DataFrame, kept_defaults: bool) -> str:
    best = trials["score"].idxmin()
    searched = trials.columns.difference(["status", "score", "vs_naive", "fit_s", "error"], sort=False)
    settings = ", ".join(f"{name}={number(trials.at[best, name])}" for name in searched)
    counts = ", ".join(f"{count} {status}" for status, count in trials["status"].value_counts().items())
    kept = " The model's defaults did better still, and are kept." * kept_defaults
    return f"Trial {best} was the best of {len(trials)} ({counts}): {settings}.{kept}"
