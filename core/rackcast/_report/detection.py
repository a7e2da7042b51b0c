"""The report of a detection."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rackcast._wording import Note
from rackcast.detection import Detection
from rackcast.series import runs

from .page import ACCENT, ALARM, GRID, INK, new_axes, render

_MOST_PLOTS = 12
_MOST_EVENTS_LISTED = 500
_NO_ALARMS = ("silent", "new normal")
_MOST_OVERSHADOWED, _CLEAR_SEVERITY = 5, 2
_MOST_POINTS = 2000
_LEAST_SURROUNDINGS = 60


@dataclass(frozen=True)
class DetectionReport:
    """What the page shows.

    Attributes:
        events: Those of `detection`, numbered in the column `event`. `event_table` is the same for people.
        seen: How many of the first rows the detector was trained on.
    """

    title: str
    summary: Sequence[str]
    readings: pd.DataFrame
    detection: Detection
    events: pd.DataFrame
    event_table: pd.DataFrame
    metrics: pd.DataFrame
    labels: pd.Series | None
    seen: int
    notes: Sequence[Note]
    model: Any

    def html(self) -> str:
        order = self.events["severity"].mask(self.events["kind"].isin(_NO_ALARMS), np.inf)
        return render(
            "detection.html",
            model=self.model,
            report=self,
            overview=self._overview(),
            listed=self.event_table.drop(columns="summary").loc[order.nlargest(_MOST_EVENTS_LISTED).index].sort_index(),
            plots=[(event, self._close_up(event)) for event in self._most_pressing().itertuples()],
            overshadowed=self._overshadowed(),
        )

    def _most_pressing(self) -> pd.DataFrame:
        """The events to plot: those that are `ongoing` at the last row, and then the most severe."""
        events = self.events.assign(ongoing=self.events["end"] >= self.detection.read.index[-1])
        ranked = events.sort_values(["ongoing", "severity"], ascending=False)
        # Half of the plots at most are kept for events without alarms, whose severity says little.
        is_quiet = ranked["kind"].isin(_NO_ALARMS)
        quiet = ranked[is_quiet].head(_MOST_PLOTS // 2)
        alarming = ranked[~is_quiet].head(_MOST_PLOTS - len(quiet))
        return ranked[ranked.index.isin([*quiet.index, *alarming.index])]

    def _overshadowed(self) -> pd.Series:
        """The channels that caused a clear alarm within another's event, each with its latest time, newest first."""
        found = self.detection
        blamed = found.blame[found.alarms & (found.severity >= _CLEAR_SEVERITY)].abs().idxmax(axis=1)
        is_told = pd.Series(False, blamed.index)
        for event in self.events.itertuples():
            is_told.loc[event.start : event.end] |= blamed.loc[event.start : event.end] == event.channels[0]
        return blamed[~is_told][::-1].drop_duplicates().head(_MOST_OVERSHADOWED)

    def _overview(self) -> Figure:
        times = self.readings.index
        severity = self.detection.severity.clip(lower=0).where(self.detection.read)
        figure, axes = new_axes(width=11.6, height=2.8, times=times)
        if self.seen:
            axes.axvspan(times[0], times[self.seen - 1], color=GRID, alpha=0.5, linewidth=0)
        if self.labels is not None:
            labelled = self.labels.astype(float).where(self.detection.read).ffill().fillna(0)
            for start, end in zip(*runs(labelled.to_numpy(dtype=bool), len(times) // _MOST_POINTS), strict=True):
                axes.axvspan(times[start], times[end], color=ACCENT, alpha=0.18, linewidth=0.5)
        _draw_line(axes, severity)
        axes.axhline(1, color=ALARM, linewidth=0.8, linestyle="--")
        spans = self.events.loc[~self.events["kind"].isin(_NO_ALARMS), ["start", "end"]].to_numpy()
        peaks = severity.loc[[severity.loc[start:end].fillna(0).idxmax() for start, end in spans]]
        axes.plot(peaks.index, peaks, "o", color=ALARM, markersize=3.5)
        # Linear up to the threshold and logarithmic above, so that one huge event does not flatten the rest.
        axes.set_yscale("symlog", linthresh=1)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set_ylim(0, max(10, 1.5 * severity.max()))
        return figure

    def _close_up(self, event: Any) -> Figure:
        times = self.readings.index
        first, last = times.get_indexer([event.start, event.end])
        margin = max(_LEAST_SURROUNDINGS, 2 * (last - first))
        around, channel = self.detection[max(first - margin, 0) : last + margin + 1], event.channels[0]
        shown = around.readings[channel]
        figure, axes = new_axes(times=shown.index)
        colour = GRID if event.kind == "new normal" else ALARM
        axes.axvspan(event.start, event.end, color=colour, alpha=0.6 if colour == GRID else 0.18, linewidth=3)
        expected = around.implied(channel) if event.kind == "broken relation" else around.expected[channel]
        _draw_line(axes, expected, ACCENT)
        _draw_line(axes, shown)
        return figure


def _draw_line(axes: Axes, values: pd.Series, colour: str = INK) -> None:
    """A long series is drawn by the lowest and highest of each stretch, which keeps every spike and the file small."""
    if len(values) <= _MOST_POINTS:
        axes.plot(values.index, values, color=colour, linewidth=0.8)
        return
    size = -(-len(values) // _MOST_POINTS)
    extremes = values.groupby(np.arange(len(values)) // size).agg(["min", "max"])
    axes.plot(values.index[::size].repeat(2), extremes.to_numpy().ravel(), color=colour, linewidth=0.6)
